"""The rolling backtest: `train` and `predict` at past issue times, cut into pieces."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial
from itertools import groupby
from typing import Any, Self

import numpy as np

from mqrlr.core.errors import FitError, InputError
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.paths import median
from mqrlr.core.site import Site
from mqrlr.core.time_options import DAY
from mqrlr.models.forecaster import Forecaster, Parameters, Setup
from mqrlr.models.model_options import ModelOptions
from mqrlr.models.registry import ModelSpec
from mqrlr.prepare.sites import known_at
from mqrlr.scenarios.draws import standard_normals, stratified
from mqrlr.scoring.path_scores import energy_score, ramp_share, variogram_score
from mqrlr.workflows.execution.pieces import Piece
from mqrlr.workflows.execution.runner import Runner
from mqrlr.workflows.predict import AgeLimits, predict
from mqrlr.workflows.schedule import shelf_life, training_key, training_offset, training_time
from mqrlr.workflows.train import LONGEST_TRAINED_GAP, as_fit_error, longest_gap, train

PATH_SCORES = ("energy", "variogram", "ramp_forecast", "ramp_observed")

# Fixed, so that results do not depend on the number of workers.
_PIECE = 5 * DAY


@dataclass(frozen=True)
class Schedule:
    """When and how a backtest forecasts."""

    issues: Sequence[int]
    steps: int
    train_every: timedelta
    scenarios: int
    seed: int
    latency: timedelta = timedelta(0)
    #: Given, the feed is replayed: each fit starts cold as of a fixed time, and the model crosses
    #: gaps up to this long. Else fits are counted from the first issue time, each starts from the
    #: last, and the model crosses any gap.
    feed_max_gap: timedelta | None = None


@dataclass(frozen=True, eq=False)
class Trial:
    """One model with one set of parameters, on one site."""

    site: Site
    model: ModelSpec
    parameters: Parameters
    options: ModelOptions
    schedule: Schedule
    #: What takes the place of `parameters` in a replayed feed, by the time of the training.
    retuned: Mapping[int, Parameters] = field(default_factory=dict)

    @property
    def family(self) -> tuple[object, ...]:
        """Trials of one family run in step, and share their training sets and pilot fits."""
        gamma = repr(self.parameters.get("gamma"))
        return self.site, self.model.implementation, self.options, gamma, self.schedule

    @property
    def member(self) -> str:
        """What sets it apart within its family."""
        return repr((self.parameters, self.retuned))


@dataclass(frozen=True, eq=False)
class Record:
    """What one trial forecast, issue time by issue time."""

    quantiles: Floats  # (issues, steps, levels)
    means: Floats  # (issues, steps)
    medians: Floats  # (issues, steps)
    path_scores: Floats  # (issues, PATH_SCORES); NaN where a step is not scored
    #: Fits, solves, fallbacks and repairs.
    counts: Mapping[str, int]
    fit_seconds: float
    #: Why a fit failed or a baseline stood in, the first time.
    failure: str

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            np.concatenate([part.quantiles for part in parts]),
            np.concatenate([part.means for part in parts]),
            np.concatenate([part.medians for part in parts]),
            np.concatenate([part.path_scores for part in parts]),
            total_counts(parts),
            sum(part.fit_seconds for part in parts),
            next((part.failure for part in parts if part.failure), ""),
        )


def backtest(title: str, trials: Sequence[Trial], runner: Runner) -> list[Record]:
    """A record for each trial. Trials that are the same model under two names run once."""
    families: dict[object, dict[str, Trial]] = defaultdict(dict)
    for trial in trials:
        families[trial.family].setdefault(trial.member, trial)
    pieces = [piece for family in families.values() for piece in _cut(list(family.values()))]
    parts: dict[object, list[Record]] = defaultdict(list)
    for piece, records in zip(pieces, runner.run(title, pieces), strict=True):
        for trial, record in zip(piece.trials, records, strict=True):
            parts[trial.family, trial.member].append(record)
    records_by_key = {key: Record.joined(own) for key, own in parts.items()}
    return [records_by_key[trial.family, trial.member] for trial in trials]


def observed_ahead(site: Site, issues: Sequence[int], steps: int) -> Floats:
    """(issues, steps) of what the forecasts are scored against."""
    return site.observed(np.add.outer(np.asarray(issues, dtype=np.int64), np.arange(steps)))


def total_counts(records: Sequence[Record]) -> Counter[str]:
    """The counts of `records` together. One that is there twice counts once."""
    counts: Counter[str] = Counter()
    for record in dict.fromkeys(records):
        counts.update(record.counts)
    return counts


@dataclass(frozen=True, eq=False)
class _Stretch(Piece[list[Record]]):
    """A family's trials over consecutive issue times."""

    trials: list[Trial]
    issues: Sequence[int]

    def run(self) -> list[Record]:
        first = self.trials[0]
        site, schedule = first.site, first.schedule
        contenders = [_Contender(trial) for trial in self.trials]
        observed = observed_ahead(site, [x - 1 for x in self.issues], schedule.steps + 1)
        trained_on: object = None
        for row, issue in enumerate(self.issues):
            known = known_at(site, issue, schedule.latency)
            history = known.history(issue)
            training, key = _training(first, known, history)
            if key != trained_on:
                trained_on = key
                gap = self._gap_to_train_for(row, history)
                setup = Setup(first.options, site.grid, schedule.steps, gap)
                for contender in contenders:
                    contender.refit(setup, training)
            draws = standard_normals(
                schedule.seed, issue, site.name, schedule.scenarios, schedule.steps
            )
            uniforms = stratified(draws)
            for contender in contenders:
                contender.forecast(history, uniforms, observed[row])
        return [contender.record() for contender in contenders]

    def result_from(self, stored: Any) -> list[Record]:
        return [Record(**fields) for fields in stored]

    def _gap_to_train_for(self, row: int, history: History) -> int:
        """Outside a replay, no fit is made for a lead that this stretch will not ask for."""
        site, schedule = self.trials[0].site, self.trials[0].schedule
        if schedule.feed_max_gap is not None:
            return longest_gap(history, schedule.train_every, schedule.feed_max_gap)
        end = history.issue + site.grid.steps(schedule.train_every)
        served = [issue for issue in self.issues[row + 1 :] if issue < end]
        ages = [known_at(site, x, schedule.latency).history(x).age for x in served]
        return min(max([history.age, *ages]), site.grid.steps(LONGEST_TRAINED_GAP))


def _training(trial: Trial, known: Site, history: History) -> tuple[History, object]:
    """What a fit in force at this issue time is made on, and a key that changes with that fit."""
    every = trial.schedule.train_every
    if trial.schedule.feed_max_gap is None:
        return history, _period(trial, history.issue)
    training = history.until(training_time(known, history.issue, every, trial.options))
    return training, training_key(training, trial.options, every)


def _period(trial: Trial, issue: int) -> int:
    """Issue times of one period share a fit."""
    schedule, grid = trial.schedule, trial.site.grid
    start = schedule.issues[0]
    if schedule.feed_max_gap is not None:
        start = grid.steps(schedule.latency) + training_offset(trial.site, schedule.train_every)
    return (issue - start) // grid.steps(schedule.train_every)


class _Contender:
    """One trial on its way through a stretch. A failed fit keeps the previous one."""

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._fitted: Forecaster | None = None
        self._fitted_at = 0
        self._counts: Counter[str] = Counter()
        self._seconds, self._failure = 0.0, ""
        self._rows: list[tuple[Floats, Floats, Floats, list[float]]] = []

    def refit(self, setup: Setup, history: History) -> None:
        def clock() -> float:
            """Runs on while a shared pilot is reused, so each model is timed as if it ran alone."""
            return time.perf_counter() + setup.saved_seconds

        self._setup, started = setup, clock()
        try:
            self._fit(history, self._counts)
        except FitError as error:
            self._failure = self._failure or str(error)
            if self._fitted is None:  # The previous fit was another stretch's, so it is made again.
                earlier = history.issue - history.grid.steps(self._trial.schedule.train_every)
                with suppress(FitError):
                    self._fit(history.until(earlier), Counter())
        self._seconds += clock() - started

    def _fit(self, history: History, counts: Counter[str]) -> None:
        trial, forecaster = self._trial, self._fitted
        if forecaster is None or trial.schedule.feed_max_gap is not None:
            parameters = trial.retuned.get(history.issue, trial.parameters)
            with as_fit_error():
                forecaster = trial.model.forecaster.create(self._setup, parameters)
        forecaster.setup, forecaster.counts = self._setup, counts
        try:
            train(forecaster, history)
        finally:
            forecaster.counts = self._counts
        self._fitted, self._fitted_at = forecaster, history.issue

    def forecast(self, history: History, uniforms: Floats, observed: Floats) -> None:
        """`observed` starts with the step before the issue time."""
        model, schedule = self._trial.model, self._trial.schedule
        fitted, limits = self._fitted, AgeLimits()
        if schedule.feed_max_gap is not None:
            limits = AgeLimits(schedule.feed_max_gap)
            age = (history.issue - self._fitted_at) * history.grid.step
            if self._failure and age > shelf_life(schedule.train_every):
                fitted = None
        made = predict(model, fitted, self._setup, history, uniforms, limits, self._counts)
        if made.prediction is None:
            raise InputError(
                f"Nothing could be forecast for {history.grid.iso(history.issue)}. "
                + " ".join(made.reasons)
            )
        if made.model != model.name:
            self._counts.update(stand_ins=1)
            self._failure = self._failure or made.reasons[0]
        quantiles, paths = made.prediction.quantiles, made.prediction.paths
        middle = median(quantiles, self._setup.levels, paths)
        scores = _score_paths(observed[1:], paths, observed[0], history)
        self._rows.append((quantiles, paths.mean(axis=0), middle, scores))

    def record(self) -> Record:
        quantiles, means, medians, scores = map(np.array, zip(*self._rows, strict=True))
        counts = dict(self._counts)
        return Record(quantiles, means, medians, scores, counts, self._seconds, self._failure)


def _cut(family: list[Trial]) -> Iterator[_Stretch]:
    """Each stretch starts with a fit, so cutting repeats no work."""
    first, length = family[0], family[0].site.grid.steps(_PIECE)
    issues: list[int] = []
    for _, sharing in groupby(first.schedule.issues, partial(_period, first)):
        period = list(sharing)
        if issues and period[0] - issues[0] >= length:
            yield _Stretch(family, issues)
            issues = []
        issues += period
    yield _Stretch(family, issues)


def _score_paths(observed: Floats, paths: Floats, last: float, history: History) -> list[float]:
    if np.isnan(last + observed.sum()):
        return [np.nan] * len(PATH_SCORES)
    capacity, per_hour = history.capacity, history.grid.per_hour
    return [
        energy_score(observed, paths),
        variogram_score(observed, paths),
        ramp_share(last, paths, capacity, per_hour),
        ramp_share(last, observed[None], capacity, per_hour),
    ]
