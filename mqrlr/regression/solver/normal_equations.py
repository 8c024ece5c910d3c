"""Products with A, and solves with its normal matrix A' Q A. Unknowns are one flat vector."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from mqrlr.core.numerics.arrays import Floats
from mqrlr.regression.solver.row_matrix import (
    RowMatrix,
    fill_normal_band,
    multiply,
    multiply_transposed,
)

_DIAGONAL_INFLATIONS = (0.0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6)
# Where a wide row binds, the band alone is nearly singular. This share of the row's diagonal keeps
# it solvable, and iterative refinement takes out the error.
_WIDE_SHARE, _REFINEMENTS = 1e-13, 2


class Banded:
    """No row of A spans more than three neighbouring levels."""

    def __init__(self, matrix: RowMatrix) -> None:
        self.matrix, columns = matrix, matrix.design.shape[1]
        size = matrix.levels * columns
        self.is_inflated = False
        self._band = np.empty((size, min(2 * columns + 1, size)))

    def times(self, unknowns: Floats) -> Floats:
        return multiply(self.matrix, unknowns.reshape(self.matrix.levels, -1))

    def transposed_times(self, values: Floats) -> Floats:
        return multiply_transposed(self.matrix, values).ravel()

    def factorise(self, weights: Floats) -> bool:
        """Banded Cholesky. Collinear covariates, or the last iterations, need a nudge."""
        for inflation in _DIAGONAL_INFLATIONS:
            self._fill(weights)
            if inflation:
                self._band[:, 0] += inflation * (self._band[:, 0] + 1.0)
            self._factor, failed = lapack.dpbtrf(self._band.T, lower=True, overwrite_ab=True)
            if not failed:
                self.is_inflated = bool(inflation)
                return True
        return False

    def solve(self, right_side: Floats) -> Floats:
        solution: Floats = lapack.dpbtrs(self._factor, right_side, lower=True)[0]
        return solution

    def _fill(self, weights: Floats) -> None:
        fill_normal_band(self.matrix, weights, self._band)


class Bordered(Banded):
    """With `extra` rows of any shape under A, and perhaps further unknowns after the coefficients.

    An extra row that fits in the band goes there. Each wider row, and each further unknown, adds a
    column to a dense border, which its Schur complement eliminates.
    """

    def __init__(self, matrix: RowMatrix, extra: sparse.csr_array) -> None:
        super().__init__(matrix)
        size, width = self._band.shape
        entries = extra[:, :size].tocoo()
        first, last = np.full(extra.shape[0], size), np.zeros(extra.shape[0], dtype=int)
        np.minimum.at(first, entries.row, entries.col)
        np.maximum.at(last, entries.row, entries.col)
        self._extra, self._transposed, self._is_wide = extra, extra.T.tocsr(), last - first >= width
        self._narrow, self._wide = extra[~self._is_wide], extra[self._is_wide].toarray()

    def times(self, unknowns: Floats) -> Floats:
        return np.append(super().times(unknowns[: len(self._band)]), self._extra @ unknowns)

    def transposed_times(self, values: Floats) -> Floats:
        product: Floats = self._transposed @ values[-len(self._is_wide) :]
        product[: len(self._band)] += super().transposed_times(values)
        return product

    def factorise(self, weights: Floats) -> bool:
        self._weights, size, wide_weights = weights, len(self._band), weights[-len(self._is_wide) :]
        normal = (
            self._narrow.T @ self._narrow.multiply(wide_weights[~self._is_wide, None])
        ).tocsr()
        self._in_band = sparse.triu(normal[:size, :size], format="coo")
        if not super().factorise(weights):
            return False
        side = np.vstack([normal[size:].toarray(), self._wide])
        if not len(side):
            self._border = None
            return True
        further = side.shape[1] - size
        corner = np.diag(np.append(np.zeros(further), -1 / wide_weights[self._is_wide]))
        corner[:, :further] = side[:, size:]
        corner[:further] = corner[:, :further].T.copy()
        self._border = self._triangular(side[:, :size].T, "N")
        *self._corner, failed = lapack.dgetrf(corner - self._border.T @ self._border)
        return not failed

    def solve(self, right_side: Floats) -> Floats:
        solution = self._eliminate(right_side)
        for _ in range(_REFINEMENTS if len(self._wide) else 0):
            residual = right_side - self.transposed_times(self._weights * self.times(solution))
            solution += self._eliminate(residual)
        return solution

    def _eliminate(self, right_side: Floats) -> Floats:
        if self._border is None:
            return super().solve(right_side)
        size, further = len(self._band), len(right_side) - len(self._band)
        forward = self._triangular(right_side[:size, None], "N")[:, 0]
        rest = np.append(right_side[size:], np.zeros(len(self._wide))) - forward @ self._border
        rest = lapack.dgetrs(*self._corner, rest)[0]
        coefficients = self._triangular((forward - self._border @ rest)[:, None], "T")
        return np.append(coefficients, rest[:further])

    def _fill(self, weights: Floats) -> None:
        super()._fill(weights)
        entries = self._in_band
        self._band[entries.row, entries.col - entries.row] += entries.data
        of_wide = weights[-len(self._is_wide) :][self._is_wide]
        self._band[:, 0] += _WIDE_SHARE * of_wide @ self._wide[:, : len(self._band)] ** 2

    def _triangular(self, right_sides: Floats, transposed: str) -> Floats:
        solution: Floats = lapack.dtbtrs(self._factor, right_sides, uplo="L", trans=transposed)[0]
        return solution
