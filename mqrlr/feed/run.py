"""One run. The feed makes it once a step, and a replay makes it at each of its times."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial

import numpy as np

from mqrlr.core.errors import InputError
from mqrlr.core.forecast import Forecast
from mqrlr.core.groups import within_limits
from mqrlr.core.notices import Code, Notice, in_words, status_of
from mqrlr.core.plant import as_entry
from mqrlr.core.record import GroupRecord, Provenance, RunRecord, SiteRecord
from mqrlr.core.roster import Roster
from mqrlr.core.site_forecast import PathSums, SiteForecast
from mqrlr.core.time_options import as_option
from mqrlr.data.dataset import Dataset
from mqrlr.execution.pieces import MANY_SITES
from mqrlr.execution.runner import Runner
from mqrlr.feed.alerts import with_ramps
from mqrlr.feed.check import require_sound
from mqrlr.feed.explaining import with_explanation
from mqrlr.feed.forecasting import SiteResult, forecast_sites
from mqrlr.feed.manifest import provenance_of
from mqrlr.feed.memory import FeedMemory
from mqrlr.feed.model_store import ModelsInForce
from mqrlr.feed.offer import with_offer, with_prices
from mqrlr.feed.plan import FeedPlan, plan_run
from mqrlr.feed.roster import as_member, as_retired
from mqrlr.feed.training import InForce, files_in_force, models_in_force
from mqrlr.inputs.ingest import with_absent_sites
from mqrlr.market.firm import with_firm_offers
from mqrlr.market.market_data import MarketData
from mqrlr.options import ForecastOptions
from mqrlr.spec.portfolio import SiteSpec


@dataclass(frozen=True, eq=False)
class Draft:
    """A run before its commit, with all that it is to enter in the book."""

    run: Forecast
    plan: FeedPlan
    market: MarketData
    #: What it has learned of the feed's sites, and the models that it used, if they are the feed's.
    roster: Roster = field(default_factory=Roster)
    models: ModelsInForce | None = None
    #: By site, also those that are too small for a notice.
    storm_chances: dict[str, float] = field(default_factory=dict)


def run_at(
    dataset: Dataset,
    market: MarketData,
    now: datetime,
    options: ForecastOptions,
    memory: FeedMemory,
    runner: Runner,
) -> Draft:
    """Raises `InputError` if nothing honest can be said of any site."""
    plan, step = plan_run(dataset, now, options, memory, market), runner.steps.step
    models = step("train", partial(models_in_force, plan, memory, runner))
    results, sums = step("predict", partial(forecast_sites, plan, models, runner))

    def with_the_bid() -> Forecast:
        run = with_prices(
            _join_sites(plan, market, models, results, sums, now, runner), plan, market, now
        )
        require_sound(run, plan, {x.forecast for x in results.values() if x.is_checked})
        run = with_firm_offers(run, options.trading)
        run = with_ramps(with_offer(run, plan, memory, market, now), plan)
        return with_explanation(run, plan, models, results, memory.feed, now)

    run = step("bid", with_the_bid)
    in_force = files_in_force(plan, models) if memory.feed and not memory.given else None
    chances = {name: x.storm_chance for name, x in results.items() if x.storm_chance}
    return Draft(run, plan, market, _news(plan, results, memory.roster), in_force, chances)


def _join_sites(
    plan: FeedPlan,
    market: MarketData,
    models: dict[str, InForce],
    results: dict[str, SiteResult],
    sums: PathSums,
    now: datetime,
    runner: Runner,
) -> Forecast:
    made = {name: result.forecast for name, result in results.items() if result.forecast}
    left_out = dict(plan.left_out)
    for name in (name for name in results if name not in made):
        left_out[name] = Notice.error(Code.SITE_FAILED, f"{in_words(results[name].notices)}", name)
    if not made:
        message = " ".join(notice.line for notice in list(left_out.values())[-3:])
        raise InputError(f"Nothing was forecast for {plan.grid.iso(plan.issue)}. {message}")
    if len(made) >= MANY_SITES:  # Their whole histories need never be made here.
        plan.histories.update({name: results[name].recent for name in made})

    notices = [notice for name in made for notice in results[name].notices]
    notices += [*left_out.values(), *plan.notices, *market.notices]
    site_counts = {name: models[name].counts + results[name].counts for name in models}
    counts = sum(site_counts.values(), Counter[str]())
    failures = {name: notice.text for name, notice in left_out.items()}
    common = provenance_of(plan.dataset, plan.options, now, runner.timings, counts, failures)
    common.input["notes"], notices = _with_notes(plan.dataset, notices)
    sites = {x: _site_record(plan, x, made[x], models[x], results[x]) for x in made}
    record = _record(plan, common, sites).with_notices(notices)
    return Forecast(within_limits(made, plan.limits), record, site_counts=site_counts, _sums=sums)


def stand_in_at(
    market: MarketData, now: datetime, options: ForecastOptions, memory: FeedMemory
) -> Draft:
    """In place of a run that has failed: no forecast, and an offer from what the feed knows."""
    nothing = Dataset((), SiteSpec.within(options), "", "")
    dataset = with_absent_sites(nothing, options, memory.context(now), memory.feed)
    if not dataset.absent:
        raise InputError("The feed expects no site.")
    plan = plan_run(dataset, now, options, memory, market)
    failures = {name: notice.text for name, notice in plan.left_out.items()}
    run = Forecast({}, _record(plan, provenance_of(dataset, options, now, {}, {}, failures), {}))
    return Draft(with_offer(run, plan, memory, market, now), plan, market)


def replay(
    dataset: Dataset,
    market: MarketData,
    times: Iterable[datetime],
    options: ForecastOptions,
    memory: FeedMemory,
    runner: Runner,
) -> Iterator[Draft]:
    """The runs that a feed would have made at these issue times, each from what was known then."""
    for time in times:
        draft = run_at(
            dataset, market, time, options.model_copy(update={"at": time}), memory, runner
        )
        memory.remember(draft.run, draft.roster)
        yield draft


def _record(plan: FeedPlan, common: Provenance, sites: dict[str, SiteRecord]) -> RunRecord:
    """Its settings spell out what a later release may assume otherwise."""
    grid, behind = plan.grid, max(plan.grid.index(common.created_at) - plan.issue, 0)
    common.settings["horizon"] = as_option(plan.steps * grid.step)
    common.settings["day_start"] = grid.day_start_name if plan.options.day_ahead else None
    return RunRecord(
        **vars(common),
        issue_time=grid.time(plan.issue).to_pydatetime(),
        hours_behind_clock=behind // grid.per_hour,
        sites=sites,
        groups={x.name: GroupRecord(x.sites, x.connection_limit) for x in plan.groups},
        technologies=_technologies(plan),
        accounts={account.name: account.sites for account in plan.accounts},
        live=plan.options.at is None and behind < grid.per_day,
    )


def _with_notes(dataset: Dataset, notices: list[Notice]) -> tuple[list[str], list[Notice]]:
    """The manifest's notes, which hold every notice that degrades nothing; and the notices too."""
    message = {text for notice in notices for text in (notice.text, notice.line)}
    notes = [*dataset.notes, *(notice.line for notice in notices if not notice.degrades)]
    as_notices = [Notice.info(Code.INPUT_NOTE, x) for x in dataset.notes if x not in message]
    return list(dict.fromkeys(notes)), notices + as_notices


def _site_record(
    plan: FeedPlan, name: str, forecast: SiteForecast, model: InForce, result: SiteResult
) -> SiteRecord:
    grid, trained = plan.grid, model.trained if result.model == plan.model.name else None
    trained_at = trained.trained_at if trained else plan.issue
    return SiteRecord(
        status=status_of(result.notices),
        reason=in_words(result.notices),
        data_age_hours=grid.hours(result.age),
        model=result.model,
        parameters=dict(trained.parameters) if trained else {},
        tuned_at=grid.time(model.tuned.at),
        tuning_was_stored=model.tuned.was_stored,
        plant=(trained and trained.plant) or as_entry(plan.histories[name].plant),
        capacity_mw=forecast.capacity,
        last_power_mw=None if np.isnan(forecast.last_power) else forecast.last_power,
        trained_at=grid.time(trained_at),
        model_age_hours=grid.hours(plan.issue - trained_at),
    )


def _technologies(plan: FeedPlan) -> dict[str, list[str]]:
    """Empty unless there are several."""
    sites = defaultdict(list)
    for name, site in plan.known.items():
        sites[site.plant.technology].append(name)
    return {str(kind): names for kind, names in sites.items()} if len(sites) > 1 else {}


def _news(plan: FeedPlan, results: dict[str, SiteResult], roster: Roster) -> Roster:
    time, known = plan.grid.time(plan.issue).to_pydatetime(), roster.members
    members = {name: as_retired(known[name], time) for name in plan.retired if name in known}
    for name, result in results.items():
        if result.forecast:
            members[name] = as_member(plan.known[name], result.usual, time, known.get(name))
    return Roster(members, plan.dataset.bindings, is_running=True)
