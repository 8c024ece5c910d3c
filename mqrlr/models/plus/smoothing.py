"""Smoothing of direct forecasts along the lead, at steps under an hour.

Trees, and the seams between bands, make a forecast jitter from one lead to the next by more than
the power itself moves in a step. A day ahead nothing tells two neighbouring steps apart but their
place in the hour, so that pattern is taken out first and put back after.
"""

from datetime import timedelta

import numpy as np

from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.models.covariates import known_mean
from mqrlr.models.plus.settings import PlusSettings

_LEADS_PER_HALF_WIDTH = 4


def half_widths(leads: Ints, history: History, settings: PlusSettings) -> Ints:
    """How many leads to either side of each count towards it."""
    grid = history.grid
    widest = grid.steps(settings.of(history).smoothed_over) if grid.per_hour > 1 else 0
    return np.minimum(leads // _LEADS_PER_HALF_WIDTH, widest)


def leads_around(leads: Ints, history: History, settings: PlusSettings) -> Ints:
    """All that count towards these."""
    width = half_widths(leads, history, settings)
    return np.arange((leads - width).min(), (leads + width).max() + 1)


def smooth_leads(
    quantiles: Floats,
    history: History,
    origins: Ints,
    leads: Ints,
    window: timedelta,
    settings: PlusSettings,
) -> Floats:
    """From (origins, `leads_around`, levels) to the `leads`, through a triangular kernel."""
    if not (width := half_widths(leads, history, settings)).any():
        return quantiles
    around = leads_around(leads, history, settings)
    kernel = np.maximum(width[:, None] + 1.0 - np.abs(around - leads[:, None]), 0)
    kernel /= kernel.sum(axis=1, keepdims=True)
    by_place = _pattern_within_the_hour(history, window)

    def pattern(leads: Ints) -> Floats:
        valid = history.first + origins[:, None, None] + leads[:, None]
        return by_place[valid % len(by_place)]

    even: Floats = kernel @ (quantiles - pattern(around))
    return even + pattern(leads)


def _pattern_within_the_hour(history: History, window: timedelta) -> Floats:
    """The mean distance of the power from its hour's mean, by place in the hour."""
    per_hour, power = history.grid.per_hour, history.window(window)
    changes = np.diff(power, prepend=np.nan)
    padding = (history.issue - len(power)) % per_hour, -history.issue % per_hour
    by_place = np.pad(changes, padding, constant_values=np.nan).reshape(-1, per_hour).T
    rise = known_mean(by_place, 0.0)
    pattern = np.cumsum(rise - rise.mean())
    centred: Floats = pattern - pattern.mean()
    return centred
