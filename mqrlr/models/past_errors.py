"""Past one-step forecast errors of a site, from which the dependence between sites is estimated.

They come from a least-squares autoregression, whatever model forecasts. How two series move
together at a time scale hardly depends on the filter that whitens each, and this one is cheap.
It does depend on the weather forecasts, which foresee much of what the sites share.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mqrlr.core.arrays import Floats
from mqrlr.core.history import History
from mqrlr.core.time_options import DAY
from mqrlr.models.covariates import (
    Covariate,
    Samples,
    design_matrix,
    harmonics,
    harmonics_by_level,
    lags,
)
from mqrlr.models.weather_covariates import weather

_SPAN = 90 * DAY
_FROM_POWER = (partial(lags, 3), harmonics, harmonics_by_level)


def past_errors(history: History, with_weather: bool) -> Floats:
    """The errors of the last 90 days before the issue time; NaN where there is none."""
    if with_weather and not np.isnan(errors := _errors(history, [*_FROM_POWER, weather])).all():
        return errors
    return _errors(history, _FROM_POWER)


def _errors(history: History, covariates: Sequence[Covariate]) -> Floats:
    samples = Samples.for_training(history, range(1, 2), _SPAN)
    steps = history.grid.steps(_SPAN)
    _, values = design_matrix(covariates, samples)
    place = samples.valid - (history.issue - steps)
    usable = ~np.isnan(values).any(axis=1) & (place >= 0)
    errors = np.full(steps, np.nan)
    if usable.sum() > 4 * values.shape[1]:
        design = np.column_stack([np.ones(usable.sum()), values[usable]])
        target = samples.target[usable]
        residual = target - design @ np.linalg.lstsq(design, target)[0]
        errors[place[usable]] = np.round(residual / max(history.capacity, 1e-300), 9)
    return errors
