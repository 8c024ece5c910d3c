"""The structured solver: guess, keep what matters near the guess, solve, check all the rest.

The rows that cannot matter are summed into a few. Mehrotra's interior point then solves the dual,
whose normal matrix is banded. The selection widens until all that it left out passes the check.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.regression.solver.certificate import VIOLATION_TOLERANCE, Checked, Multipliers, check
from mqrlr.regression.solver.interior_point import follow_central_path
from mqrlr.regression.solver.problem import Problem
from mqrlr.regression.solver.reduction import Reduction, Selection
from mqrlr.regression.solver.screening import TUNED_ROWS, Guess, Screen, everything
from mqrlr.regression.solver.zero_columns import prove_zero

# Well under the certificate's gap, because adaptive weights magnify any error in a pilot fit.
_TOLERANCE = 1e-10
_ROUGH_LEVELS = 10
# From a smaller share of the rows, a guess is too far off to screen by.
_ROUGH_ROWS, _LONGEST_ROUGH_STRIDE = 2000, 2
_ROUGH_TOLERANCE = 0.2
_ROUGH_CROSSING_STRIDE = 10
_SHARP_GENEROSITY = 2.4
_SHARP_TOLERANCES = (3e-3, 3e-4)
_FEW_CROSSINGS_PER_LEVEL = 3
_COLD_BARRIER = 0.15
_WARM_BARRIER = 0.008
_MAX_ROUNDS = 8
_ASTRAY = 1.02
# A guess that leaves this gap picked the wrong rows, and a cold start is quicker than mending it.
_WARM_PATIENCE = 0.02


class _Round(NamedTuple):
    coefficients: Floats
    multipliers: Multipliers
    iterations: int


def solve_structured(problem: Problem, guess: Guess | None) -> tuple[Checked, int]:
    """The best answer found, whether or not its certificate holds, and the iterations spent."""
    checked, iterations = None, 0
    if guess is not None:
        checked, iterations = _refine(problem, guess, _WARM_PATIENCE)
    if checked is None:
        rough, on_rough = _rough_guess(problem)
        sharp, on_sharp = _sharpen(problem, rough)
        checked, spent = _refine(problem, sharp, np.inf)
        iterations += on_rough + on_sharp + spent
    if checked is None:
        whole = _solve_cold(problem, everything(problem), _TOLERANCE)
        checked = check(problem, whole.coefficients, whole.multipliers)
        iterations += whole.iterations
    return checked, iterations


def _rough_guess(problem: Problem) -> tuple[Guess, int]:
    """A few iterations on some of the levels and rows, interpolated to all levels."""
    count = len(problem.levels)
    kept = np.linspace(0, count - 1, min(count, max(_ROUGH_LEVELS, count // 3))).round().astype(int)
    if problem.inequalities is not None:  # They name the levels.
        kept = np.arange(count)
    stride = int(np.clip(len(problem.response) // _ROUGH_ROWS, 1, _LONGEST_ROUGH_STRIDE))
    coarse = replace(
        problem,
        design=np.ascontiguousarray(problem.design[::stride]),
        response=np.ascontiguousarray(problem.response[::stride]),
        levels=problem.levels[kept],
        lasso=problem.lasso[kept] / stride,
        gamma=problem.gamma / stride,
    )
    selection = everything(coarse, _ROUGH_CROSSING_STRIDE)
    # The more rows, the smaller the share that is kept, and the better the guess must be.
    tolerance = _ROUGH_TOLERANCE * min(1, TUNED_ROWS / len(coarse.response))
    rough = _solve_cold(coarse, selection, tolerance)
    spread = np.transpose([np.interp(problem.levels, coarse.levels, x) for x in np.eye(len(kept))])
    gradient = stride * rough.multipliers.gradient(coarse)
    return Guess(spread @ rough.coefficients, spread @ gradient), rough.iterations


def _sharpen(problem: Problem, guess: Guess) -> tuple[Guess, int]:
    """A few more iterations, on all levels and on a generous selection of rows.

    On a fine grid of levels the result may still cross at many rows. A second pass then finds
    those that bind, for less than the exact rounds that would miss them.
    """
    iterations = 0
    for tolerance in _SHARP_TOLERANCES:
        selection = Screen(problem, guess, _SHARP_GENEROSITY).near()
        coefficients, multipliers, spent = _solve_selection(
            problem, selection, guess.coefficients, _WARM_BARRIER, tolerance
        )
        iterations += spent
        if _is_astray(problem, problem.objective(coefficients), guess):
            break
        guess = Guess(coefficients, multipliers.gradient(problem))
        crossed = np.diff(problem.fitted(coefficients), axis=0) < -VIOLATION_TOLERANCE
        if crossed.sum() <= _FEW_CROSSINGS_PER_LEVEL * len(problem.levels):
            break
    return guess, iterations


def _refine(problem: Problem, guess: Guess, patience: float) -> tuple[Checked | None, int]:
    """Rounds on a widening selection, until one is certified or leaves a gap over `patience`."""
    screen, coefficients, iterations = Screen(problem, guess), guess.coefficients, 0
    selection: Selection | None = screen.near()
    for _ in range(_MAX_ROUNDS):
        if selection is None:
            break
        coefficients, multipliers, spent = _solve_selection(
            problem, selection, coefficients, _WARM_BARRIER, _TOLERANCE
        )
        iterations += spent
        columns = _prove_columns_left_out(problem, selection, multipliers)
        checked = check(problem, coefficients, multipliers)
        if checked.certificate.holds:
            return checked, iterations
        if checked.certificate.gap > patience:
            break
        if _is_astray(problem, checked.objective, guess):
            screen.generosity, screen.is_stratified = 3 * screen.generosity, True
            coefficients, selection = guess.coefficients, screen.near()
            selection = replace(selection, columns=selection.columns | columns)
        else:
            selection = screen.widen(selection, coefficients, columns)
    return None, iterations


def _is_astray(problem: Problem, objective: float, guess: Guess) -> bool:
    """Whether too few rows held a solution in place, so that it says nothing of the right ones."""
    return objective > _ASTRAY * problem.objective(guess.coefficients)


def _solve_selection(
    problem: Problem, selection: Selection, start: Floats, barrier: float, tolerance: float
) -> _Round:
    reduction = Reduction(problem, selection)
    outcome = follow_central_path(reduction.program, reduction.start(start), barrier, tolerance)
    return _Round(*reduction.expand(outcome), outcome.iterations)


def _solve_cold(problem: Problem, selection: Selection, tolerance: float) -> _Round:
    """Start from ridge regression, with the residuals' quantiles added to the intercepts."""
    design, response = problem.design, problem.response
    ridge = 1e-6 * len(design) + problem.lasso.mean(axis=0) ** 2 / len(design)
    least_squares = np.linalg.solve(design.T @ design + np.diag(ridge), design.T @ response)
    start = np.tile(least_squares, (len(problem.levels), 1))
    start[:, 0] += np.quantile(response - design @ least_squares, problem.levels)
    return _solve_selection(problem, selection, start, _COLD_BARRIER, tolerance)


def _prove_columns_left_out(
    problem: Problem, selection: Selection, multipliers: Multipliers
) -> Bools:
    """Complete `multipliers` for the columns left out, and return the columns that are needed."""
    needed, left_out = selection.columns.copy(), ~selection.columns
    if left_out.any():
        proved, multipliers.smoothness[:, left_out] = prove_zero(
            multipliers.gradient(problem)[:, left_out],
            problem.lasso[:, left_out],
            problem.second_derivative,
            problem.even_gamma,
        )
        needed[left_out] = ~proved
    return needed
