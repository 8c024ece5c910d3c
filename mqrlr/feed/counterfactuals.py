"""What a run would have said on the outages, the weather or the readings of an earlier one."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypedDict

import numpy as np

from mqrlr.core.availability import Availability
from mqrlr.core.errors import FitError
from mqrlr.core.groups import Group, within_limits
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Bools, Floats, Ints
from mqrlr.core.site_forecast import SiteForecast
from mqrlr.core.time_options import DAY
from mqrlr.core.weather import Runs
from mqrlr.feed.forecasting import SiteResult, as_forecast, joint_draws, predict_sites
from mqrlr.feed.model_files import pack_model
from mqrlr.feed.plan import FeedPlan
from mqrlr.feed.runs import SNAPSHOT_FILE
from mqrlr.feed.training import InForce
from mqrlr.storage import archive
from mqrlr.storage.fingerprint import fingerprint
from mqrlr.training.predict import AgeLimits
from mqrlr.training.timing import trains_each_run

#: A model looks at the hours around a step, and at the weather run before the newest.
_WEATHER_PAST_THE_HORIZON, _WEATHER_RUNS_KEPT = DAY / 2, 2

Sites = dict[str, SiteForecast]


class WeatherRows(TypedDict):
    """As in `Runs`."""

    minutes: int
    valid: Ints
    arrived: Ints
    issued: Ints
    columns: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class SiteSnapshot:
    #: A fingerprint of the model that made the forecast.
    model: str
    #: The steps from the last reading to the issue time.
    age: int
    #: At each step, in shares of the capacity: what could run, and the set-point.
    available: Floats
    limit: Floats
    #: For the time ahead, by each provider's leading column.
    weather: dict[str, WeatherRows]


@dataclass(frozen=True, eq=False)
class InputSnapshot:
    """basis.npz: what a run rested on. Later, its weather is overwritten and its outages edited."""

    issue: int
    steps: int
    sites: dict[str, SiteSnapshot]
    limits: list[Group]
    #: A fingerprint of the kind of model and its options.
    settings: str


def read_snapshot(run: Path) -> InputSnapshot | None:
    """None for a large fleet's run."""
    with suppress(OSError, TypeError, KeyError, archive.DamagedError):
        stored = archive.unpack((run / SNAPSHOT_FILE).read_bytes())
        sites = {name: SiteSnapshot(**site) for name, site in stored["sites"].items()}
        limits = [Group(**group) for group in stored["limits"]]
        return InputSnapshot(stored["issue"], stored["steps"], sites, limits, stored["settings"])
    return None


@dataclass(frozen=True, eq=False)
class Counterfactuals:
    """Each keeps the run's own models and random numbers, so what is unchanged adds just 0."""

    plan: FeedPlan
    models: dict[str, InForce]
    outcomes: Mapping[str, SiteResult]

    @cached_property
    def snapshot(self) -> InputSnapshot:
        plan, sites = self.plan, {}
        for name, made in self._made.items():
            history, capacity = plan.histories[name], made.capacity or 1.0
            sites[name] = SiteSnapshot(
                self._model_of(name),
                plan.issue - min(plan.known[name].end, plan.issue),
                made.available / capacity,
                made.limits.limit / capacity,
                self._coming_weather(history, plan.issue, plan.steps),
            )
        return InputSnapshot(plan.issue, plan.steps, sites, plan.limits, plan.model_key)

    def stages(self, then: InputSnapshot) -> list[dict[str, Floats]]:
        """The means with the availability as it was `then`, and with the weather as it was too."""
        plan, available, windy = self.plan, {}, {}
        for name in (name for name in self._made if name in then.sites):
            history = _with_plan(plan.histories[name], then, name)
            if self._has_another_plan(then, name):
                available[name] = history
            if self._has_other_weather(then, name):
                windy[name] = _with_weather(history, then, name)
        first = self._made | self._predict(plan, available)
        second = first | self._predict(plan, windy)
        return [_means(sites, then.limits) for sites in (first, second)]

    def with_new_models(self, then: InputSnapshot) -> dict[str, Floats]:
        """For each site whose model is new: what that would have said `then`."""
        common = [name for name in self._made if name in then.sites]
        renewed = [x for x in common if then.sites[x].model != self.snapshot.sites[x].model]
        # Sites behind one connection hold each other down.
        wanted = common if renewed and any(x.connection_limit for x in then.limits) else renewed
        histories = {}
        for name in wanted:
            history = self.plan.known[name].until(then.issue - then.sites[name].age)
            earlier = replace(
                history.history(then.issue), weather=self.plan.histories[name].weather
            )
            histories[name] = _with_weather(_with_plan(earlier, then, name), then, name)
        past = replace(self.plan, issue=then.issue, steps=then.steps)
        means = _means(self._predict(past, histories), then.limits)
        return {name: means[name] for name in renewed}

    def has_other_providers(self, then: InputSnapshot, name: str) -> bool:
        """Weather that fails or returns forces a training, and is the true cause of its effect."""
        providers = [snapshot.sites[name].weather.keys() for snapshot in (then, self.snapshot)]
        return then.settings == self.snapshot.settings and providers[0] != providers[1]

    @cached_property
    def _made(self) -> Sites:
        """Before any connection limit."""
        return {name: x.forecast for name, x in self.outcomes.items() if x.forecast}

    def _model_of(self, name: str) -> str:
        """A model that is fitted for each run is new only if its settings are."""
        plan, trained, model = self.plan, self.models[name].trained, self.outcomes[name].model
        is_kept = plan.options.trained or not trains_each_run(plan.train_every, plan.grid)
        if trained and is_kept and model == plan.model.name:
            return fingerprint(pack_model(trained))
        return fingerprint([model, plan.model_key])

    def _coming_weather(self, history: History, issue: int, steps: int) -> dict[str, WeatherRows]:
        if history.weather is None or not self.plan.model.forecaster.uses_weather:
            return {}
        found = {}
        for whole in history.weather.providers:
            runs = whole.take(_is_coming(whole, history, issue, steps))
            later = np.searchsorted(runs.valid, runs.valid, side="right") - np.arange(
                len(runs.valid)
            )
            runs = runs.take(later <= _WEATHER_RUNS_KEPT)
            found[runs.leading] = WeatherRows(
                minutes=runs.grid.minutes,
                valid=runs.valid,
                arrived=runs.arrived,
                issued=runs.issued,
                columns=dict(runs.columns),
            )
        return found

    def _has_another_plan(self, then: InputSnapshot, name: str) -> bool:
        old, new, passed = then.sites[name], self.snapshot.sites[name], self.plan.issue - then.issue
        common = min(then.steps - passed, self.plan.steps)
        return not np.allclose(
            [old.available[passed:][:common], old.limit[passed:][:common]],
            [new.available[:common], new.limit[:common]],
        )

    def _has_other_weather(self, then: InputSnapshot, name: str) -> bool:
        def content(providers: dict[str, WeatherRows]) -> str:
            return fingerprint(
                [[x["valid"], x["issued"], x["columns"]] for x in providers.values()]
            )

        history = self.plan.histories[name]
        now = self._coming_weather(history, then.issue, then.steps)
        since = then.issue * history.grid.minutes
        has_newer_vendor = any((x.runs.arrived > since).any() for x in history.vendors)
        return has_newer_vendor or content(now) != content(then.sites[name].weather)

    def _predict(self, plan: FeedPlan, histories: Mapping[str, History]) -> Sites:
        if not histories:
            return {}
        draws = {x.site: x for x in joint_draws(plan, self.models, [[*self.models]])[0]}
        limits, found = AgeLimits(plan.max_gap, plan.options.max_age_hours), {}
        sites = [(x, self.models[name].trained, draws[name]) for name, x in histories.items()]
        for name, (made, _) in zip(histories, predict_sites(plan, sites, limits), strict=True):
            if (forecast := as_forecast(plan, plan.known[name], made)) is None:
                raise FitError(f"{name} cannot be forecast on the earlier inputs.")
            found[name] = forecast
        return found


def _means(sites: Sites, limits: list[Group]) -> dict[str, Floats]:
    return {name: site.mean for name, site in within_limits(sites, limits).items()}


def _with_plan(history: History, then: InputSnapshot, name: str) -> History:
    site, seconds = then.sites[name], float(history.grid.seconds)
    starts = np.arange(then.issue, then.issue + then.steps, dtype=np.float64) * seconds
    plan = Availability.of(
        starts,
        starts + seconds,
        available=site.available,
        limit=np.where(site.limit < 1, site.limit, np.inf),
        is_share=np.ones(then.steps),
    )
    if history.availability is None and min(site.available.min(), site.limit.min()) >= 1:
        return history
    return replace(history, availability=plan)


def _with_weather(history: History, then: InputSnapshot, name: str) -> History:
    """The present rows serve for the past, as far as they were known, and after the horizon."""
    providers, minute = [], then.issue * history.grid.minutes
    history = replace(history, vendors=tuple(x.known_at(minute) for x in history.vendors))
    if history.weather is None:
        return history
    for runs in history.weather.providers:
        is_known = (runs.arrived <= minute) | (runs.valid * runs.grid.minutes >= minute)
        rest = runs.take(is_known & ~_is_coming(runs, history, then.issue, then.steps))
        old = then.sites[name].weather.get(runs.leading)
        providers.append(_join(rest, old) if old and old["minutes"] == runs.grid.minutes else rest)
    weather = replace(history.weather, providers=tuple(providers))
    return replace(history, weather=weather.known_at(history.issue))


def _is_coming(runs: Runs, history: History, issue: int, steps: int) -> Bools:
    grid, ends = history.grid, (runs.valid + 1) * runs.grid.minutes
    last = issue + steps + grid.steps(_WEATHER_PAST_THE_HORIZON)
    return (ends > issue * grid.minutes) & (ends <= last * grid.minutes)


def _join(runs: Runs, rows: WeatherRows) -> Runs:
    absent = np.full(len(rows["valid"]), np.nan)
    return replace(
        runs,
        valid=np.append(runs.valid, rows["valid"]),
        arrived=np.append(runs.arrived, rows["arrived"]),
        issued=np.append(runs.issued, rows["issued"]),
        columns={k: np.append(x, rows["columns"].get(k, absent)) for k, x in runs.columns.items()},
    ).ordered()
