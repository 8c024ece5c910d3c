"""A comparison's test as the feed would have run it: the sites, each group, and the total."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, groupby, islice
from typing import Any

import numpy as np

from mqrlr.comparison.money import bids_by_rule, trade_intraday
from mqrlr.comparison.plan import ComparisonPlan
from mqrlr.comparison.site_plan import USUAL_GATE, SitePlan, refit_interval
from mqrlr.core.forecast import Forecast
from mqrlr.core.notices import Code
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site_forecast import SiteForecast
from mqrlr.core.text.names import PORTFOLIO
from mqrlr.core.time_options import DAY, HOUR
from mqrlr.data.dataset import Dataset
from mqrlr.execution.pieces import Piece
from mqrlr.execution.runner import Runner
from mqrlr.feed.memory import FeedMemory
from mqrlr.feed.run import replay
from mqrlr.market.accounts import Account
from mqrlr.market.market_data import MarketData
from mqrlr.market.trades import INTRADAY
from mqrlr.models.forecaster import Parameters
from mqrlr.models.registry import KnownModel, make_known
from mqrlr.options import ForecastOptions
from mqrlr.scoring.path_scores import PATH_SCORES, score_paths
from mqrlr.training.backtest import WITHOUT_VENDOR, BacktestResult
from mqrlr.training.timing import market_grid

# Fixed, so that results do not depend on the number of workers. The feed tunes about this often.
_STRETCH_DAYS = 7
#: A backtest scores whatever stands in, however old the readings are.
_ANY_AGE = 36_500 * DAY


@dataclass(frozen=True, eq=False)
class Replayed:
    record: BacktestResult
    #: Those of its first forecast.
    parameters: Parameters
    #: Of the total of all: by rule, the MW that each site bid, (sites, periods).
    bids: dict[str, Floats] = field(default_factory=dict)


def replay_model(
    plan: ComparisonPlan, model: KnownModel, runner: Runner
) -> dict[tuple[str, SitePlan], Replayed]:
    """By the model's name, and the site or the total."""
    pieces = list(_cut(plan, model))
    parts: dict[tuple[str, SitePlan], list[Replayed]] = defaultdict(list)
    for piece, results in zip(pieces, runner.run("Replaying the feed", pieces), strict=True):
        for scored, result in zip((*plan.sites, *plan.totals), results, strict=True):
            parts[piece.model.name, scored] += [result] if result else []
    return {key: _join(found) for key, found in parts.items()}


def _join(parts: list[Replayed]) -> Replayed:
    bids = {rule: np.hstack([part.bids[rule] for part in parts]) for rule in parts[0].bids}
    return Replayed(
        BacktestResult.concatenate([part.record for part in parts]), parts[0].parameters, bids
    )


def _feed_options(plan: ComparisonPlan, model: KnownModel) -> ForecastOptions:
    options = plan.options
    stated = {name: x for name, x in options.stated().items() if name in ForecastOptions.settings()}
    stated |= {"model": model.name, "max_age_hours": _ANY_AGE, "step": plan.dataset.grid.step}
    if options.day_ahead:
        stated["gate"] = options.gate or USUAL_GATE
    else:
        stated["horizon"] = options.horizons[-1]
    refits = "refit_every" if model.refits_often else "others_refit_every"
    if refits in options.model_fields_set or not options.day_ahead:
        stated["train_every"] = refit_interval(model, options, tuning=False)
    return ForecastOptions.checked(stated)


def _cut(plan: ComparisonPlan, model: KnownModel) -> Iterator["_ReplayStretch"]:
    options, grid, times = _feed_options(plan, model), plan.dataset.grid, list(plan.totals[0].test)
    every = options.train_every or model.train_every or DAY
    days = max(_STRETCH_DAYS, 2 * every // DAY)
    if options.day_ahead and every <= DAY and model.train_every:  # No work is shared between days.
        days = -(-_STRETCH_DAYS // len(plan.sites))
    for _, stretch in groupby(times, lambda issue: (issue - times[0]) // (days * grid.per_day)):
        issues = list(stretch)
        earlier = [x for x in times if 0 < issues[0] - x <= _STRETCH_DAYS * grid.per_day]
        yield _ReplayStretch(
            plan.dataset,
            plan.market,
            plan.accounts,
            options,
            model,
            plan.sites,
            plan.totals,
            issues,
            earlier,
        )


@dataclass(frozen=True, eq=False)
class _ReplayStretch(Piece[list[Replayed | None]]):
    """Gives one for each site and each total; None for one that has no issue time here."""

    dataset: Dataset
    market: MarketData
    accounts: list[Account]
    options: ForecastOptions
    model: KnownModel
    sites: list[SitePlan]
    totals: list[SitePlan]
    issues: list[int]
    #: The issue times whose models may have to stand in for a training that fails.
    earlier: list[int]

    def run(self) -> list[Replayed | None]:
        make_known(self.model)
        rows, runner = defaultdict(list), Runner(workers=1)
        for issue, run in zip(self.issues, self._runs(runner), strict=True):
            whole = run.bid or run
            for plan in (plan for plan in self.sites if issue in plan.test):
                rows[plan].append(self._of_site(plan, issue, run))
            for plan in self.totals:
                name, total = plan.site.name, None
                if whole.sites.keys() >= set(plan.members):
                    total = whole.total if name == PORTFOLIO else whole.group_totals[name]
                is_settled = name == PORTFOLIO and self.options.trading.can_settle
                bids = (
                    bids_by_rule(
                        whole, plan.members, self.accounts, self.market, self.options.trading
                    )
                    if is_settled
                    else {}
                )
                record = replace(_record(plan, issue, total), counts=_vendor_gaps(plan, run))
                rows[plan].append(Replayed(record, {}, bids))
        if self.options.trading.intraday_gate is not None:
            self._trade([day.bids for day in rows[self.totals[0]]], runner)
        return [_join(rows[plan]) if rows[plan] else None for plan in (*self.sites, *self.totals)]

    def result_from(self, stored: Any) -> list[Replayed | None]:
        return [
            x and Replayed(BacktestResult(**x["record"]), x["parameters"], x["bids"])
            for x in stored
        ]

    def _runs(self, runner: Runner) -> Iterator[Forecast]:
        def replayed(issues: list[int]) -> Iterator[Forecast]:
            times = self.dataset.grid.times(issues).to_pydatetime()
            for draft in replay(self.dataset, self.market, times, self.options, memory, runner):
                yield draft.run
                runner.timings.clear()

        memory = FeedMemory()
        first = next(runs := replayed(self.issues))
        if not self.earlier or all(x.code != Code.TRAINING_FAILED for x in first.notices):
            return chain([first], runs)
        memory = FeedMemory()
        return islice(replayed(self.earlier + self.issues), len(self.earlier), None)

    def _trade(self, days: list[dict[str, Floats]], runner: Runner) -> None:
        """Adds the rule `intraday` to each day's bids, from runs of a feed of its own."""
        total, terms = self.totals[0], self.options.trading
        grid = market_grid(self.dataset.grid, self.options)
        every = self.options.train_every or self.model.train_every or DAY
        options = self.options.model_copy(update={"gate": None, "train_every": every})
        end, stride = grid.delivery(self.issues[-1]).stop, grid.steps(total.options.issue_every)
        times = grid.times(range(self.issues[0] + stride, end, stride)).to_pydatetime()
        drafts = replay(self.dataset, self.market, times, options, FeedMemory(), runner)
        bids = {issue: day[terms.rule] for issue, day in zip(self.issues, days, strict=True)}
        runs = (draft.run for draft in drafts)
        sold = trade_intraday(runs, bids, total.members, self.accounts, self.market, grid, terms)
        for day, position in zip(days, sold, strict=True):
            day[INTRADAY] = position

    def _of_site(self, plan: SitePlan, issue: int, run: Forecast) -> Replayed:
        name = plan.site.name
        site, counts = run.record.sites.get(name), Counter(run.site_counts.get(name))
        if site is None or site.model != self.model.name:
            counts.update(stand_ins=1)
        fits, seconds = (
            run.record.counts.get("fits", 0),
            run.record.timings.get("Training", 0.0),
        )
        causes = (Code.TRAINING_FAILED, Code.MODEL_FAILED, Code.SITE_FAILED, Code.FALLBACK)
        failures = [x.text for x in run.notices if x.site == name and x.code in causes]
        record = replace(
            _record(plan, issue, (run.bid or run).sites.get(name)),
            counts=dict(counts) | _vendor_gaps(plan, run),
            fit_seconds=seconds * counts["fits"] / max(fits, 1),
            failure=next(iter(failures), ""),
        )
        return Replayed(record, site.parameters if site else {})


def _record(plan: SitePlan, issue: int, forecast: SiteForecast | None) -> BacktestResult:
    """Of one issue time; NaN where there is no forecast, and past the end of a short day."""
    quantiles = np.full((1, plan.steps, len(plan.options.fitting.quantiles)), np.nan)
    means, medians, firm = np.full((3, 1, plan.steps), np.nan)
    scores = [np.nan] * len(PATH_SCORES)
    if forecast is not None:
        steps = min(len(forecast.quantiles), plan.steps)
        quantiles[0, :steps] = forecast.quantiles[:steps]
        means[0, :steps], medians[0, :steps] = forecast.mean[:steps], forecast.median[:steps]
        observed = plan.site.observed(issue + np.arange(-1, steps))
        day = forecast.delivery_steps if plan.options.day_ahead else slice(None)
        paths, per_hour = forecast.paths[:, :steps], forecast.grid.per_hour
        scores = score_paths(observed, paths, forecast.capacity, per_hour, day)
        if (terms := plan.options.trading).firm:
            offers = forecast.firm_power(terms.firm, terms.firm_block / HOUR)
            for block, offer in zip(forecast.blocks(terms.firm_block), offers, strict=True):
                firm[0, block.start - issue : block.stop - issue] = offer
    return BacktestResult(quantiles, means, medians, np.array([scores]), {}, 0.0, "", firm)


def _vendor_gaps(plan: SitePlan, run: Forecast) -> dict[str, int]:
    lacking = {x.site for x in run.notices if x.code == Code.VENDOR_MISSING}
    return {WITHOUT_VENDOR: int(not lacking.isdisjoint(plan.site_names))}
