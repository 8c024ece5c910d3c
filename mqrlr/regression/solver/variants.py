"""The rows that the user's inequalities and the supremum norm add to a reduced program.

The supremum norm gives each slope p one more unknown t_p, with the rows t_p - (D2 b_p)_j >= 0 and
t_p + (D2 b_p)_j >= 0 for every j, and a row that charges gamma |t_p|.
"""

import numpy as np
from scipy import sparse

from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.regression.solver.problem import Problem

_DAMPING = 1e-10
_BEND_DAMPING = 1e-12


class ExtraRows:
    """Inequalities, then the bounds on bends from above and from below, then their cost."""

    def __init__(self, problem: Problem, columns: Bools, gamma: float) -> None:
        levels, kept = len(problem.levels), int(columns.sum())
        self._bends = len(problem.second_derivative)
        self._slopes = slopes = kept - 1 if problem.has_supremum else 0
        # In units of the largest weight of D2, so that these rows are of the others' size.
        self._unit = np.abs(problem.second_derivative).max(initial=1.0)
        each_slope = sparse.eye_array(kept, format="csr")[1 : slopes + 1]
        stencil = sparse.csr_array(problem.second_derivative / self._unit)
        self._curvature = sparse.kron(stencil, each_slope, format="csr")
        largest = sparse.kron(np.ones((self._bends, 1)), sparse.eye_array(slopes))
        given, floor = np.zeros((0, levels * kept)), np.zeros(0)
        if (inequalities := problem.inequalities) is not None:
            floor = inequalities.floor
            given = inequalities.matrix[:, :, columns].reshape(len(floor), -1)
        blocks = [
            [sparse.csr_array(given), None],
            [-self._curvature, largest],
            [self._curvature, largest],
            [None, sparse.eye_array(slopes)],
        ]
        self.matrix = sparse.block_array(blocks, format="csr")
        self._given, bounds = len(floor), 2 * self._bends * slopes
        cost = np.full(slopes, gamma * self._unit)
        self.target = np.append(floor, np.zeros(bounds + slopes))
        self.low = np.append(np.zeros(self._given + bounds), -cost)
        self.high = np.append(np.full(self._given + bounds, np.inf), cost)
        damping = [_DAMPING, _BEND_DAMPING * (1 + 10 / max(gamma, 1e-9)), 0.0]
        self.damping = np.repeat(damping, [self._given, bounds, slopes])

    def start(self, coefficients: Floats) -> Floats:
        """The flat `coefficients`, and the further unknowns that go with them."""
        bends = np.abs(self._curvature @ coefficients).reshape(self._bends, self._slopes)
        return np.append(coefficients, bends.max(axis=0, initial=0.0))

    def multipliers(self, values: Floats) -> tuple[Floats, Floats]:
        """Of the inequalities, and of D2's rows as (levels - 2, slopes)."""
        bounds = values[self._given : len(values) - self._slopes]
        from_above, from_below = bounds.reshape(2, self._bends, self._slopes)
        return values[: self._given], (from_below - from_above) / self._unit
