"""Is a difference more than noise? Hourly losses are autocorrelated, and all here allow for it."""

from functools import cache

import numpy as np
from scipy.fft import dct
from scipy.special import ndtri, stdtr

from mqrlr.arrays import Floats

_RESAMPLES = 2000
_FEWEST_HOURS = 20


def diebold_mariano(difference: Floats, horizon: int) -> float:
    """The two-sided p-value that the mean loss `difference` is 0; NaN for too few hours.

    The long-run variance is the equal-weighted cosine estimate with its Student's t reference
    (Lazarus, Lewis, Stock and Watson, 2018), which holds its size better than Newey-West.
    """
    difference = difference[~np.isnan(difference)]
    hours = len(difference)
    if hours < _FEWEST_HOURS:
        return np.nan
    terms = max(int(min(0.4 * hours ** (2 / 3), hours / (3 * horizon))), 2)
    variance = np.mean(dct(difference, norm="ortho")[1 : terms + 1] ** 2)
    if variance == 0:
        return float(difference.mean() == 0)
    return float(2 * stdtr(terms, -abs(difference.mean()) / np.sqrt(variance / hours)))


def ratio_interval(loss: Floats, reference: Floats, horizon: int) -> tuple[float, float]:
    """A 95% interval of mean `loss` over mean `reference`, by a circular block bootstrap."""
    scored = ~np.isnan(loss + reference)
    hours = int(scored.sum())
    if hours < _FEWEST_HOURS or not reference[scored].any():
        return np.nan, np.nan
    block = min(max(round(hours**0.5), 2 * horizon), hours // 4)
    members = np.add.outer(np.arange(hours), np.arange(block)) % hours
    starts = np.random.default_rng(0).integers(hours, size=(_RESAMPLES, hours // block))
    above, below = (x[scored][members].sum(axis=1)[starts].sum(axis=1) for x in (loss, reference))
    low, high = np.quantile(above / np.maximum(below, 1e-300), [0.025, 0.975])
    return float(low), float(high)


@cache
def noise_band(hours: int, horizon: int, levels: tuple[float, ...]) -> tuple[float, float]:
    """The probability MAE, in percent, that a perfect forecaster stays within nine times in ten.

    Forecasts `horizon` hours ahead share all but one of their hourly shocks with their
    neighbours. The shocks are taken as equal, as for a random walk, which gives the widest band.
    """
    rng = np.random.default_rng(0)
    thresholds = ndtri(levels) * np.sqrt(horizon)
    errors = np.empty(_RESAMPLES)
    for draw in range(_RESAMPLES):
        walk = np.append(0.0, rng.standard_normal(hours + horizon - 1).cumsum())
        overlapping = np.sort(walk[horizon:] - walk[:-horizon])
        errors[draw] = np.abs(np.searchsorted(overlapping, thresholds) / hours - levels).mean()
    low, high = 100 * np.quantile(errors, [0.05, 0.95])
    return float(low), float(high)
