"""Is a difference more than noise? Losses are autocorrelated, and all here allow for it.

`overlap` is how many successive forecasts share part of their lead time.
"""

from functools import cache

import numpy as np
from scipy.fft import dct
from scipy.special import ndtri, stdtr, stdtrit

from mqrlr.core.numerics.arrays import Floats

_RESAMPLES = 2000
FEWEST_CASES = 20


def diebold_mariano(difference: Floats, overlap: int) -> float:
    """The two-sided p-value that the mean loss `difference` is 0; NaN for too few cases."""
    mean, error, freedom = _mean_and_error(difference, overlap)
    return float(mean == 0) if error == 0 else float(2 * stdtr(freedom, -abs(mean) / error))


def mean_interval(difference: Floats, overlap: int) -> tuple[float, float]:
    """The 95% interval of its mean, which holds 0 just when `diebold_mariano` is above 0.05."""
    mean, error, freedom = _mean_and_error(difference, overlap)
    margin = float(stdtrit(freedom, 0.975)) * error
    return mean - margin, mean + margin


def _mean_and_error(difference: Floats, overlap: int) -> tuple[float, float, int]:
    """With the degrees of freedom of Student's t. NaN for too few cases.

    The long-run variance is the equal-weighted cosine estimate (Lazarus, Lewis, Stock and Watson,
    2018), which holds its size better than Newey-West.
    """
    difference = difference[~np.isnan(difference)]
    cases = len(difference)
    if cases < FEWEST_CASES:
        return np.nan, np.nan, 1
    terms = max(int(min(0.4 * cases ** (2 / 3), cases / (3 * overlap))), 2)
    variance = np.mean(dct(difference, norm="ortho")[1 : terms + 1] ** 2)
    return float(difference.mean()), float(np.sqrt(variance / cases)), terms


@cache
def noise_band(cases: int, overlap: int, levels: tuple[float, ...]) -> tuple[float, float]:
    """The probability MAE, in percent, that a perfect forecaster stays within nine times in ten.

    Overlapping forecasts share all but one of their shocks with their neighbours. The shocks are
    taken as equal, as for a random walk, which gives the widest band.
    """
    rng = np.random.default_rng(0)
    thresholds = ndtri(levels) * np.sqrt(overlap)
    errors = np.empty(_RESAMPLES)
    for draw in range(_RESAMPLES):
        walk = np.append(0.0, rng.standard_normal(cases + overlap - 1).cumsum())
        overlapping = np.sort(walk[overlap:] - walk[:-overlap])
        errors[draw] = np.abs(np.searchsorted(overlapping, thresholds) / cases - levels).mean()
    low, high = 100 * np.quantile(errors, [0.05, 0.95])
    return float(low), float(high)


def change_of_spread(
    days: Floats, resamples: int = 1000, run: int = 3
) -> tuple[float, float, float]:
    """In percent, the first column's standard deviation over the second's, with its 95% interval.

    That is from resampling runs of days, and is NaN for too few.
    """
    if len(days) < 2 or not days[:, 1].std():
        return np.nan, np.nan, np.nan
    firsts = np.random.default_rng(0).integers(len(days), size=(resamples, len(days), 1))
    drawn = (firsts + np.arange(run)).reshape(resamples, -1)[:, : len(days)]
    first, second = np.vstack([days[None], days[drawn % len(days)]]).std(axis=1).T
    change, *others = 100 * (first / np.maximum(second, 1e-12) - 1)
    low, high = np.quantile(others, [0.025, 0.975]).tolist()
    return (change, low, high) if len(days) >= FEWEST_CASES else (change, np.nan, np.nan)
