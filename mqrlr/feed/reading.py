"""The data of a run: the last weeks of every site, and all of a site for which they will not do.

Whatever is in doubt is read whole, so an excerpt changes the time of a run and not its numbers.
"""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

from mqrlr.core.errors import InputError
from mqrlr.core.roster import Member
from mqrlr.core.site import Site
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import DAY
from mqrlr.data.dataset import Dataset, ReadContext, join_datasets
from mqrlr.data.per_site import has_lists
from mqrlr.data.sites import build_site
from mqrlr.execution.runner import Runner
from mqrlr.feed.memory import FeedMemory
from mqrlr.feed.plan import plan_run
from mqrlr.feed.renames import with_known_names
from mqrlr.feed.training import ready_models, recent_spans
from mqrlr.inputs.ingest import Source, ingest, with_absent_sites
from mqrlr.io.files.excerpt import Excerpt
from mqrlr.market.market_data import MarketData
from mqrlr.models.registry import find_model
from mqrlr.options import ForecastOptions
from mqrlr.training.timing import trains_each_run

#: For gaps, and for rows that lie past the last reading.
_POWER_MARGIN, _WEATHER_MARGIN = 14 * DAY, 5 * DAY


def read_for_run(
    options: ForecastOptions,
    now: datetime,
    memory: FeedMemory,
    market: MarketData,
    source: Source | Dataset | None,
    runner: Runner,
) -> Dataset:
    context, dataset = memory.context(now), None
    if isinstance(source, Dataset):
        return ingest(options, context, source)
    if memory.roster.members:
        with suppress(InputError):
            dataset = _in_part(options, context, memory, market, source, runner)
    dataset = dataset or ingest(options, context, source, memory.feed, runner)
    dataset = with_known_names(dataset, options, memory.roster, memory.feed)
    return with_absent_sites(dataset, options, context, memory.feed)


def _in_part(
    options: ForecastOptions,
    context: ReadContext,
    memory: FeedMemory,
    market: MarketData,
    source: Source | None,
    runner: Runner,
) -> Dataset | None:
    """None if all must be read."""
    model, grid, end = find_model(options.model), TimeGrid(options.step), options.at or context.now
    every, lookback = (
        options.train_every or model.train_every,
        model.forecaster.lookback(options.fitting, grid),
    )
    span = weather_span = None
    if lookback and (memory.given or not trains_each_run(every, grid)):
        needed, age = lookback, timedelta(0)
        if memory.given is None:
            needed, age = recent_spans(model, options, grid) or lookback, (every or DAY) + DAY
        elif learning := [x.trained_at for x in memory.given.models.values() if x.weather]:
            age = max(end - grid.time(min(learning)), age)  # The storms since then count.
        weather_span = needed.weather + age + _WEATHER_MARGIN
        if not any(map(has_lists, (options, *options.sites))):
            span = needed.readings + age + _POWER_MARGIN
    elif not model.forecaster.uses_weather:
        lookback, weather_span = None, _WEATHER_MARGIN
    else:
        return None
    excerpt = Excerpt(span, weather_span, end)
    recent = ingest(options, replace(context, excerpt=excerpt), source, memory.feed, runner)
    if lookback is None or not (recent.since or recent.weather_since):
        return recent

    members = context.roster.members
    sites = {
        x.name: _with_known_capacity(x, members.get(x.name), recent.since, end)
        for x in recent.sites
    }
    continued = tuple(sites[site.name] or site for site in recent.sites)
    recent = replace(recent, sites=continued, excerpted=frozenset(sites))
    plan = plan_run(recent, context.now, options, memory, market)
    first = recent.weather_since
    if first and plan.grid.time(plan.issue) - lookback.weather < first:
        return None
    ready = {k: x for k, x in ready_models(plan, memory, runner, lookback).items() if sites.get(k)}
    enough = {*ready, *(plan.retired & recent.excerpted)}
    wanted = {*context.roster.expected_at(end), *recent.names} - {x for x in enough if sites[x]}
    if not wanted:
        memory.ready = ready
        return recent
    if options.neighbour or span is None or wanted >= sites.keys():
        return None
    rest = replace(context, excerpt=Excerpt(None, None, end, frozenset(wanted)))
    try:
        others = ingest(options, rest, source, memory.feed, runner)
    except InputError:  # Sites that are absent cost the others no whole reading.
        return None if wanted & sites.keys() else recent
    both, memory.ready = join_datasets([recent, others], recent.options), ready
    return replace(both, layout=recent.layout, excerpted=recent.excerpted - set(others.names))


def _with_known_capacity(
    site: Site, member: Member | None, since: datetime | None, end: datetime
) -> Site | None:
    """The site with the capacity that its whole history gives; None if that is in doubt."""
    if member is None or (recording := site.recording) is None:
        return None
    if recording.capacity:
        return site if recording.capacity == member.capacity else None
    if since is None:
        return site
    if not since <= member.last <= end:
        return None
    recording = replace(recording, shown_capacity=member.capacity)
    return build_site(site.name, recording, site.grid, site.weather)
