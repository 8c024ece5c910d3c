"""MQR-LR as a scikit-learn estimator."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import LinearConstraint
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from mqrlr.core.errors import InputError
from mqrlr.core.levels import checked_levels
from mqrlr.core.numerics.arrays import Floats
from mqrlr.regression.loss import pinball_loss
from mqrlr.regression.solver.problem import Inequalities, SmoothnessNorm
from mqrlr.regression.solver.solve import SolverName
from mqrlr.regression.training_set import Penalty, TrainingSet


class MQRLR(BaseEstimator):  # type: ignore[misc]
    """Linear quantile regression at all levels at once, without crossing.

    Minimises the summed pinball loss, plus `lam` times a weighted LASSO on the slopes, plus
    `gamma` times the slopes' second derivative across levels. Covariates are standardised inside.

    Parameters
    ----------
    quantiles
        Increasing levels inside (0, 1); None gives 0.05, 0.10 ... 0.95.
    lam
        Strength of the LASSO. With `adaptive` it has the unit of `y`.
    gamma
        Strength of the smoothness penalty. It has no unit.
    adaptive
        Weigh each slope by the inverse of its size in a pilot fit with `lam=0`.
    solver
        "auto" for the structured interior point, or "highs".
    smoothness
        "sum" or "sup", the norm over levels of each slope's second derivative.
    constraints
        One `scipy.optimize.LinearConstraint` or several, on the coefficients in the
        units of `X`. With `1 + covariates` columns (intercept first) a constraint holds at every
        level; with `levels * (1 + covariates)` it spans all levels, one after the other.

    Attributes
    ----------
    quantiles_
        (levels,)
    intercept_
        (levels,)
    coef_
        (levels, covariates), in the units of `X`
    objective_
        The certified optimal value
    sic_
        Schwarz's information criterion on the training rows
    solver_
        "structured" or "highs", whichever gave the solution

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 3))
    >>> y = 2 * X[:, 0] + rng.normal(size=500)
    >>> model = MQRLR(quantiles=[0.1, 0.5, 0.9], lam=5).fit(X, y)
    >>> (model.coef_ != 0).any(axis=0)
    array([ True, False, False])
    >>> model.predict(X[:4]).shape
    (4, 3)
    """

    def __init__(
        self,
        quantiles: ArrayLike | None = None,
        lam: float = 20,
        gamma: float = 1,
        adaptive: bool = True,
        solver: SolverName = "auto",
        *,
        smoothness: SmoothnessNorm = "sum",
        constraints: LinearConstraint | Sequence[LinearConstraint] | None = None,
    ) -> None:
        self.quantiles = quantiles
        self.lam = lam
        self.gamma = gamma
        self.adaptive = adaptive
        self.solver = solver
        self.smoothness = smoothness
        self.constraints = constraints

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit on `X` (rows, covariates) and `y` (rows,). Raises `FitError` if not certified."""
        levels = checked_levels(self.quantiles)
        self._check_parameters()
        covariates, response = self._validate(X, y, y_numeric=True, ensure_min_samples=2)
        inequalities = _as_inequalities(self.constraints, len(levels), 1 + covariates.shape[1])
        training = TrainingSet(
            covariates, response.astype(float), levels, self.solver, inequalities
        )
        fit = training.fit(
            Penalty(float(self.lam), float(self.gamma), bool(self.adaptive), self.smoothness)
        )
        self.quantiles_, self.intercept_, self.coef_ = levels, fit.intercept, fit.slopes
        self.objective_, self.sic_, self.solver_ = fit.objective, training.sic(fit), fit.solver
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Quantiles (rows, levels), sorted: the constraints order them only at training rows."""
        check_is_fitted(self)
        covariates: Floats = self._validate(X, reset=False)
        return np.sort(self.intercept_ + covariates @ self.coef_.T, axis=1)

    def score(self, X: ArrayLike, y: ArrayLike) -> float:
        """Minus the mean pinball loss, so that model selection can maximise it."""
        predicted = self.predict(X)
        _, response = self._validate(X, y, y_numeric=True, reset=False)
        return -float(pinball_loss(response[:, None] - predicted, self.quantiles_).mean())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _validate(self, *arrays: ArrayLike, **rules: Any) -> Any:
        try:
            return validate_data(self, *arrays, dtype=np.float64, **rules)
        except ValueError as error:
            # What follows the finding is advice to use other estimators.
            raise InputError(str(error).partition("\nMQRLR does not accept")[0]) from None

    def _check_parameters(self) -> None:
        for name in ("lam", "gamma"):
            value = getattr(self, name)
            if not isinstance(value, Real) or not 0 <= float(value) < np.inf:
                raise InputError(f"{name} must be a finite number of at least 0, not {value!r}.")
        for name, kind in (("solver", SolverName), ("smoothness", SmoothnessNorm)):
            if (value := getattr(self, name)) not in get_args(kind):
                raise InputError(f"{name} must be one of {get_args(kind)}, not {value!r}.")


def _as_inequalities(constraints: Any, levels: int, columns: int) -> Inequalities | None:
    if constraints is None:
        return None
    rows, floors = [np.zeros((0, levels * columns))], [np.zeros(0)]
    for constraint in constraints if isinstance(constraints, list | tuple) else [constraints]:
        if not isinstance(constraint, LinearConstraint):
            raise InputError("constraints must be scipy.optimize.LinearConstraint objects.")
        matrix, lower, upper = (
            sparse.csr_array(constraint.A).toarray(),
            constraint.lb,
            constraint.ub,
        )
        if not np.isfinite(matrix).all() or np.isnan(lower).any() or np.isnan(upper).any():
            raise InputError("A constraint contains NaN, or infinity in its matrix.")
        if matrix.shape[1] == columns:
            matrix = np.kron(np.eye(levels), matrix)
            lower, upper = np.tile(lower, levels), np.tile(upper, levels)
        elif matrix.shape[1] != levels * columns:
            raise InputError(
                f"A constraint has {matrix.shape[1]} columns. Give {columns} (the intercept and "
                f"each covariate) for every level, or {levels * columns} for all levels at once."
            )
        for sign, bound in ((1, lower), (-1, upper)):
            rows.append(sign * matrix[np.isfinite(bound)])
            floors.append(sign * bound[np.isfinite(bound)])
    floor = np.concatenate(floors)
    return Inequalities(np.vstack(rows).reshape(-1, levels, columns), floor) if floor.size else None
