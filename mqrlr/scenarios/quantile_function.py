"""From quantiles on a grid of levels to a whole distribution.

The quantile function is linear between levels, its outermost segments run on to 0 and 1, and it
is clipped to [0, capacity], which puts a mass on a bound that it reaches.
"""

from collections import Counter

import numpy as np

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.numerics.compiled import compiled

#: A repair smaller than this share of the capacity is rounding, and is not counted.
ROUNDING = 1e-7


def repair(quantiles: Floats, capacity: float, counts: Counter[str]) -> Floats:
    """(steps, levels) sorted, then clipped. Counts the steps that needed either."""
    slack = ROUNDING * capacity
    counts.update(
        distributions=len(quantiles),
        crossings_sorted=int((np.diff(quantiles) < -slack).any(axis=1).sum()),
        bounds_clipped=int(((quantiles < -slack) | (quantiles > capacity + slack)).any(1).sum()),
    )
    return within_bounds(np.sort(quantiles), capacity)


def within_bounds(power: Floats, capacity: float) -> Floats:
    """Clip, and put what misses a bound by rounding on it, so that ties do not hang on the unit."""
    slack = ROUNDING * capacity
    bounded = np.array(power, float, order="C")
    bounded[power > capacity - slack] = capacity
    bounded[power < slack] = 0.0
    return bounded


@compiled
def value_at(quantiles: Floats, levels: Floats, probability: float, capacity: float) -> float:
    """The quantile function through sorted `quantiles`, at one probability."""
    lower = 0
    while lower < len(levels) - 2 and levels[lower + 1] < probability:
        lower += 1
    slope = (quantiles[lower + 1] - quantiles[lower]) / (levels[lower + 1] - levels[lower])
    return float(min(max(quantiles[lower] + slope * (probability - levels[lower]), 0.0), capacity))


def invert(quantiles: Floats, levels: Floats, probabilities: Floats, capacity: float) -> Floats:
    """Each step's quantile function, (steps, levels), at `probabilities`, (draws, steps)."""
    by_step = np.ascontiguousarray(probabilities.T)
    return _invert_by_step(np.ascontiguousarray(quantiles), levels, by_step, capacity)


@compiled
def _invert_by_step(quantiles: Floats, levels: Floats, by_step: Floats, capacity: float) -> Floats:
    """As `value_at`, but counting the levels below, since random draws defeat a search."""
    steps, draws = by_step.shape
    values, lower = np.empty((draws, steps)), np.empty(draws, np.int64)
    for step in range(steps):
        row, probabilities = quantiles[step], by_step[step]
        lower[:] = 0
        for level in levels[1:-1]:
            for draw in range(draws):
                lower[draw] += level < probabilities[draw]
        for draw in range(draws):
            below = lower[draw]
            slope = (row[below + 1] - row[below]) / (levels[below + 1] - levels[below])
            value = row[below] + slope * (probabilities[draw] - levels[below])
            values[draw, step] = min(max(value, 0.0), capacity)
    return values


def at_every_step(quantiles: Floats, levels: Floats, wanted: Floats, capacity: float) -> Floats:
    """(steps, levels) to (steps, wanted)."""
    probabilities = np.broadcast_to(wanted[:, None], (len(wanted), len(quantiles))).copy("F")
    return invert(quantiles, levels, probabilities, capacity).T


def knots(quantiles: Floats, levels: Floats, capacity: Floats | float) -> tuple[Floats, Floats]:
    """The corners of the quantile function: probabilities and values, (..., levels + 4)."""
    low_slope = (quantiles[..., 1] - quantiles[..., 0]) / (levels[1] - levels[0])
    high_slope = (quantiles[..., -1] - quantiles[..., -2]) / (levels[-1] - levels[-2])
    lowest = np.maximum(quantiles[..., 0] - low_slope * levels[0], 0.0)
    highest = np.minimum(quantiles[..., -1] + high_slope * (1 - levels[-1]), capacity)
    tiny = np.finfo(float).tiny
    leaves_zero = levels[0] - (quantiles[..., 0] - lowest) / np.maximum(low_slope, tiny)
    meets_top = levels[-1] + (highest - quantiles[..., -1]) / np.maximum(high_slope, tiny)
    probabilities = np.zeros((*quantiles.shape[:-1], len(levels) + 4))
    probabilities[..., 1], probabilities[..., 2:-2] = leaves_zero, levels
    probabilities[..., -2], probabilities[..., -1] = meets_top, 1.0
    low, high = lowest[..., None], highest[..., None]
    values = np.concatenate([low, low, quantiles, high, high], axis=-1)
    return probabilities.clip(0.0, 1.0), values


def probability_below(quantiles: Floats, levels: Floats, values: Floats, capacity: float) -> Floats:
    """Each row's distribution function at its value. A value on a mass takes the mass's middle."""
    probabilities, corners = knots(quantiles, levels, capacity)
    rise, above_corner = np.diff(corners), values[..., None] - corners[..., :-1]
    slack = ROUNDING * capacity
    passed = np.where(
        rise > slack,
        above_corner / np.maximum(rise, slack),
        np.where(np.abs(above_corner) <= slack, 0.5, above_corner > 0),
    )
    below: Floats = (passed.clip(0.0, 1.0) * np.diff(probabilities)).sum(axis=-1)
    return below
