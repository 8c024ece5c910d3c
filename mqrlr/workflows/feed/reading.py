"""The data of a run: the last weeks of every site, and all of a site for which they will not do.

Whatever is in doubt is read whole, so an excerpt changes the time of a run and not its numbers.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from mqrlr.core.errors import InputError
from mqrlr.core.site import Site
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import DAY
from mqrlr.models.pretrained import CONTEXT
from mqrlr.models.registry import MODELS, RIVALS, find_model
from mqrlr.prepare.dataset import Dataset, joined
from mqrlr.prepare.sites import build_site
from mqrlr.sources.files.excerpt import Excerpt
from mqrlr.sources.table import Source
from mqrlr.stores.feed.folder import FeedStore
from mqrlr.stores.feed.runs import DAMAGE
from mqrlr.stores.trained_models import TrainedFleet
from mqrlr.stores.versions import read_stored
from mqrlr.workflows.feed.plan import plan_forecast
from mqrlr.workflows.feed.training import sites_due
from mqrlr.workflows.inputs.ingest import ingest
from mqrlr.workflows.run_options import ForecastOptions
from mqrlr.workflows.schedule import trains_each_run
from mqrlr.workflows.tune import FEED_VALIDATION

#: The furthest back that MQR-LR+ looks when it predicts: at the power, and at the weather.
_POWER_SEEN, _WEATHER_SEEN = 32 * DAY, 22 * DAY
#: For gaps, and for rows that lie past the last reading.
_POWER_MARGIN, _WEATHER_MARGIN = 14 * DAY, 5 * DAY
#: Their predictions filter the readings from the training window on.
_FILTERING = ("sarima", "gas-beta", "gas-weibull")


@dataclass(frozen=True)
class _Known:
    """A site as an earlier run or a training saw it."""

    capacity: float
    at: datetime


def read_for_run(
    options: ForecastOptions,
    source: Source | Dataset | None,
    out: Path | None,
    given: TrainedFleet | None,
) -> Dataset:
    every = options.train_every or find_model(options.model).train_every
    is_trained = given is not None or not trains_each_run(every, TimeGrid(options.step))
    # A user's model may look back any distance.
    looks_near = options.model in MODELS | RIVALS and options.model not in _FILTERING
    published = _published_sites(out)
    known, is_running = _trained_sites(given) | published, bool(published)
    if source is None and is_trained and looks_near and known:
        with suppress(InputError):
            if recent := _excerpts(options, out, given, known, is_running):
                return recent
    return ingest(options, source, out, is_running=is_running)


def _excerpts(
    options: ForecastOptions,
    out: Path | None,
    given: TrainedFleet | None,
    known: dict[str, _Known],
    is_running: bool,
) -> Dataset | None:
    power, weather = _needed(options)
    span = power + _POWER_MARGIN
    if given is None:  # The keys of its stored tuning and model cover this much more.
        span += FEED_VALIDATION + options.retune_every + 2 * (options.train_every or DAY) + 3 * DAY
    end = options.at or datetime.now(UTC)
    excerpt = Excerpt(span, weather + _WEATHER_MARGIN, end, order=tuple(known))
    recent = ingest(options, out=out, excerpt=excerpt)
    if not (recent.since or recent.weather_since):
        # A site that has just failed may only lack weather, which a running feed can do without.
        return None if recent.failures.keys() & known.keys() else recent

    sites = [_continued(site, known.get(site.name), recent.since, end) for site in recent.sites]
    recent = replace(recent, sites=tuple(x or y for x, y in zip(sites, recent.sites, strict=True)))
    plan = plan_forecast(recent, options, given)
    issue, whole = plan.grid.time(plan.issue), {site.name for site in sites if site}
    if recent.weather_since and issue - weather < recent.weather_since:
        return None
    enough = set()
    for name, history in plan.histories.items():
        first = plan.grid.index(recent.since) - history.first if recent.since else 0
        if not recent.since or (history.usable >= first).sum() >= plan.grid.steps(power):
            enough.add(name)
    if given is None and out is not None:
        enough -= set(sites_due(plan, out))
    lacking = {*known, *plan.histories, *plan.failures} - (whole & enough)
    if not lacking:
        return recent
    if options.neighbour or len(lacking) == len(known):
        return None
    rest = replace(excerpt, span=None, weather_span=None, sites=frozenset(lacking))
    others = ingest(options, out=out, excerpt=rest, is_running=is_running)
    return replace(joined([recent, others], recent.options), layout=recent.layout)


def _needed(options: ForecastOptions) -> tuple[timedelta, timedelta]:
    """Of usable readings, and of weather."""
    is_pretrained = options.pretrained or options.model == "chronos"
    context = options.step * (CONTEXT if is_pretrained else options.lags)
    return max(_POWER_SEEN, options.window, context), max(_WEATHER_SEEN, context)


def _continued(
    site: Site, known: _Known | None, since: datetime | None, end: datetime
) -> Site | None:
    """The site with the capacity that its whole history gives; None if that is in doubt."""
    if known is None or (recording := site.recording) is None:
        return None
    if recording.capacity:
        return site if recording.capacity == known.capacity else None
    if since is None:
        return site
    if not since <= known.at <= end:
        return None
    recording = replace(recording, shown_capacity=known.capacity)
    return build_site(site.name, recording, site.grid, site.weather)


def _trained_sites(given: TrainedFleet | None) -> dict[str, _Known]:
    models = given.models if given else {}
    return {name: _Known(x.capacity, x.grid.time(x.trained_at)) for name, x in models.items()}


def _published_sites(out: Path | None) -> dict[str, _Known]:
    try:
        manifest = read_stored(FeedStore(out).latest() / "manifest.json") if out else {}
        at = datetime.fromisoformat(manifest["issue_time"])
        return {name: _Known(x["capacity_mw"], at) for name, x in manifest["sites"].items()}
    except (*DAMAGE, ValueError):
        return {}
