"""Mehrotra's predictor-corrector method on the bounded dual (the Frisch-Newton method).

Each row has a multiplier d in [low, high], and a residual c - A b = positive - negative. At the
optimum A' d = 0, and a residual is positive only where d is at `high`, negative only at `low`:

    (d - low) * negative = 0        (high - d) * positive = 0

The method follows the central path, on which all these products equal one shrinking barrier.
Arrays of shape (2, rows) hold the side of `low` first and the side of `high` second.
"""

from typing import NamedTuple

import numpy as np

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.numerics.compiled import compiled
from mqrlr.regression.solver.normal_equations import Banded

_MAX_ITERATIONS = 200
_STEP_FRACTION = 0.995
_MAX_CORRECTIONS = 2
_REFINEMENTS = 4
# Stands in for the infinite room above a crossing row, so that one loop serves every row.
_ENDLESS = 1e100
# Multipliers grow past this only where no coefficients meet the inequalities.
_DIVERGED = 1e12


class Program(NamedTuple):
    """Maximise target . d subject to A' d = 0 and low <= d <= high; `high` may be infinite."""

    rows: Banded
    target: Floats
    low: Floats
    high: Floats
    #: Added to each row's inverse weight. Without it the last iterations' huge weights magnify
    #: rounding until A' d = 0 is lost. It changes the steps, not the optimum.
    damping: Floats


class Iterate(NamedTuple):
    """A point strictly inside the ranges, updated in place."""

    coefficients: Floats  # flat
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


class Iterated(NamedTuple):
    coefficients: Floats
    multiplier: Floats
    iterations: int


def follow_central_path(
    program: Program, guess: Floats, barrier: float, tolerance: float
) -> Iterated:
    """Iterate from `guess` until the relative gap is under `tolerance`, or progress ends.

    The smaller `barrier`, the more the guess is trusted. The caller certifies the outcome.
    """
    iterate = _centred_start(program, guess, barrier)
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
        system = _NewtonSystem(program, iterate)
        if iterate.multiplier.max() > _DIVERGED or not program.rows.factorise(system.weights):
            break
        direction = _centred_direction(system, iterate, bounded, gap)
        primal_step = _STEP_FRACTION * direction.primal_step
        dual_step = _STEP_FRACTION * direction.dual_step
        _advance(iterate, direction, primal_step, dual_step)
        infeasibility *= (1 - primal_step, 1 - dual_step)
        iterations += 1
    return Iterated(iterate.coefficients, iterate.multiplier, iterations)


def _centred_start(program: Program, guess: Floats, barrier: float) -> Iterate:
    """The point at `guess` whose products all equal `barrier`."""
    residual = program.target - program.rows.times(guess)
    bounded = np.isfinite(program.high)
    width = np.where(bounded, program.high - program.low, 1.0)
    matrix = program.rows.matrix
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

    def __init__(self, program: Program, iterate: Iterate) -> None:
        self.rows, self.iterate = program.rows, iterate
        residual = program.target - self.rows.times(iterate.coefficients)
        self.weights, self.mismatch = _weights_and_mismatch(iterate, residual, program.damping)

    def direction(self, product_change: Floats) -> Direction:
        """The step that restores feasibility and changes each product by `product_change`."""
        rows, iterate = self.rows, self.iterate
        push = _push(iterate, self.weights, self.mismatch, product_change)
        step = self._solve(rows.transposed_times(push + iterate.multiplier))
        multiplier_step = push - self.weights * rows.times(step)
        rest = _back_substitute(iterate, multiplier_step, product_change)
        return Direction(step, multiplier_step, *rest)

    def rebalance(self) -> None:
        """Remove what is left of A' d. It falls on the rows that have room."""
        rows, multiplier = self.rows, self.iterate.multiplier
        multiplier -= self.weights * rows.times(self._solve(rows.transposed_times(multiplier)))

    def _solve(self, right_side: Floats) -> Floats:
        """The nudge that redundant columns need also drowns the nearly redundant ones.

        A few conjugate gradients, with the nudged factor as preconditioner, get those back.
        """
        rows, step = self.rows, self.rows.solve(right_side)
        if not rows.is_inflated:
            return step
        from scipy.sparse.linalg import LinearOperator, cg

        exact, nudged = (
            LinearOperator((len(step), len(step)), product, dtype=float)
            for product in (
                lambda x: rows.transposed_times(self.weights * rows.times(x)),
                rows.solve,
            )
        )
        refined: Floats = cg(exact, right_side, step, rtol=1e-12, maxiter=_REFINEMENTS, M=nudged)[0]
        return refined if np.isfinite(refined).all() else step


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
def _weights_and_mismatch(
    iterate: Iterate, residual: Floats, damping: Floats
) -> tuple[Floats, Floats]:
    room, part = iterate.room, iterate.part
    return 1 / (part[0] / room[0] + part[1] / room[1] + damping), residual - part[1] + part[0]


@compiled
def _push(iterate: Iterate, weights: Floats, mismatch: Floats, change: Floats) -> Floats:
    push: Floats = weights * (mismatch + change[0] / iterate.room[0] - change[1] / iterate.room[1])
    return push


@compiled
def _back_substitute(
    iterate: Iterate, multiplier_step: Floats, change: Floats
) -> tuple[Floats, float, float]:
    room, part = iterate.room, iterate.part
    part_step = np.empty_like(part)
    primal_step = dual_step = 1.0
    for side in range(2):
        rooms, parts, steps, changes = room[side], part[side], part_step[side], change[side]
        sign = 1.0 - 2 * side
        for row in range(len(steps)):
            steps[row] = (changes[row] - sign * parts[row] * multiplier_step[row]) / rooms[row]
        for row in range(len(steps)):
            if parts[row] + primal_step * steps[row] < 0:
                primal_step = -parts[row] / steps[row]
            if rooms[row] + dual_step * sign * multiplier_step[row] < 0:
                dual_step = -rooms[row] / (sign * multiplier_step[row])
    return part_step, primal_step, dual_step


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
