"""Dependence between sites: scenario k is the same weather everywhere.

Each site's path is driven by independent standard normals, one per step. An orthonormal cosine
transform splits them into slow and fast components, each component is correlated across sites, and
the transform is undone. Every site is left with independent standard normals, so its own forecast
distribution does not change. The split matters because distant farms share their weather systems
but not their gusts: one correlation for all time scales makes a day-ahead total too narrow.
"""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct, idct

from mqrlr.core.arrays import Floats
from mqrlr.scenarios.steps_copula import normal_scores

_SMALLEST_EIGENVALUE = 1e-3
# Errors further from normal than this come from outages, not from the wind.
_LEAST_NORMALITY = 0.9


def couple_sites(normals: Floats, errors: Floats) -> Floats:
    """Correlate `normals`, (sites, scenarios, steps), as the past one-step `errors` were.

    `errors` is (past steps, sites), NaN where a site has none.
    """
    sites, _, steps = normals.shape
    if sites == 1 or len(errors) < 2 * steps:
        return normals
    scores = normal_scores(errors)
    known = (~np.isnan(scores)).astype(float)
    stride = max(steps // 6, 1)
    stretches = sliding_window_view(np.nan_to_num(scores), steps, axis=0)[::stride]
    covered = sliding_window_view(known, steps, axis=0)[::stride].mean(axis=2)
    past = dct(stretches, norm="ortho", axis=2)
    normality = _normality(errors, scores)
    dilution, shared_steps = np.outer(normality, normality), known.T @ known

    components = dct(normals, norm="ortho", axis=2)
    octaves = np.ceil(np.log2(np.arange(steps) + 1))
    for octave in np.unique(octaves):
        band = octaves == octave
        samples = shared_steps * band.sum() / steps
        wanted = _pairwise_correlation(past[:, :, band], covered)
        correlation = shrunk((wanted / dilution).clip(-1.0, 1.0), samples)
        components[:, :, band] = np.tensordot(_root(correlation), components[:, :, band], axes=1)
    coupled: Floats = idct(components, norm="ortho", axis=2)
    return coupled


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
