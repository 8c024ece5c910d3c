"""The model in force at each site: given, pinned, stored, new, or the last good one."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from mqrlr.core.errors import FitError, InputError
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.threads import serial_blas
from mqrlr.core.site import Site
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import DAY, spell_duration
from mqrlr.core.trained_model import TrainedModel
from mqrlr.execution.pieces import MANY_SITES, Piece, shards_of
from mqrlr.execution.runner import Runner
from mqrlr.feed import migrate
from mqrlr.feed.calibrating import with_calibration
from mqrlr.feed.earlier_models import EarlierModels, settings_key
from mqrlr.feed.given_model import settings_to_store, suits
from mqrlr.feed.memory import FeedMemory, Stores
from mqrlr.feed.model_files import HELD_IN_MEMORY, DamagedModelError, TrainedFleet
from mqrlr.feed.model_store import ModelFile, ModelKey, ModelsInForce
from mqrlr.feed.plan import FeedPlan
from mqrlr.models.forecaster import Lookback, Parameters, Setup, is_constant
from mqrlr.models.registry import KnownModel
from mqrlr.options import ForecastOptions
from mqrlr.storage.fingerprint import fingerprint
from mqrlr.training.timing import (
    TUNING_NOTICE,
    shelf_life,
    steps_to_train,
    training_time,
    trains_each_run,
    tuning_time,
)
from mqrlr.training.train import TrainSite, longest_gap, training_history
from mqrlr.training.tune import FEED_VALIDATION, feed_search, tune

# These bound the memory, and what an interruption loses.
_TUNED_AT_ONCE, _TRAINED_AT_ONCE = 8, 32


@dataclass(frozen=True)
class Tuned:
    at: int
    #: None where the model could not be set up, for the reason in `failure`.
    parameters: Parameters | None
    was_stored: bool = True
    failure: str = ""


@dataclass(eq=False)
class InForce:
    #: None if there is none to predict from.
    trained: TrainedModel | None
    tuned: Tuned
    notices: list[Notice] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    #: Its name in the feed, unless it is given or only stands in.
    file: ModelFile | None = None


def models_in_force(plan: FeedPlan, memory: FeedMemory, runner: Runner) -> dict[str, InForce]:
    """Reading may have found most of them already."""
    models, memory.ready = memory.ready or ready_models(plan, memory, runner), {}
    rest = [site for site in plan.sites if site.name not in models]
    if memory.given is not None:
        others = {x.name: _use_given(memory.given.models[x.name], plan) for x in rest}
    else:
        others = _load_or_train(plan, rest, memory, runner)
    for name, model in others.items():
        model.trained = model.trained and with_calibration(
            plan, name, model.trained, memory.calibrations
        )
    models |= others
    return {site.name: models[site.name] for site in plan.sites}


def _load_or_train(
    plan: FeedPlan, sites: list[Site], memory: FeedMemory, runner: Runner
) -> dict[str, InForce]:
    store, earlier = memory.models, EarlierModels(plan, memory.models)
    models: dict[str, InForce] = {}
    times, due, is_lean = {}, [], len(plan.sites) > HELD_IN_MEMORY

    def take(site: Site, file: ModelFile, trained: TrainedModel) -> None:
        model = models[site.name]
        model.file, model.trained = file, store.lean(trained, file) if is_lean else trained

    def take_unless_rejected(site: Site, file: ModelFile, trained: TrainedModel) -> None:
        if kept := earlier.instead_of(site, file):
            (file, trained), notice = kept
            models[site.name].notices.append(notice)
            models[site.name].tuned = Tuned(trained.tuned_at, trained.parameters)
        take(site, file, trained)

    for site in sites:
        pinned, notices = earlier.pinned(site)
        models[site.name] = InForce(None, Tuned(plan.issue, None), notices)
        if pinned:
            take(site, *pinned)
            models[site.name].tuned = Tuned(pinned[1].tuned_at, pinned[1].parameters)
        else:
            times[site] = training_time(site, plan.issue, plan.train_every, plan.options)
    for site, tuned in _tunings(plan, times, memory, runner).items():
        (model := models[site.name]).tuned = tuned
        if tuned.parameters is None:
            model.notices.append(Notice.warning(Code.TRAINING_FAILED, tuned.failure))
            continue
        key = _key(plan, training_piece(plan, site, times[site], tuned))
        file = store.find(site.name, key)
        if file and (trained := store.load(site.name, file, is_lean=is_lean)):
            take_unless_rejected(site, file, trained)
            continue
        due.append((site, key))
        if file:
            message = "The stored model was damaged, and was trained again."
            model.notices.append(Notice.info(Code.MODEL_DAMAGED, message))

    for start in range(0, len(due), _TRAINED_AT_ONCE):
        keys, new = dict(due[start : start + _TRAINED_AT_ONCE]), {}
        pieces = [training_piece(plan, x, times[x], models[x.name].tuned) for x in keys]
        for site, training in zip(keys, runner.run("Training", pieces), strict=True):
            models[site.name].counts.update(training.counts)
            if training.trained:
                new[site] = training.trained
            else:
                notice = Notice.warning(Code.TRAINING_FAILED, training.failure)
                models[site.name].notices.append(notice)
        rejections = earlier.rejections(new, runner)
        for site, trained in new.items():
            file = store.save(trained, keys[site], earlier.reading_key(site), rejections.get(site))
            take_unless_rejected(site, file, trained)
    for site in sites:
        if (model := models[site.name]).trained is None and (last := last_good(plan, site, memory)):
            message = f"The last good fit, of {plan.grid.iso(last.trained_at)}, stands in."
            model.trained = last
            model.notices.append(Notice.warning(Code.FALLBACK, message))
    return models


def files_in_force(plan: FeedPlan, models: dict[str, InForce]) -> ModelsInForce:
    files = {name: model.file for name, model in models.items() if model.file}
    return ModelsInForce(settings_key(plan), settings_to_store(plan.options, plan.dataset), files)


def ready_models(
    plan: FeedPlan, memory: FeedMemory, runner: Runner, lookback: Lookback | None = None
) -> dict[str, InForce]:
    """Those that are given, or stored and in order, each with its newest calibration.

    With a `lookback`, the data is an excerpt, and only sites that have as much in it count.
    """
    names, given = [site.name for site in plan.sites], memory.given.models if memory.given else None
    shards = [
        _FindModels(
            plan.shard(x),
            given and {name: given[name] for name in x},
            memory.stores,
            lookback,
            memory.trusts_models,
        )
        for x in shards_of(names)
    ]
    if memory.feed and memory.models.is_written and len(names) >= MANY_SITES:
        found = runner.run_shards("Loading models", shards, reads=[memory.feed])
    else:  # A replay's stores are in this process.
        with serial_blas():
            found = [shard.run() for shard in shards]
    return {name: model for shard in found for name, model in shard.items()}


@dataclass(frozen=True, eq=False)
class _FindModels(Piece[dict[str, InForce]]):
    plan: FeedPlan
    given: Mapping[str, TrainedModel] | None
    stores: Stores
    lookback: Lookback | None
    is_trusted: bool

    def run(self) -> dict[str, InForce]:
        plan, models = self.plan, {}
        for site in filter(self._has_enough, plan.sites):
            model = (
                _use_given(self.given[site.name], plan) if self.given else self._find_stored(site)
            )
            if model and model.trained:
                with suppress(DamagedModelError):  # It is then not ready, and is trained again.
                    model.trained = with_calibration(
                        plan, site.name, model.trained, self.stores.calibrations
                    )
                    models[site.name] = model
        return models

    def _has_enough(self, site: Site) -> bool:
        grid, since = self.plan.grid, self.plan.dataset.since
        if not (since and self.lookback):
            return True
        history = self.plan.histories[site.name]
        usable = np.count_nonzero(history.usable >= grid.index(since) - history.first)
        return bool(usable >= grid.steps(self.lookback.readings))

    def _find_stored(self, site: Site) -> InForce | None:
        """None if it is due or damaged, or if the model in force may be one of any age."""
        plan, store = self.plan, self.stores.models
        time = training_time(site, plan.issue, plan.train_every, plan.options)
        at = tuning_time(site, time, plan.options)
        key = _tuning_key(plan, site, at)
        tuned = Tuned(at, self.stores.tunings.load(site.name, site.grid.time(at), key))
        if tuned.parameters is None or store.pinned(site.name):
            return None
        file = store.find(site.name, _key(plan, training_piece(plan, site, time, tuned)))
        if file is None or store.rejection(site.name, file):
            return None
        is_lean = len(plan.sites) > HELD_IN_MEMORY
        trained = store.load(site.name, file, is_lean=is_lean, is_trusted=self.is_trusted)
        return InForce(trained, tuned, file=file)


def train_fleet(plan: FeedPlan, runner: Runner) -> tuple[TrainedFleet, dict[str, str]]:
    """Models as of the plan's issue time, to be kept; and the sites that failed, with reasons."""
    # A model that is kept must serve runs at any time of day, and across gaps.
    lasting = replace(plan, options=plan.options.model_copy(update={"train_every": DAY}))
    tunings = _tunings(plan, dict.fromkeys(plan.sites, plan.issue), FeedMemory(), runner)
    failures = {name: notice.text for name, notice in plan.left_out.items()}
    failures |= {site.name: x.failure for site, x in tunings.items() if x.failure}
    pieces = [
        training_piece(lasting, site, plan.issue, x) for site, x in tunings.items() if not x.failure
    ]
    models = {}
    for piece, training in zip(pieces, runner.run("Training", pieces), strict=True):
        if training.trained:
            models[piece.site] = training.trained
        else:
            failures[piece.site] = training.failure
    if not models:
        reasons = " ".join(f"{name}: {reason}" for name, reason in list(failures.items())[-3:])
        is_the_data = any(
            is_constant(plan.histories[x.name], plan.options.fitting.window) for x in tunings
        )
        raise (InputError if is_the_data else FitError)(f"Nothing was trained. {reasons}")
    return TrainedFleet(settings_to_store(plan.options, plan.dataset), models), failures


def prepare_tunings(plan: FeedPlan, memory: FeedMemory, runner: Runner) -> list[Tuned]:
    """Store the tuning that comes into force next, so that no run has to wait for it."""
    times = dict.fromkeys(plan.sites, plan.issue)
    return list(_tunings(plan, times, memory, runner, upcoming=True).values())


def training_piece(plan: FeedPlan, site: Site, time: int, tuned: Tuned) -> TrainSite:
    present, every = plan.histories[site.name], plan.train_every
    steps = plan.steps if trains_each_run(every, plan.grid) else plan.most_steps
    setup = Setup(plan.model_options, site.grid, steps, longest_gap(present, every, plan.max_gap))
    history = training_history(site, present, time, plan.model.forecaster)
    return TrainSite(site.name, history, plan.model, tuned.parameters or {}, tuned.at, setup)


def last_good(plan: FeedPlan, site: Site, memory: FeedMemory) -> TrainedModel | None:
    """The newest stored model, unless it is too old, or younger than a replayed issue time."""
    fresh = range(plan.issue - plan.grid.steps(shelf_life(plan.train_every)), plan.issue + 1)
    stored = (x for _, x in memory.models.accepted(site.name, settings_key(plan)))
    capacity = plan.histories[site.name].capacity
    suited = (x for x in stored if x.trained_at in fresh and suits(x, site, capacity))

    def piece(time: int, parameters: Parameters) -> TrainSite:
        return training_piece(plan, site, time, Tuned(time, parameters))

    return next(suited, None) or migrate.stored_fit(
        memory.feed, site.name, plan.model_key, fresh, piece
    )


def _use_given(trained: TrainedModel, plan: FeedPlan) -> InForce:
    model = InForce(trained, Tuned(trained.tuned_at, trained.parameters))
    when, every = plan.grid.iso(trained.trained_at), plan.options.train_every
    if trained.trained_at > plan.issue:
        message = f"The model was trained as of {when}, so it has seen what it forecasts."
        model.notices.append(Notice.warning(Code.MODEL_SAW_FUTURE, message))
    elif every and plan.issue - trained.trained_at > 2 * plan.grid.steps(every):
        message = (
            f"The model is of {when}, and is meant to be trained every {spell_duration(every)}."
        )
        model.notices.append(Notice.warning(Code.MODEL_OVERDUE, message))
    return model


def recent_spans(model: KnownModel, options: ForecastOptions, grid: TimeGrid) -> Lookback | None:
    """What a run must read before a training's time, to find its tuning and its model stored."""
    if (lookback := model.forecaster.lookback(options.fitting, grid)) is None:
        return None
    tuning = (
        options.fitting.window + FEED_VALIDATION + options.retune_every + TUNING_NOTICE + 2 * DAY
    )
    tunes_on_weather = model.may_tune and model.forecaster.uses_weather
    weather = max(lookback.weather, tuning) if tunes_on_weather else lookback.weather
    return Lookback(max(lookback.readings, tuning), weather)


def _key(plan: FeedPlan, piece: TrainSite) -> ModelKey:
    """The content that the training sees, so that other data never inherits its model."""
    history, grid, dataset = piece.history, plan.grid, plan.dataset
    recent = None
    if lookback := recent_spans(plan.model, plan.options, grid):
        recent = history.since(*(history.issue - grid.steps(span) for span in lookback))
    is_cut = piece.site in dataset.excerpted
    return ModelKey(
        grid.time(history.issue),
        settings_key(plan),
        fingerprint([recent, piece.parameters, piece.setup.horizon, piece.setup.longest_gap]),
        None if is_cut and dataset.since else fingerprint(replace(history, weather=None)),
        None
        if is_cut and dataset.weather_since and history.weather
        else fingerprint(history.weather),
    )


def _tunings(
    plan: FeedPlan,
    training_times: dict[Site, int],
    memory: FeedMemory,
    runner: Runner,
    *,
    upcoming: bool = False,
) -> dict[Site, Tuned]:
    tunings, due, store = {}, [], memory.tunings
    for site, trained_at in training_times.items():
        at = tuning_time(site, trained_at, plan.options, upcoming=upcoming)
        key = _tuning_key(plan, site, at)
        tunings[site] = Tuned(at, store.load(site.name, site.grid.time(at), key))
        if tunings[site].parameters is None:
            options, seed = plan.model_options, plan.options.seed
            due.append((feed_search(site, plan.model, options, at, plan.most_steps, seed), key))
    for start in range(0, len(due), _TUNED_AT_ONCE):
        searches, keys = zip(*due[start : start + _TUNED_AT_ONCE], strict=True)
        for tuning, key in zip(tune(searches, runner), keys, strict=True):
            site, at, chosen = tuning.search.site, tuning.search.as_of, tuning.best_over_all_steps()
            failure = tuning.failure and f"{plan.model.name} failed: {tuning.failure}"
            tunings[site] = Tuned(at, chosen, was_stored=False, failure=failure)
            if chosen is not None:
                store.save(site.name, site.grid.time(at), key, plan.model.name, chosen)
    return tunings


def _tuning_key(plan: FeedPlan, site: Site, at: int) -> str:
    """Covers what the tuning reads, so that other data never inherits it."""
    history, grid = site.history(at), site.grid
    start = history.window_start(
        steps_to_train(plan.options.fitting, grid) * grid.step + FEED_VALIDATION
    )
    past: list[object] = [x[start:] for x in (history.power, *history.exogenous.values())]
    if plan.model.may_tune and plan.model.forecaster.uses_weather:
        past.append(history.weather and history.weather.since(history.first + start))
    steps = min(plan.most_steps, grid.per_day)
    return fingerprint([plan.model_key, steps, plan.options.seed, history.capacity, past])
