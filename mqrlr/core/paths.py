"""Sets of scenario paths: their quantiles, and their reduction to a few."""

import numpy as np
import scipy  # Loads scipy.spatial on first use, which a run of the feed then does without.
from numpy.typing import ArrayLike

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats, Ints

#: The table of distances grows with the square of this.
MAX_REDUCIBLE = 10_000


def fast_forward(paths: Floats, probabilities: Floats, keep: int) -> tuple[Ints, Floats]:
    """The indices of `keep` of the `paths`, (scenarios, ...), and their new probabilities.

    Fast forward selection (Heitsch and Roemisch, 2003): each round keeps the path that most lowers
    the Kantorovich distance to the full set. A dropped path's probability goes to the nearest kept.
    """
    if not 1 <= keep <= len(paths):
        raise InputError(f"--reduce must be from 1 to the {len(paths):,} scenarios, not {keep}.")
    if len(paths) > MAX_REDUCIBLE:
        raise InputError(
            f"Reduction takes at most {MAX_REDUCIBLE:,} scenarios. Forecast with fewer --scenarios."
        )
    pairs = scipy.spatial.distance.pdist(paths.reshape(len(paths), -1))
    distance = scipy.spatial.distance.squareform(pairs)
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


def empirical_quantiles(paths: Floats, levels: Floats) -> Floats:
    """(steps, levels) from equally likely paths, (scenarios, steps)."""
    # np.quantile(method="hazen"), at a fifth of its cost, which a backtest pays 35,000 times.
    ranks = (np.arange(len(paths)) + 0.5) / len(paths)
    return np.array([np.interp(levels, ranks, step) for step in np.sort(paths.T.copy())])


def weighted_quantiles(paths: Floats, probabilities: Floats, levels: ArrayLike) -> Floats:
    """(steps, levels) from paths that may differ in probability."""
    levels = np.asarray(levels, dtype=float)
    if np.ptp(probabilities) == 0:
        return empirical_quantiles(paths, levels)
    by_level: Floats = np.quantile(
        paths, levels, axis=0, weights=probabilities, method="inverted_cdf"
    )
    return by_level.T


def median(
    quantiles: Floats, levels: Floats, paths: Floats, probabilities: Floats | None = None
) -> Floats:
    """Each step's quantile at 0.5 if that is among the `levels`, and else that of the paths."""
    if (is_middle := levels == 0.5).any():
        middle: Floats = quantiles[:, is_middle.argmax()]
        return middle
    weights = np.ones(len(paths)) if probabilities is None else probabilities
    return weighted_quantiles(paths, weights, [0.5])[:, 0]
