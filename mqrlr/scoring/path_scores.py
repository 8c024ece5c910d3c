"""Scores of whole paths. Arguments are `observed` (steps,) and `paths` (scenarios, steps)."""

import numpy as np

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.numerics.compiled import compiled

#: A ramp is a change of at least this share of the capacity within an hour.
RAMP_SHARE = 0.2
PATH_SCORES = ("energy", "variogram", "ramp_forecast", "ramp_observed")


def energy_score(observed: Floats, paths: Floats) -> float:
    """E|X - y| - E|X - X'| / 2, pairing each path with the next for the second term."""
    to_observed = np.linalg.norm(paths - observed, axis=1).mean()
    return float(to_observed - np.linalg.norm(paths - np.roll(paths, 1, axis=0), axis=1).mean() / 2)


def variogram_score(observed: Floats, paths: Floats) -> float:
    """The sum over ordered pairs of steps of (|y_i - y_j|^0.5 - E|X_i - X_j|^0.5)^2."""
    return 2 * _squared_variogram_errors(observed, np.ascontiguousarray(paths.T))


def ramp_share(last: float, paths: Floats, capacity: float, per_hour: int = 1) -> float:
    """The share of `paths` with a ramp, counting from the `last` observed step."""
    series = np.column_stack([np.full(len(paths), last), paths])
    apart = min(per_hour, paths.shape[1])
    changes = np.abs(series[:, apart:] - series[:, :-apart])
    return float((changes >= RAMP_SHARE * capacity).any(axis=1).mean())


@compiled
def _squared_variogram_errors(observed: Floats, by_step: Floats) -> float:
    steps, scenarios = by_step.shape
    total = 0.0
    for later in range(steps):
        for earlier in range(later):
            expected = 0.0
            for scenario in range(scenarios):
                expected += np.sqrt(abs(by_step[later, scenario] - by_step[earlier, scenario]))
            total += (np.sqrt(abs(observed[later] - observed[earlier])) - expected / scenarios) ** 2
    return total


def score_paths(observed: Floats, paths: Floats, capacity: float, per_hour: int) -> list[float]:
    """PATH_SCORES; NaN if a step is not scored. `observed` starts a step before the paths."""
    last, observed = observed[0], observed[1:]
    if np.isnan(last + observed.sum()):
        return [np.nan] * len(PATH_SCORES)
    return [
        energy_score(observed, paths),
        variogram_score(observed, paths),
        ramp_share(last, paths, capacity, per_hour),
        ramp_share(last, observed[None], capacity, per_hour),
    ]
