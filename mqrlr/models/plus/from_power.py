"""MQR-LR+ from past readings alone: a model for each band of leads."""

from collections.abc import Sequence

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.models.covariates import design_matrix, training_samples
from mqrlr.models.plus.band import BAND_ENDS, BandModel, Bands, each, widen
from mqrlr.models.samples import Samples


def fit_from_power(
    bands: Bands, history: History, reach: int, *, stands_in: bool
) -> list[BandModel]:
    """For the bands up to `reach` steps. Raises `FitError` if too few samples are complete."""
    options, settings = bands.setup.options, bands.settings
    usual = settings.learned if "learned" in options.covariates else settings.linear
    usual = settings.stand_in if stands_in else usual

    def fit(leads: range) -> BandModel:
        chosen, span = bands.covariates(leads), usual.windows * options.window
        values, samples = training_samples(chosen, history, leads, span, bands.stride(leads))
        names = design_matrix(chosen, samples.take(np.arange(1)))[0]
        return bands.estimate(names, values, samples, usual)

    return each(fit, bands.up_to(reach))


def quantiles_from_power(
    bands: Bands, models: Sequence[Sequence[BandModel]], samples: Samples
) -> Floats:
    """`models` has each site's, by band."""
    band, grid, last = bands.of(samples.lead), samples.grid, len(models[0]) - 1
    if band.max() > last and samples.histories[0].weather is None:
        raise FitError(f"It was trained for up to {grid.spell(bands.leads[last][-1])} ahead.")
    band = band.clip(max=last)  # Beside weather, the last stands in after any gap.
    quantiles = np.empty((len(band), len(bands.levels)))
    for number in np.unique(band):
        of_band = samples.take(band == number)
        values = design_matrix(bands.covariates(bands.leads[number]), of_band)[1]
        quantiles[band == number] = bands.quantiles([x[number] for x in models], values, of_band)
    hours = (samples.lead / grid.per_hour).clip(max=BAND_ENDS[-1] + 1)
    share = bands.settings.power_widening * np.log1p(hours) / np.log1p(24)
    return widen(quantiles, bands.levels, share)
