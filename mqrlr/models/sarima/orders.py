"""SARIMA's orders, by a stepwise search on AIC.

As in Hyndman and Khandakar's auto.arima, candidates are ranked by the conditional sum of squares,
a hundred times cheaper than the exact likelihood. All are conditioned on the same first steps,
so that their AICs compare across orders of differencing too.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.signal import lfilter
from statsmodels.tsa.statespace.tools import constrain_stationary_univariate

from mqrlr.core.numerics.arrays import Floats


class Orders(NamedTuple):
    ar: int
    differences: int
    ma: int
    seasonal_ar: int
    seasonal_ma: int

    @property
    def block_sizes(self) -> list[int]:
        """How many coefficients each polynomial has, in statsmodels' order."""
        return [self.ar, self.ma, self.seasonal_ar, self.seasonal_ma]


# A seasonal AR term near 1 with its MA term does the work of a seasonal difference.
_LARGEST = Orders(4, 1, 3, 1, 1)
_STARTS = (
    Orders(2, 0, 2, 1, 1),
    Orders(2, 1, 2, 1, 1),
    Orders(1, 0, 0, 1, 0),
    Orders(0, 1, 1, 0, 1),
)
# Coefficients stay off the unit circle, where the exact likelihood cannot start.
_FREE_BOUND = 15.0


def search_orders(series: Floats, season: int) -> Orders:
    """The orders with the lowest AIC that single steps reach, for a standardised series.

    A `season` of 0 leaves the seasonal terms out.
    """

    @cache
    def aic(orders: Orders) -> float:
        return conditional_fit(series, orders, season)[1]

    largest = _LARGEST if season else _LARGEST._replace(seasonal_ar=0, seasonal_ma=0)
    best = min((Orders(*map(min, start, largest)) for start in _STARTS), key=aic)
    while aic(step := min(_neighbours(best, largest), key=aic)) < aic(best):
        best = step
    return best


def conditional_fit(series: Floats, orders: Orders, season: int) -> tuple[Floats, float]:
    """Stationary, invertible coefficients by least squares, and their AIC."""
    filled = pd.Series(series).interpolate(limit_direction="both").to_numpy()
    counted = ~np.isnan(series)
    counted[: min(season + _LARGEST.ar + _LARGEST.differences, len(series) // 4)] = False

    def residuals(free: Floats) -> Floats:
        ar, ma, seasonal_ar, seasonal_ma = _coefficients(free, orders)
        left = np.convolve(_polynomial(-ar, 1), _polynomial(-seasonal_ar, season))
        left = np.convolve(left, _polynomial(-np.ones(orders.differences), 1))
        right = np.convolve(_polynomial(ma, 1), _polynomial(seasonal_ma, season))
        shocks: Floats = lfilter(left, right, filled)
        return shocks[counted]

    free = np.full(sum(orders.block_sizes), -0.3)
    free = least_squares(residuals, free, bounds=(-_FREE_BOUND, _FREE_BOUND), ftol=1e-6).x
    aic = counted.sum() * np.log(np.mean(residuals(free) ** 2) + 1e-12) + 2 * len(free)
    return np.concatenate(_coefficients(free, orders)), float(aic)


def _coefficients(free: Floats, orders: Orders) -> list[Floats]:
    blocks = np.split(free, np.cumsum(orders.block_sizes)[:-1])
    return [
        sign * constrain_stationary_univariate(block) if block.size else block
        for sign, block in zip((1, -1, 1, -1), blocks, strict=True)
    ]


def _polynomial(coefficients: Floats, spacing: int) -> Floats:
    polynomial = np.zeros(len(coefficients) * spacing + 1)
    polynomial[spacing * np.arange(len(coefficients) + 1)] = np.append(1.0, coefficients)
    return polynomial


def _neighbours(orders: Orders, largest: Orders) -> Iterator[Orders]:
    single = np.eye(len(orders), dtype=int)
    paired = [single[0] + single[2], single[3] + single[4], single[0] - single[1]]
    for move in (*single, *paired):
        for moved in (orders + move, orders - move):
            candidate = Orders(*moved.tolist())
            if (moved >= 0).all() and (moved <= largest).all() and any(candidate.block_sizes):
                yield candidate
