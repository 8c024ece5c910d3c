"""The random numbers behind every path. All models turn the same uniforms into scenarios."""

import zlib
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from mqrlr.core.numerics.arrays import Floats, Ints, Singles
from mqrlr.core.numerics.compiled import compiled


def generator(seed: int, issue: int, stream: str) -> np.random.Generator:
    """Random numbers that depend on nothing else: not on the worker, nor on what ran before."""
    return np.random.default_rng([seed, issue % 2**32, zlib.crc32(stream.encode())])


def standard_normals(seed: int, issue: int, site: str, scenarios: int, steps: int) -> Floats:
    """Independent standard normals, (scenarios, steps). A longer horizon extends a shorter one."""
    return generator(seed, issue, site).standard_normal((steps, scenarios)).T


@dataclass(frozen=True, eq=False)
class Draws:
    """What a site's normals are made from, by whichever process needs them."""

    seed: int
    issue: int
    site: str
    scenarios: int
    steps: int
    #: (steps, scenarios): its normals as they move with a fleet's, if it is in one.
    coupled: Floats | Singles | None = None

    def components(self) -> Floats:
        """(steps, scenarios): its independent normals, split into slow and fast movements."""
        components: Floats = dct(self._independent().T, norm="ortho", axis=0, overwrite_x=True)
        return components

    def normals(self) -> Floats | Singles:
        """(scenarios, steps)."""
        return self._independent() if self.coupled is None else self.coupled.T

    def _independent(self) -> Floats:
        return standard_normals(self.seed, self.issue, self.site, self.scenarios, self.steps)


def stratify(draws: Floats | Singles) -> Floats:
    """Uniforms with the ranks of `draws`, (scenarios, steps), and one in each of equal strata.

    This Latin hypercube takes the sampling noise out of each step's own distribution.
    """
    return _in_order((np.arange(len(draws)) + 0.5) / len(draws), _order(draws.T)).T


@compiled
def _in_order(ascending: Floats, order: Ints) -> Floats:
    placed = np.empty(order.shape)
    for row in range(len(order)):
        for rank in range(len(ascending)):
            placed[row, order[row, rank]] = ascending[rank]
    return placed


def _order(rows: Floats | Singles) -> Ints:
    """np.argsort of finite numbers in half its time: each carries its place in its last bits."""
    places = (1 << rows.shape[1].bit_length()) - 1
    keys = np.array(rows, np.float64, order="C").view(np.int64)
    keys &= ~places
    keys |= np.arange(rows.shape[1])
    keys.view(np.float64).sort()
    keys &= places
    return keys


def preceded_by_gap(uniforms: Floats, gap: int) -> Floats:
    """`uniforms` after those of `gap` unobserved steps, which a recursion must first cross."""
    if gap == 0:
        return uniforms
    rng = np.random.default_rng(zlib.crc32(uniforms[:, 0].tobytes()))
    return np.hstack([stratify(rng.random((len(uniforms), gap))), uniforms])
