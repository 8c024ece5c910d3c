"""Past one-step forecast errors of a site, from which the dependence between sites is estimated.

They come from a least-squares autoregression, whatever model forecasts. How two series move
together at a time scale hardly depends on the filter that whitens each, and this one is cheap.
It does depend on the weather's and vendors' forecasts, which foresee much of what the sites share.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats, fill_nan
from mqrlr.core.time_options import DAY
from mqrlr.core.vendor import FEWEST_DAYS, Vendor
from mqrlr.models.clear_sky import as_modelled
from mqrlr.models.covariates import (
    Columns,
    Covariate,
    design_matrix,
    harmonics,
    harmonics_by_level,
    lags,
)
from mqrlr.models.physics.solar import index_on_panels
from mqrlr.models.samples import Samples

_SPAN = 90 * DAY
_FROM_POWER = (partial(lags, 3), harmonics, harmonics_by_level)
_HOURS_AROUND = np.arange(-3, 3)


def past_errors(
    history: History, *, with_weather: bool = False, with_vendors: bool = False
) -> Floats:
    """The errors of the last 90 days before the issue time; NaN where there is none."""
    history = as_modelled(history)
    inputs: list[tuple[Covariate, int]] = []
    if with_weather and history.weather:
        inputs.append((_weather, 1))
    for vendor in history.vendors if with_vendors else ():
        inputs.append((partial(_vendor, vendor), FEWEST_DAYS * history.grid.per_day))
    covariates, errors = list[Covariate](_FROM_POWER), _errors(history, _FROM_POWER)
    for covariate, fewest_errors in inputs:
        informed = _errors(history, [*covariates, covariate])
        if np.count_nonzero(~np.isnan(informed)) >= fewest_errors:
            covariates, errors = [*covariates, covariate], informed
    return errors


def _errors(history: History, covariates: Sequence[Covariate]) -> Floats:
    samples = Samples.for_training(history, range(1, 2), _SPAN)
    steps = history.grid.steps(_SPAN)
    errors = np.full(steps, np.nan)
    if not len(samples.lead):
        return errors
    _, values = design_matrix(covariates, samples)
    place = samples.valid - (history.issue - steps)
    usable = ~np.isnan(values).any(axis=1) & (place >= 0)
    if usable.sum() > 4 * values.shape[1]:
        design = np.column_stack([np.ones(usable.sum()), values[usable]])
        target = samples.target[usable]
        residual = target - design @ np.linalg.lstsq(design, target)[0]
        errors[place[usable]] = np.round(residual / max(history.capacity, 1e-300), 9)
    return errors


def _vendor(vendor: Vendor, samples: Samples) -> Columns:
    power = vendor.median_around(samples.grid, samples.issue, samples.valid, _HOURS_AROUND)
    return {f"{vendor.name}, {hour:+} h": x for hour, x in zip(_HOURS_AROUND, power.T, strict=True)}


def _weather(samples: Samples) -> Columns:
    history = samples.history
    weather, per_hour = history.weather, history.grid.per_hour
    assert weather is not None
    hours = _HOURS_AROUND
    speeds = weather.newest(samples.issue[:, None], samples.valid[:, None] + per_hour * hours)
    speed = speeds[weather.of_the_site[0].leading]
    if history.plant.wind is None:
        around = samples.valid[:, None] + per_hour * hours
        index = index_on_panels(history, around.ravel(), speed.ravel()).reshape(around.shape)
        index = fill_nan(index, index[:, hours == 0])
        return {f"{hour:+} h": values for hour, values in zip(hours, index.T, strict=True)}
    speed = fill_nan(speed, speed[:, hours == 0])
    return {
        f"{hour:+} h, from {low}": values.clip(low, high)
        for hour, values in zip(hours, speed.T, strict=True)
        for low, high in ((0, 5), (5, 11), (11, 25))
    }
