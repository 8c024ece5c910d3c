"""The feed's tuning: by pinball loss, renewed at fixed hours, and stored.

The hour of a tuning follows from the issue time alone, so a replay finds or repeats the very
tuning that the original run used.
"""

from dataclasses import dataclass

import numpy as np

from mqrlr.data.site import Site
from mqrlr.evaluation import scores
from mqrlr.evaluation.backtest import Record, Schedule, Trial, backtest, observed_ahead
from mqrlr.evaluation.candidates import FindCandidates, lowest
from mqrlr.evaluation.protocols import DAILY, SMALL_GRID
from mqrlr.evaluation.readiness import hours_to_train
from mqrlr.execution.fingerprint import fingerprint
from mqrlr.execution.runner import Runner
from mqrlr.feed.memory import Memory
from mqrlr.feed.plan import FeedPlan
from mqrlr.models.forecaster import Parameters
from mqrlr.models.options import ModelOptions

#: A tuning comes into force this long after its hour, so that it can be prepared off the clock.
NOTICE_HOURS = 24

_VALIDATION_HOURS = 336
_SHORTEST_VALIDATION = 72
_STEPS = 24
_SCENARIOS = 200
_SITES_AT_ONCE = 8  # Bounds the memory, and what an interruption loses.


@dataclass(frozen=True)
class Tuned:
    hour: int
    #: None where the model could not be set up.
    parameters: Parameters | None
    was_stored: bool = False


def tune_feed(
    plan: FeedPlan, memory: Memory, runner: Runner, *, upcoming: bool = False
) -> dict[str, Tuned]:
    """Each site's tuning in force at the issue time, or the `upcoming` one."""
    every = plan.options.retune_every
    boundary = (plan.issue_hour - (0 if upcoming else NOTICE_HOURS)) // every * every
    tunings, waiting = {}, []
    for site in plan.sites:
        hour = max(boundary, _first_tuning_hour(site, plan))
        if (stored := memory.tuning(site.name, hour, _key(site, hour, plan))) is None:
            waiting.append((site, hour))
        tunings[site.name] = Tuned(hour, stored, was_stored=True)
    for start in range(0, len(waiting), _SITES_AT_ONCE):
        batch = waiting[start : start + _SITES_AT_ONCE]
        for (site, hour), chosen in zip(batch, _tune(batch, plan, runner), strict=True):
            tunings[site.name] = Tuned(hour, chosen)
            if chosen is not None:
                key = _key(site, hour, plan)
                memory.save_tuning(site.name, hour, key, plan.options.model, chosen)
    return tunings


def _first_tuning_hour(site: Site, plan: FeedPlan) -> int:
    """A young site is tuned once it can train, and again once it can validate too."""
    usable = np.cumsum(~np.isnan(site.power[: plan.issue_hour - site.first_hour]))
    to_train = hours_to_train(plan.options)
    milestones = (to_train + _SHORTEST_VALIDATION, to_train, to_train // 2)
    reached = next(count for count in milestones if count <= usable[-1])
    return site.first_hour + int(np.searchsorted(usable, reached)) + 1


def _key(site: Site, hour: int, plan: FeedPlan) -> str:
    """Covers the hours that the tuning reads, so that other data never inherits it."""
    history, options = site.history(hour), plan.options
    start = history.window_start(hours_to_train(options) + _VALIDATION_HOURS)
    past = [x[start:] for x in (history.power, *history.exogenous.values())]
    steps = min(options.horizon, _STEPS)
    return fingerprint([plan.model_key, steps, options.seed, history.capacity, past])


def _tune(batch: list[tuple[Site, int]], plan: FeedPlan, runner: Runner) -> list[Parameters | None]:
    model, options = plan.options.model, ModelOptions.within(plan.options)
    histories = [site.history(hour) for site, hour in batch]
    searches = [
        FindCandidates(x, model, options, SMALL_GRID.penalties(model, x.capacity, options))
        for x in histories
    ]
    found = [x.parameters for x in runner.run("Choosing structures", searches)]
    trials = [
        [Trial(site, model, each, options, schedule) for each in candidates]
        if len(candidates) > 1 and (schedule := _validation(site, hour, plan))
        else []
        for (site, hour), candidates in zip(batch, found, strict=True)
    ]
    flat = [trial for own in trials for trial in own]
    records = dict(zip(flat, backtest("Tuning", flat, runner), strict=True))
    return [
        _best(own, records) if own else candidates[len(candidates) // 2] if candidates else None
        for own, candidates in zip(trials, found, strict=True)
    ]


def _validation(site: Site, hour: int, plan: FeedPlan) -> Schedule | None:
    """The last usable hours, as far as a window precedes them. None if they are too few."""
    usable = site.first_hour + np.flatnonzero(~np.isnan(site.history(hour).power))
    hours = usable[hours_to_train(plan.options) :][-_VALIDATION_HOURS:]
    if len(hours) < _SHORTEST_VALIDATION:
        return None
    steps, end = min(plan.options.horizon, _STEPS), int(hours[-1]) + 1
    start = max(int(hours[0]), end - 2 * _VALIDATION_HOURS)
    return Schedule(range(start, end - steps + 1), steps, DAILY, _SCENARIOS, plan.options.seed)


def _best(trials: list[Trial], records: dict[Trial, Record]) -> Parameters:
    """Each step's loss counts relative to the others', so that late steps do not decide alone."""
    first = trials[0]
    observed = observed_ahead(first.site, first.schedule.issue_hours, first.schedule.steps)
    levels = np.array(first.options.quantiles)
    losses = [scores.pinball(observed, records[trial].quantiles, levels) for trial in trials]
    by_step = np.nansum(losses, axis=1)
    relative = by_step / np.maximum(by_step.mean(axis=0), 1e-300)
    return trials[lowest(relative.mean(axis=1))].parameters
