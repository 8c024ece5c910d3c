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
    # np.argsort takes twice as long as sorting numbers that carry their place in their last bits.
    keys, places = np.array(draws.T, np.float64, order="C"), (1 << len(draws).bit_length()) - 1
    _write_places(keys.view(np.int64), places)
    keys.sort()
    _to_strata(keys, (np.arange(len(draws)) + 0.5) / len(draws), places)
    return keys.T


@compiled
def _write_places(keys: Ints, places: int) -> None:
    for row in range(keys.shape[0]):
        for place in range(keys.shape[1]):
            keys[row, place] = keys[row, place] & ~places | place


@compiled
def _to_strata(ordered: Floats, strata: Floats, places: int) -> None:
    """In place: each stratum goes where the key of its rank came from."""
    for row in range(len(ordered)):
        order = ordered[row].view(np.int64) & places
        for rank in range(len(strata)):
            ordered[row, order[rank]] = strata[rank]


def preceded_by_gap(uniforms: Floats, gap: int) -> Floats:
    """`uniforms` after those of `gap` unobserved steps, which a recursion must first cross."""
    if gap == 0:
        return uniforms
    rng = np.random.default_rng(zlib.crc32(uniforms[:, 0].tobytes()))
    return np.hstack([stratify(rng.random((len(uniforms), gap))), uniforms])
