"""The proof from the duals that a covariate's slopes are zero at every level.

They are zero at the optimum when the penalties can balance the loss's gradient g: when there
are smoothness multipliers s with |s| <= gamma and |g + D2' s| <= lasso at every level.
"""

import numpy as np

from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.core.numerics.compiled import compiled

_MAX_REWEIGHTINGS = 30


def prove_zero(
    gradient: Floats, lasso: Floats, second_derivative: Floats, gamma: float
) -> tuple[Bools, Floats]:
    """Which columns of `gradient` the penalties balance, and the multipliers s that do so.

    A column that is not proved may still be zero; it then only costs a place in the solve.
    """
    proved = np.asarray((np.abs(gradient) <= lasso).all(axis=0))
    smoothness = np.zeros((len(second_derivative), gradient.shape[1]))
    if gamma > 0 and len(second_derivative):
        for column in np.flatnonzero(~proved & (lasso > 0).all(axis=0)):
            proved[column], smoothness[:, column] = _balance(
                gradient[:, column].copy(), lasso[:, column].copy(), second_derivative, gamma
            )
    return proved, smoothness


@compiled
def _balance(
    gradient: Floats, lasso: Floats, second_derivative: Floats, gamma: float
) -> tuple[bool, Floats]:
    """Lawson's algorithm: least squares, reweighted towards the smallest worst use of a range."""
    levels, bends = len(gradient), len(second_derivative)
    emphasis = np.full(levels + bends, 1.0 / (levels + bends))
    smoothness = np.zeros(bends)
    for _ in range(_MAX_REWEIGHTINGS):
        weighted = second_derivative * (emphasis[:levels] / lasso**2)
        normal_matrix = weighted @ second_derivative.T
        for bend in range(bends):
            normal_matrix[bend, bend] *= 1 + 1e-13
            normal_matrix[bend, bend] += emphasis[levels + bend] / gamma**2
        smoothness = np.linalg.solve(normal_matrix, -(weighted @ gradient))
        on_lasso = gradient + smoothness @ second_derivative
        use = np.abs(np.concatenate((on_lasso / lasso, smoothness / gamma)))
        if use.max() <= 1:
            return True, smoothness
        if emphasis @ use**2 > 1:  # Even the best weighted mean is too large: no s exists.
            break
        emphasis = emphasis * use + 1e-12
        emphasis /= emphasis.sum()
    return False, smoothness
