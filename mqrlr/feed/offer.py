"""What a run offers as the bid: its own sites, and the best that there is for every other."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np

from mqrlr.core.carrying import carry_over, pair_paths, until
from mqrlr.core.errors import FitError
from mqrlr.core.forecast import Forecast
from mqrlr.core.groups import within_limits
from mqrlr.core.notices import Code, Notice
from mqrlr.core.record import BidState, Offer, RowSource
from mqrlr.core.site import Site
from mqrlr.core.site_forecast import SiteForecast
from mqrlr.core.time_options import DAY
from mqrlr.core.trained_model import TrainedModel
from mqrlr.feed.check import fault_of, require_sound
from mqrlr.feed.forecasting import as_forecast, as_usual, own_draws, predict_sites
from mqrlr.feed.given_model import suits
from mqrlr.feed.memory import FeedMemory
from mqrlr.feed.plan import FeedPlan
from mqrlr.feed.roster import usual_power
from mqrlr.feed.training import Tuned, last_good, training_piece
from mqrlr.market.bidding import with_bids
from mqrlr.market.market_data import MarketData
from mqrlr.models.forecaster import Setup
from mqrlr.training.predict import AgeLimits
from mqrlr.training.timing import can_start
from mqrlr.training.train import as_fit_error


def with_prices(forecast: Forecast, plan: FeedPlan, market: MarketData, now: datetime) -> Forecast:
    """With the numbers to bid. A run that is too late sees no more prices than a replay would."""
    if not plan.options.day_ahead:
        return forecast
    day, known = plan.grid.local_date(plan.issue) + DAY, plan.grid.time(plan.issue).timestamp()
    deadline = plan.gate.closes(day) if plan.gate else plan.grid.start_of(day)
    if plan.options.at is None and now < deadline:
        known = now.timestamp()
    return with_bids(forecast, plan.accounts, market, known)


def with_offer(
    run: Forecast, plan: FeedPlan, memory: FeedMemory, market: MarketData, now: datetime
) -> Forecast:
    """Whether the offer is kept depends on the time of publishing, which is still to come."""
    if (gate := plan.gate) is None:
        return run
    day = gate.delivery_day(run.issue_time)
    offer = Offer(day, gate.closes(day), BidState.CLOSED)
    if plan.issue > gate.last_issue(day):
        message = (
            f"This is no bid: the gate for {day} closed at {gate.time:%H:%M} ({gate.grid.zone})."
        )
        return run.with_record(bid=offer).with_notices([Notice.info(Code.GATE_CLOSED, message)])

    steps = plan.grid.day(day).stop - plan.issue
    fresh = {name: until(site, steps) for name, site in run.sites.items()}
    sites, sources, lacking, notices = dict(fresh), {}, {}, []
    earlier = memory.last_runs(run.record.failures.keys() & plan.known.keys(), day)
    others = list(fresh.values()) or [_empty_forecast(plan, steps)]
    for name, cause in run.record.failures.items():
        found = _carry_over(name, earlier[name], fresh, others, plan) if name in earlier else None
        if found := found or _fallback(name, others, plan, memory):
            sites[name], sources[name], notice = found
        else:
            lacking[name] = cause
            notice = Notice.error(Code.BID_LACKING, f"The bid for {day} lacks it.", name)
        notices.append(notice)
    if not (in_order := {name: sites[name] for name in plan.known if name in sites}):
        return run
    bid = Forecast(in_order, run.record)
    if sources:
        bid = with_prices(
            replace(bid, sites=within_limits(in_order, plan.limits)), plan, market, now
        )
    periods = bid.portfolio_day_ahead
    energy = {column: periods[column].sum() for column in ("mean_mwh", "bid_mwh")}
    offer = replace(offer, state=BidState.OFFERED, **energy, sites=sources, lacking=list(lacking))
    run = run.with_record(bid=offer).with_notices(notices)
    bid = replace(bid, record=replace(run.record, failures=lacking))
    if sources:
        require_sound(bid, plan)
    return replace(run, bid=bid)


Found = tuple[SiteForecast, RowSource, Notice]


def _empty_forecast(plan: FeedPlan, steps: int) -> SiteForecast:
    """Gives stand-ins their shape, where no site is forecast."""
    levels, paths = (
        np.array(plan.options.fitting.quantiles),
        np.zeros((plan.options.scenarios, steps)),
    )
    quantiles, weights = np.zeros((steps, len(levels))), np.full(len(paths), 1 / len(paths))
    return SiteForecast(plan.grid, plan.issue, levels, quantiles, paths, weights, 0.0, np.nan)


def _carry_over(
    name: str,
    earlier: Forecast,
    fresh: dict[str, SiteForecast],
    others: list[SiteForecast],
    plan: FeedPlan,
) -> Found | None:
    """Its rows from the last run that had it, within what is now known to be able to run."""
    if earlier.issue_time > plan.grid.time(plan.issue):
        return None
    like, history = others[0], plan.histories[name]
    site = carry_over(earlier.sites[name], like, history.plan(len(like.quantiles)))
    if site is None or fault_of(site, history):
        return None
    common = [other for other in fresh or earlier.sites if other in earlier.sites]
    then = [earlier.sites[x] for x in common] or [site]
    now = [fresh[x] for x in common if x in fresh] or others
    issued = earlier.record.issue_time
    source = RowSource("carried", f"runs/{earlier.folder.name}" if earlier.folder else None, issued)
    message = f"The bid keeps its rows from the run of {issued.isoformat()}."
    return pair_paths(site, then, now), source, Notice.warning(Code.BID_CARRIED, message, name)


def _fallback(
    name: str, others: list[SiteForecast], plan: FeedPlan, memory: FeedMemory
) -> Found | None:
    """From the weather, if the model can do with that alone; else from the site's usual power."""
    if (site := plan.known.get(name)) is None:
        return None
    history, options, draws = plan.histories[name], plan.options, own_draws(plan, name)
    member, usual = memory.roster.members.get(name), usual_power(history, options.fitting.window)
    if (
        member
        and member.usual
        and len(history.usable) < plan.grid.steps(options.fitting.window) // 2
    ):
        usual = member.usual
    attempts = [(as_usual(plan, history, usual, draws), "its usual power")]
    if can_start(site, plan.model):
        trained = _model_on_weather(site, plan, memory)
        ((made, _),) = predict_sites(plan, [(history, trained, draws)], AgeLimits())
        if made.model == plan.model.name:
            attempts.insert(0, (made, "a forecast from the weather"))
    for made, basis in attempts:
        if (whole := as_forecast(plan, site, made)) and not fault_of(whole, history):
            forecast = until(whole, len(others[0].quantiles))
            notice = Notice.warning(Code.BID_FALLBACK, f"The bid has {basis}.", name)
            source = RowSource("fallback", model=made.model)
            return pair_paths(forecast, [forecast], others), source, notice
    return None


def _model_on_weather(site: Site, plan: FeedPlan, memory: FeedMemory) -> TrainedModel | None:
    """The one that the site had; else a new one, which is quick without readings."""
    history = plan.histories[site.name]
    trained = memory.given.models.get(site.name) if memory.given else last_good(plan, site, memory)
    if trained and trained.weather and suits(trained, site, history.capacity):
        return trained
    with suppress(FitError), as_fit_error():
        setup = Setup(plan.model_options, plan.grid, plan.steps)
        parameters = plan.model.forecaster.candidates(history, setup, [])[0]
        return training_piece(plan, site, plan.issue, Tuned(plan.issue, parameters)).run().trained
    return None
