"""Tune the models, test them on the same steps, and hold the results."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.models.model_options import ModelOptions
from mqrlr.models.registry import ModelSpec
from mqrlr.prepare.sites import known_at
from mqrlr.workflows.backtest import PATH_SCORES, Record, Trial, backtest, total_counts
from mqrlr.workflows.compare.choices import Choice, Choices, choose
from mqrlr.workflows.compare.entry import Entry, details_of
from mqrlr.workflows.compare.examples import Example, MakeExample
from mqrlr.workflows.compare.horizons import Horizon
from mqrlr.workflows.compare.plan import ComparisonPlan, SitePlan
from mqrlr.workflows.execution.runner import Runner

SCORE_COLUMNS = [
    *("site", "model", "tuning", "horizon", "lam", "gamma", "sic"),
    *("prob_mae", "pinball", "crps", "n"),
]


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `mqrlr.compare`. `scores`, `details`, `grid` and `forecasts()` are public."""

    plan: ComparisonPlan
    choices: Choices
    entries: list[Entry]
    #: By site and model, at the first issue time of the test.
    examples: dict[tuple[str, str], Example]
    timings: dict[str, float]

    @property
    def scores(self) -> pd.DataFrame:
        """The table of scores.csv."""
        return self.details[SCORE_COLUMNS]

    @cached_property
    def details(self) -> pd.DataFrame:
        """`scores` with calibration, skill, significance, path and point scores, and counts."""
        return pd.DataFrame([details_of(x, self.entries_of(*x.contest)) for x in self.entries])

    @property
    def grid(self) -> pd.DataFrame:
        """Every grid point's scores on the hours that tuned it."""
        return self.choices.grid

    @property
    def failures(self) -> dict[str, str]:
        return self.plan.failures | self.choices.failures

    @property
    def counts(self) -> Counter[str]:
        """Fits, fallbacks and repairs of the whole run, tuning included."""
        counts = total_counts([x.record for x in self.entries if x.choice.record is None])
        counts.update(self.choices.counts)
        return counts

    def forecasts(self) -> pd.DataFrame:
        """The table of forecasts.parquet."""
        return pd.concat(self.forecast_frames(), ignore_index=True)

    def forecast_frames(self) -> Iterator[pd.DataFrame]:
        for entry in self.entries:
            grid, levels, leads = entry.choice.horizon.grid, len(entry.levels), entry.cases[1] + 1
            hours = leads / grid.per_hour if grid.per_hour > 1 else leads
            yield pd.DataFrame(
                entry.identity
                | {
                    "horizon": hours.repeat(levels),
                    "issue_time": grid.times(entry.issues.repeat(levels)),
                    "valid_time": grid.times(entry.valid.repeat(levels)),
                    "quantile": np.tile(entry.levels, len(entry.quantiles)),
                    "power_mw": entry.quantiles.ravel(),
                    "observed_mw": entry.observed.repeat(levels),
                    "mean_mw": entry.record.means[entry.cases].repeat(levels),
                }
            )

    @property
    def contests(self) -> list[tuple[str, Horizon]]:
        """Each site and horizon that has entries."""
        return list(self._by_contest)

    @property
    def sites(self) -> list[str]:
        return list(dict.fromkeys(site for site, _ in self.contests))

    def entries_of(self, site: str, horizon: Horizon) -> list[Entry]:
        return self._by_contest[site, horizon]

    @cached_property
    def _by_contest(self) -> dict[tuple[str, Horizon], list[Entry]]:
        by_contest: dict[tuple[str, Horizon], list[Entry]] = {}
        for entry in self.entries:
            by_contest.setdefault(entry.contest, []).append(entry)
        return by_contest


def run_comparison(plan: ComparisonPlan, runner: Runner) -> Comparison:
    """Raises `InputError` if no model can forecast any site."""
    choices, options = choose(plan, runner), ModelOptions.within(plan.options)
    untested = [choice for choice in choices.rows if choice.record is None]
    trials = [
        Trial(x.plan.site, x.model, x.parameters, options, schedule, x.retuned)
        for x in untested
        for schedule in [x.plan.schedule(x.model, tuning=False)]
    ]
    records = dict(zip(untested, backtest("Testing", trials, runner), strict=True))

    entries, failures = [], dict(choices.failures)
    for choice in choices.rows:
        record = choice.record or records[choice]
        if record.counts.get("stand_ins") == len(choice.plan.test):  # They are a baseline's scores.
            failures[f"{choice.plan.site.name}: {choice.model.name}"] = record.failure
        else:
            entries.append(Entry(choice, record))
    if not entries:
        raise InputError(" ".join(f"{name}: {why}" for name, why in failures.items()))
    entries += [x for site in plan.sites for x in _vendors(site, plan.horizons, entries)]
    order = {site: position for position, site in enumerate(plan.sites)}
    entries.sort(key=lambda entry: (order[entry.choice.plan], entry.choice.horizon.steps))
    examples = _make_examples(plan, entries, runner)
    return Comparison(plan, replace(choices, failures=failures), entries, examples, runner.timings)


def _vendors(plan: SitePlan, horizons: list[Horizon], entries: list[Entry]) -> Iterator[Entry]:
    for name, found in plan.vendors.items() if any(x.choice.plan is plan for x in entries) else ():
        no_paths = np.full((len(plan.test), len(PATH_SCORES)), np.nan)
        record = Record(found.quantiles, found.means, found.medians, no_paths, {}, 0.0, "")
        for horizon in horizons:
            entry = Entry(
                Choice(plan, ModelSpec(name, name, ""), "none", horizon, {}, np.nan, None), record
            )
            if not np.isnan(entry.quantiles[plan.shared[horizon]]).any():
                yield entry


def _make_examples(
    plan: ComparisonPlan, entries: list[Entry], runner: Runner
) -> dict[tuple[str, str], Example]:
    """Of each MQR model, as tuned for the shortest horizon."""
    options = plan.options
    pieces = {
        (x.plan.site.name, x.model.name): MakeExample(
            known_at(x.plan.site, x.plan.test[0], options.latency).history(x.plan.test[0]),
            x.model,
            x.parameters,
            ModelOptions.within(options),
            max(x.plan.site.grid.per_day, x.plan.steps),
            options.seed,
        )
        for x in (entry.choice for entry in entries)
        if x.is_main and x.horizon == plan.horizons[0] and "lam" in x.parameters
    }
    made = zip(pieces, runner.run("Examples", list(pieces.values())), strict=True)
    return {key: example for key, example in made if example.quantiles.size}
