"""The MQR-LR linear program, as both solvers see it.

With one row of coefficients b_j per level alpha_j, minimise

    sum_jt pinball_j(y_t - x_t . b_j) + sum_jp lasso_jp |b_jp| + gamma sum_p ||D2 b_p||

subject to x_t . b_j <= x_t . b_{j+1} and to the user's inequalities G b >= h.

Every term is max_d d * (c - A b) for one row of a matrix A, with the multiplier d in a range:

    rows         A b                      c     range of d
    pinball      x_t . b_j                y_t   [alpha_j - 1, alpha_j]
    lasso        b_jp                     0     [-lasso_jp, lasso_jp]
    smoothness   (D2 b_p)_j               0     [-gamma, gamma]
    crossing     x_t . (b_{j+1} - b_j)    0     [0, inf)
    inequality   G b                      h     [0, inf)

So the dual is: maximise c . d subject to A' d = 0, within those ranges.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self, TypeAlias

import numpy as np

from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.regression.loss import pinball_loss

SmoothnessNorm: TypeAlias = Literal["sum", "sup"]

# A second difference this small against the slopes is rounding, which a huge gamma would
# otherwise magnify into a cost that no floating-point vector avoids.
_ROUNDING = 1e-13
_COLLINEAR = 1e-11
# A bound this many standard deviations away never binds, and a further one only costs digits.
_FAR = 1e7


@dataclass(frozen=True, eq=False)
class Inequalities:
    """Linear constraints `(matrix * coefficients).sum(axis=(1, 2)) >= floor`."""

    matrix: Floats  # (constraints, levels, columns)
    floor: Floats  # (constraints,)

    def violation(self, coefficients: Floats) -> Floats:
        return self.floor - np.tensordot(self.matrix, coefficients, axes=2)


@dataclass(frozen=True, eq=False)
class Problem:
    """One fit. Column 0 of the design is all ones, and neither penalty touches it."""

    design: Floats  # (rows, columns)
    response: Floats  # (rows,)
    levels: Floats  # (levels,)
    lasso: Floats  # (levels, columns): lam times the adaptive weights
    gamma: float
    norm: SmoothnessNorm = "sum"
    inequalities: Inequalities | None = None

    @property
    def has_supremum(self) -> bool:
        """Whether the smoothness penalty is in force, and in the supremum norm."""
        return self.norm == "sup" and self.gamma > 0 and len(self.levels) > 2

    @property
    def even_gamma(self) -> float:
        """A bound that all of a slope's smoothness multipliers may reach at once."""
        return self.gamma / (len(self.levels) - 2) if self.has_supremum else self.gamma

    @cached_property
    def constrained(self) -> Bools:
        """The columns that an inequality touches."""
        if self.inequalities is None:
            return np.zeros(self.design.shape[1], dtype=bool)
        return np.asarray(self.inequalities.matrix.any(axis=(0, 1)))

    @cached_property
    def second_derivative(self) -> Floats:
        """The paper's divided difference D2, as a (levels - 2, levels) matrix."""
        identity = np.eye(len(self.levels))
        first_derivative = np.diff(identity, axis=0) / np.diff(self.levels)[:, None]
        span = self.levels[2:] - self.levels[:-2]
        return np.diff(first_derivative, axis=0) / span[:, None]

    @cached_property
    def pinning_lasso(self) -> Floats:
        """`lasso`, plus weights on redundant columns that leave the optimal value as it is.

        A free column that earlier ones span can hand them any slopes that are linear in the level,
        which leaves the normal matrix singular. Holding it to zero at the outer levels (at all, if
        nothing ties them) costs nothing, and ends that freedom.
        """
        free = np.flatnonzero(
            ~self.lasso.any(axis=0) & ~self.constrained | (np.arange(self.lasso.shape[1]) == 0)
        )
        distance = np.zeros(len(free))
        diagonal = np.diagonal(np.linalg.qr(self.design[:, free], mode="r"))
        distance[: len(diagonal)] = np.abs(diagonal)
        spanned = free[distance < _COLLINEAR * np.sqrt(len(self.design))]
        lasso = self.lasso.copy()
        lasso[np.ix_([0, -1] if self.gamma > 0 else range(len(lasso)), spanned)] = 1.0
        return lasso

    def fitted(self, coefficients: Floats) -> Floats:
        """The quantiles at the training rows, (levels, rows)."""
        return coefficients @ self.design.T

    def objective(self, coefficients: Floats) -> float:
        residual = self.response - self.fitted(coefficients)
        pinball = pinball_loss(residual, self.levels[:, None]).sum()
        lasso = np.vdot(self.lasso, np.abs(coefficients))
        return float(pinball + lasso + self.gamma * self._roughness(coefficients[:, 1:]))

    def _roughness(self, slopes: Floats) -> float:
        curvature = np.abs(self.second_derivative @ slopes)
        rounding = _ROUNDING * np.abs(self.second_derivative).sum(axis=1, keepdims=True)
        curvature[curvature < rounding * np.abs(slopes).max(initial=0.0)] = 0.0
        if self.norm == "sup":
            return float(curvature.max(axis=0, initial=0.0).sum())
        return float(curvature.sum())

    def in_units(self, centre: float, scale: float) -> Self:
        """The same problem for the response `(y - centre) / scale`.

        Each inequality's largest entry becomes 1, so that a violation means the same at any scale.
        """
        inequalities = self.inequalities
        if inequalities is not None:
            matrix = inequalities.matrix
            floor = (inequalities.floor - centre * matrix[:, :, 0].sum(axis=1)) / scale
            size = np.abs(matrix).max(axis=(1, 2))
            size = np.where(size > 0, size, np.where(floor != 0, np.abs(floor), 1.0))
            inequalities = Inequalities(matrix / size[:, None, None], (floor / size).clip(-_FAR))
        return replace(self, response=(self.response - centre) / scale, inequalities=inequalities)
