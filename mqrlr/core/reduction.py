"""A few weighted scenarios that keep the risk of many.

Methods that keep the paths nearest to the others, such as fast forward selection, keep central ones
and lose a fifth of the spread. Here each path has a vector of features, and the kept ones are those
whose weighted mean is nearest to that of all (kernel herding: Chen, Welling and Smola, 2010).
"""

import numpy as np

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.paths import summarise

#: The table of the features' products grows with the square of this.
MAX_REDUCIBLE = 10_000
#: Times that each kept path may be exchanged.
_SWEEPS = 8
#: Of an equal share, the least probability with which a path is taken.
_LEAST_SHARE = 0.2
#: Against the total's spread at each step: its mean there, the sites' means, and sums over steps.
_OF_THE_MEAN, _OF_THE_SITES, _OF_THE_SUMS = 2.0, 1.0, 2.0


def herd(paths: Floats, probabilities: Floats, keep: int) -> tuple[Ints, Floats]:
    """The indices of `keep` of the `paths`, (scenarios, sites, steps), and their probabilities."""
    if not 1 <= keep <= len(paths):
        raise InputError(f"--reduce must be from 1 to the {len(paths):,} scenarios, not {keep}.")
    if len(paths) > MAX_REDUCIBLE:
        raise InputError(
            f"Reduction takes at most {MAX_REDUCIBLE:,} scenarios. Forecast with fewer --scenarios."
        )
    if keep == len(paths):
        return np.arange(keep), probabilities
    features = _features(paths, probabilities)
    return _nearest_to_zero(features @ features.T, keep)


def _features(paths: Floats, probabilities: Floats) -> Floats:
    """(scenarios, features), each with a mean of 0."""

    def standardised(values: Floats) -> Floats:
        """All columns together get a variance of 1, so those with more MW at stake count more."""
        centred = (values - probabilities @ values).reshape(len(values), -1)
        scaled: Floats = centred / max(np.sqrt((probabilities @ centred**2).sum()), 1e-12)
        return scaled

    def risks(power: Floats) -> list[Floats]:
        mean, spread, low, high = summarise(power, probabilities).values()
        squares = (power - mean) ** 2 / np.maximum(spread, 1e-12)
        return [squares, (low - power).clip(0), (power - high).clip(0)]

    total = paths.sum(axis=1)
    energy, by_step = total.sum(axis=1, keepdims=True), risks(total)
    sums = [energy, *risks(energy), *(x.sum(axis=1) for x in by_step)]
    return np.hstack(
        [
            _OF_THE_MEAN * standardised(total),
            _OF_THE_SITES * standardised(paths.reshape(len(paths), -1)),
            *map(standardised, by_step),
            *(_OF_THE_SUMS * standardised(x) for x in sums),
        ]
    )


def _nearest_to_zero(products: Floats, keep: int) -> tuple[Ints, Floats]:
    """Makes `weights @ products @ weights` small, with `keep` weights above 0 that add up to 1.

    Each place in turn gives up its path, and takes the path and the weight that help most.
    """
    squares = products.diagonal()
    kept, weights = np.full(keep, squares.argmin()), np.zeros(len(squares))
    weights[kept[0]], pull = 1.0, products[kept[0]].copy()
    for turn in range(1, _SWEEPS * keep if keep > 1 else 0):
        if turn >= keep:
            old = kept[turn % keep]
            pull, weights[old] = pull - weights[old] * products[old], 0.0
            pull, weights = pull / weights.sum(), weights / weights.sum()
        error = weights @ pull
        curvature = np.maximum(error - 2 * pull + squares, 1e-12)
        share = ((error - pull) / curvature).clip(_LEAST_SHARE / keep, 1 - _LEAST_SHARE)
        change = share**2 * curvature - 2 * share * (error - pull)
        kept[turn % keep] = new = np.where(weights > 0, np.inf, change).argmin()
        pull = (1 - share[new]) * pull + share[new] * products[new]
        weights *= 1 - share[new]
        weights[new] = share[new]
    return kept, weights[kept] / weights.sum()
