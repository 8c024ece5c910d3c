"""Test the tuned models on the same hours, and hold the results."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mqrlr.arrays import Floats
from mqrlr.data.hours import to_times
from mqrlr.errors import InputError
from mqrlr.evaluation import scores
from mqrlr.evaluation.backtest import PATH_SCORES, Record, backtest, observed_ahead
from mqrlr.evaluation.examples import Example, MakeExample
from mqrlr.evaluation.plan import Plan
from mqrlr.evaluation.significance import diebold_mariano, noise_band, ratio_interval
from mqrlr.evaluation.tuning import Choice, Tuning, total_counts
from mqrlr.execution.runner import Runner
from mqrlr.models.options import ModelOptions
from mqrlr.models.registry import MODELS

SCORE_COLUMNS = [
    *("site", "model", "tuning", "horizon", "lam", "gamma", "sic"),
    *("prob_mae", "pinball", "crps", "n"),
]
_EXAMPLE_STEPS = 24
_TUNED_BY = {"sic": " (SIC)", "mae": " (MAE)", "pinball": " (pinball)", "none": ""}


@dataclass(frozen=True, eq=False)
class Row:
    """One row of the table: a choice of parameters, and its forecasts over the test span."""

    choice: Choice
    record: Record

    @property
    def label(self) -> str:
        return row_label(self.choice.model, self.choice.tuning)

    @property
    def is_main(self) -> bool:
        """Whether this is the one row that stands for its model in figures."""
        return self.choice.tuning in ("pinball", "none")

    @property
    def levels(self) -> Floats:
        return np.array(self.choice.plan.options.quantiles)

    @property
    def quantiles(self) -> Floats:
        return self.record.quantiles[:, self.choice.horizon - 1]

    @cached_property
    def observed(self) -> Floats:
        plan = self.choice.plan
        return observed_ahead(plan.site, plan.test, self.choice.horizon)[:, -1]

    @cached_property
    def loss(self) -> Floats:
        return scores.pinball(self.observed, self.quantiles, self.levels)

    @cached_property
    def mean_loss(self) -> float:
        return float(np.nanmean(self.loss))


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `mqrlr.compare`. `scores`, `details`, `grid` and `forecasts()` are public."""

    plan: Plan
    tuning: Tuning
    rows: list[Row]
    #: By site and model, at the first test hour.
    examples: dict[tuple[str, str], Example]
    timings: dict[str, float]

    @property
    def scores(self) -> pd.DataFrame:
        """The table of scores.csv."""
        return self.details[SCORE_COLUMNS]

    @cached_property
    def details(self) -> pd.DataFrame:
        """`scores` with calibration, skill, significance, path scores and counts beside it."""
        return pd.DataFrame([_scores(row) | self._contrasts(row) for row in self.rows])

    @property
    def grid(self) -> pd.DataFrame:
        """Every grid point's scores on the hours that tuned it."""
        return self.tuning.grid

    @property
    def failures(self) -> dict[str, str]:
        return self.plan.failures | self.tuning.failures

    @property
    def counts(self) -> Counter[str]:
        """Fits, fallbacks and repairs of the whole run, tuning included."""
        counts = total_counts([row.record for row in self.rows if row.choice.record is None])
        counts.update(self.tuning.counts)
        return counts

    def forecasts(self) -> pd.DataFrame:
        """The table of forecasts.parquet."""
        return pd.concat(self.forecast_frames(), ignore_index=True)

    def forecast_frames(self) -> Iterator[pd.DataFrame]:
        for row in self.rows:
            issue_hours = np.asarray(row.choice.plan.test).repeat(len(row.levels))
            yield pd.DataFrame(
                _identity(row.choice)
                | {
                    "issue_time": to_times(issue_hours),
                    "valid_time": to_times(issue_hours + row.choice.horizon - 1),
                    "quantile": np.tile(row.levels, len(row.quantiles)),
                    "power_mw": row.quantiles.ravel(),
                    "observed_mw": row.observed.repeat(len(row.levels)),
                }
            )

    @property
    def cases(self) -> list[tuple[str, int]]:
        """Each site and horizon that has rows."""
        return list(self._by_case)

    @property
    def sites(self) -> list[str]:
        return list(dict.fromkeys(site for site, _ in self.cases))

    def rows_of(self, site: str, horizon: int) -> list[Row]:
        return self._by_case[site, horizon]

    @cached_property
    def _by_case(self) -> dict[tuple[str, int], list[Row]]:
        by_case: dict[tuple[str, int], list[Row]] = {}
        for row in self.rows:
            by_case.setdefault((row.choice.plan.site.name, row.choice.horizon), []).append(row)
        return by_case

    def _contrasts(self, row: Row) -> dict[str, object]:
        horizon = row.choice.horizon
        rivals = self.rows_of(row.choice.plan.site.name, horizon)
        best = min(rivals, key=lambda rival: rival.mean_loss)
        persistence = [x.mean_loss for x in rivals if x.choice.model == "persistence"]
        low, high = ratio_interval(row.loss, best.loss, horizon)
        return {
            "skill": 0 - _percent_above(row.mean_loss, *persistence or [np.nan]),
            "behind_best": _percent_above(row.mean_loss, best.mean_loss),
            "behind_best_low": 100 * (low - 1),
            "behind_best_high": 100 * (high - 1),
            "p_value": diebold_mariano(row.loss - best.loss, horizon),
        }


def evaluate(plan: Plan, tuning: Tuning, runner: Runner) -> Comparison:
    if not tuning.choices:
        raise InputError(" ".join(f"{name}: {why}" for name, why in tuning.failures.items()))
    untested = [choice for choice in tuning.choices if choice.record is None]
    trials = [x.plan.trial(x.model, x.parameters, tuning=False) for x in untested]
    records = dict(zip(untested, backtest("Testing", trials, runner), strict=True))
    rows = [Row(choice, choice.record or records[choice]) for choice in tuning.choices]
    sites = {site: position for position, site in enumerate(plan.sites)}
    rows.sort(key=lambda row: (sites[row.choice.plan], row.choice.horizon))
    return Comparison(plan, tuning, rows, _make_examples(plan, rows, runner), runner.timings)


def row_label(model: str, tuning: str) -> str:
    return MODELS[model].label + _TUNED_BY[tuning]


def _make_examples(plan: Plan, rows: list[Row], runner: Runner) -> dict[tuple[str, str], Example]:
    """Of each MQR model, as tuned for the shortest horizon."""
    options, steps = plan.options, max(_EXAMPLE_STEPS, *plan.options.horizons)
    pieces = {
        (x.plan.site.name, x.model): MakeExample(
            x.plan.site.history(x.plan.test.start),
            x.model,
            x.parameters,
            ModelOptions.within(options),
            steps,
            options.seed,
        )
        for x in (row.choice for row in rows if row.is_main)
        if x.horizon == options.horizons[0] and "lam" in x.parameters
    }
    made = zip(pieces, runner.run("Examples", list(pieces.values())), strict=True)
    return {key: example for key, example in made if example.quantiles.size}


def _identity(choice: Choice) -> dict[str, object]:
    site = choice.plan.site.name
    return {"site": site, "model": choice.model, "tuning": choice.tuning, "horizon": choice.horizon}


def _percent_above(value: float, reference: float) -> float:
    return 100 * (value / reference - 1) if reference > 0 else np.nan


def _scores(row: Row) -> dict[str, object]:
    choice, observed, quantiles, levels = row.choice, row.observed, row.quantiles, row.levels
    site, scored = choice.plan.site, ~np.isnan(observed)
    capacity = site.capacity[np.asarray(choice.plan.test) - 1 - site.first_hour]
    with_ties = scores.share_below_with_ties(observed, quantiles, levels)
    lower, upper = scores.central_interval(levels)
    noise = noise_band(int(scored.sum()), choice.horizon, choice.plan.options.quantiles)
    paths = pd.DataFrame(row.record.path_scores, columns=PATH_SCORES)
    counts = row.record.counts
    return _identity(choice) | {
        "lam": choice.parameters.get("lam", np.nan),
        "gamma": choice.parameters.get("gamma", np.nan),
        "sic": choice.sic,
        "prob_mae": scores.probability_mae(scores.share_at_or_below(observed, quantiles), levels),
        "pinball": row.mean_loss,
        "crps": scores.crps(observed, quantiles, levels, capacity)[scored].mean(),
        "n": int(scored.sum()),
        "tuned_on_test_hours": choice.tuned_on_test_hours,
        "prob_mae_tie_aware": scores.probability_mae(with_ties, levels),
        "prob_mae_noise_low": noise[0],
        "prob_mae_noise_high": noise[1],
        "interval": 100 * (levels[upper] - levels[lower]),
        "coverage": 100 * (with_ties[upper] - with_ties[lower]),
        "width": (quantiles[scored, upper] - quantiles[scored, lower]).mean(),
        "energy": paths["energy"].mean(),
        "variogram": paths["variogram"].mean(),
        "ramp_forecast": 100 * paths["ramp_forecast"].mean(),
        "ramp_observed": 100 * paths["ramp_observed"].mean(),
        "ramp_brier": ((paths["ramp_forecast"] - paths["ramp_observed"]) ** 2).mean(),
        "fits": counts["fits"],
        "failed_fits": counts["failed_fits"],
        "hours_from_climatology": counts["hours_from_climatology"],
        "highs_fallbacks": counts["highs_fallbacks"],
        "sorted_share": 100 * counts["crossings_sorted"] / max(counts["distributions"], 1),
        "clipped_share": 100 * counts["bounds_clipped"] / max(counts["distributions"], 1),
        "fit_seconds": row.record.fit_seconds,
    }
