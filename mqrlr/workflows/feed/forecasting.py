"""Every site's forecast from its model in force, with draws that move the sites together."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site import Site
from mqrlr.core.site_forecast import Limited, SiteForecast
from mqrlr.core.trained_model import TrainedModel
from mqrlr.models.baselines import from_usual_power
from mqrlr.models.clear_sky import ClearSky
from mqrlr.models.forecaster import Setup
from mqrlr.models.model_options import ModelOptions
from mqrlr.models.past_errors import past_errors
from mqrlr.models.registry import FAR_BASELINE, ModelSpec
from mqrlr.prepare.weather.agreement import disagreements
from mqrlr.scenarios.draws import generator, standard_normals, stratified
from mqrlr.scenarios.sites_copula import couple_sites
from mqrlr.stores.feed.runs import RECENT_READINGS
from mqrlr.workflows.execution.pieces import Piece
from mqrlr.workflows.execution.runner import Runner
from mqrlr.workflows.feed.check import fault_of
from mqrlr.workflows.feed.plan import FeedPlan
from mqrlr.workflows.feed.sites import usual_power
from mqrlr.workflows.feed.training import InForce
from mqrlr.workflows.predict import AgeLimits, SitePrediction, as_planned, predict
from mqrlr.workflows.train import restored

_FEWEST_BATCHES, _LARGEST_BATCH = 32, 16
#: Their paths then take the place of their draws, so a fleet never holds both.
_SITES_AT_ONCE = 512
_BRIEF_SITES = 20

#: An outage is contradicted by readings this far above it, for this long in the last day.
_CONTRADICTING_SHARE, _CONTRADICTING_HOURS = 0.05, 3


@dataclass(frozen=True, eq=False)
class Outcome:
    #: None if nothing honest can be said.
    forecast: SiteForecast | None
    #: The model that gave it, and the steps since the last usable reading.
    model: str
    age: int
    notices: list[Notice]
    counts: Counter[str]


def forecast_sites(
    plan: FeedPlan, models: dict[str, InForce], runner: Runner
) -> dict[str, Outcome]:
    limits, draws = AgeLimits(plan.max_gap, plan.options.max_age_hours), joint_draws(plan, models)
    cases = [
        (plan.histories[x], models[x].trained, normals)
        for x, normals in zip(models, draws, strict=True)
    ]
    size = int(np.clip(len(cases) // _FEWEST_BATCHES, 1, _LARGEST_BATCH))
    is_brief = len(cases) == 1 or (not plan.options.pretrained and len(cases) <= _BRIEF_SITES)
    names, outcomes = list(models), {}
    for first in range(0, len(cases), _SITES_AT_ONCE):
        own = slice(first, first + _SITES_AT_ONCE)
        batches = (cases[own][start : start + size] for start in range(0, len(cases[own]), size))
        pieces = [PredictSites(x, plan.model, plan.model_options, limits) for x in batches]
        results = chain(*runner.run("Forecasting", pieces, brief=is_brief))
        for name, normals, (made, counts) in zip(names[own], draws[own], results, strict=True):
            outcomes[name] = _outcome(plan, name, models[name], made, counts, normals)
    return outcomes


def _outcome(
    plan: FeedPlan,
    name: str,
    model: InForce,
    made: SitePrediction,
    counts: Counter[str],
    normals: Floats,
) -> Outcome:
    """The paths overwrite the `normals`."""
    site, history = plan.known[name], plan.histories[name]
    notices = [*site.doubts(plan.issue), *disagreements(site), *_gap(plan, site, history, made)]
    notices += [*_contradiction(site, history), *model.notices, *made.notices]
    forecast = as_forecast(plan, site, made)
    if forecast and (fault := fault_of(forecast, history)):
        told = f"The forecast of {made.model} {fault}, so the site's usual power stands in."
        notices.append(Notice.warning(Code.CHECK_FAILED, told))
        made = as_usual(plan, history, usual_power(history, plan.options.window), normals)
        forecast = as_forecast(plan, site, made)
    if forecast:
        normals[:] = forecast.paths
        forecast = replace(forecast, paths=normals)
    return Outcome(forecast, made.model, history.age, [x.about(name) for x in notices], counts)


def as_forecast(plan: FeedPlan, site: Site, made: SitePrediction) -> SiteForecast | None:
    if made.prediction is None:
        return None
    limited, paths = None, made.prediction.paths
    if made.plan and made.possible:
        limited = Limited(
            made.plan.limit, made.possible.paths.mean(axis=0), made.possible.quantiles
        )
    recent = site.observed(plan.issue + np.arange(-plan.grid.steps(RECENT_READINGS), 0))
    return SiteForecast(
        plan.grid,
        plan.issue,
        np.array(plan.options.quantiles),
        made.prediction.quantiles,
        paths,
        np.full(len(paths), 1 / len(paths)),
        plan.histories[site.name].capacity,
        float(recent[-1]),
        made.plan.available if made.plan else None,
        limited,
        recent,
    )


def as_usual(
    plan: FeedPlan, history: History, usual: Sequence[float], normals: Floats
) -> SitePrediction:
    """The last resort, which needs no model."""
    setup = Setup(plan.model_options, plan.grid, plan.steps)
    made = from_usual_power(usual, setup, history.capacity, stratified(normals)) if usual else None
    if made and history.plant.wind is None:
        made = ClearSky.as_usual(history).in_megawatts(made, history)
    return as_planned(SitePrediction(made, FAR_BASELINE.name, []), history)


def joint_normals(
    names: Sequence[str], errors: Floats, issue: int, steps: int, scenarios: int, seed: int
) -> Floats:
    """(sites, scenarios, steps), coupled as the sites' past `errors`, (past steps, sites), were."""
    draws = np.empty((len(names), scenarios, steps))
    for place, name in enumerate(names):
        draws[place] = standard_normals(seed, issue, name, scenarios, steps)
    return couple_sites(draws, errors, generator(seed, issue, "\0shared by the sites"))


@dataclass(frozen=True, eq=False)
class PredictSites(Piece[list[tuple[SitePrediction, Counter[str]]]]):
    #: Each site's history, its model, and its normal draws.
    cases: list[tuple[History, TrainedModel | None, Floats]]
    model: ModelSpec
    options: ModelOptions
    limits: AgeLimits

    def run(self) -> list[tuple[SitePrediction, Counter[str]]]:
        return [self._predict(*case) for case in self.cases]

    def _predict(
        self, history: History, trained: TrainedModel | None, draws: Floats
    ) -> tuple[SitePrediction, Counter[str]]:
        steps = trained.horizon if trained else draws.shape[1]
        setup, fitted, notices = Setup(self.options, history.grid, steps), None, []
        try:
            fitted = restored(trained, self.model, setup) if trained else None
        except FitError as error:
            told = f"{self.model.name} cannot be restored: {error}"
            notices.append(Notice.warning(Code.MODEL_FAILED, told))
        counts = fitted.counts if fitted else Counter()
        made = predict(self.model, fitted, setup, history, stratified(draws), self.limits, counts)
        return replace(made, notices=notices + made.notices), counts


def joint_draws(plan: FeedPlan, models: dict[str, InForce]) -> Floats:
    """The sites may have been trained at different times, so their errors are lined up first."""
    ends, series = [], []
    for name, model in models.items():
        trained = model.trained
        ends.append(trained.trained_at if trained else plan.issue)
        series.append(trained.errors if trained else past_errors(plan.histories[name], False))
    errors, newest = np.full((len(series[0]), len(series)), np.nan), max(ends)
    for column, (end, past) in enumerate(zip(ends, series, strict=True)):
        recent = past[newest - end :]
        errors[: len(recent), column] = recent
    options = plan.options
    return joint_normals([*models], errors, plan.issue, plan.steps, options.scenarios, options.seed)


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
    if awaited <= grid.steps(plan.options.latency):
        history = history.until(history.issue - awaited)
    if not history.age or history.is_gap_stated:
        return []
    age = plan.histories[site.name].age
    flags = site.flags[end - age : end].tolist()
    is_told = any(notice.code == Code.STANDSTILL for notice in made.notices)
    if is_told and awaited <= grid.steps(plan.options.latency):
        return []
    cause = ", ".join(dict.fromkeys([*flags, "missing"] if len(flags) < age else flags))
    told = f"No usable data for {grid.spell(age)}, since {grid.iso(plan.issue - age)} ({cause})."
    return [Notice.warning(Code.DATA_LATE, told)]
