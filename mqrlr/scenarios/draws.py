"""The random numbers behind every path. All models turn the same uniforms into scenarios."""

import zlib
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, idct

from mqrlr.core.numerics.arrays import Floats, Ints, Singles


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
    #: (steps, scenarios): the cosine components that come from the fleet, if there is one.
    shared: Floats | Singles | None = None
    #: (steps, 1): the weight that is left for each of its own.
    own: Floats | float = 1.0

    def components(self) -> Floats:
        """(steps, scenarios): its own normals, split into slow and fast movements."""
        components: Floats = dct(self._independent().T, norm="ortho", axis=0, overwrite_x=True)
        return components

    def normals(self) -> Floats:
        """(scenarios, steps)."""
        if self.shared is None:
            return self._independent()
        coupled: Floats = idct(self.shared + self.own * self.components(), norm="ortho", axis=0)
        return coupled.T

    def _independent(self) -> Floats:
        return standard_normals(self.seed, self.issue, self.site, self.scenarios, self.steps)


def stratified(draws: Floats) -> Floats:
    """Uniforms with the ranks of `draws`, (scenarios, steps), and one in each of equal strata.

    This Latin hypercube takes the sampling noise out of each step's own distribution.
    """
    uniforms, middles = np.empty(draws.shape), (np.arange(len(draws)) + 0.5) / len(draws)
    uniforms[_order(draws.T), np.arange(draws.shape[1])[:, None]] = middles
    return uniforms


def _order(rows: Floats) -> Ints:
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
    return np.hstack([stratified(rng.random((len(uniforms), gap))), uniforms])
