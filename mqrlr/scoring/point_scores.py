"""Scores of point forecasts, in percent of capacity. Cases that were not observed are NaN."""

import numpy as np

from mqrlr.core.numerics.arrays import Floats


def nmae(observed: Floats, forecast: Floats, capacity: Floats) -> float:
    """The mean of |forecast - observed| / capacity. The median minimises it."""
    return float(np.nanmean(np.abs(_errors(observed, forecast, capacity))))


def nrmse(observed: Floats, forecast: Floats, capacity: Floats) -> float:
    """The root of the mean of ((forecast - observed) / capacity)^2. The mean minimises it."""
    return float(np.sqrt(np.nanmean(_errors(observed, forecast, capacity) ** 2)))


def bias(observed: Floats, forecast: Floats, capacity: Floats) -> float:
    """The mean of (forecast - observed) / capacity: above 0 where forecasts run high."""
    return float(np.nanmean(_errors(observed, forecast, capacity)))


def _errors(observed: Floats, forecast: Floats, capacity: Floats) -> Floats:
    return 100 * (forecast - observed) / capacity
