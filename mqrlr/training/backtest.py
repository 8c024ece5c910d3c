"""The rolling backtest, for tuning and the paper's protocols: each fit starts from the last."""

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
from mqrlr.core.notices import Code, in_words
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.paths import median
from mqrlr.core.site import Site
from mqrlr.core.time_options import DAY
from mqrlr.data.sites import known_at
from mqrlr.execution.pieces import Piece
from mqrlr.execution.runner import Runner
from mqrlr.models.forecaster import Forecaster, Parameters, Setup
from mqrlr.models.registry import KnownModel
from mqrlr.scenarios.draws import standard_normals, stratify
from mqrlr.scoring.path_scores import score_paths
from mqrlr.spec.model import ModelSpec
from mqrlr.training.predict import AgeLimits, Request, predict
from mqrlr.training.train import LONGEST_TRAINED_GAP, as_fit_error, train

# Fixed, so that results do not depend on the number of workers.
_PIECE = 5 * DAY
#: The count of forecasts for which a vendor that they build on had not delivered.
WITHOUT_VENDOR = "without_vendor"


@dataclass(frozen=True)
class IssuePlan:
    """When and how a backtest forecasts."""

    issues: Sequence[int]
    steps: int
    train_every: timedelta
    scenarios: int
    seed: int
    latency: timedelta = timedelta(0)


@dataclass(frozen=True, eq=False)
class Candidate:
    """One model with one set of parameters, on one site."""

    site: Site
    model: KnownModel
    parameters: Parameters
    options: ModelSpec
    schedule: IssuePlan

    @property
    def family(self) -> tuple[object, ...]:
        """Trials of one family run in step, and share their training sets and pilot fits."""
        gamma = repr(self.parameters.get("gamma"))
        return self.site, self.model.implementation, self.options, gamma, self.schedule

    @property
    def member(self) -> str:
        """What sets it apart within its family."""
        return repr(self.parameters)


@dataclass(frozen=True, eq=False)
class BacktestResult:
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
    #: (issues, steps): in a replay with `firm`, each step has its block's offer, or else NaN.
    firm: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        return cls(
            np.concatenate([part.quantiles for part in parts]),
            np.concatenate([part.means for part in parts]),
            np.concatenate([part.medians for part in parts]),
            np.concatenate([part.path_scores for part in parts]),
            total_counts(parts),
            sum(part.fit_seconds for part in parts),
            next((part.failure for part in parts if part.failure), ""),
            np.concatenate([part.firm for part in parts]),
        )


def backtest(title: str, trials: Sequence[Candidate], runner: Runner) -> list[BacktestResult]:
    """A record for each trial. Trials that are the same model under two names run once."""
    families: dict[object, dict[str, Candidate]] = defaultdict(dict)
    for trial in trials:
        families[trial.family].setdefault(trial.member, trial)
    pieces = [piece for family in families.values() for piece in _cut(list(family.values()))]
    parts: dict[object, list[BacktestResult]] = defaultdict(list)
    for piece, records in zip(pieces, runner.run(title, pieces), strict=True):
        for trial, record in zip(piece.trials, records, strict=True):
            parts[trial.family, trial.member].append(record)
    records_by_key = {
        key: BacktestResult.concatenate(stretches) for key, stretches in parts.items()
    }
    return [records_by_key[trial.family, trial.member] for trial in trials]


def observed_ahead(site: Site, issues: Sequence[int], steps: int) -> Floats:
    """(issues, steps) of what the forecasts are scored against."""
    return site.scored(np.add.outer(np.asarray(issues, dtype=np.int64), np.arange(steps)))


def total_counts(records: Sequence[BacktestResult]) -> Counter[str]:
    """The counts of `records` together. One that is there twice counts once."""
    counts: Counter[str] = Counter()
    for record in dict.fromkeys(records):
        counts.update(record.counts)
    return counts


@dataclass(frozen=True, eq=False)
class _Stretch(Piece[list[BacktestResult]]):
    """A family's trials over consecutive issue times."""

    trials: list[Candidate]
    issues: Sequence[int]

    def run(self) -> list[BacktestResult]:
        first = self.trials[0]
        site, schedule = first.site, first.schedule
        contenders = [_Contender(trial) for trial in self.trials]
        observed = site.observed(np.add.outer(self.issues, np.arange(-1, schedule.steps)))
        period = None
        for row, issue in enumerate(self.issues):
            history = known_at(site, issue, schedule.latency).history(issue)
            if period != (period := _period(first, issue)):
                gap = self._gap_to_train_for(row, history)
                setup = Setup(first.options, site.grid, schedule.steps, gap)
                for contender in contenders:
                    contender.refit(setup, history)
            draws = standard_normals(
                schedule.seed, issue, site.name, schedule.scenarios, schedule.steps
            )
            uniforms = stratify(draws)
            for contender in contenders:
                contender.forecast(history, uniforms, observed[row])
        return [contender.record() for contender in contenders]

    def result_from(self, stored: Any) -> list[BacktestResult]:
        return [BacktestResult(**fields) for fields in stored]

    def _gap_to_train_for(self, row: int, history: History) -> int:
        """No fit is made for a lead that this stretch will not ask for."""
        site, schedule = self.trials[0].site, self.trials[0].schedule
        end = history.issue + site.grid.steps(schedule.train_every)
        served = [issue for issue in self.issues[row + 1 :] if issue < end]
        ages = [known_at(site, x, schedule.latency).history(x).age for x in served]
        return min(max([history.age, *ages]), site.grid.steps(LONGEST_TRAINED_GAP))


def _period(trial: Candidate, issue: int) -> int:
    """Issue times of one period share a fit."""
    schedule = trial.schedule
    return (issue - schedule.issues[0]) // trial.site.grid.steps(schedule.train_every)


class _Contender:
    """One trial on its way through a stretch. A failed fit keeps the previous one."""

    def __init__(self, trial: Candidate) -> None:
        self._trial = trial
        self._fitted: Forecaster | None = None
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
        if forecaster is None:
            with as_fit_error():
                forecaster = trial.model.create(self._setup, trial.parameters, history.plant)
        forecaster.setup, forecaster.counts = self._setup, counts
        try:
            train(forecaster, history)
        finally:
            forecaster.counts = self._counts
        self._fitted = forecaster

    def forecast(self, history: History, uniforms: Floats, observed: Floats) -> None:
        """`observed` starts with the step before the issue time."""
        request = Request(self._fitted, self._setup, history, uniforms, self._counts)
        (made,) = predict(model := self._trial.model, [request], AgeLimits())
        if made.prediction is None:
            when = history.grid.iso(history.issue)
            raise InputError(f"Nothing could be forecast for {when}. {in_words(made.notices)}")
        if made.model != model.name:
            self._counts.update(stand_ins=1)
            self._failure = self._failure or made.notices[0].text
        self._counts[WITHOUT_VENDOR] += any(x.code == Code.VENDOR_MISSING for x in made.notices)
        quantiles, paths = made.prediction.quantiles, made.prediction.paths
        middle = median(quantiles, self._setup.levels, paths)
        scores = score_paths(observed, paths, history.capacity, history.grid.per_hour)
        self._rows.append((quantiles, paths.mean(axis=0), middle, scores))

    def record(self) -> BacktestResult:
        quantiles, means, medians, scores = map(np.array, zip(*self._rows, strict=True))
        counts = dict(self._counts)
        return BacktestResult(
            quantiles, means, medians, scores, counts, self._seconds, self._failure
        )


def _cut(family: list[Candidate]) -> Iterator[_Stretch]:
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
