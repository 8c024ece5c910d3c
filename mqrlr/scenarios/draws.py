"""The random numbers behind every path. All models turn the same uniforms into scenarios."""

import zlib

import numpy as np

from mqrlr.core.numerics.arrays import Floats


def generator(seed: int, issue: int, stream: str) -> np.random.Generator:
    """Random numbers that depend on nothing else: not on the worker, nor on what ran before."""
    return np.random.default_rng([seed, issue % 2**32, zlib.crc32(stream.encode())])


def standard_normals(seed: int, issue: int, site: str, scenarios: int, steps: int) -> Floats:
    """Independent standard normals, (scenarios, steps). A longer horizon extends a shorter one."""
    return generator(seed, issue, site).standard_normal((steps, scenarios)).T


def stratified(draws: Floats) -> Floats:
    """Uniforms with the ranks of `draws`, (scenarios, steps), and one in each of equal strata.

    This Latin hypercube takes the sampling noise out of each step's own distribution.
    """
    by_step, uniforms = np.ascontiguousarray(draws.T), np.empty(draws.shape[::-1])
    middles = (np.arange(len(draws)) + 0.5) / len(draws)
    uniforms[np.arange(len(by_step))[:, None], np.argsort(by_step)] = middles
    return np.ascontiguousarray(uniforms.T)


def preceded_by_gap(uniforms: Floats, gap: int) -> Floats:
    """`uniforms` after those of `gap` unobserved steps, which a recursion must first cross."""
    if gap == 0:
        return uniforms
    rng = np.random.default_rng(zlib.crc32(uniforms[:, 0].tobytes()))
    return np.hstack([stratified(rng.random((len(uniforms), gap))), uniforms])
