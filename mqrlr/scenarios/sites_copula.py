"""Dependence between sites: scenario k is the same weather everywhere.

Each site's path is driven by independent standard normals, one per step. An orthonormal cosine
transform splits them into slow and fast components, each component is correlated across sites, and
the transform is undone. Every site is left with independent standard normals, so its own forecast
distribution does not change. The split matters because distant farms share their weather systems
but not their gusts: one correlation for all time scales makes a day-ahead total too narrow.

A large fleet gets no matrix of correlations. Each past sample of a component is a factor, on which
a site loads with its own value in that sample. That gives every pair, near or far, its sample
correlation, in time and memory that are linear in the sites.
"""

from collections.abc import Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np
import pandas as pd
from scipy.fft import dct, idct
from scipy.special import ndtri

from mqrlr.core.numerics.arrays import Floats, Ints, Singles
from mqrlr.scenarios.draws import Draws, generator
from mqrlr.scenarios.steps_copula import normal_scores

_SMALLEST_EIGENVALUE = 1e-3
# Errors further from normal than this come from outages, not from the wind.
_LEAST_NORMALITY = 0.9
_MOST_SITES_BY_PAIRS = 64
_MOST_FACTORS, _ROUNDING = 400, 1e-4
_SCORE_OF_A_BYTE = ndtri((np.arange(256) + 0.5) / 256).astype(np.float32)
_SCORE_OF_A_BYTE /= _SCORE_OF_A_BYTE.std()


def couple_sites(
    shards: Sequence[Sequence[Draws]], errors: Floats, rng: np.random.Generator
) -> Sequence[Iterable[Draws]]:
    """Each shard's draws, with all sites correlated as their past one-step `errors` were.

    Those are (sites, past steps), and NaN where a site has none.
    """
    sites, edges = [*chain(*shards)], np.cumsum([0, *map(len, shards)])
    if len(sites) == 1 or errors.shape[1] < 2 * sites[0].steps:
        return shards
    if len(sites) <= _MOST_SITES_BY_PAIRS:
        coupled = list(_by_pairs(sites, errors.T))
        return [coupled[start:end] for start, end in pairwise(edges)]
    octaves = _loadings_by_octave(errors, sites[0].steps)
    return [
        _ByFactors(sites[start:end], [x[start:end] for x in octaves], rng)
        for start, end in pairwise(edges)
    ]


class _Stretches:
    """Overlapping spans of the past errors' normal scores, each as long as the horizon."""

    def __init__(self, scores: Floats | Singles, steps: int) -> None:
        """`scores` is (past steps, sites)."""
        self.known = ~np.isnan(scores)
        self._scores, self._steps = np.where(self.known, scores, 0), steps
        self._starts = np.arange(0, len(scores) - steps + 1, max(steps // 6, 1))
        #: (stretches, sites): the share of each that has errors.
        counts = [self.known[x : x + steps].sum(axis=0, dtype=np.int32) for x in self._starts]
        self.covered = np.array(counts) / steps

    def components(self, band: Ints, chosen: Ints | slice = slice(None)) -> Floats:
        """(stretches, sites, components)."""
        basis = dct(np.eye(self._steps, dtype=self._scores.dtype), norm="ortho", axis=0)[band]
        parts = [(basis @ self._scores[x : x + self._steps]).T for x in self._starts[chosen]]
        return np.reshape(parts, (-1, self._scores.shape[1], len(band)))


def _octaves(steps: int) -> list[Ints]:
    octaves = np.ceil(np.log2(np.arange(steps) + 1))
    return [np.flatnonzero(octaves == octave) for octave in np.unique(octaves)]


def _by_pairs(sites: Sequence[Draws], errors: Floats) -> Iterator[Draws]:
    steps, scores = sites[0].steps, normal_scores(errors)
    normality, past = _normality(errors, scores), _Stretches(scores, steps)
    components = np.array([site.components() for site in sites])
    pairs = past.known.T.astype(float) @ past.known
    for band in _octaves(steps):
        correlation = _pairwise_correlation(past.components(band), past.covered)
        wanted = (correlation / np.outer(normality, normality)).clip(-1.0, 1.0)
        root = _root(shrink_to_mean(wanted, pairs * len(band) / steps))
        components[:, band] = np.tensordot(root, components[:, band], axes=1)
    return _with_components(sites, components)


@dataclass(frozen=True, eq=False)
class _ByFactors:
    """A shard's draws, as one array over its sites. Each shard draws the same factors again."""

    sites: Sequence[Draws]
    loadings: list[Singles]
    rng: np.random.Generator

    def __iter__(self) -> Iterator[Draws]:
        steps, scenarios, rng = self.sites[0].steps, self.sites[0].scenarios, deepcopy(self.rng)
        components = np.empty((len(self.sites), steps, scenarios), np.float32)
        left = np.empty((len(self.sites), steps, 1), np.float32)
        for band, loadings in zip(_octaves(steps), self.loadings, strict=True):
            left[:, band] = 1 - (loadings**2).sum(axis=1)[:, None, None]
            for place in band:
                components[:, place] = loadings @ _normals(rng, (loadings.shape[1], scenarios))
        # The factors give all of a site's variance, unless its errors have gaps.
        for site, of_site, variance in zip(self.sites, components, left, strict=True):
            if variance.max() > _ROUNDING:
                own = generator(site.seed, site.issue, site.site)
                of_site += np.sqrt(variance.clip(0)) * _normals(own, (steps, scenarios))
        return _with_components(self.sites, components)


def _normals(rng: np.random.Generator, shape: tuple[int, int]) -> Singles:
    """With 256 values each, which takes a fifth of the time. A draw is a sum of many."""
    count = shape[0] * shape[1]
    random_bytes = rng.integers(0, 2**64, -(-count // 8), np.uint64).view(np.uint8)
    normals: Singles = _SCORE_OF_A_BYTE.take(random_bytes[:count].reshape(shape))
    return normals


def _with_components(sites: Sequence[Draws], components: Floats | Singles) -> Iterator[Draws]:
    normals = idct(components, norm="ortho", axis=1, overwrite_x=True)
    return (replace(site, coupled=x) for site, x in zip(sites, normals, strict=True))


def _loadings_by_octave(errors: Floats, steps: int) -> list[Singles]:
    """Single precision is twice as fast, and only the ranks of the draws are used."""
    scores = np.empty(errors.T.shape, np.float32)
    for first in range(0, len(errors), _MOST_SITES_BY_PAIRS):
        part = slice(first, first + _MOST_SITES_BY_PAIRS)
        scores[:, part] = normal_scores(errors[part].T)
    past = _Stretches(scores, steps)
    return [_loadings(past, band).astype(np.float32) for band in _octaves(steps)]


def _loadings(past: _Stretches, band: Ints) -> Floats:
    """(sites, factors), in rows of length 1 at most.

    Where a site has no errors it takes the fleet's mean, which gives it the mean correlation.
    """
    chosen = np.flatnonzero(past.covered.max(axis=1) > 0.5)
    chosen = chosen[:: max(len(chosen) * len(band) // _MOST_FACTORS, 1)]
    known = (past.covered[chosen].T > 0.5).repeat(len(band), axis=1)
    samples = past.components(band, chosen).swapaxes(0, 1).reshape(known.shape)
    energy = (samples**2 * known).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    samples = samples * known / np.sqrt(np.maximum(energy, 1e-12))[:, None]
    samples = np.where(known, samples, samples.sum(axis=0) / np.maximum(known.sum(axis=0), 1))
    length = np.linalg.norm(samples, axis=1, keepdims=True)
    loadings: Floats = samples / np.maximum(length, np.sqrt(samples.shape[1]))
    return loadings


def shrink_to_mean(correlation: Floats, samples: Floats) -> Floats:
    """Pull each pair towards the mean of all pairs, the more the fewer `samples` it rests on.

    The weights are empirical Bayes. Shrinking towards zero instead would narrow the total.
    """
    pairs = ~np.eye(len(correlation), dtype=bool)
    if not samples[pairs].any():
        return np.eye(len(correlation))
    noise = ((1 - correlation**2) ** 2 + 1e-6) / np.maximum(samples, 1e-9)
    mean = np.average(correlation[pairs], weights=samples[pairs])
    signal = np.average(((correlation - mean) ** 2 - noise)[pairs], weights=samples[pairs])
    trust = max(signal, 0.0) / (max(signal, 0.0) + noise)
    return np.where(pairs, mean + trust * (correlation - mean), 1.0)


def _normality(errors: Floats, scores: Floats) -> Floats:
    """Each site's correlation between its errors and their normal scores.

    A model turns the normals into errors with heavy tails. To first order, that multiplies the
    correlation between two sites by both their normalities, so the normals need that much more.
    """
    correlations = pd.DataFrame(errors).corrwith(pd.DataFrame(scores))
    return np.asarray(correlations.fillna(1.0).clip(lower=_LEAST_NORMALITY), dtype=np.float64)


def _pairwise_correlation(components: Floats, covered: Floats) -> Floats:
    """From (stretches, sites, components), each pair over the stretches that both sites cover."""
    products = np.tensordot(components, components, axes=([0, 2], [0, 2]))
    energy = (components**2).sum(axis=2).T @ covered
    correlation: Floats = products / np.sqrt(np.maximum(energy * energy.T, 1e-12))
    return correlation


def _root(correlation: Floats) -> Floats:
    """A square root with rows of length 1. Pairwise estimates need not be positive definite."""
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(values, _SMALLEST_EIGENVALUE))) @ vectors.T
    unit_rows: Floats = root / np.linalg.norm(root, axis=1, keepdims=True)
    return unit_rows
