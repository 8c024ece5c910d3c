"""Monte Carlo paths of a quantile autoregression: each draw becomes its own scenario's lag."""

from collections import Counter

import numpy as np

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.numerics.compiled import compiled
from mqrlr.scenarios.quantile_function import ROUNDING, value_at


def simulate(
    intercept: Floats,
    slopes: Floats,
    recent: Floats,
    levels: Floats,
    uniforms: Floats,
    capacity: float,
    counts: Counter[str],
) -> Floats:
    """Paths in the shape of `uniforms`, (scenarios, steps).

    `slopes` is (levels, lags), and `recent` holds the observed lags, newest first.
    """
    steps, lags = uniforms.shape[1], len(recent)
    # The observed lags' part of each step's quantiles is the same in every scenario.
    observed = np.tile(intercept, (steps, 1))
    for step in range(min(steps, lags)):
        observed[step] += slopes[:, step:] @ recent[: lags - step]
    paths, crossings, clippings = _recurse(
        observed, np.ascontiguousarray(slopes.T), levels, np.ascontiguousarray(uniforms), capacity
    )
    counts.update(
        path_steps=uniforms.size, path_steps_sorted=crossings, path_steps_clipped=clippings
    )
    return paths


@compiled
def _recurse(
    observed: Floats, by_lag: Floats, levels: Floats, uniforms: Floats, capacity: float
) -> tuple[Floats, int, int]:
    paths = np.empty(uniforms.shape)
    quantiles = np.empty(len(levels))
    slack = ROUNDING * capacity
    crossings = clippings = 0
    for scenario in range(uniforms.shape[0]):
        for step in range(uniforms.shape[1]):
            for level in range(len(levels)):
                quantiles[level] = observed[step, level]
            for lag in range(min(step, len(by_lag))):
                drawn = paths[scenario, step - 1 - lag]
                for level in range(len(levels)):
                    quantiles[level] += by_lag[lag, level] * drawn
            crossings += _sort(quantiles) > slack
            clippings += int(quantiles[0] < -slack or quantiles[-1] > capacity + slack)
            for level in range(len(levels)):
                quantiles[level] = min(max(quantiles[level], 0.0), capacity)
            paths[scenario, step] = value_at(quantiles, levels, uniforms[scenario, step], capacity)
    return paths, crossings, clippings


@compiled
def _sort(values: Floats) -> float:
    """Insertion sort, the fastest for values nearly in order. Returns the deepest crossing."""
    deepest = 0.0
    for start in range(1, len(values)):
        value, place = values[start], start
        deepest = max(deepest, values[start - 1] - value)
        while place > 0 and values[place - 1] > value:
            values[place] = values[place - 1]
            place -= 1
        values[place] = value
    return deepest
