"""MQR-LR+ on one band of leads: which covariates it sees, and the fits whose mean it is."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from mqrlr.core.arrays import Floats, Ints
from mqrlr.core.history import History
from mqrlr.core.time_options import DAY
from mqrlr.models import covariates
from mqrlr.models.covariates import (
    Covariate,
    Samples,
    design_matrix,
    training_samples,
    with_means_for_gaps,
)
from mqrlr.models.model_options import ModelOptions
from mqrlr.models.plus.learner import Learner
from mqrlr.models.weather_covariates import weather
from mqrlr.regression.training_set import Penalty, QuantileFit, TrainingSet

_FROM_POWER: dict[str, Sequence[Covariate]] = {
    "lags": [partial(covariates.lags, 3), covariates.last_hours],
    "harmonics": [covariates.harmonics_by_level],
    "splines": [covariates.splines],
    "volatility": [covariates.volatility],
    "profile": [covariates.profile],
    "columns": [partial(covariates.measured_columns, 2)],
}


def uses_power(chosen: Sequence[str]) -> bool:
    """Whether the `chosen` covariates look at recent measurements. Harmonics can do without."""
    return any(name in _FROM_POWER and name != "harmonics" for name in chosen)


class Inputs(NamedTuple):
    """What a fit forecasts from."""

    leads: range
    power: bool
    weather: bool

    def covariates(self, chosen: Sequence[str]) -> list[Covariate]:
        from_power = [x for name, group in _FROM_POWER.items() if name in chosen for x in group]
        from_power.append(partial(covariates.lead_terms, self.leads))
        selected = from_power * self.power + [weather] * self.weather
        # Something must be left when the weather, the only thing chosen, is missing.
        return selected + [covariates.harmonics] * ("harmonics" in chosen or not selected)


class Hyperparameters(NamedTuple):
    """Lengths of history are in training windows."""

    learner_windows: int
    half_life_windows: float
    min_samples_leaf: int
    #: Of the fits on all covariates, among which the adaptive LASSO selects.
    lasso_windows: Sequence[int]
    #: Of the fits on the learned covariates alone.
    calibration_windows: Sequence[int]


# The wind's own statistics drift with the seasons. A power curve holds for years.
_ON_POWER = Hyperparameters(9, 2.8, 12, lasso_windows=[3], calibration_windows=[1, 6])
_ON_WEATHER = Hyperparameters(24, 24, 5, lasso_windows=[3], calibration_windows=[24])
_WINDOWS_WITHOUT_LEARNER = (1, 3, 6)
# A longer span is thinned to this many windows of rows. Neighbouring rows say much the same.
_MOST_WINDOWS = 6
_CALIBRATION_PENALTY = Penalty(lam=0.3, gamma=0.003, adaptive=False)
_RIDGE_PER_OVERLAP = 10.0
_CROSS_FITTING_BLOCK = 2 * DAY


@dataclass(frozen=True, eq=False)
class BandModel:
    names: list[str]
    #: The mean of several fits' coefficients, which gives the mean of their quantiles.
    fit: QuantileFit
    learner: Learner | None

    @classmethod
    def estimate(
        cls,
        history: History,
        inputs: Inputs,
        options: ModelOptions,
        levels: Floats,
        penalty: Penalty,
        counts: Counter[str],
    ) -> Self:
        """Raises `FitError` if too few samples have every covariate."""
        settings, grid = _ON_WEATHER if inputs.weather else _ON_POWER, history.grid
        chosen, stride = inputs.covariates(options.covariates), _stride(inputs.leads, grid.per_hour)
        span = settings.learner_windows * options.window
        values, samples = training_samples(chosen, history, inputs.leads, span, stride)
        names, learner = design_matrix(chosen, samples.take(np.arange(1)))[0], None
        # The errors of this many rows overlap, so each holds that much less evidence.
        overlap = max(min(inputs.leads[-1], grid.per_day) / stride, 1)
        lasso = replace(penalty, lam=penalty.lam * overlap)
        plans = [(windows, lasso, 0) for windows in _WINDOWS_WITHOUT_LEARNER]
        if "learned" in options.covariates:
            learner, learned = Learner.fit(
                values,
                samples.target / history.capacity,
                samples.valid,
                half_life=settings.half_life_windows * grid.steps(options.window),
                block_rows=grid.steps(_CROSS_FITTING_BLOCK) // stride,
                ridge=_RIDGE_PER_OVERLAP * (1 if inputs.weather else overlap),
                min_samples_leaf=settings.min_samples_leaf,
            )
            plans = [(windows, lasso, 0) for windows in settings.lasso_windows]
            plans += [(x, _CALIBRATION_PENALTY, len(names)) for x in settings.calibration_windows]
            names, values = [*names, *learned], np.column_stack([values, *learned.values()])

        fits, window, target = [], grid.steps(options.window) // stride, samples.target
        for windows, own, first in plans:
            recent = _evenly(len(values), windows * window, _MOST_WINDOWS * window)
            training = TrainingSet(values[recent, first:], target[recent], levels)
            fit = training.fit(own, counts=counts)
            fits.append(replace(fit, slopes=np.pad(fit.slopes, ((0, 0), (first, 0)))))
        mean = replace(
            fits[0],
            intercept=np.mean([fit.intercept for fit in fits], axis=0),
            slopes=np.mean([fit.slopes for fit in fits], axis=0),
        )
        return cls(names, mean, learner)

    def quantiles(self, inputs: Inputs, chosen: Sequence[str], samples: Samples) -> Floats:
        _, values = design_matrix(inputs.covariates(chosen), samples)
        if self.learner is not None:
            learned = self.learner.predict(values, samples.valid)
            values = np.column_stack([values, *learned.values()])
        return self.fit.predict(with_means_for_gaps(values, self.fit.centre))

    def state(self) -> dict[str, Any]:
        learner = self.learner and self.learner.state()
        return {"names": self.names, "fit": self.fit.state(), "learner": learner}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Self:
        learner = state["learner"] and Learner.restored(state["learner"])
        return cls(state["names"], QuantileFit.restored(state["fit"]), learner)


def _stride(leads: range, per_hour: int) -> int:
    """Steps per training row: an hour's, or half an hour's for leads whose errors are brief."""
    return max(per_hour // 2, 1) if leads[-1] <= per_hour else per_hour


def _evenly(rows: int, span: int, most: int) -> Ints:
    """At most `most` indices, spread evenly over the last `span` of the `rows`."""
    span = min(span, rows)
    return np.linspace(rows - span, rows - 1, min(span, most)).round().astype(np.int64)
