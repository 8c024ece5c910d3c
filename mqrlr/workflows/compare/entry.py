"""One row of a comparison's table: its forecasts over the test span, and their scores."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.models.registry import label_of
from mqrlr.scoring import point_scores
from mqrlr.scoring import quantile_scores as scores
from mqrlr.scoring.path_scores import PATH_SCORES
from mqrlr.scoring.significance import diebold_mariano, noise_band, ratio_interval
from mqrlr.workflows.backtest import Record
from mqrlr.workflows.compare.choices import Choice, penalties_of
from mqrlr.workflows.compare.horizons import Horizon

_TUNED_BY = {"sic": " (SIC)", "mae": " (MAE)", "pinball": " (pinball)", "none": ""}


@dataclass(frozen=True, eq=False)
class Entry:
    """Arrays have an element for each case: one scored step of one forecast."""

    choice: Choice
    record: Record

    @property
    def model(self) -> str:
        return self.choice.model.name

    @property
    def label(self) -> str:
        return entry_label(self.model, self.choice.criterion)

    @property
    def contest(self) -> tuple[str, Horizon]:
        return self.choice.plan.site.name, self.choice.horizon

    @property
    def identity(self) -> dict[str, object]:
        site, horizon = self.contest
        tuning = self.choice.criterion
        return {"site": site, "model": self.model, "tuning": tuning, "horizon": horizon.hours}

    @property
    def levels(self) -> Floats:
        return np.array(self.choice.plan.options.quantiles)

    @cached_property
    def cases(self) -> tuple[Ints, Ints]:
        return self.choice.horizon.cases(self.choice.plan.test)

    @property
    def issues(self) -> Ints:
        return np.asarray(self.choice.plan.test)[self.cases[0]]

    @property
    def valid(self) -> Ints:
        return self.issues + self.cases[1]

    @property
    def quantiles(self) -> Floats:
        return self.record.quantiles[self.cases]

    @cached_property
    def observed(self) -> Floats:
        plan = self.choice.plan
        is_scored = plan.shared.get(self.choice.horizon, True) & ~np.isnan(self.quantiles[:, 0])
        return np.where(is_scored, plan.site.scored(self.valid), np.nan)

    @property
    def is_point(self) -> bool:
        """Whether it is someone else's point forecast, which pinball loss would wrong."""
        vendor = self.choice.plan.vendors.get(self.model)
        return vendor is not None and vendor.is_point

    @cached_property
    def error_by_issue(self) -> Floats:
        """The median's mean absolute error."""
        return self._by_issue(np.abs(self.record.medians[self.cases] - self.observed))

    @cached_property
    def mean_loss(self) -> float:
        return float(np.nanmean(self._loss))

    @cached_property
    def loss_by_issue(self) -> Floats:
        """What significance is judged on, since the steps of one forecast err together."""
        return self._by_issue(self._loss)

    @property
    def overlap(self) -> int:
        return self.choice.horizon.overlap(self.choice.plan.test)

    def p_value_against(self, other: "Entry") -> float:
        ours, theirs = self.losses_against(other)
        return diebold_mariano(ours - theirs, self.overlap)

    def losses_against(self, other: "Entry") -> tuple[Floats, Floats]:
        """Its own and the other's, by issue time, in the measure that is fair to both."""
        if self.is_point or other.is_point:
            return self.error_by_issue, other.error_by_issue
        return self.loss_by_issue, other.loss_by_issue

    def _by_issue(self, values: Floats) -> Floats:
        return np.asarray(pd.Series(values).groupby(self.cases[0]).mean(), dtype=np.float64)

    @cached_property
    def _loss(self) -> Floats:
        return scores.pinball(self.observed, self.quantiles, self.levels)


def entry_label(model: str, criterion: str) -> str:
    return label_of(model) + _TUNED_BY[criterion]


def details_of(entry: Entry, others: list[Entry]) -> dict[str, object]:
    """The row of details.csv. New columns go last."""
    site = entry.choice.plan.site
    capacity = site.capacity.take(entry.issues - 1 - site.first, mode="clip")
    means, medians = entry.record.means[entry.cases], entry.record.medians[entry.cases]
    points = {
        "nmae": point_scores.nmae(entry.observed, medians, capacity),
        "nrmse": point_scores.nrmse(entry.observed, means, capacity),
        "bias": point_scores.bias(entry.observed, means, capacity),
    }
    own = _of_quantiles(entry, capacity) | _of_paths(entry) | _effort(entry)
    return entry.identity | own | _contrasts(entry, others) | points


def _of_quantiles(entry: Entry, capacity: Floats) -> dict[str, object]:
    choice, observed, quantiles, levels = (
        entry.choice,
        entry.observed,
        entry.quantiles,
        entry.levels,
    )
    scored = ~np.isnan(observed)
    with_ties = scores.share_below_with_ties(observed, quantiles, levels)
    lower, upper = scores.central_interval(levels)
    overlap = choice.horizon.steps if choice.horizon.is_day_ahead else entry.overlap
    noise = noise_band(int(scored.sum()), overlap, choice.plan.options.quantiles)
    lam, gamma = penalties_of(choice.parameters)
    return {
        "lam": lam,
        "gamma": gamma,
        "sic": choice.sic,
        "prob_mae": scores.probability_mae(scores.share_at_or_below(observed, quantiles), levels),
        "pinball": entry.mean_loss,
        "crps": scores.crps(observed, quantiles, levels, capacity)[scored].mean(),
        "n": int(scored.sum()),
        "tuned_on_test_hours": choice.tuned_on_test_hours,
        "prob_mae_tie_aware": scores.probability_mae(with_ties, levels),
        "prob_mae_noise_low": noise[0],
        "prob_mae_noise_high": noise[1],
        "interval": 100 * (levels[upper] - levels[lower]),
        "coverage": 100 * (with_ties[upper] - with_ties[lower]),
        "width": (quantiles[scored, upper] - quantiles[scored, lower]).mean(),
    }


def _of_paths(entry: Entry) -> dict[str, object]:
    paths = pd.DataFrame(entry.record.path_scores, columns=PATH_SCORES)
    return {
        "energy": paths["energy"].mean(),
        "variogram": paths["variogram"].mean(),
        "ramp_forecast": 100 * paths["ramp_forecast"].mean(),
        "ramp_observed": 100 * paths["ramp_observed"].mean(),
        "ramp_brier": ((paths["ramp_forecast"] - paths["ramp_observed"]) ** 2).mean(),
    }


def _effort(entry: Entry) -> dict[str, object]:
    counts = Counter(entry.record.counts)
    return {
        "fits": counts["fits"],
        "failed_fits": counts["failed_fits"],
        "hours_from_climatology": counts["stand_ins"],
        "highs_fallbacks": counts["highs_fallbacks"],
        "sorted_share": 100 * counts["crossings_sorted"] / max(counts["distributions"], 1),
        "clipped_share": 100 * counts["bounds_clipped"] / max(counts["distributions"], 1),
        "fit_seconds": entry.record.fit_seconds,
    }


def _contrasts(entry: Entry, others: list[Entry]) -> dict[str, object]:
    best = min(others, key=lambda other: (other.is_point, other.mean_loss))
    own, least = entry.mean_loss, best.mean_loss
    if entry.is_point:
        own, least = (float(np.nanmean(x)) for x in entry.losses_against(best))
    persistence = [other.mean_loss for other in others if other.model == "persistence"]
    low, high = ratio_interval(*entry.losses_against(best), entry.overlap)
    return {
        "skill": 0 - _percent_above(entry.mean_loss, *persistence or [np.nan]),
        "behind_best": _percent_above(own, least),
        "behind_best_low": 100 * (low - 1),
        "behind_best_high": 100 * (high - 1),
        "p_value": entry.p_value_against(best),
    }


def _percent_above(value: float, reference: float) -> float:
    return 100 * (value / reference - 1) if reference > 0 else np.nan
