"""Scores of whole paths. Arguments are `observed` (steps,) and `paths` (scenarios, steps)."""

import numpy as np

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.numerics.compiled import compiled

#: A ramp is a change of at least this share of the capacity within an hour.
RAMP_SHARE = 0.2
PATH_SCORES = (
    *("energy", "variogram", "ramp_forecast", "ramp_observed"),
    *("energy_covered", "largest_ramp_covered"),
)
_RAMP_HOURS, _INTERVAL = 3, (0.05, 0.95)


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


def energy_and_ramp(paths: Floats, per_hour: int) -> Floats:
    """(2, scenarios): each path's MWh, and its largest change over three hours, up or down."""
    apart = min(_RAMP_HOURS * per_hour, paths.shape[1] - 1)
    changes = np.abs(paths[:, apart:] - paths[:, : paths.shape[1] - apart])
    return np.array([paths.sum(axis=1) / per_hour, changes.max(axis=1)])


def is_covered(observed: Floats, simulated: Floats) -> Floats:
    """Whether each value is in the 90% interval of its row. One that ties is shared out."""
    cases = simulated.shape[-1] + 1
    low = (simulated < observed[..., None]).sum(axis=-1) / cases
    high = ((simulated <= observed[..., None]).sum(axis=-1) + 1) / cases
    inside = (high.clip(*_INTERVAL) - low.clip(*_INTERVAL)) / (high - low)
    return np.where(np.isnan(observed), np.nan, inside)


def score_paths(
    observed: Floats, paths: Floats, capacity: float, per_hour: int, day: slice = slice(None)
) -> list[float]:
    """PATH_SCORES; NaN if a step is not scored. `observed` starts a step before the paths.

    The energy and the largest ramp are those of the steps of a `day`.
    """
    last, observed = observed[0], observed[1:]
    seen, simulated = (energy_and_ramp(x[:, day], per_hour) for x in (observed[None], paths))
    coverage: list[float] = is_covered(seen[:, 0], simulated).tolist()
    if np.isnan(last + observed.sum()):
        return [np.nan] * (len(PATH_SCORES) - len(coverage)) + coverage
    return [
        energy_score(observed, paths),
        variogram_score(observed, paths),
        ramp_share(last, paths, capacity, per_hour),
        ramp_share(last, observed[None], capacity, per_hour),
        *coverage,
    ]
