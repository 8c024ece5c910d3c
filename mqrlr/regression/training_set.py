"""MQR-LR on one training set: standardise, fit the pilot, reweight, fit again."""

import time
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mqrlr.core.numerics.arrays import Floats
from mqrlr.regression.loss import pinball_loss
from mqrlr.regression.solver.problem import Inequalities, Problem, SmoothnessNorm
from mqrlr.regression.solver.screening import Guess
from mqrlr.regression.solver.solve import SolverName, solve

# Both are shares of the response's standard deviation.
_WEIGHT_FLOOR = 1e-6
_ZERO_RESIDUAL = 1e-6


@dataclass(frozen=True)
class Penalty:
    lam: float
    gamma: float
    adaptive: bool = True
    norm: SmoothnessNorm = "sum"
    #: Whether `lam` is the median's, and falls towards the tails as the noise of a slope's gradient
    #: does (Belloni and Chernozhukov, 2011). Only without `adaptive`.
    by_level: bool = False


@dataclass(frozen=True, eq=False)
class QuantileFit:
    """Linear quantiles, in the units of the covariates as they were passed."""

    intercept: Floats  # (levels,)
    slopes: Floats  # (levels, covariates)
    #: The covariates' training means and standard deviations.
    centre: Floats
    spread: Floats
    objective: float
    solver: str
    #: What the next window's fit starts from. Neither is stored.
    gradient: Floats | None = None
    pilot: "QuantileFit | None" = None

    def predict(self, covariates: Floats) -> Floats:
        """(rows, levels). Away from the training rows they may cross."""
        return self.intercept + covariates @ self.slopes.T

    def state(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in _STORED_ARRAYS}
        return arrays | {"objective": self.objective, "solver": self.solver}

    @classmethod
    def from_state(cls, stored: dict[str, Any]) -> Self:
        intercept, slopes, centre, spread = (np.array(stored[x], float) for x in _STORED_ARRAYS)
        return cls(intercept, slopes, centre, spread, stored["objective"], stored["solver"])


_STORED_ARRAYS = ("intercept", "slopes", "centre", "spread")


class TrainingSet:
    """Covariates and a response, ready for any number of penalties, which share their pilots.

    `inequalities` apply to (intercept, slopes) in the covariates' own units.
    """

    def __init__(
        self,
        covariates: Floats,
        response: Floats,
        levels: Floats,
        solver: SolverName = "auto",
        inequalities: Inequalities | None = None,
    ) -> None:
        self.covariates, self.response, self.levels = covariates, response, levels
        self._solver = solver
        self._centre = covariates.mean(axis=0)
        spread = covariates.std(axis=0, ddof=1)
        self._constant = spread <= 1e-12 * np.abs(self._centre)
        self._spread = np.where(self._constant, 1.0, spread)
        standardised = np.where(self._constant, 0.0, (covariates - self._centre) / self._spread)
        self._design = np.column_stack([np.ones(len(response)), standardised])
        self._inequalities = inequalities and self._standardise(inequalities)
        self._scale = float(response.std(ddof=1)) or 1.0
        self._pilots: dict[Penalty, tuple[QuantileFit, float]] = {}
        #: What solving each reused pilot again would have taken.
        self.saved_seconds = 0.0

    def fit(
        self,
        penalty: Penalty,
        previous: QuantileFit | None = None,
        counts: Counter[str] | None = None,
    ) -> QuantileFit:
        """The optimum under `penalty`. `previous`, a fit on a similar window, saves time."""
        counts = Counter() if counts is None else counts
        if penalty.lam > 0 and not penalty.adaptive:
            noise = 2 * np.sqrt(self.levels * (1 - self.levels))[:, None]
            return self._solve(penalty, noise if penalty.by_level else np.ones(1), previous, counts)

        pilot = self._pilot(replace(penalty, lam=0.0), previous, counts)
        if penalty.lam == 0:
            return pilot
        weights = 1 / (np.abs(pilot.slopes * self._spread) + _WEIGHT_FLOOR * self._scale)
        return replace(self._solve(penalty, weights, previous, counts), pilot=pilot)

    def sic(self, fit: QuantileFit) -> float:
        """Schwarz's criterion, summed over levels. The zero residuals count the parameters."""
        residual = self.response[:, None] - fit.predict(self.covariates)
        tolerance = _ZERO_RESIDUAL * self._scale
        loss = np.maximum(pinball_loss(residual, self.levels).mean(axis=0), tolerance)
        elbow = (np.abs(residual) <= tolerance).sum(axis=0)
        rows = len(residual)
        return float(np.sum(np.log(loss) + np.log(rows) * elbow / (2 * rows)))

    def _pilot(
        self, penalty: Penalty, previous: QuantileFit | None, counts: Counter[str]
    ) -> QuantileFit:
        if penalty in self._pilots:
            self.saved_seconds += self._pilots[penalty][1]
        else:
            started, start = time.perf_counter(), previous and (previous.pilot or previous)
            pilot = self._solve(penalty, np.ones(1), start, counts)
            self._pilots[penalty] = pilot, time.perf_counter() - started
        return self._pilots[penalty][0]

    def _solve(
        self, penalty: Penalty, weights: Floats, start: QuantileFit | None, counts: Counter[str]
    ) -> QuantileFit:
        lasso = np.zeros((len(self.levels), self._design.shape[1]))
        lasso[:, 1:] = np.where(self._constant, 1.0, penalty.lam * weights)
        problem = Problem(
            self._design,
            self.response,
            self.levels,
            lasso,
            penalty.gamma,
            penalty.norm,
            self._inequalities,
        )
        solution = solve(problem, self._solver, self._guess(start))
        counts.update(solves=1, highs_fallbacks=int(solution.fell_back))
        slopes = solution.coefficients[:, 1:] / self._spread
        return QuantileFit(
            intercept=solution.coefficients[:, 0] - slopes @ self._centre,
            slopes=slopes,
            centre=self._centre,
            spread=self._spread,
            objective=solution.objective,
            solver=solution.solver,
            gradient=solution.gradient,
        )

    def _guess(self, fit: QuantileFit | None) -> Guess | None:
        shape = (len(self.levels), self._design.shape[1])
        if fit is None or fit.gradient is None or fit.gradient.shape != shape:
            return None
        slopes = np.where(self._constant, 0.0, fit.slopes * self._spread)
        return Guess(np.column_stack([fit.predict(self._centre), slopes]), fit.gradient)

    def _standardise(self, inequalities: Inequalities) -> Inequalities:
        matrix = inequalities.matrix.copy()
        matrix[..., 1:] = (matrix[..., 1:] - matrix[..., :1] * self._centre) / self._spread
        return Inequalities(matrix, inequalities.floor)
