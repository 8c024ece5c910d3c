"""Every site's forecast from its model in force, with draws that move the sites together."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.numerics.compiled import compiled
from mqrlr.core.site import NEVER, Site
from mqrlr.core.site_forecast import Limited, PathSums, SiteForecast
from mqrlr.core.time_options import DAY
from mqrlr.core.trained_model import TrainedModel
from mqrlr.core.vendor import LEAST_AVAILABLE
from mqrlr.data.checks.vendors import misplaced_in_time
from mqrlr.data.flags import over_capacity
from mqrlr.data.weather.agreement import disagreements
from mqrlr.execution.pieces import MANY_SITES, Piece, shards_of
from mqrlr.execution.runner import Runner
from mqrlr.feed.alerts import DAYS_OF_SUN
from mqrlr.feed.check import fault_of
from mqrlr.feed.plan import FeedPlan
from mqrlr.feed.roster import usual_power
from mqrlr.feed.runs import RECENT_READINGS
from mqrlr.feed.training import InForce
from mqrlr.models.baselines import from_usual_power
from mqrlr.models.clear_sky import ClearSky
from mqrlr.models.forecaster import Setup
from mqrlr.models.past_errors import past_errors
from mqrlr.models.registry import FAR_BASELINE
from mqrlr.scenarios.draws import Draws, generator, stratify
from mqrlr.scenarios.sites_copula import couple_sites
from mqrlr.training.predict import AgeLimits, Request, SitePrediction, as_planned, predict
from mqrlr.training.train import restore_forecaster

#: Paths are rounded to so many bits of the capacity, which store in a third of the room.
_BITS = 20

#: Sites that are predicted as one array, and so have their models in memory together.
_AT_ONCE = 16

#: An outage is contradicted by readings this far above it, for this long in the last day.
_CONTRADICTING_SHARE, _CONTRADICTING_HOURS = 0.05, 3


@dataclass(frozen=True, eq=False)
class SiteResult:
    #: None if nothing honest can be said.
    forecast: SiteForecast | None
    #: The model that gave it, and the steps since the last usable reading.
    model: str
    age: int
    notices: list[Notice]
    counts: Counter[str]
    #: For the roster.
    usual: tuple[float, ...]
    #: The end of the history, which has all that the rest of a large run asks of it.
    recent: History
    storm_chance: float

    @property
    def is_checked(self) -> bool:
        """What stands in after a failed check has had none yet."""
        return all(notice.code != Code.CHECK_FAILED for notice in self.notices)


def forecast_sites(
    plan: FeedPlan, models: dict[str, InForce], runner: Runner
) -> tuple[dict[str, SiteResult], PathSums]:
    """Also the sum of all paths, from the shards' own sums."""
    is_slow = bool(plan.options.fitting.pretrained)
    shards = shards_of([*models], 1) if is_slow else shards_of([*models])
    pieces = [
        _Shard(plan.shard(names), {x: models[x] for x in names}, draws)
        for names, draws in zip(shards, joint_draws(plan, models, shards), strict=True)
    ]
    names = [f"predict shard {x} of {len(shards)}" for x in range(1, len(shards) + 1)]
    results = runner.run_shards(
        "Forecasting",
        pieces,
        brief=len(models) < (2 if is_slow else MANY_SITES),
        names=names if len(shards) > 1 else (),
    )
    by_site, sums = {name: x for shard in results for name, x in shard.sites.items()}, PathSums()
    if forecasts := [x.forecast for x in by_site.values() if x.forecast]:
        sums.of(forecasts, [shard.paths for shard in results if shard.paths is not None])
    return by_site, sums


class _ShardResult(NamedTuple):
    sites: dict[str, SiteResult]
    #: The sum of its sites' paths; None if it has no forecast.
    paths: Floats | None


@dataclass(frozen=True, eq=False)
class _Shard(Piece[_ShardResult]):
    """Loads its sites' models, predicts them, and checks each forecast."""

    plan: FeedPlan
    models: dict[str, InForce]
    draws: Iterable[Draws]

    def run(self) -> _ShardResult:
        plan, outcomes = self.plan, {}
        limits = AgeLimits(plan.max_gap, plan.options.max_age_hours)
        draws = list(self.draws)
        sites = [(plan.histories[x.site], self.models[x.site].trained, x) for x in draws]
        for own, made in zip(draws, predict_sites(plan, sites, limits), strict=True):
            outcomes[own.site] = _outcome(plan, self.models[own.site], *made, own)
        forecasts = [x.forecast for x in outcomes.values() if x.forecast]
        for forecast in forecasts:
            _ = forecast.mean  # It travels with the forecast, so the coordinator needs no paths.
        return _ShardResult(outcomes, PathSums().of(forecasts) if forecasts else None)


def _outcome(
    plan: FeedPlan, model: InForce, made: SitePrediction, counts: Counter[str], draws: Draws
) -> SiteResult:
    name = draws.site
    site, history = plan.known[name], plan.histories[name]
    notices = [*site.doubts(plan.issue), *disagreements(site), *_gap(plan, site, history, made)]
    notices += [*_set_aside(plan, site, history), *over_capacity(site, plan.issue)]
    notices += [x for vendor in history.vendors for x in misplaced_in_time(site, vendor, "vendor")]
    notices += [*_contradiction(site, history), *model.notices, *made.notices]
    if all(notice.code != Code.VENDOR_MISSING for notice in made.notices):
        notices += _vendors_too_late(plan, history)
    forecast, usual = (
        as_forecast(plan, site, made),
        usual_power(history, plan.options.fitting.window),
    )
    if forecast and (fault := fault_of(forecast, history)):
        message = f"The forecast of {made.model} {fault}, so the site's usual power stands in."
        notices.append(Notice.warning(Code.CHECK_FAILED, message))
        made = as_usual(plan, history, usual, draws)
        forecast = as_forecast(plan, site, made)
    notices, day = [x.about(name) for x in notices], plan.grid.per_day
    recent = history.since(plan.issue - DAYS_OF_SUN * day, plan.issue - day)
    chance = made.prediction.storm_chance if made.prediction else 0.0
    return SiteResult(forecast, made.model, history.age, notices, counts, usual, recent, chance)


def as_forecast(plan: FeedPlan, site: Site, made: SitePrediction) -> SiteForecast | None:
    if made.prediction is None:
        return None
    limited, paths = None, _round_paths(made.prediction.paths, plan.histories[site.name].capacity)
    if made.plan and made.possible:
        limited = Limited(
            made.plan.limit, made.possible.paths.mean(axis=0), made.possible.quantiles
        )
    recent = site.observed(plan.issue + np.arange(-plan.grid.steps(RECENT_READINGS), 0))
    return SiteForecast(
        plan.grid,
        plan.issue,
        np.array(plan.options.fitting.quantiles),
        made.prediction.quantiles,
        paths,
        np.full(len(paths), 1 / len(paths)),
        plan.histories[site.name].capacity,
        float(recent[-1]),
        made.plan.available if made.plan else None,
        limited,
        recent,
    )


def _round_paths(paths: Floats, capacity: float) -> Floats:
    """Each step's lowest and highest value stay exact, since they may be a limit."""
    unit = 2.0 ** (np.frexp(capacity)[1] - _BITS)
    return _to_multiples(np.ascontiguousarray(paths), unit, paths.min(axis=0), paths.max(axis=0))


@compiled
def _to_multiples(paths: Floats, unit: float, lowest: Floats, highest: Floats) -> Floats:
    rounded = np.empty(paths.shape)
    for path in range(len(paths)):
        for step in range(len(lowest)):
            power, low, high = paths[path, step], lowest[step], highest[step]
            nearest = min(max(np.rint(power / unit) * unit, low), high)
            rounded[path, step] = nearest if low < power < high else power
    return rounded


def as_usual(
    plan: FeedPlan, history: History, usual: Sequence[float], draws: Draws
) -> SitePrediction:
    """The last resort, which needs no model."""
    setup = Setup(plan.model_options, plan.grid, plan.steps)
    uniforms = stratify(draws.normals())
    made = from_usual_power(usual, setup, history.capacity, uniforms) if usual else None
    if made and history.plant.wind is None:
        made = ClearSky.as_usual(history).in_megawatts(made, history)
    return as_planned(SitePrediction(made, FAR_BASELINE.name, []), history)


def predict_sites(
    plan: FeedPlan, sites: Sequence[tuple[History, TrainedModel | None, Draws]], limits: AgeLimits
) -> Iterator[tuple[SitePrediction, Counter[str]]]:
    for start in range(0, len(sites), _AT_ONCE):
        restored = [_request(plan, *site) for site in sites[start : start + _AT_ONCE]]
        predictions = predict(plan.model, [request for request, _ in restored], limits)
        for (request, notices), made in zip(restored, predictions, strict=True):
            yield replace(made, notices=notices + made.notices), request.counts


def _request(
    plan: FeedPlan, history: History, trained: TrainedModel | None, draws: Draws
) -> tuple[Request, list[Notice]]:
    setup = Setup(plan.model_options, history.grid, trained.horizon if trained else draws.steps)
    fitted, notices = None, []
    try:
        fitted = restore_forecaster(trained, plan.model, setup) if trained else None
    except FitError as error:
        message = f"{plan.model.name} cannot be restored: {error}"
        notices.append(Notice.warning(Code.MODEL_FAILED, message))
    counts, uniforms = fitted.counts if fitted else Counter(), stratify(draws.normals())
    return Request(fitted, setup, history, uniforms, counts), notices


def own_draws(plan: FeedPlan, site: str) -> Draws:
    return Draws(plan.options.seed, plan.issue, site, plan.options.scenarios, plan.steps)


def joint_draws(
    plan: FeedPlan, models: dict[str, InForce], shards: Sequence[Sequence[str]]
) -> Sequence[Iterable[Draws]]:
    """The sites may have been trained at different times, so their errors are lined up first."""
    ends = [x.trained.trained_at if x.trained else plan.issue for x in models.values()]
    past = [
        x.trained.errors if x.trained else past_errors(plan.histories[name])
        for name, x in models.items()
    ]
    errors, newest = np.full((len(past), len(past[0])), np.nan), max(ends)
    for row, own, end in zip(errors, past, ends, strict=True):
        recent = own[newest - end :]
        row[: len(recent)] = recent
    rng = generator(plan.options.seed, plan.issue, "\0shared by the sites")
    return couple_sites([[own_draws(plan, name) for name in x] for x in shards], errors, rng)


def _set_aside(plan: FeedPlan, site: Site, history: History) -> Iterator[Notice]:
    """A live run knows all that is in its files. A vendor may well allow for a stated outage."""
    known = NEVER - 1 if plan.options.at is None else plan.issue * plan.grid.minutes
    for rows in site.recording.set_aside if site.recording else ():
        steps = plan.issue + np.arange(plan.steps)
        if rows.code == Code.VENDOR_SET_ASIDE and (stated := history.plan(plan.steps)):
            steps = steps[np.minimum(*stated) >= LEAST_AVAILABLE * history.capacity]
        yield from rows.notices(plan.grid, steps, known)


def _vendors_too_late(plan: FeedPlan, history: History) -> Iterator[Notice]:
    """At the last run before the gate: those that have not delivered the day to be bid.

    That is a warning if they have met a gate in the last week, so that the bid could have had them.
    """
    grid, gate = plan.grid, plan.gate
    if not (gate and history.vendors and plan.model.forecaster.uses_vendors):
        return
    if plan.issue != gate.last_issue(day := grid.local_date(plan.issue) + DAY):
        return
    steps, earlier = np.array(grid.day(day)), [day - back * DAY for back in range(1, 8)]
    last_steps = np.array([grid.day(x)[-1] for x in earlier])
    gates = np.array([int(gate.closes(x).timestamp()) // 60 for x in earlier])
    for vendor in history.vendors:
        if not (missed := int(np.isnan(vendor.median(grid, 0 * steps + plan.issue, steps)).sum())):
            continue
        is_due = np.isfinite(vendor.runs.lead_hours(grid, gates, last_steps)).any()
        yield (Notice.warning if is_due else Notice.info)(
            Code.VENDOR_MISSING,
            f"The vendor {vendor.name!r} has not delivered {grid.spell(missed)} of {day} by the "
            "last issue time before the gate, so the bid rests on the other inputs there.",
        )


def _contradiction(site: Site, history: History) -> Iterator[Notice]:
    """Only while the plan still holds the forecast down."""
    grid, capacity = site.grid, history.capacity
    if history.availability is None or not capacity:
        return
    steps = range(max(history.issue - grid.per_day, site.first), history.issue + 1)
    available = history.availability.over(grid, steps, capacity).available
    measured = site.measured[steps.start - site.first : history.issue - site.first]
    allowed = np.maximum(available[: len(measured)], available[-1]) if len(steps) else measured
    is_above = (measured > allowed + _CONTRADICTING_SHARE * capacity) & (allowed < capacity)
    if is_above.sum() >= _CONTRADICTING_HOURS * grid.per_hour:
        yield Notice.warning(
            Code.OUTAGE_CONTRADICTED,
            f"The readings exceed what is said to be available: up to "
            f"{measured[is_above].max():.4g} MW in the last day, against {available[-1]:.4g} MW. "
            "The forecast obeys the notice, so correct or close it.",
        )


def _gap(plan: FeedPlan, site: Site, history: History, made: SitePrediction) -> list[Notice]:
    """Readings that are as late as they are said to be are no trouble."""
    grid, awaited = site.grid, site.awaited(history.issue)
    if not history.usable.size:
        return []
    end = history.issue - site.first
    if 0 < awaited <= grid.steps(plan.options.latency):
        history = history.until(history.issue - awaited)
    if not history.age or history.is_gap_stated:
        return []
    age = plan.histories[site.name].age
    flags = site.flags[end - age : end].tolist()
    has_standstill = any(notice.code == Code.STANDSTILL for notice in made.notices)
    if has_standstill and awaited <= grid.steps(plan.options.latency):
        return []
    cause = ", ".join(dict.fromkeys([*flags, "missing"] if len(flags) < age else flags))
    message = f"No usable data for {grid.spell(age)}, since {grid.iso(plan.issue - age)} ({cause})."
    return [Notice.warning(Code.DATA_LATE, message)]
