"""The joint quantile regression of one band of leads, on covariates and on learners' forecasts."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.time_options import DAY
from mqrlr.models.covariates import Samples, with_means_for_gaps
from mqrlr.models.forecaster import Setup
from mqrlr.models.physics.kinds import physics_of
from mqrlr.models.trees.boosting import BoostedTrees, Boosting, at_levels
from mqrlr.models.trees.learner import FORECAST, Learner, LearnerSettings
from mqrlr.regression.training_set import Penalty, QuantileFit, TrainingSet

_CALIBRATION_PENALTY = Penalty(lam=0.0, gamma=0.003, adaptive=False)
_RIDGE_PER_OVERLAP = 10.0
_CROSS_FITTING_BLOCK = 2 * DAY
_BOOSTED_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_BOOSTING = Boosting(trees=50, leaves=10, learning_rate=0.13, max_bin=31)
_BOOSTED_WEIGHT = 0.45


class Hyperparameters(NamedTuple):
    """Lengths of history are in training windows."""

    windows: int
    #: Of the fits on all covariates, among which the adaptive LASSO selects.
    lasso_windows: Sequence[int]
    #: Of the fits on the learned covariates alone, or on all if there is no learner.
    calibration_windows: Sequence[int]
    #: Of a row's weight in the learners; None for no learner.
    half_life_windows: float | None = None
    #: Whether boosted quantiles join in.
    is_boosted: bool = False
    #: Of the learners' forest.
    min_samples_leaf: int = 12
    rows_per_tree: int = 6000
    #: A longer span is thinned to this many windows of rows. Neighbours say much the same.
    most_windows: int = 6


@dataclass(frozen=True, eq=False)
class BandModel:
    names: list[str]
    #: The mean of several fits' coefficients, which gives the mean of their quantiles.
    fit: QuantileFit
    learner: Learner | None = None
    boosted: BoostedTrees | None = None

    @classmethod
    def estimate(
        cls,
        names: list[str],
        values: Floats,
        samples: Samples,
        settings: Hyperparameters,
        setup: Setup,
        levels: Floats,
        penalty: Penalty,
        counts: Counter[str],
    ) -> Self:
        """`values` are the `samples`' covariates, in order of time."""
        grid, capacity, target = setup.grid, samples.history.capacity, samples.target
        stride = max(round(float(np.median(np.diff(samples.valid)))), 1)
        # The errors of this many rows overlap, so each holds that much less evidence.
        overlap = max(min(samples.lead.max(), grid.per_day) / stride, 1)
        learner = boosted = None
        first_learned, window = 0, grid.steps(setup.options.window)
        if settings.half_life_windows:
            half_life, share = settings.half_life_windows * window, target / capacity
            own = LearnerSettings(
                half_life,
                grid.steps(_CROSS_FITTING_BLOCK),
                _RIDGE_PER_OVERLAP * overlap,
                settings.min_samples_leaf,
                settings.rows_per_tree,
            )
            learner = Learner.fit(values, share, samples.valid, own)
            learned = learner.predict(values, samples.valid)
            if settings.is_boosted:
                first = learned[f"{FORECAST}, linear part"]
                inputs, error = learner.for_trees(values, first), (share - first).round(7)
                boosted = BoostedTrees.of_quantiles(inputs, error, _BOOSTED_LEVELS, _BOOSTING)
            first_learned = len(names)
            names, values = [*names, *learned], np.column_stack([values, *learned.values()])

        lasso = replace(penalty, lam=penalty.lam * overlap)
        plans = [(windows, lasso, 0) for windows in settings.lasso_windows]
        calibration = replace(_CALIBRATION_PENALTY, lam=physics_of(samples.history).calibration_lam)
        plans += [(x, calibration, first_learned) for x in settings.calibration_windows]
        importance = physics_of(samples.history).importance(samples)
        fits, rows = [], max(window // stride, 2 * len(names))
        most = settings.most_windows * max(window // grid.per_hour, rows // 2, 2 * len(names))
        for windows, own_penalty, first_column in plans:
            recent = _evenly(len(values), windows * rows, most)
            if importance is not None:
                recent = _in_proportion(recent, importance[recent])
            training = TrainingSet(values[recent, first_column:], target[recent], levels)
            fit = training.fit(own_penalty, counts=counts)
            fits.append(replace(fit, slopes=np.pad(fit.slopes, ((0, 0), (first_column, 0)))))
        intercept, slopes = (
            np.mean([getattr(x, name) for x in fits], axis=0) for name in ("intercept", "slopes")
        )
        mean = QuantileFit(
            intercept,
            slopes,
            values.mean(axis=0),
            values.std(axis=0),
            fits[0].objective,
            fits[0].solver,
        )
        return cls(names, mean, learner, boosted)

    def quantiles(self, values: Floats, samples: Samples, levels: Floats) -> Floats:
        own = values
        if self.learner is not None:
            learned = self.learner.predict(values, samples.valid)
            values = np.column_stack([values, *learned.values()])
        quantiles = self.fit.predict(with_means_for_gaps(values, self.fit.centre))
        if self.learner is None or self.boosted is None:
            return quantiles
        first, capacity = learned[f"{FORECAST}, linear part"], samples.history.capacity
        errors = at_levels(
            self.boosted.predict(self.learner.for_trees(own, first)), _BOOSTED_LEVELS, levels
        )
        boosted = capacity * (first[:, None] + errors)
        return (1 - _BOOSTED_WEIGHT) * np.sort(quantiles) + _BOOSTED_WEIGHT * boosted

    def state(self) -> dict[str, Any]:
        learner = self.learner and self.learner.state()
        return {
            "names": self.names,
            "fit": self.fit.state(),
            "learner": learner,
            "boosted": self.boosted,
        }

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Self:
        learner = state["learner"] and Learner.restored(state["learner"])
        boosted = state["boosted"] and BoostedTrees(*state["boosted"])
        return cls(state["names"], QuantileFit.restored(state["fit"]), learner, boosted)


def widened(quantiles: Floats, levels: Floats, share: Floats | float) -> Floats:
    """With the 90% interval wider by `share`, and the tails more so: fits ignore their error."""
    median, by_level = quantiles[:, levels == 0.5], np.abs(ndtri(levels)) / ndtri(0.95)
    wider: Floats = median + (1 + np.outer(share, by_level)) * (quantiles - median)
    return wider


def _evenly(rows: int, span: int, most: int) -> Ints:
    """At most `most` indices, spread evenly over the last `span` of the `rows`."""
    span = min(span, rows)
    return np.linspace(rows - span, rows - 1, min(span, most)).round().astype(np.int64)


def _in_proportion(rows: Ints, weights: Floats) -> Ints:
    """As many, each repeated or left out as its weight has it."""
    shares = np.cumsum(weights) / weights.sum()
    return rows.take(np.searchsorted(shares, (np.arange(len(rows)) + 0.5) / len(rows)))
