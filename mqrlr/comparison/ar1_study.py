"""The paper's controlled study: on an AR(1), does smoothing across levels steady the slopes?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # Loads scipy.signal on first use, which spares every other command a second.

from mqrlr.core.levels import checked_levels
from mqrlr.core.numerics.arrays import Floats
from mqrlr.execution.pieces import Piece
from mqrlr.execution.runner import Runner
from mqrlr.options import StudyOptions
from mqrlr.regression.training_set import Penalty, TrainingSet
from mqrlr.scoring.quantile_scores import pinball
from mqrlr.training.tune import lowest

TRUE_SLOPE = 0.3
GAMMAS = (0.0, 0.003, 0.01, 0.1, 1.0)
LEVELS = checked_levels(None)

_FOLDS = 5
_SERIES_PER_PIECE = 25


@dataclass(frozen=True, eq=False)
class Slopes:
    """A row for each simulated series."""

    least_squares: Floats
    unpenalised: Floats  # (series, levels): MQR-B1
    smoothed: Floats  # (series, levels): MQR-LR, with lam = 0
    gamma: Floats


@dataclass(frozen=True)
class _Replications(Piece[Slopes]):
    numbers: range
    points: int
    seed: int

    def result_from(self, stored: Any) -> Slopes:
        return Slopes(**stored)

    def run(self) -> Slopes:
        fits = [_fit_series(self.seed, number, self.points) for number in self.numbers]
        return Slopes(*map(np.array, zip(*fits, strict=True)))


def run_ar1_study(options: StudyOptions, runner: Runner) -> Slopes:
    numbers = range(options.series)
    batches = [
        _Replications(numbers[start : start + _SERIES_PER_PIECE], options.points, options.seed)
        for start in numbers[::_SERIES_PER_PIECE]
    ]
    parts = [vars(part).values() for part in runner.run("Fitting simulated series", batches)]
    return Slopes(*map(np.concatenate, zip(*parts, strict=True)))


def _fit_series(seed: int, number: int, points: int) -> tuple[float, Floats, Floats, float]:
    shocks = np.random.default_rng([seed, number]).standard_normal(points)
    series = np.append(0.0, scipy.signal.lfilter([1.0], [1.0, -TRUE_SLOPE], shocks))
    lagged, response = series[:-1, None], series[1:]
    gamma = _cross_validate(lagged, response)
    training = TrainingSet(lagged, response, LEVELS)
    unpenalised, smoothed = (training.fit(Penalty(0.0, x)).slopes[:, 0] for x in (0.0, gamma))
    return float(np.polyfit(lagged[:, 0], response, 1)[0]), unpenalised, smoothed, gamma


def _cross_validate(lagged: Floats, response: Floats) -> float:
    """The gamma with the lowest pinball loss over folds of consecutive points."""
    fold = np.arange(len(response)) * _FOLDS // len(response)
    loss = np.zeros(len(GAMMAS))
    for held_out in fold == np.arange(_FOLDS)[:, None]:
        training = TrainingSet(lagged[~held_out], response[~held_out], LEVELS)
        for index, gamma in enumerate(GAMMAS):
            quantiles = np.sort(training.fit(Penalty(0.0, gamma)).predict(lagged[held_out]))
            loss[index] += pinball(response[held_out], quantiles, LEVELS).sum()
    return GAMMAS[lowest(loss)]
