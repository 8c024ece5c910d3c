"""Mehrotra's predictor-corrector method on the bounded dual (the Frisch-Newton method).

Each row has a multiplier d in [low, high], and a residual c - A b = positive - negative. At the
optimum A' d = 0, and a residual is positive only where d is at `high`, negative only at `low`:

    (d - low) * negative = 0        (high - d) * positive = 0

The method follows the central path, on which all these products equal one shrinking barrier.
Arrays of shape (2, rows) hold the side of `low` first and the side of `high` second.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mqrlr.core.arrays import Floats
from mqrlr.core.compiled import compiled
from mqrlr.regression.solver.row_matrix import (
    RowMatrix,
    fill_normal_band,
    multiply,
    multiply_transposed,
)

_MAX_ITERATIONS = 200
_STEP_FRACTION = 0.995
_MAX_CORRECTIONS = 2
_DIAGONAL_INFLATIONS = (0.0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6)
# Stands in for the infinite room above a crossing row, so that one loop serves every row.
_ENDLESS = 1e100


class Program(NamedTuple):
    """Maximise target . d subject to A' d = 0 and low <= d <= high; `high` may be infinite."""

    matrix: RowMatrix
    target: Floats
    low: Floats
    high: Floats
    #: Added to each row's inverse weight. Without it the last iterations' huge weights magnify
    #: rounding until A' d = 0 is lost. It changes the steps, not the optimum.
    damping: Floats


class Iterate(NamedTuple):
    """A point strictly inside the ranges, updated in place."""

    coefficients: Floats  # (levels, columns)
    multiplier: Floats  # (rows,)
    room: Floats  # (2, rows): d - low, and high - d
    part: Floats  # (2, rows): the residual's negative and positive parts


class Direction(NamedTuple):
    coefficients: Floats
    multiplier: Floats
    part: Floats
    #: The longest steps, at most 1, that keep the parts and the rooms non-negative.
    primal_step: float
    dual_step: float


class Outcome(NamedTuple):
    coefficients: Floats
    multiplier: Floats
    iterations: int


def follow_central_path(
    program: Program, guess: Floats, barrier: float, tolerance: float
) -> Outcome:
    """Iterate from `guess` until the relative gap is under `tolerance`, or progress ends.

    The smaller `barrier`, the more the guess is trusted. The caller certifies the outcome.
    """
    iterate = _centred_start(program, guess, barrier)
    band = np.empty((guess.size, min(2 * guess.shape[1] + 1, guess.size)))
    bounded = np.stack([np.ones_like(program.low), np.isfinite(program.high)])
    # Every step removes its own fraction of what is left of the start's infeasibility.
    infeasibility = np.ones(2)
    iterations, system = 0, None
    while iterations < _MAX_ITERATIONS:
        gap = float(np.vdot(iterate.room, iterate.part))
        relative_gap = gap / max(abs(float(program.target @ iterate.multiplier)), 1.0)
        converged = relative_gap < tolerance and infeasibility.max() < 10 * tolerance
        if converged or not relative_gap > 1e-15:
            if system is not None:
                system.rebalance()
            break
        system = _NewtonSystem(program, iterate, band)
        if not system.factorise():
            break
        direction = _centred_direction(system, iterate, bounded, gap)
        primal_step = _STEP_FRACTION * direction.primal_step
        dual_step = _STEP_FRACTION * direction.dual_step
        _advance(iterate, direction, primal_step, dual_step)
        infeasibility *= (1 - primal_step, 1 - dual_step)
        iterations += 1
    return Outcome(iterate.coefficients, iterate.multiplier, iterations)


def _centred_start(program: Program, guess: Floats, barrier: float) -> Iterate:
    """The point at `guess` whose products all equal `barrier`."""
    residual = program.target - multiply(program.matrix, guess)
    bounded = np.isfinite(program.high)
    width = np.where(bounded, program.high - program.low, 1.0)
    matrix = program.matrix
    lasso = slice(len(matrix.sample), len(matrix.sample) + len(matrix.penalised))
    # Noise pulls on a coefficient with about the root of the row count. Under a far heavier
    # weight it will be zero, and its multiplier must not start at the distant bound.
    residual[lasso] *= program.high[lasso] < 2 * np.sqrt(len(matrix.design))
    # Solves barrier / (width - near) - barrier / near = -|residual| without cancellation.
    pressure = np.abs(residual) * width / barrier
    near = 2 * width / (pressure + 2 + np.sqrt(pressure**2 + 4))
    room = np.where(residual < 0, [near, width - near], [width - near, near])
    # A crossing row that is tight or broken starts with some slack, and so infeasible.
    room[0, ~bounded] = barrier / np.maximum(-residual[~bounded], barrier)
    room[1, ~bounded] = _ENDLESS
    part = barrier / room
    part[1, ~bounded] = 0.0
    return Iterate(guess.copy(), program.low + room[0], room, part)


class _NewtonSystem:
    """The optimality conditions linearised at an iterate, and reduced to A' Q A."""

    def __init__(self, program: Program, iterate: Iterate, band: Floats) -> None:
        self.matrix, self.iterate, self.band = program.matrix, iterate, band
        self.weights, self.mismatch = _weights_and_mismatch(program, iterate)

    def factorise(self) -> bool:
        """Banded Cholesky. Collinear covariates, or the last iterations, need a nudge."""
        for inflation in _DIAGONAL_INFLATIONS:
            fill_normal_band(self.matrix, self.weights, self.band)
            if inflation:
                self.band[:, 0] += inflation * (self.band[:, 0] + 1.0)
            self.factor, failed = lapack.dpbtrf(self.band.T, lower=True, overwrite_ab=True)
            if not failed:
                return True
        return False

    def direction(self, product_change: Floats) -> Direction:
        """The step that restores feasibility and changes each product by `product_change`."""
        push, right_side = _right_side(
            self.matrix, self.iterate, self.weights, self.mismatch, product_change
        )
        step = self._solve(right_side)
        rest = _back_substitute(self.matrix, self.iterate, self.weights, push, product_change, step)
        return Direction(step, *rest)

    def rebalance(self) -> None:
        """Remove what is left of A' d. It falls on the rows that have room."""
        multiplier = self.iterate.multiplier
        step = self._solve(multiply_transposed(self.matrix, multiplier))
        multiplier -= self.weights * multiply(self.matrix, step)

    def _solve(self, right_side: Floats) -> Floats:
        flat, _ = lapack.dpbtrs(self.factor, right_side.ravel(), lower=True, overwrite_b=True)
        step: Floats = flat.reshape(right_side.shape)
        return step


def _centred_direction(
    system: _NewtonSystem, iterate: Iterate, bounded: Floats, gap: float
) -> Direction:
    """Predict towards zero, correct towards the path, then even out the outliers (Gondzio)."""
    change = -iterate.room * iterate.part
    affine = system.direction(change)
    reachable_gap = _products_after(iterate, affine, affine.primal_step, affine.dual_step).sum()
    barrier = (reachable_gap / gap) ** 3 * gap / bounded.sum()
    _add_second_order(change, affine, bounded, barrier)
    direction = system.direction(change)
    for _ in range(_MAX_CORRECTIONS):
        if min(direction.primal_step, direction.dual_step) > 0.9:
            break
        primal_step = min(1.0, 1.2 * direction.primal_step + 0.2)
        dual_step = min(1.0, 1.2 * direction.dual_step + 0.2)
        products = _products_after(iterate, direction, primal_step, dual_step)
        _add_centring(change, products, bounded, barrier)
        corrected = system.direction(change)
        gain = corrected.primal_step + corrected.dual_step
        if gain < 1.01 * (direction.primal_step + direction.dual_step):
            break
        direction = corrected
    return direction


@compiled
def _weights_and_mismatch(program: Program, iterate: Iterate) -> tuple[Floats, Floats]:
    room, part = iterate.room, iterate.part
    fitted = multiply(program.matrix, iterate.coefficients)
    weights = 1 / (part[0] / room[0] + part[1] / room[1] + program.damping)
    return weights, program.target - fitted - part[1] + part[0]


@compiled
def _right_side(
    matrix: RowMatrix, iterate: Iterate, weights: Floats, mismatch: Floats, change: Floats
) -> tuple[Floats, Floats]:
    push = weights * (mismatch + change[0] / iterate.room[0] - change[1] / iterate.room[1])
    return push, multiply_transposed(matrix, push + iterate.multiplier)


@compiled
def _back_substitute(
    matrix: RowMatrix, iterate: Iterate, weights: Floats, push: Floats, change: Floats, step: Floats
) -> tuple[Floats, Floats, float, float]:
    room, part = iterate.room, iterate.part
    multiplier_step = push - weights * multiply(matrix, step)
    part_step = np.empty_like(part)
    for row in range(len(push)):
        part_step[0, row] = (change[0, row] - part[0, row] * multiplier_step[row]) / room[0, row]
        part_step[1, row] = (change[1, row] + part[1, row] * multiplier_step[row]) / room[1, row]
    primal_step = dual_step = 1.0
    for row in range(len(push)):
        for side in range(2):
            room_step = multiplier_step[row] * (1 - 2 * side)
            if part[side, row] + primal_step * part_step[side, row] < 0:
                primal_step = -part[side, row] / part_step[side, row]
            if room[side, row] + dual_step * room_step < 0:
                dual_step = -room[side, row] / room_step
    return multiplier_step, part_step, primal_step, dual_step


@compiled
def _products_after(
    iterate: Iterate, direction: Direction, primal_step: float, dual_step: float
) -> Floats:
    products = np.empty_like(iterate.room)
    for side in range(2):
        for row in range(products.shape[1]):
            room = iterate.room[side, row] + (1 - 2 * side) * dual_step * direction.multiplier[row]
            part = iterate.part[side, row] + primal_step * direction.part[side, row]
            products[side, row] = room * part
    return products


@compiled
def _add_second_order(change: Floats, affine: Direction, bounded: Floats, barrier: float) -> None:
    for side in range(2):
        for row in range(change.shape[1]):
            missed = (1 - 2 * side) * affine.multiplier[row] * affine.part[side, row]
            change[side, row] += bounded[side, row] * barrier - missed


@compiled
def _add_centring(change: Floats, products: Floats, bounded: Floats, barrier: float) -> None:
    for side in range(2):
        for row in range(change.shape[1]):
            product = products[side, row]
            wanted = min(max(product, 0.1 * barrier), 10 * barrier)
            change[side, row] += bounded[side, row] * max(wanted - product, -10 * barrier)


@compiled
def _advance(iterate: Iterate, direction: Direction, primal_step: float, dual_step: float) -> None:
    coefficients, multiplier, room, part = iterate
    coefficients += primal_step * direction.coefficients
    for row in range(len(multiplier)):
        multiplier[row] += dual_step * direction.multiplier[row]
        room[0, row] += dual_step * direction.multiplier[row]
        room[1, row] -= dual_step * direction.multiplier[row]
        part[0, row] += primal_step * direction.part[0, row]
        part[1, row] += primal_step * direction.part[1, row]
