"""Covariates from weather forecasts: speeds, directions and the terms of a power curve."""

from itertools import pairwise

import numpy as np

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.variable import Quantity
from mqrlr.models.covariates import Columns
from mqrlr.models.weather.outlook import NOW, Outlook

# In m/s: roughly where turbines start, climb fastest, and reach their rating.
_POWER_CURVE = (1.5, 3.0, 5.0, 7.0, 10.0, 13.0)
#: The curve learns from leads up to this. Longer ones are calibrated apart.
LEARNED_HOURS = 48


def from_outlook(outlook: Outlook, grid: TimeGrid) -> Columns:
    """Every column at the step, and the hub's speed in detail.

    The season is left out: with a year or two of history, trees learn those years' own weather.
    """
    imputer, speed = outlook.imputer, outlook.speed
    columns = dict(zip(imputer.names, outlook.around[..., NOW], strict=True))
    speeds = outlook.around[imputer.rows_of(imputer.speeds)]
    for name, column_values in zip(imputer.speeds, speeds, strict=True):
        columns[f"{name}, mean of 3 h"] = _mean(column_values, 1)
    if len(speeds) > 1:
        usual = imputer.mean[imputer.rows_of(imputer.speeds), None, None]
        relative = (speeds / np.maximum(usual, 1e-9)).mean(axis=0)
        columns |= {f"all speeds, mean of {2 * x + 1} h": _mean(relative, x) for x in (0, 1, 3)}
    if len(imputer.hubs) > 1:
        columns["disagreement"] = outlook.around[imputer.rows_of(imputer.hubs), :, NOW].std(axis=0)

    columns |= {f"speed, {shift:+} h": speed[:, NOW + shift] for shift in (-3, -2, -1, 0, 1, 2, 3)}
    columns |= {f"speed, mean of {2 * x + 1} h": _mean(speed, x) for x in (2, 3, 6)}
    columns["spread of speed over 7 h"] = speed[:, NOW - 3 : NOW + 4].std(axis=1)
    columns["change from the run before"] = speed[:, NOW] - outlook.earlier_speed
    consensus = _mean(speed, 1) - 0.4 * columns["change from the run before"]
    for low, high in pairwise(_POWER_CURVE):
        columns[f"speed from {low:g} to {high:g} m/s"] = consensus.clip(low, high)
    for name in imputer.directions:
        columns[f"{name} x speed"] = columns[name] * consensus
        direction = outlook.around[imputer.names.index(name)]
        columns[f"{name}, change over 6 h"] = direction[:, NOW + 3] - direction[:, NOW - 3]
    for name, quantity, column_values in zip(
        imputer.names, imputer.quantities, outlook.around, strict=True
    ):
        if quantity == Quantity.SPREAD:  # One hour's spread is itself noisy.
            columns[f"{name}, mean of 7 h"] = _mean(column_values, 3)
    columns["rise of speed over 4 h"] = speed[:, NOW + 2] - speed[:, NOW - 2]
    columns["speed after less before"] = (speed[:, NOW + 1 :] - speed[:, :NOW]).mean(axis=1)
    columns["lead of the weather"] = outlook.lead_hours.clip(max=LEARNED_HOURS)

    angle = 2 * np.pi * (outlook.valid % grid.per_day) / grid.per_day
    waves = {"daily sine": np.sin(angle), "daily cosine": np.cos(angle)}
    return columns | waves | {f"{name} x speed": x * speed[:, NOW] for name, x in waves.items()}


def _mean(values: Floats, reach: int) -> Floats:
    mean: Floats = values[:, NOW - reach : NOW + reach + 1].mean(axis=1)
    return mean
