"""Which rows and columns can matter near a guess, and which of those left out turned out to.

Screening only saves time: a wrong choice is caught by the certificate and costs another round.
The counts were tuned on real farms: on rolling windows of lags, and on fits to weather forecasts.
"""

from dataclasses import dataclass

import numpy as np

from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.regression.solver.problem import Problem
from mqrlr.regression.solver.reduction import Selection
from mqrlr.regression.solver.zero_columns import prove_zero

# Rows kept per level, beyond the tight ones, for a window of TUNED_ROWS: a base, plus a number
# per column. An estimate's error shrinks with the root of the row count, so the counts grow so.
_PINBALL_ROWS = (75, 0.5)
_CROSSING_ROWS = (25, 1.6)
TUNED_ROWS = 720
_TIGHT = 1e-3
# How far the gradient at a coefficient moves when one row enters and one leaves.
_PULL_MARGIN = 0.5
# No row's distribution counts as narrower than this share of the mean width.
_NARROWEST = 0.05
# Rows are ranked by their forecast into strata, which share this much of a count evenly. Near a
# mass at zero the closest rows are all calms, and would leave a level free to move in the wind.
_STRATA, _STRATIFIED = 4, 0.9


@dataclass(frozen=True, eq=False)
class Guess:
    """Coefficients near the optimum, and the loss's gradient there, from a similar problem."""

    coefficients: Floats
    gradient: Floats


def everything(problem: Problem, crossing_stride: int = 1) -> Selection:
    """Every pinball row and column, and every `crossing_stride`-th crossing row."""
    (levels, columns), rows = problem.lasso.shape, len(problem.response)
    pinball = np.ones((levels, rows), dtype=bool)
    crossing = np.add.outer(np.arange(levels - 1), np.arange(rows)) % crossing_stride == 0
    return Selection(pinball, pinball, crossing, np.ones(columns, dtype=bool))


class Screen:
    """Selections near a guess, for a problem whose response has unit standard deviation."""

    def __init__(self, problem: Problem, guess: Guess, generosity: float = 1.0) -> None:
        self.problem, self.guess = problem, guess
        #: Multiplies the counts of rows kept.
        self.generosity = generosity
        self.fitted = problem.fitted(guess.coefficients)
        self.reach = _reach(problem.design, np.abs(self.fitted[-1] - self.fitted[0]))
        #: A short window keeps so large a share of its rows that it seldom needs strata.
        self.is_stratified = len(problem.response) > TUNED_ROWS

    def near(self) -> Selection:
        """The columns that are not safely zero, and the rows closest to changing side."""
        problem, guess = self.problem, self.guess
        in_use = (np.abs(guess.coefficients) > _TIGHT) | (problem.lasso == 0)
        columns = in_use.any(axis=0) | problem.constrained
        lasso = problem.lasso[:, ~columns]
        cautious = np.maximum(0.9 * lasso - _PULL_MARGIN, 0.3 * lasso)
        safely_zero, _ = prove_zero(
            guess.gradient[:, ~columns], cautious, problem.second_derivative, problem.even_gamma
        )
        columns[~columns] = ~safely_zero
        return self._nearest_rows(self.fitted, columns)

    def widen(self, tried: Selection, coefficients: Floats, columns: Bools) -> Selection | None:
        """`tried` plus all that its solution violates or comes near; None if it violates none."""
        fitted = self.problem.fitted(coefficients)
        changed_side = ~tried.pinball & ((self.problem.response > fitted) != tried.above)
        crossed = ~tried.crossing & (np.diff(fitted, axis=0) < 0)
        if not (changed_side.any() or crossed.any() or (columns != tried.columns).any()):
            return None
        near = self._nearest_rows(fitted, columns)
        return Selection(
            pinball=tried.pinball | near.pinball | changed_side,
            above=near.above,
            crossing=tried.crossing | near.crossing,
            columns=columns,
        )

    def _nearest_rows(self, fitted: Floats, columns: Bools) -> Selection:
        residual = self.problem.response - fitted
        growth = self.generosity * np.sqrt(max(len(self.reach) / TUNED_ROWS, 1.0))
        pinball, crossing = (
            int(growth * (base + per_column * columns.sum()))
            for base, per_column in (_PINBALL_ROWS, _CROSSING_ROWS)
        )
        return Selection(
            pinball=self._closest(np.abs(residual), pinball),
            above=residual > 0,
            crossing=self._closest(np.diff(fitted, axis=0), crossing),
            columns=columns,
        )

    def _closest(self, distance: Floats, count: int) -> Bools:
        """At each level, the tight rows and `count` more. Calms and frozen runs tie by hundreds."""
        scaled: Floats = distance / self.reach
        rank = np.minimum(count + (scaled < _TIGHT).sum(axis=1), scaled.shape[1] - 1)
        cut_off = np.take_along_axis(np.sort(scaled, axis=1), rank[:, None], axis=1)
        closest = scaled <= cut_off
        if not self.is_stratified:
            return closest
        for rows in filter(len, np.array_split(np.argsort(self.fitted.mean(axis=0)), _STRATA)):
            sample, place = scaled[:, rows], min(int(_STRATIFIED * count / _STRATA), len(rows) - 1)
            closest[:, rows] |= sample <= np.partition(sample, place, axis=1)[:, [place]]
        return closest


def _reach(design: Floats, width: Floats) -> Floats:
    """How far each row's fitted quantiles may move: their standard error, up to a factor.

    Rows of small `width`, such as calms, pin the quantiles down. Without that weight they would
    take every place in a selection, and leave nothing to hold the windy hours.
    """
    density = 1 / (width / max(width.mean(), _TIGHT) + _NARROWEST)
    hessian = (design.T * (density / density.mean())) @ design
    hessian[np.diag_indices_from(hessian)] += 1e-3 * len(design)
    influence = design @ np.linalg.inv(hessian)
    reach: Floats = np.sqrt(((influence @ (design.T @ design)) * influence).sum(axis=1))
    return reach
