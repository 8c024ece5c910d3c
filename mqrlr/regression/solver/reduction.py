"""A problem cut down to selected rows and columns, and the way back to the whole.

Pinball rows that are left out are averaged into one row above each quantile and one below
(Portnoy and Koenker's preprocessing). While none of them changes side, the optimum is the same.
"""

from dataclasses import dataclass

import numpy as np

from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.regression.solver.certificate import Multipliers
from mqrlr.regression.solver.interior_point import Iterated, Program
from mqrlr.regression.solver.normal_equations import Banded, Bordered
from mqrlr.regression.solver.problem import Problem
from mqrlr.regression.solver.row_matrix import RowMatrix
from mqrlr.regression.solver.variants import ExtraRows

# Far below this many times the root of the row count, gamma already makes every slope linear in
# the level, and more only costs digits. The certificate uses the true gamma, so no answer changes.
_SMOOTHNESS_CAP = 10.0
# Per unit of a row's squared norm, which for a standardised row is about its column count.
_DATA_DAMPING = 3e-10
_SMOOTHNESS_DAMPING = 1e-12


@dataclass(frozen=True, eq=False)
class Selection:
    """What the reduced problem keeps."""

    pinball: Bools  # (levels, rows)
    #: The side of the quantile on which each pinball row is taken to lie, where it is left out.
    above: Bools  # (levels, rows)
    crossing: Bools  # (levels - 1, rows)
    columns: Bools  # (columns,)


class Reduction:
    """The program of a selection, and its solution in terms of the whole problem."""

    def __init__(self, problem: Problem, selection: Selection) -> None:
        self.problem, self.selection = problem, selection
        left_out = ~selection.pinball
        #: The members of each level's averaged rows, (2, levels, rows): above, then below.
        self.pools = np.stack([left_out & selection.above, left_out & ~selection.above])
        self.pool_sizes = self.pools.sum(axis=2)
        own_pools = [np.diag(sizes > 0) for sizes in self.pool_sizes]
        #: The samples that each level uses: real rows first, then the averaged ones.
        self.used = np.hstack([selection.pinball, *own_pools])
        self.extra = None
        if problem.has_supremum or problem.inequalities is not None:
            gamma = min(problem.gamma, self._cap * len(problem.levels))
            self.extra = ExtraRows(problem, selection.columns, gamma)
        self.program = self._program()

    def start(self, coefficients: Floats) -> Floats:
        """The program's unknowns at these coefficients of the whole problem."""
        flat = coefficients[:, self.selection.columns].ravel()
        return self.extra.start(flat) if self.extra else flat

    @property
    def _cap(self) -> float:
        return _SMOOTHNESS_CAP * float(np.sqrt(len(self.problem.response)))

    def _program(self) -> Program:
        problem, selection = self.problem, self.selection
        rows, levels = len(problem.response), len(problem.levels)
        samples = np.column_stack([problem.design[:, selection.columns], problem.response])
        pooled = self.pools.reshape(-1, rows) @ samples
        samples = np.vstack([samples, pooled / np.maximum(self.pool_sizes, 1).reshape(-1, 1)])
        slopes = samples.shape[1] - 2

        level, sample = np.nonzero(self.used)
        count = np.concatenate([np.ones(rows), self.pool_sizes.ravel()])[sample]
        alpha = problem.levels[level]
        crossing_sample = np.nonzero(selection.crossing)[1]
        group_sizes = np.concatenate([[0], self.used.sum(axis=1), selection.crossing.sum(axis=1)])
        lasso = problem.pinning_lasso[:, selection.columns].ravel()
        penalised = np.flatnonzero(lasso)
        stencil, gamma = self._smoothness()
        penalty = np.concatenate([lasso[penalised], np.repeat(gamma, slopes)])

        matrix = RowMatrix(
            design=np.ascontiguousarray(samples[:, :-1]),
            levels=levels,
            sample=np.concatenate([sample, crossing_sample]),
            starts=np.cumsum(group_sizes),
            penalised=penalised,
            stencil=stencil,
        )
        crossings = len(crossing_sample)
        # A lasso row touches one diagonal entry, which no weight can make inaccurate.
        damping = np.concatenate(
            [
                np.full(len(matrix.sample), _DATA_DAMPING * (slopes + 1)),
                np.zeros(len(penalised)),
                np.repeat(_smoothness_damping(stencil, gamma), slopes),
            ]
        )
        target = np.concatenate([samples[sample, -1], np.zeros(crossings + len(penalty))])
        low = np.concatenate([count * (alpha - 1), np.zeros(crossings), -penalty])
        high = np.concatenate([count * alpha, np.full(crossings, np.inf), penalty])
        if not (extra := self.extra) or not len(extra.target):
            return Program(Banded(matrix), target, low, high, damping)
        return Program(
            Bordered(matrix, extra.matrix),
            np.append(target, extra.target),
            np.append(low, extra.low),
            np.append(high, extra.high),
            np.append(damping, extra.damping),
        )

    def _smoothness(self) -> tuple[Floats, Floats]:
        """The three weights of each row of D2, and the bound on its multipliers."""
        problem = self.problem
        if problem.gamma == 0 or problem.has_supremum:
            return np.zeros((0, 3)), np.zeros(0)
        diagonals = [np.diagonal(problem.second_derivative, offset) for offset in range(3)]
        stencil = np.column_stack(diagonals)
        return stencil, np.full(len(stencil), min(problem.gamma, self._cap))

    def expand(self, outcome: Iterated) -> tuple[Floats, Multipliers]:
        """Coefficients and multipliers of the whole problem; zero for the columns left out."""
        problem, selection, matrix = self.problem, self.selection, self.program.rows.matrix
        rows, levels = len(problem.response), len(problem.levels)
        first_crossing, first_lasso = matrix.starts[levels], matrix.starts[-1]

        coefficients = np.zeros_like(problem.lasso)
        kept = outcome.coefficients[: levels * selection.columns.sum()]
        coefficients[:, selection.columns] = kept.reshape(levels, -1)
        per_sample = np.zeros(self.used.shape)
        per_sample[self.used] = outcome.multiplier[:first_crossing]
        per_pool = per_sample[:, rows:].reshape(levels, 2, levels).sum(axis=2).T
        above, below = (per_pool / np.maximum(self.pool_sizes, 1))[:, :, None]
        shared = np.where(selection.above, above, below)
        crossing = np.zeros(selection.crossing.shape)
        crossing[selection.crossing] = outcome.multiplier[first_crossing:first_lasso]
        smoothness = np.zeros((len(problem.second_derivative), len(selection.columns)))
        slopes, inequality = np.flatnonzero(selection.columns)[1:], np.zeros(0)
        of_bends, of_extra = np.split(
            outcome.multiplier[first_lasso + len(matrix.penalised) :],
            [len(matrix.stencil) * len(slopes)],
        )
        if self.extra:
            inequality, of_supremum = self.extra.multipliers(of_extra)
            of_bends = of_supremum if problem.has_supremum else of_bends
        if of_bends.size:
            smoothness[:, slopes] = of_bends.reshape(len(smoothness), len(slopes))
        pinball = np.where(selection.pinball, per_sample[:, :rows], shared)
        return coefficients, Multipliers(pinball, crossing, smoothness, inequality)


def _smoothness_damping(stencil: Floats, gamma: Floats) -> Floats:
    """Redundant columns can trade their bends freely, which makes these rows' weights extreme.

    The error that damping leaves grows with the multiplier, so a light penalty can take more.
    """
    damping: Floats = _SMOOTHNESS_DAMPING * (stencil**2).sum(axis=1) * (1 + 10 / gamma)
    return damping
