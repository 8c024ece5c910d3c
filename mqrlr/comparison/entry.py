"""One row of a comparison's table: its forecasts over the test span, and their scores."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mqrlr.comparison.choices import Choice, penalties_of
from mqrlr.comparison.horizons import Horizon
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.models.registry import label_of
from mqrlr.scoring import point_scores
from mqrlr.scoring import quantile_scores as scores
from mqrlr.scoring.path_scores import PATH_SCORES
from mqrlr.scoring.significance import diebold_mariano, mean_interval, noise_band
from mqrlr.training.backtest import BacktestResult

_TUNED_BY = {"sic": " (SIC)", "mae": " (MAE)", "pinball": " (pinball)", "none": ""}


@dataclass(frozen=True, eq=False)
class Entry:
    """Arrays have an element for each case: one scored step of one forecast."""

    choice: Choice
    record: BacktestResult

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
        return np.array(self.choice.plan.options.fitting.quantiles)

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

    @property
    def is_vendor(self) -> bool:
        return self.model in self.choice.plan.vendors

    @cached_property
    def mean_loss(self) -> float:
        return self.mean_loss_by(error=False)

    def mean_loss_by(self, error: bool) -> float:
        """The median's absolute error, or else the pinball loss."""
        return float(np.nanmean(self._error if error else self._loss))

    def loss_by_issue(self, error: bool) -> Floats:
        """What significance is judged on, since the steps of one forecast err together."""
        losses = pd.Series(self._error if error else self._loss)
        return np.asarray(losses.groupby(self.cases[0]).mean(), dtype=np.float64)

    @property
    def overlap(self) -> int:
        return self.choice.horizon.overlap(self.choice.plan.test)

    @property
    def path_scores(self) -> Floats:
        """Beside a vendor, only of the forecasts that have a case that is scored."""
        if not self.choice.plan.vendors:
            return self.record.path_scores
        return self.record.path_scores[~np.isnan(self.loss_by_issue(error=True))]

    @cached_property
    def _error(self) -> Floats:
        error: Floats = np.abs(self.record.medians[self.cases] - self.observed)
        return error

    @cached_property
    def _loss(self) -> Floats:
        return scores.pinball(self.observed, self.quantiles, self.levels)


def is_judged_by_error(entries: list[Entry]) -> bool:
    """Absolute error is the one measure that is fair to a point forecast and to quantiles."""
    return any(entry.is_point for entry in entries)


def best_of(entries: list[Entry]) -> Entry:
    by_error = is_judged_by_error(entries)
    return min(entries, key=lambda entry: entry.mean_loss_by(by_error))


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
    paths = pd.DataFrame(entry.path_scores, columns=PATH_SCORES)
    wholes = {
        f"{x}_coverage": 100 * paths[f"{x}_covered"].mean() for x in ("energy", "largest_ramp")
    }
    measures = _of_quantiles(entry, capacity) | _of_paths(paths) | _effort(entry)
    return entry.identity | measures | _contrasts(entry, others) | points | wholes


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
    noise = noise_band(int(scored.sum()), overlap, choice.plan.options.fitting.quantiles)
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


def _of_paths(paths: pd.DataFrame) -> dict[str, object]:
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
    """The interval and the p-value are one test, so they cannot disagree."""
    by_error, best = is_judged_by_error(others), best_of(others)
    loss, least = entry.mean_loss_by(by_error), best.mean_loss_by(by_error)
    persistence = [x.mean_loss_by(by_error) for x in others if x.model == "persistence"]
    gap = entry.loss_by_issue(by_error) - best.loss_by_issue(by_error)
    low, high = mean_interval(gap, entry.overlap)
    return {
        "skill": 0 - _percent_above(loss, *persistence or [np.nan]),
        "behind_best": _percent_above(loss, least),
        "behind_best_low": _percent_above(least + low, least),
        "behind_best_high": _percent_above(least + high, least),
        "p_value": diebold_mariano(gap, entry.overlap),
    }


def _percent_above(value: float, reference: float) -> float:
    return 100 * (value / reference - 1) if reference > 0 else np.nan
