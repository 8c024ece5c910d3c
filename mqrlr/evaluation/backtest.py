"""The rolling backtest: one loop for every model, cut into pieces that keep their warm starts."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mqrlr.arrays import Floats
from mqrlr.data.history import History
from mqrlr.data.site import Site
from mqrlr.errors import FitError
from mqrlr.evaluation.path_scores import energy_score, ramp_share, variogram_score
from mqrlr.execution.pieces import Piece
from mqrlr.execution.runner import Runner
from mqrlr.models.baselines import Climatology
from mqrlr.models.forecaster import Forecaster, Parameters, Prediction, Setup
from mqrlr.models.options import ModelOptions
from mqrlr.models.registry import MODELS
from mqrlr.scenarios.draws import normals, stratified

PATH_SCORES = ("energy", "variogram", "ramp_forecast", "ramp_observed")

# Fixed, so that results do not depend on the number of workers.
_PIECE_HOURS = 120


@dataclass(frozen=True, eq=False)
class Schedule:
    """When and how a backtest forecasts."""

    issue_hours: range
    steps: int
    refit_every: int
    scenarios: int
    seed: int


@dataclass(frozen=True, eq=False)
class Trial:
    """One model with one set of parameters, on one site."""

    site: Site
    model: str
    parameters: Parameters
    options: ModelOptions
    schedule: Schedule

    @property
    def family(self) -> tuple[object, ...]:
        """Trials of one family run in step, and share their training sets and pilot fits."""
        implementation = MODELS[self.model].implementation
        schedule = tuple(vars(self.schedule).values())
        return self.site.name, implementation, self.parameters.get("gamma"), schedule


@dataclass(frozen=True, eq=False)
class Record:
    """What one trial forecast, issue hour by issue hour."""

    quantiles: Floats  # (hours, steps, levels)
    path_scores: Floats  # (hours, PATH_SCORES); NaN where a step is not scored
    #: Fits, solves, fallbacks and repairs.
    counts: Counter[str]
    fit_seconds: float

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        counts: Counter[str] = Counter()
        for part in parts:
            counts.update(part.counts)
        return cls(
            np.concatenate([part.quantiles for part in parts]),
            np.concatenate([part.path_scores for part in parts]),
            counts,
            sum(part.fit_seconds for part in parts),
        )


def backtest(title: str, trials: Sequence[Trial], runner: Runner) -> list[Record]:
    """A record for each trial. Trials that are the same model under two names run once."""
    families: dict[object, dict[str, Trial]] = defaultdict(dict)
    for trial in trials:
        families[trial.family].setdefault(repr(trial.parameters), trial)
    work = [(key, piece) for key, x in families.items() for piece in _cut(list(x.values()))]
    parts: dict[object, list[Record]] = defaultdict(list)
    results = runner.run(title, [piece for _, piece in work])
    for (family, piece), result in zip(work, results, strict=True):
        for parameters, record in zip(piece.candidates, result.records(), strict=True):
            parts[family, repr(parameters)].append(record)
    records = {key: Record.joined(value) for key, value in parts.items()}
    return [records[trial.family, repr(trial.parameters)] for trial in trials]


def observed_ahead(site: Site, issue_hours: range, steps: int) -> Floats:
    """(hours, steps) of what the forecasts are scored against."""
    return site.observed(np.add.outer(np.asarray(issue_hours), np.arange(steps)))


@dataclass(frozen=True, eq=False)
class _Records:
    """The fields of `Record`, with a first axis of candidates."""

    quantiles: Floats
    path_scores: Floats
    counts: list[dict[str, int]]
    fit_seconds: Floats

    def records(self) -> Iterator[Record]:
        for index, counts in enumerate(self.counts):
            seconds = float(self.fit_seconds[index])
            yield Record(self.quantiles[index], self.path_scores[index], Counter(counts), seconds)


@dataclass(frozen=True, eq=False)
class _Stretch(Piece[_Records]):
    """A family's candidates over consecutive issue hours."""

    site: Site
    model: str
    candidates: list[Parameters]
    options: ModelOptions
    schedule: Schedule

    result_type = _Records

    def run(self) -> _Records:
        site, schedule = self.site, self.schedule
        setup = Setup(self.options, schedule.steps)
        create = MODELS[self.model].forecaster.create
        contenders = [_Contender(create(setup, parameters)) for parameters in self.candidates]
        shape = (len(contenders), len(schedule.issue_hours))
        quantiles = np.empty((*shape, schedule.steps, len(setup.levels)))
        path_scores = np.empty((*shape, len(PATH_SCORES)))
        observed = observed_ahead(site, schedule.issue_hours, schedule.steps)

        for row, hour in enumerate(schedule.issue_hours):
            history = site.history(hour)
            draws = normals(schedule.seed, hour, site.name, schedule.scenarios, schedule.steps)
            uniforms = stratified(draws)
            setup.shared.clear()
            for index, contender in enumerate(contenders):
                if row % schedule.refit_every == 0:
                    contender.refit(history, schedule.refit_every)
                prediction = contender.predict(history, uniforms)
                quantiles[index, row] = prediction.quantiles
                path_scores[index, row] = _score_paths(observed[row], prediction.paths, history)

        counts = [dict(contender.forecaster.counts) for contender in contenders]
        return _Records(quantiles, path_scores, counts, np.array([x.seconds for x in contenders]))


class _Contender:
    """A forecaster that always answers: a failed fit keeps the previous one, and is counted."""

    def __init__(self, forecaster: Forecaster) -> None:
        self.forecaster = forecaster
        self.seconds = 0.0
        self._is_fitted = False

    def refit(self, history: History, interval: int) -> None:
        started = self._clock()
        self.forecaster.counts.update(fits=1)
        try:
            self.forecaster.fit(history)
            self._is_fitted = True
        except FitError:
            self.forecaster.counts.update(failed_fits=1)
        if not self._is_fitted:  # The previous fit belongs to another piece, so it is made again.
            with suppress(FitError):
                self.forecaster.fit(history.until(history.issue_hour - interval))
                self._is_fitted = True
        self.seconds += self._clock() - started

    def _clock(self) -> float:
        """Runs on while a shared pilot is reused, so each model is timed as if it ran alone."""
        return time.perf_counter() + self.forecaster.setup.saved_seconds

    def predict(self, history: History, uniforms: Floats) -> Prediction:
        if self._is_fitted:
            with suppress(FitError):
                return self.forecaster.predict(history, uniforms)
        self.forecaster.counts.update(hours_from_climatology=1)
        stand_in = Climatology(self.forecaster.setup, {})
        stand_in.fit(history)
        return stand_in.predict(history, uniforms)


def _cut(family: list[Trial]) -> Iterator[_Stretch]:
    first, candidates = family[0], [trial.parameters for trial in family]
    hours, interval = first.schedule.issue_hours, first.schedule.refit_every
    length = interval * -(-_PIECE_HOURS // interval)
    for start in range(0, len(hours), length):
        schedule = replace(first.schedule, issue_hours=hours[start : start + length])
        yield _Stretch(first.site, first.model, candidates, first.options, schedule)


def _score_paths(observed: Floats, paths: Floats, history: History) -> list[float]:
    last = history.power[-1]
    if np.isnan(last + observed.sum()):
        return [np.nan] * len(PATH_SCORES)
    return [
        energy_score(observed, paths),
        variogram_score(observed, paths),
        ramp_share(last, paths, history.capacity),
        ramp_share(last, observed[None], history.capacity),
    ]
