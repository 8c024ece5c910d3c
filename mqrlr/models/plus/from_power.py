"""MQR-LR+ from past readings alone: a model for each band of leads."""

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.models.covariates import Samples, design_matrix, training_samples
from mqrlr.models.plus.band import BAND_ENDS, BandModel, Bands, each, widen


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


def quantiles_from_power(bands: Bands, models: list[BandModel], samples: Samples) -> Floats:
    band, grid = bands.of(samples.lead), samples.history.grid
    if band.max() >= len(models) and samples.history.weather is None:
        raise FitError(
            f"It was trained for up to {grid.spell(bands.leads[len(models) - 1][-1])} ahead."
        )
    band = band.clip(max=len(models) - 1)  # Beside weather, the last stands in after any gap.
    quantiles = np.empty((len(band), len(bands.levels)))
    for number in np.unique(band):
        of_band = samples.take(band == number)
        values = design_matrix(bands.covariates(bands.leads[number]), of_band)[1]
        quantiles[band == number] = models[number].quantiles(values, of_band, bands)
    hours = (samples.lead / grid.per_hour).clip(max=BAND_ENDS[-1] + 1)
    share = bands.settings.power_widening * np.log1p(hours) / np.log1p(24)
    return widen(quantiles, bands.levels, share)
