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

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct, idct

from mqrlr.core.numerics.arrays import Floats
from mqrlr.scenarios.steps_copula import normal_scores

_SMALLEST_EIGENVALUE = 1e-3
# Errors further from normal than this come from outages, not from the wind.
_LEAST_NORMALITY = 0.9
_MOST_SITES_BY_PAIRS = 64
_MOST_FACTORS = 400


def couple_sites(normals: Floats, errors: Floats, rng: np.random.Generator) -> Floats:
    """Correlate `normals`, (sites, scenarios, steps), as the past one-step `errors` were.

    `errors` is (past steps, sites), NaN where a site has none. `normals` is overwritten.
    """
    sites, _, steps = normals.shape
    if sites == 1 or len(errors) < 2 * steps:
        return normals
    scores = normal_scores(errors)
    known = (~np.isnan(scores)).astype(float)
    stride = max(steps // 6, 1)
    stretches = sliding_window_view(np.nan_to_num(scores), steps, axis=0)[::stride]
    covered = sliding_window_view(known, steps, axis=0)[::stride].mean(axis=2)
    past, normality = dct(stretches, norm="ortho", axis=2), _normality(errors, scores)

    components = dct(normals, norm="ortho", axis=2, overwrite_x=True)
    octaves = np.ceil(np.log2(np.arange(steps) + 1))
    for octave in np.unique(octaves):
        band = np.flatnonzero(octaves == octave)
        if sites <= _MOST_SITES_BY_PAIRS:
            wanted = _pairwise_correlation(past[:, :, band], covered) / np.outer(
                normality, normality
            )
            root = _root(shrunk(wanted.clip(-1.0, 1.0), known.T @ known * len(band) / steps))
            components[:, :, band] = np.tensordot(root, components[:, :, band], axes=1)
            continue
        loadings = _loadings(past[:, :, band], covered)
        own = np.sqrt(np.maximum(1 - (loadings**2).sum(axis=1, keepdims=True), 0))
        singles = loadings.astype(np.float32)  # Twice as fast, and only the ranks are used.
        for place in band:
            factors = rng.standard_normal((loadings.shape[1], normals.shape[1]), np.float32)
            components[:, :, place] = singles @ factors + own * components[:, :, place]
    coupled: Floats = idct(components, norm="ortho", axis=2, overwrite_x=True)
    return coupled


def _loadings(components: Floats, covered: Floats) -> Floats:
    """(sites, factors) from (stretches, sites, components), in rows of length 1 at most.

    Where a site has no errors it takes the fleet's mean, which gives it the mean correlation.
    """
    stretches = np.flatnonzero(covered.max(axis=1) > 0.5)
    stretches = stretches[:: max(len(stretches) * components.shape[2] // _MOST_FACTORS, 1)]
    samples = components[stretches].transpose(1, 0, 2).reshape(covered.shape[1], -1)
    known = (covered[stretches].T > 0.5).repeat(components.shape[2], axis=1)
    energy = (samples**2 * known).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    samples = samples * known / np.sqrt(np.maximum(energy, 1e-12))[:, None]
    samples = np.where(known, samples, samples.sum(axis=0) / np.maximum(known.sum(axis=0), 1))
    length = np.linalg.norm(samples, axis=1, keepdims=True)
    loadings: Floats = samples / np.maximum(length, np.sqrt(samples.shape[1]))
    return loadings


def shrunk(correlation: Floats, samples: Floats) -> Floats:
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
    own = pd.DataFrame(errors).corrwith(pd.DataFrame(scores))
    return np.asarray(own.fillna(1.0).clip(lower=_LEAST_NORMALITY), dtype=np.float64)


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
