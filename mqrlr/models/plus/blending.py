"""MQR-LR+'s quantiles from the weather, the power and vendors, as arrays over sites."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.models.plus.band import BandModel, Bands
from mqrlr.models.plus.fits import Fits
from mqrlr.models.plus.from_power import quantiles_from_power
from mqrlr.models.plus.from_weather import quantiles_from_weather
from mqrlr.models.samples import Samples, rows_by_site


def quantiles_of_sites(
    bands: Bands, fits: Sequence[Fits], asked: Sequence[Samples]
) -> list[Floats]:
    """For each site's fits and samples. Those with the same layout are worked out together."""
    alike, quantiles = defaultdict(list), dict[int, Floats]()
    for site, samples in enumerate(asked):
        alike[_layout(fits[site], samples.history)].append(site)
    for sites in alike.values():
        samples = Samples.of_sites([asked[x] for x in sites])
        of_all = blended_quantiles(bands, [fits[x] for x in sites], samples)
        quantiles |= {sites[member]: of_all[rows] for member, rows in rows_by_site(samples.site)}
    return [quantiles[site] for site in range(len(asked))]


def _layout(fits: Fits, history: History) -> Hashable:
    """Sites can share arrays if this is equal: their models then have the same parts and columns.

    A site on a generic curve is young, and so rare that it shares with none.
    """

    def of_bands(models: Sequence[BandModel]) -> Hashable:
        return tuple((*x.names, x.boosted is None) for x in models)

    weather = fits.from_weather
    return (
        fits.generic and id(fits),
        (history.plant.technology, history.weather is None),
        (history.closing is None, *history.exogenous),
        of_bands(fits.from_power),
        weather and (of_bands(weather.with_power), weather.curve.boosted is None),
    )


def blended_quantiles(bands: Bands, fits: Sequence[Fits], samples: Samples) -> Floats:
    """(samples, levels). `fits` has one for each site, and all have the same layout."""
    first, has_weather = fits[0], samples.histories[0].weather is not None
    weight = np.zeros(len(samples.lead))
    quantiles = np.zeros((len(weight), len(bands.levels)))
    if has_weather and (models := [x.from_weather for x in fits if x.from_weather]):
        quantiles, weight = quantiles_from_weather(bands, models, samples)
    if first.generic and not first.from_power:
        return first.generic.quantiles(first.imputer, samples, bands.levels)[0]
    if first.generic and first.imputer and has_weather:
        generic, trust = first.generic.quantiles(first.imputer, samples, bands.levels)
        hours = samples.lead / samples.grid.per_hour
        distance = 1 - np.exp(-hours / bands.settings.reading_memory_hours)
        if first.from_weather:
            share = (first.generic_share * distance)[:, None]
            quantiles = (1 - share) * np.sort(quantiles) + share * generic
        else:
            quantiles, weight = generic, trust * distance
    if (rest := weight < 0.999).any():
        from_power = quantiles_from_power(bands, [x.from_power for x in fits], samples.take(rest))
        blend = weight[rest, None]
        quantiles[rest] = blend * np.sort(quantiles[rest]) + (1 - blend) * np.sort(from_power)
    for site, rows, own in samples.by_site():
        if vendors := fits[site].vendors:
            quantiles[rows] = vendors.quantiles(bands, own, quantiles[rows])
    return quantiles
