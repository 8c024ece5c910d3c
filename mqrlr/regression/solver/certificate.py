"""The proof that coefficients are optimal, checked on the whole problem whoever solved it."""

from dataclasses import dataclass, field

import numpy as np

from mqrlr.core.numerics.arrays import Floats
from mqrlr.regression.solver.problem import Problem

GAP_TOLERANCE = 1e-8
DUAL_RESIDUAL_TOLERANCE = 1e-8
VIOLATION_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Multipliers:
    """A point of the dual. The lasso rows' multipliers follow from these, through A' d = 0."""

    pinball: Floats  # (levels, rows)
    crossing: Floats  # (levels - 1, rows)
    smoothness: Floats  # (levels - 2, columns)
    inequality: Floats = field(default_factory=lambda: np.zeros(0))

    def within_ranges(self, problem: Problem) -> "Multipliers":
        """The nearby point that respects every range exactly, as a lower bound requires."""
        levels = problem.levels[:, None]
        smoothness = np.clip(self.smoothness, -problem.gamma, problem.gamma)
        smoothness[:, 0] = 0.0
        if problem.norm == "sup" and problem.gamma > 0:
            smoothness /= np.maximum(np.abs(smoothness).sum(axis=0) / problem.gamma, 1.0)
        return Multipliers(
            pinball=np.clip(self.pinball, levels - 1, levels),
            crossing=np.maximum(self.crossing, 0.0),
            smoothness=smoothness,
            inequality=np.maximum(self.inequality, 0.0),
        )

    def gradient(self, problem: Problem) -> Floats:
        """The loss's subgradient, sign reversed: A' d without the penalties' rows."""
        per_row = self.pinball.copy()
        per_row[1:] += self.crossing
        per_row[:-1] -= self.crossing
        gradient = per_row @ problem.design
        if problem.inequalities is not None:
            gradient += np.tensordot(self.inequality, problem.inequalities.matrix, axes=1)
        return gradient

    def lower_bound(self, problem: Problem) -> float:
        bound = self.pinball.sum(axis=0) @ problem.response
        if problem.inequalities is not None:
            bound += self.inequality @ problem.inequalities.floor
        return float(bound)


@dataclass(frozen=True)
class Certificate:
    """Distances from optimality, for a response with unit standard deviation."""

    #: Objective minus dual bound, relative to the objective.
    gap: float
    #: The largest entry of A' d, per training row.
    dual_residual: float
    #: The worst crossing or broken inequality.
    violation: float

    @property
    def holds(self) -> bool:
        return (
            self.gap <= GAP_TOLERANCE
            and self.dual_residual <= DUAL_RESIDUAL_TOLERANCE
            and self.violation <= VIOLATION_TOLERANCE
        )


@dataclass(frozen=True, eq=False)
class Checked:
    """A solver's answer with its zeros made exact, and the verdict on it."""

    coefficients: Floats
    objective: float
    gradient: Floats
    certificate: Certificate


def check(problem: Problem, coefficients: Floats, multipliers: Multipliers) -> Checked:
    """Snap the zeros of a solver's answer, then measure how far it is from optimal."""
    multipliers = multipliers.within_ranges(problem)
    gradient = multipliers.gradient(problem)
    on_lasso = gradient + problem.second_derivative.T @ multipliers.smoothness
    lasso_room = problem.lasso - np.abs(on_lasso)
    dual_residual = np.maximum(-lasso_room, 0.0)
    coefficients = _snap_zeros(coefficients, lasso_room)

    objective = problem.objective(coefficients)
    # What is left of A' d can move the bound by this much near the solution.
    slack = np.vdot(dual_residual, np.abs(coefficients))
    gap = abs(objective - multipliers.lower_bound(problem)) + slack
    violation = (-np.diff(problem.fitted(coefficients), axis=0)).max(initial=0.0)
    if problem.inequalities is not None:
        violation = problem.inequalities.violation(coefficients).max(initial=violation)
    certificate = Certificate(
        gap=float(gap / max(objective, 1.0)),
        dual_residual=float(dual_residual.max() / len(problem.response)),
        violation=float(violation),
    )
    return Checked(coefficients, objective, gradient, certificate)


def _snap_zeros(coefficients: Floats, lasso_room: Floats) -> Floats:
    """A coefficient is zero where its lasso multiplier is strictly inside its range."""
    return np.where(np.abs(coefficients) < np.minimum(lasso_room, 1e-8), 0.0, coefficients)
