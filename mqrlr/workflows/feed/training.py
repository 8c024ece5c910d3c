"""The model that each site predicts from: a stored one, a new one, or the last good one."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from mqrlr.core.errors import FitError, InputError
from mqrlr.core.site import Site
from mqrlr.core.trained_model import TrainedModel
from mqrlr.models.forecaster import Parameters, Setup
from mqrlr.models.model_options import ModelOptions
from mqrlr.stores.feed.tunings import FeedTunings
from mqrlr.stores.fingerprint import fingerprint
from mqrlr.stores.trained_models import HELD_IN_MEMORY, FeedModels, TrainedFleet, first_release_fit
from mqrlr.workflows.execution.runner import Runner
from mqrlr.workflows.feed.given_model import settings_to_store
from mqrlr.workflows.feed.plan import FeedPlan
from mqrlr.workflows.schedule import (
    shelf_life,
    steps_to_train,
    training_key,
    training_time,
    trains_each_run,
    tuning_time,
)
from mqrlr.workflows.train import TrainSite, as_fit_error, longest_gap
from mqrlr.workflows.tune import FEED_VALIDATION, feed_search, tune

# These bound the memory, and what an interruption loses.
_TUNED_AT_ONCE, _TRAINED_AT_ONCE = 8, 32


@dataclass(frozen=True)
class Tuned:
    at: int
    #: None where the model could not be set up, for the reason in `failure`.
    parameters: Parameters | None
    was_stored: bool = True
    failure: str = ""


@dataclass(frozen=True, eq=False)
class SiteModel:
    #: None if there is none to predict from.
    trained: TrainedModel | None
    tuned: Tuned
    #: What degrades the run, and what is only worth knowing.
    reasons: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)


def models_for_run(plan: FeedPlan, feed: Path | None, runner: Runner) -> dict[str, SiteModel]:
    if plan.given is not None:
        return {site.name: _given(plan.given.models[site.name], plan) for site in plan.sites}
    every, options = plan.train_every, plan.options
    times = {site: training_time(site, plan.issue, every, options) for site in plan.sites}
    tunings = _tunings(plan, times, FeedTunings(feed), runner)
    store = _model_store(plan, feed)

    models, due = {}, []
    for site, time in times.items():
        tuned, piece = tunings[site], _training(plan, site, time, tunings[site])
        key = _data_key(plan, piece)
        stored = store.load(site.name, site.grid.time(time), key)
        models[site.name] = SiteModel(stored, tuned, [*filter(None, [tuned.failure])])
        if stored is None and tuned.parameters is not None:
            due.append((piece, key))
            if store.is_stored(site.name, site.grid.time(time), key):
                note = f"{site.name}: the stored model was damaged, and was trained again."
                models[site.name].notes.append(note)

    for start in range(0, len(due), _TRAINED_AT_ONCE):
        pieces, keys = zip(*due[start : start + _TRAINED_AT_ONCE], strict=True)
        for piece, key, training in zip(pieces, keys, runner.run("Training", pieces), strict=True):
            models[piece.site] = replace(
                models[piece.site],
                trained=training.trained and store.save(training.trained, key),
                reasons=[*filter(None, [training.failure])],
                counts=Counter(training.counts),
            )
    return {
        site.name: model if model.trained else _last_good(plan, site, model, store)
        for site, model in zip(plan.sites, models.values(), strict=True)
    }


def sites_due(plan: FeedPlan, feed: Path) -> Iterator[str]:
    """Those that this run would have to tune or train."""
    store = _model_store(plan, feed)
    for site in plan.sites:
        time = training_time(site, plan.issue, plan.train_every, plan.options)
        at = tuning_time(site, time, plan.options)
        parameters = FeedTunings(feed).load(
            site.name, site.grid.time(at), _tuning_key(plan, site, at)
        )
        key = _data_key(plan, _training(plan, site, time, Tuned(at, parameters)))
        if parameters is None or store.load(site.name, site.grid.time(time), key) is None:
            yield site.name


def train_sites(plan: FeedPlan, runner: Runner) -> tuple[TrainedFleet, dict[str, str]]:
    """Models as of the plan's issue time, to be kept; and the sites that failed, with reasons."""
    tunings = _tunings(plan, dict.fromkeys(plan.sites, plan.issue), FeedTunings(None), runner)
    failures = plan.failures | {site.name: x.failure for site, x in tunings.items() if x.failure}
    pieces = [_training(plan, site, plan.issue, x) for site, x in tunings.items() if not x.failure]
    models = {}
    for piece, training in zip(pieces, runner.run("Training", pieces), strict=True):
        if training.trained:
            models[piece.site] = training.trained
        else:
            failures[piece.site] = training.failure
    if not models:
        reasons = " ".join(f"{name}: {reason}" for name, reason in list(failures.items())[-3:])
        raise (InputError if "constant" in reasons else FitError)(f"Nothing was trained. {reasons}")
    return TrainedFleet(settings_to_store(plan.options, plan.dataset), models), failures


def prepare_tunings(plan: FeedPlan, feed: Path, runner: Runner) -> list[Tuned]:
    """Store the tuning that comes into force next, so that no run has to wait for it."""
    times = dict.fromkeys(plan.sites, plan.issue)
    return list(_tunings(plan, times, FeedTunings(feed), runner, upcoming=True).values())


def _model_store(plan: FeedPlan, feed: Path | None) -> FeedModels:
    settings = fingerprint([plan.model_key, plan.most_steps])
    return FeedModels(feed, settings, is_lean=len(plan.sites) > HELD_IN_MEMORY)


def _data_key(plan: FeedPlan, piece: TrainSite) -> str:
    data = training_key(piece.history, plan.options, plan.train_every)
    return fingerprint([data, piece.parameters, piece.setup.longest_gap])


def _given(trained: TrainedModel, plan: FeedPlan) -> SiteModel:
    reasons = []
    if trained.trained_at > plan.issue:
        when = plan.grid.iso(trained.trained_at)
        reasons.append(f"The model was trained as of {when}, so it has seen what it forecasts.")
    return SiteModel(trained, Tuned(trained.tuned_at, trained.parameters), reasons)


def _training(plan: FeedPlan, site: Site, time: int, tuned: Tuned) -> TrainSite:
    now, every = plan.histories[site.name], plan.train_every
    gap = longest_gap(now, every, plan.options.max_gap_hours)
    steps = plan.steps if trains_each_run(every, plan.grid) else plan.most_steps
    setup = Setup(ModelOptions.within(plan.options), site.grid, steps, gap)
    history = now if time == plan.issue else now.until(time)
    return TrainSite(site.name, history, plan.model, tuned.parameters or {}, tuned.at, setup)


def _tunings(
    plan: FeedPlan,
    training_times: dict[Site, int],
    store: FeedTunings,
    runner: Runner,
    *,
    upcoming: bool = False,
) -> dict[Site, Tuned]:
    tunings, due, options = {}, [], ModelOptions.within(plan.options)
    for site, trained_at in training_times.items():
        at = tuning_time(site, trained_at, plan.options, upcoming=upcoming)
        key = _tuning_key(plan, site, at)
        tunings[site] = Tuned(at, store.load(site.name, site.grid.time(at), key))
        if tunings[site].parameters is None:
            search = feed_search(site, plan.model, options, at, plan.most_steps, plan.options.seed)
            due.append((search, key))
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
    """Covers the steps that the tuning reads, so that other data never inherits it."""
    history, grid = site.history(at), site.grid
    start = history.window_start(steps_to_train(plan.options, grid) * grid.step + FEED_VALIDATION)
    past = [x[start:] for x in (history.power, *history.exogenous.values())]
    steps = min(plan.most_steps, grid.per_day)
    return fingerprint([plan.model_key, steps, plan.options.seed, history.capacity, past])


def _last_good(plan: FeedPlan, site: Site, failed: SiteModel, store: FeedModels) -> SiteModel:
    """The newest stored model, unless it is too old, or younger than a replayed issue time."""
    fresh = range(plan.issue - plan.grid.steps(shelf_life(plan.train_every)), plan.issue + 1)
    stored = (x for x in store.newest_first(site.name) if x.trained_at in fresh)
    if not (trained := next(stored, None) or _from_first_release(plan, site, store, fresh)):
        return failed
    told = f"The last good fit, of {plan.grid.iso(trained.trained_at)}, stands in."
    return replace(failed, trained=trained, reasons=[*failed.reasons, told])


def _from_first_release(
    plan: FeedPlan, site: Site, store: FeedModels, fresh: range
) -> TrainedModel | None:
    fit = store.feed and first_release_fit(store.feed, site.name, plan.model_key)
    if not fit or fit.hour not in fresh:
        return None
    piece = _training(plan, site, fit.hour, Tuned(fit.hour, fit.parameters))
    if fit.state is None:
        return piece.run().trained
    try:
        with as_fit_error():
            forecaster = plan.model.forecaster.create(piece.setup, fit.parameters)
            forecaster.restore(fit.state)
    except FitError:
        return None
    return piece.described(forecaster)
