"""Scenario reduction by fast forward selection (Heitsch and Roemisch, 2003)."""

import numpy as np
from scipy.spatial.distance import pdist, squareform

from mqrlr.arrays import Floats, Ints
from mqrlr.errors import InputError

#: The table of distances grows with the square of this.
MAX_REDUCIBLE = 10_000


def fast_forward(paths: Floats, probabilities: Floats, keep: int) -> tuple[Ints, Floats]:
    """The indices of `keep` of the `paths`, (scenarios, ...), and their new probabilities.

    Each step keeps the path that most lowers the Kantorovich distance to the full set. A dropped
    path's probability goes to the nearest one kept.
    """
    if not 1 <= keep <= len(paths):
        raise InputError(f"--reduce must be from 1 to the {len(paths):,} scenarios, not {keep}.")
    if len(paths) > MAX_REDUCIBLE:
        raise InputError(
            f"Reduction takes at most {MAX_REDUCIBLE:,} scenarios. Forecast with fewer --scenarios."
        )
    distance = squareform(pdist(paths.reshape(len(paths), -1)))
    to_kept = np.full(len(paths), np.inf)
    kept: list[int] = []
    for _ in range(keep):
        cost = np.minimum(distance, to_kept) @ probabilities
        cost[kept] = np.inf
        kept.append(int(cost.argmin()))
        to_kept = np.minimum(to_kept, distance[kept[-1]])
    nearest = distance[kept].argmin(axis=0)
    nearest[kept] = np.arange(keep)  # Of two equal paths, each keeps its own probability.
    weights = np.bincount(nearest, probabilities, keep)
    return np.array(kept), weights / weights.sum()


def summarise(paths: Floats, probabilities: Floats) -> dict[str, Floats]:
    """At each step of (scenarios, steps): what a reduction should keep, and may lose."""
    mean = probabilities @ paths
    low, high = np.quantile(
        paths, [0.05, 0.95], axis=0, weights=probabilities, method="inverted_cdf"
    )
    spread = np.sqrt(probabilities @ (paths - mean) ** 2)
    return {"mean": mean, "standard deviation": spread, "5% quantile": low, "95% quantile": high}
