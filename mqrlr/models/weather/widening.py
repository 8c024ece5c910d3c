"""Forecasts from weather at longer leads than training saw, widened towards climatology."""

import numpy as np
from scipy.special import ndtr, ndtri

from mqrlr.core.numerics.arrays import Floats

#: Hours at which a weather model's anomalies of wind at one place correlate with the real ones
#: at 1/e. Global models lose about as much by the fifth day.
_PREDICTABLE_HOURS = 110.0
CLIMATE_LEVELS = (np.arange(200) + 0.5) / 200


def skill_left(lead_hours: Floats, seen_hours: Floats | float) -> Floats:
    """The share of the anomaly's correlation at the longest lead seen that is left at each lead."""
    left: Floats = np.exp(-np.maximum(lead_hours**2 - seen_hours**2, 0) / _PREDICTABLE_HOURS**2)
    return left


def towards_climatology(
    quantiles: Floats, levels: Floats, climate: Floats, skill: Floats
) -> Floats:
    """In normal scores, the power is `skill` times the forecast one, plus an independent rest.

    `climate` has the power's quantiles at CLIMATE_LEVELS. Both ends of a mass in it count.
    """
    ordered, shares = np.sort(quantiles), CLIMATE_LEVELS
    below = [
        shares[np.searchsorted(climate, ordered, x).clip(0, len(shares) - 1)]
        for x in ("left", "right")
    ]
    scores = ndtri(below[0] + levels * (below[1] - below[0]))
    middle, kept = (
        np.median(scores[:, np.abs(levels - 0.5) < 0.16], axis=1, keepdims=True),
        skill[:, None],
    )
    distance = np.sqrt(kept**2 * (scores - middle) ** 2 + (1 - kept**2) * ndtri(levels) ** 2)
    below_each: Floats = ndtr(kept * middle + np.sign(levels - 0.5) * distance)
    return np.interp(below_each, shares, climate)
