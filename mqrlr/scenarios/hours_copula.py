"""Dependence between the hours of a path, for models that forecast each hour on its own."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mqrlr.arrays import Floats
from mqrlr.scenarios.draws import stratified

_TABULATED = (np.arange(200) + 0.5) / 200
_RIDGE = 1e-3


def normal_scores(errors: Floats) -> Floats:
    """Each column's ranks, as quantiles of the standard normal. NaN stays NaN."""
    ranks = pd.DataFrame(errors).rank()
    scores: Floats = ndtri(((ranks - 0.5) / ranks.count()).to_numpy())
    return scores


@dataclass(frozen=True, eq=False)
class HoursCopula:
    """Errors as a weighted sum of independent hourly shocks, which keep their heavy tails.

    With normal shocks this is the Gaussian copula, whose paths are evenly rough. Real wind is
    mostly smoother than that, and now and then much rougher.
    """

    weights: Floats  # (steps, steps): the Cholesky factor of the errors' correlation
    shocks: Floats  # the shocks' quantiles at _TABULATED

    @classmethod
    def estimate(cls, errors: Floats, roughness: float = 1.0) -> Self:
        """From past forecasts' errors, (forecasts, steps). Only their ranks matter.

        `roughness` multiplies the distance of every correlation from 1.
        """
        scores = normal_scores(errors)
        known = ~np.isnan(scores)
        scores = np.nan_to_num(scores)
        steps = scores.shape[1]
        covariance = scores.T @ scores / max(len(scores), 1) + _RIDGE * np.eye(steps)
        spread = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(spread, spread)
        shocks = np.linalg.solve(np.linalg.cholesky(correlation), (scores / spread).T).T
        shocks = shocks[known.cumprod(axis=1) > 0]
        weights = np.linalg.cholesky(1 - roughness * (1 - correlation))
        if shocks.size < len(_TABULATED) or np.ptp(shocks) == 0:
            return cls(weights, ndtri(_TABULATED))
        return cls(weights, np.quantile(shocks, _TABULATED))

    def couple(self, uniforms: Floats) -> Floats:
        """Turn independent uniforms, (scenarios, steps), into uniforms that move together."""
        steps = uniforms.shape[1]
        shocks = np.interp(uniforms, _TABULATED, self.shocks)
        return stratified(shocks @ self.weights[:steps, :steps].T)
