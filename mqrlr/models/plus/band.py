"""The bands of leads, and the joint quantile regression of each on covariates and learners."""

import threading
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise, starmap
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from scipy.special import ndtri

from mqrlr.core.numerics.arrays import Floats, Ints, Singles, fill_nan
from mqrlr.core.time_options import DAY
from mqrlr.models import covariates
from mqrlr.models.covariates import Columns, Covariate
from mqrlr.models.forecaster import Setup
from mqrlr.models.physics.kinds import physics_of
from mqrlr.models.plus.settings import BandSettings, PlusSettings
from mqrlr.models.samples import Samples, by_row, join_columns, rows_by_site
from mqrlr.models.trees.boosting import BoostedTrees, at_levels
from mqrlr.models.trees.learner import (
    LINEAR,
    Learner,
    LearnerSettings,
    is_after_training,
    predict_stacked,
)
from mqrlr.regression.training_set import Penalty, QuantileFit, TrainingSet

Item = TypeVar("Item")

#: The hours ahead at which the bands end. From power alone, the last serves all later leads too.
BAND_ENDS = (1, 2, 4, 8, 16, 28, 48)
BOOSTED_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
#: Enough to keep the slopes of a fit that has no other use for it from jittering between levels.
LEAST_GAMMA = 0.003
_GROUPS: dict[str, Sequence[Covariate]] = {
    "lags": [covariates.latest_changes, covariates.last_hours, covariates.closing_readings],
    "harmonics": [covariates.harmonics_by_level, covariates.place_in_the_hour],
    "splines": [covariates.splines],
    "volatility": [covariates.volatility],
    "profile": [covariates.profile],
    "columns": [partial(covariates.measured_columns, 2)],
}
_RIDGE_PER_OVERLAP = 10.0
_CROSS_FITTING_BLOCK = 2 * DAY
_COUNTING = threading.Lock()


class BoostedQuantiles(NamedTuple):
    """Of the distance from a first forecast: the last reading, the linear part, or a mix."""

    trees: BoostedTrees
    #: The last reading's share in that mix, and the quantiles' weight beside the joint fit.
    persistence: float
    weight: float


@dataclass(frozen=True, eq=False)
class BandModel:
    names: list[str]
    #: The mean of several fits' coefficients, which gives the mean of their quantiles.
    fit: QuantileFit
    learner: Learner | None = None
    boosted: BoostedQuantiles | None = None

    def state(self) -> dict[str, Any]:
        learner = self.learner and self.learner.state()
        return vars(self) | {"fit": self.fit.state(), "learner": learner}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        learner = state["learner"] and Learner.from_state(state["learner"])
        if boosted := state["boosted"]:
            boosted = BoostedQuantiles(BoostedTrees(*boosted[0]), *boosted[1:])
        return cls(state["names"], QuantileFit.from_state(state["fit"]), learner, boosted)


@dataclass(frozen=True, eq=False)
class Bands:
    """What the fits of one MQR-LR+ have in common."""

    setup: Setup
    settings: PlusSettings
    levels: Floats
    penalty: Penalty
    counts: Counter[str]

    @cached_property
    def leads(self) -> list[range]:
        """Within the first hour too, each band is about twice as long as the one before."""
        grid = self.setup.grid
        early = [end for end in (1, 2, 4) if 2 * end <= grid.per_hour]
        ends = [0, *early, *(hours * grid.per_hour for hours in BAND_ENDS)]
        return list(starmap(range, pairwise(end + 1 for end in ends)))

    @cached_property
    def uses_power(self) -> bool:
        """Whether the chosen covariates look at recent readings. Harmonics can do without."""
        return any(
            name in _GROUPS and name != "harmonics" for name in self.setup.options.covariates
        )

    def of(self, leads: Ints) -> Ints:
        """The number of each lead's band."""
        starts = [band.start for band in self.leads] if self.uses_power else [1]
        return np.searchsorted(starts, leads, side="right") - 1

    def up_to(self, reach: int) -> list[range]:
        """The bands that it takes to forecast so many steps."""
        return self.leads[: self.of(np.array([reach]))[0] + 1]

    def covariates(self, leads: range) -> list[Covariate]:
        return [*self.in_groups([*_GROUPS]), *self.of_the_leads(leads)]

    def in_groups(self, groups: Sequence[str]) -> list[Covariate]:
        """As far as the user has chosen them."""
        chosen = self.setup.options.covariates if self.uses_power else ()
        return [x for name in groups if name in chosen for x in _GROUPS[name]]

    def of_the_leads(self, leads: range) -> list[Covariate]:
        clock: list[Covariate] = [covariates.harmonics, _from_the_clock]
        if not self.uses_power:
            return clock
        has_clock = "harmonics" in self.setup.options.covariates
        return [partial(covariates.lead_terms, leads), *(clock if has_clock else [])]

    def stride(self, leads: range) -> int:
        """Steps per training row: an hour's, or fewer for leads whose errors are brief."""
        per_hour = self.setup.grid.per_hour
        return max(per_hour // 4, 1) if leads[-1] <= per_hour else per_hour

    def of_the_boosted(self, quantiles: Floats) -> Floats:
        """From (rows, BOOSTED_LEVELS) to (rows, levels)."""
        quantiles = at_levels(quantiles, BOOSTED_LEVELS, self.levels)
        return widen(quantiles, self.levels, self.settings.boosted_widening)

    def quantiles(self, models: Sequence[BandModel], values: Floats, samples: Samples) -> Floats:
        """(samples, levels) within one band, which has one of the `models` for each site."""
        site, learners = samples.site, [x.learner for x in models if x.learner]
        if learners:
            learned, inputs = predict_stacked(learners, site, values, samples.valid)
            values = np.column_stack([values, *learned.values()])
        # A forecast cannot drop a row, so an unknown covariate takes its training mean.
        values = fill_nan(values, by_row([x.fit.centre for x in models], site))
        quantiles = np.concatenate(
            [models[x].fit.predict(values[rows]) for x, rows in rows_by_site(site)]
        )
        boosted = [x.boosted for x in models if x.boosted]
        if boosted and (is_new := is_after_training(learners, samples)).any():
            new, inputs = samples.take(is_new), inputs[is_new]
            persistence, weight = by_row([(x.persistence, x.weight) for x in boosted], new.site).T
            shares = np.concatenate(
                [boosted[x].trees.predict(inputs[rows]) for x, rows in rows_by_site(new.site)]
            )
            shares += _first_forecast(new, learned[LINEAR][is_new], persistence)[:, None]
            theirs, weight = new.capacity[:, None] * self.of_the_boosted(shares), weight[:, None]
            quantiles[is_new] = (1 - weight) * np.sort(quantiles[is_new]) + weight * theirs
        return quantiles

    def estimate(
        self, names: list[str], values: Floats, samples: Samples, band_settings: BandSettings
    ) -> BandModel:
        """`values` are the `samples`' covariates, in order of time."""
        grid, history = self.setup.grid, samples.history
        stride = max(round(float(np.median(np.diff(samples.valid)))), 1)
        # The errors of this many rows overlap, so each holds that much less evidence.
        overlap = max(min(samples.lead.max(), grid.per_day) / stride, 1)
        learner = boosted = None
        first_learned, window = 0, grid.steps(self.setup.options.window)
        if band_settings.half_life_windows:
            settings = LearnerSettings(
                band_settings.half_life_windows * window,
                grid.steps(_CROSS_FITTING_BLOCK),
                _RIDGE_PER_OVERLAP * overlap,
                band_settings.min_samples_leaf,
                band_settings.rows_per_tree,
            )
            learner = Learner.fit(
                values, samples.target / history.capacity, samples.valid, settings
            )
            learned, inputs = learner.predict(values, samples.valid)
            if band_settings.is_boosted:
                boosted = self._fit_boosted(inputs, learned[LINEAR], samples)
            first_learned = len(names)
            names, values = [*names, *learned], np.column_stack([values, *learned.values()])

        lasso = replace(self.penalty, lam=self.penalty.lam * overlap)
        calibration = Penalty(
            self.settings.of(history).calibration_lam, LEAST_GAMMA, adaptive=False
        )
        plans = [(x, lasso, 0) for x in band_settings.lasso_windows]
        plans += [(x, calibration, first_learned) for x in band_settings.calibration_windows]
        fits, rows = [], max(window // stride, 2 * len(names))
        most = band_settings.most_windows * max(window // grid.per_hour, rows // 2, 2 * len(names))
        for windows, penalty, first in plans:
            recent = recent_rows(samples, windows * rows, most)
            fit = self.fitted(values[recent, first:], samples.target[recent], penalty, self.levels)
            fits.append(replace(fit, slopes=np.pad(fit.slopes, ((0, 0), (first, 0)))))
        mean = replace(
            fits[0],
            intercept=np.mean([x.intercept for x in fits], axis=0),
            slopes=np.mean([x.slopes for x in fits], axis=0),
            centre=values.mean(axis=0),
            spread=values.std(axis=0),
        )
        return BandModel(names, mean, learner, boosted)

    def fitted(
        self, values: Floats, target: Floats, penalty: Penalty, levels: Floats
    ) -> QuantileFit:
        counts: Counter[str] = Counter()
        fit = TrainingSet(values, target, levels).fit(penalty, counts=counts)
        with _COUNTING:
            self.counts.update(counts)
        return fit

    def _fit_boosted(self, inputs: Singles, linear: Floats, samples: Samples) -> BoostedQuantiles:
        hours, settings = samples.lead.max() / self.setup.grid.per_hour, self.settings
        persistence = float(settings.persistence(hours))
        first = _first_forecast(samples, linear, persistence)
        error = (samples.target / samples.capacity - first).round(7)
        trees = BoostedTrees.of_quantiles(inputs, error, BOOSTED_LEVELS, settings.power_boosting)
        return BoostedQuantiles(trees, persistence, float(settings.power_boosted_weight(hours)))


def _from_the_clock(samples: Samples) -> Columns:
    sites = (own for *_, own in samples.by_site())
    return join_columns([physics_of(x.history).from_the_clock(x) for x in sites])


def each(work: Callable[[Item], BandModel], items: Sequence[Item]) -> list[BandModel]:
    """Fits share nothing, so they can run on threads."""
    from joblib import Parallel, delayed

    return list(Parallel(require="sharedmem")(delayed(work)(item) for item in items))


def widen(quantiles: Floats, levels: Floats, share: Floats | float) -> Floats:
    """With the 90% interval wider by `share`, and the tails more so: fits ignore their error."""
    median, by_level = quantiles[:, levels == 0.5], np.abs(ndtri(levels)) / ndtri(0.95)
    wider: Floats = median + (1 + np.outer(share, by_level)) * (quantiles - median)
    return wider


def recent_rows(samples: Samples, span: int, most: int) -> Ints:
    """At most `most` of the last `span` samples, spread by what an error in each costs."""
    span, rows = min(span, len(samples.lead)), len(samples.lead)
    chosen = np.linspace(rows - span, rows - 1, min(span, most)).round().astype(np.int64)
    if (cost := physics_of(samples.history).importance(samples)) is None:
        return chosen
    shares = np.cumsum(cost[chosen]) / cost[chosen].sum()
    return chosen.take(np.searchsorted(shares, (np.arange(len(chosen)) + 0.5) / len(chosen)))


def _first_forecast(samples: Samples, linear: Floats, persistence: Floats | float) -> Floats:
    last = samples.last / samples.capacity
    return linear + persistence * fill_nan(last - linear)
