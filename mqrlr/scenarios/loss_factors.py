"""Mixtures: a forecast times a random factor, such as the share of turbines that a storm spares.

The factor is independent of the forecast's own error, and changes slowly along each path.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from mqrlr.core.numerics.arrays import Floats
from mqrlr.scenarios.draws import stratify

#: The levels at which a mixture is worked out.
FINE_LEVELS = (np.arange(200) + 0.5) / 200
#: A loss factor that is less likely than this changes no quantile.
NEGLIGIBLE = 0.004


@dataclass(frozen=True, eq=False)
class LossFactor:
    #: Ascending.
    factors: Floats
    #: (steps, factors)
    chances: Floats
    #: (scenarios, steps) uniform. A low one gets a low factor.
    ranks: Floats

    @classmethod
    def certain(cls, factor: float, uniforms: Floats) -> Self:
        return cls(np.array([factor]), np.ones((uniforms.shape[1], 1)), uniforms)

    def beyond(self, foreseen: Floats) -> Self:
        """Less the chance at each step that the forecast gives such a loss factor already."""
        is_usual = self.factors == 1
        chance = self.chances[:, ~is_usual].sum(axis=1)
        rest = (chance - foreseen).clip(0) / np.maximum(1 - foreseen, 1e-9)
        chances = self.chances * (rest / np.maximum(chance, 1e-9))[:, None]
        chances[:, is_usual] = 1 - rest[:, None]
        return type(self)(self.factors, chances.clip(0), self.ranks)

    def apply(self, fine: Floats, paths: Floats) -> tuple[Floats, Floats]:
        """To quantiles at FINE_LEVELS, (steps, levels), and to paths."""
        fine, paths = fine.copy(), paths.copy()
        below = self.chances.cumsum(axis=1)[:, :-1]
        for step in np.flatnonzero(self.chances @ (self.factors != 1) > NEGLIGIBLE):
            values = np.outer(self.factors, fine[step]).ravel()
            order = np.argsort(values)
            shares = self.chances[step].repeat(len(FINE_LEVELS))[order].cumsum()
            fine[step] = values[order[np.searchsorted(shares, FINE_LEVELS * shares[-1])]]
            paths[:, step] *= self.factors[np.searchsorted(below[step], self.ranks[:, step])]
        return fine, paths


def spare_normals(uniforms: Floats, shift: int) -> Floats:
    """Each scenario borrows another's draws: independent of its own, and coupled across sites."""
    normals: Floats = ndtri(np.roll(uniforms, shift, axis=0))
    return normals


def lasting_ranks(normals: Floats, memory: float) -> Floats:
    """Uniforms whose correlation along each path falls to 1/e in `memory` steps."""
    kept = np.exp(-1 / memory)
    shocks = np.hstack([normals[:, :1], np.sqrt(1 - kept**2) * normals[:, 1:]])
    for step in range(1, shocks.shape[1]):
        shocks[:, step] += kept * shocks[:, step - 1]
    return stratify(shocks)
