"""Tune the models, test them on the same steps, and hold the results."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from mqrlr.comparison.choices import GRID_COLUMNS, Choice, Choices
from mqrlr.comparison.contenders import Tested, contend
from mqrlr.comparison.earnings import ALONE, BID_COLUMNS, MONEY_COLUMNS, Earnings
from mqrlr.comparison.entry import Entry, best_of, details_of
from mqrlr.comparison.examples import Example
from mqrlr.comparison.firm import firm_delivery
from mqrlr.comparison.horizons import Horizon
from mqrlr.comparison.money import settle_bids
from mqrlr.comparison.plan import ComparisonPlan
from mqrlr.comparison.replaying import Replayed
from mqrlr.comparison.site_plan import SitePlan
from mqrlr.core.errors import InputError
from mqrlr.execution.runner import Runner
from mqrlr.models.registry import KnownModel
from mqrlr.scoring.path_scores import PATH_SCORES
from mqrlr.training.backtest import BacktestResult, total_counts

SCORE_COLUMNS = [
    *("site", "model", "tuning", "horizon", "lam", "gamma", "sic"),
    *("prob_mae", "pinball", "crps", "n"),
]
_CONTESTS_PRINTED = 4


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `mqrlr.compare`. Its data frames are public."""

    plan: ComparisonPlan
    choices: Choices
    entries: list[Entry]
    #: By site and model, at the first issue time of the test.
    examples: dict[tuple[str, str], Example]
    timings: dict[str, float]
    #: Of a replay: the same for the total and each group, which take the place of the sites.
    totals: "Comparison | None" = None
    #: With prices or costs.
    earnings: Earnings | None = None

    def __repr__(self) -> str:
        sites, models = self.sites, dict.fromkeys(entry.model for entry in self.entries)
        subject = repr(sites[0]) if len(sites) == 1 else f"{len(sites):,} sites"
        lines = [f"<Comparison of {', '.join(models)} on {subject}"]
        part = self.parts[0]
        for site, horizon in part.contests[:_CONTESTS_PRINTED]:
            best = best_of(part.entries_of(site, horizon))
            lines.append(f"{site}, {horizon.label}: {best.label} is best")
        return "\n  ".join([*lines, "see .scores, .details, .forecasts() and mqrlr.figures>"])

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
    def portfolio_scores(self) -> pd.DataFrame:
        """The table of portfolio_scores.csv: `scores` of the total and of each group."""
        return self._totals.scores.rename(columns={"site": "group"})

    @property
    def portfolio_details(self) -> pd.DataFrame:
        """The table of portfolio_details.csv."""
        return self._totals.details.rename(columns={"site": "group"})

    def portfolio_forecasts(self) -> pd.DataFrame:
        """The table of portfolio_forecasts.parquet."""
        return self._totals.forecasts().rename(columns={"site": "group"})

    @property
    def money(self) -> pd.DataFrame:
        """The table of money.csv: what the bids would have earned, by month."""
        months = self.money_details
        return months.loc[months["rule"] != ALONE, MONEY_COLUMNS].reset_index(drop=True)

    @property
    def money_details(self) -> pd.DataFrame:
        """`money` with the counts of settled and unsettled periods, and with the sites alone."""
        return self._earnings.by_month

    @property
    def bids(self) -> pd.DataFrame:
        """The table of bids.parquet: each bid that was settled, period by period."""
        periods = self._earnings.periods
        return periods.loc[periods["rule"] != ALONE, BID_COLUMNS].reset_index(drop=True)

    @cached_property
    def firm(self) -> pd.DataFrame:
        """The table of firm_delivery.csv: how the firm offers of each site and total fared."""
        if not self.plan.options.trading.firm:
            raise InputError("Nothing firm was offered. That takes --firm, such as --firm 0.9.")
        horizon = self.plan.horizons[-1]
        contests = [part.entries_of(x, horizon) for part in self.parts for x in part.sites]
        return firm_delivery(self.plan, contests)

    @property
    def _earnings(self) -> Earnings:
        if self.earnings is None:
            raise InputError("Nothing was settled. That takes --day-ahead, and --prices or costs.")
        return self.earnings

    @property
    def _totals(self) -> "Comparison":
        if self.totals is None:
            raise InputError(
                "No total was scored. That takes a replay, by --day-ahead or --train-every, and "
                "steps at which every site has a reading."
            )
        return self.totals

    @property
    def parts(self) -> list["Comparison"]:
        """What a report shows: a fleet's totals, and then the sites."""
        return [self.totals, self] if self.totals and len(self.plan.expected) > 1 else [self]

    @property
    def failures(self) -> dict[str, str]:
        return self.plan.failures | self.choices.failures

    @property
    def counts(self) -> Counter[str]:
        """Fits, fallbacks and repairs of the whole run, tuning included."""
        counts = total_counts([x.record for x in self.entries if x.choice.record is None])
        counts.update(total_counts(self.choices.records))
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
    tested = contend(plan, runner)
    names = [model.name for model in plan.models]
    evaluated = partial(_evaluate, plan, tested)
    return replace(runner.steps.step("evaluate", evaluated, after=names), timings=runner.timings)


def _evaluate(plan: ComparisonPlan, tested: list[Tested]) -> Comparison:
    entries = [entry for model in tested for entry in model.entries]
    choices = Choices.concatenate([model.choices for model in tested])
    failures = dict(choices.failures)
    if not entries:
        raise InputError(" ".join(f"{name}: {why}" for name, why in failures.items()))
    entries += [x for site in plan.sites for x in _vendors(site, plan.horizons, entries)]
    order = {site: number for number, site in enumerate(plan.sites)}
    entries.sort(key=lambda entry: (order[entry.choice.plan], entry.choice.horizon.steps))
    examples = {key: x for model in tested for key, x in model.examples.items()}
    replayed = {key: x for model in tested for key, x in model.replayed.items()}
    totals = plan.totals if replayed else []
    of_totals, earnings = _of_totals(plan, totals, entries, replayed, failures), None
    if plan.options.trading.can_settle and totals:
        scored = dict.fromkeys(entry.model for entry in entries)
        bids = {x: replayed[x, totals[0]].bids for x in scored if (x, totals[0]) in replayed}
        earnings = settle_bids(plan, totals[0].test, bids)
    choices = replace(choices, failures=failures)
    return Comparison(plan, choices, entries, examples, {}, of_totals, earnings)


def _of_totals(
    plan: ComparisonPlan,
    totals: list[SitePlan],
    entries: list[Entry],
    replayed: dict[tuple[str, SitePlan], Replayed],
    failures: dict[str, str],
) -> Comparison | None:
    criteria = {x.choice.model: x.choice.criterion for x in entries if x.choice.is_main}
    scored = []
    for total in totals:
        rows = [
            Entry(Choice(total, model, criterion, horizon, {}, np.nan, None), found.record)
            for horizon in plan.horizons
            for model, criterion in criteria.items()
            if (found := replayed.get((model.name, total)))
        ]
        if any(np.isnan(entry.observed).all() for entry in rows):
            failures[f"The total of {total.site.name}"] = "No step has readings of all its sites."
        else:
            rows += list(_vendors(total, plan.horizons, rows))
            scored += sorted(rows, key=lambda entry: entry.choice.horizon.steps)
    no_choices = Choices([], pd.DataFrame(columns=GRID_COLUMNS), [], {})
    return Comparison(plan, no_choices, scored, {}, {}) if scored else None


def _vendors(plan: SitePlan, horizons: list[Horizon], entries: list[Entry]) -> Iterator[Entry]:
    for name, found in plan.vendors.items() if any(x.choice.plan is plan for x in entries) else ():
        no_paths = np.full((len(plan.test), len(PATH_SCORES)), np.nan)
        record = BacktestResult(found.quantiles, found.means, found.medians, no_paths, {}, 0.0, "")
        for horizon in horizons:
            entry = Entry(
                Choice(plan, KnownModel(name, name, ""), "none", horizon, {}, np.nan, None), record
            )
            if not np.isnan(entry.quantiles[plan.shared[horizon]]).any():
                yield entry
