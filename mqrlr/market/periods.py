"""Equal spans of time, and the means of readings, prices and bids over them."""

from math import gcd
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site import Readings
from mqrlr.core.time_grid import TimeGrid


class Periods(NamedTuple):
    """Their starts are in seconds from 1970 UTC."""

    starts: Floats
    seconds: float

    @classmethod
    def of(cls, grid: TimeGrid, steps: range) -> Self:
        return cls(np.asarray(steps, dtype=float) * grid.seconds, grid.seconds)

    @classmethod
    def between(cls, start: float, end: float, seconds: float) -> Self:
        return cls(np.arange(start, end, seconds, dtype=float), seconds)

    @property
    def ends(self) -> Floats:
        return self.starts + self.seconds

    @property
    def hours(self) -> float:
        return self.seconds / 3600

    @property
    def times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.starts.astype("datetime64[s]"), tz="UTC").as_unit("us")


def mean_over(readings: Readings, periods: Periods, least_cover: float = 1.0) -> Floats:
    """NaN for a period of which the readings cover less than that share."""
    first = np.searchsorted(readings.starts, periods.starts, side="right").clip(1) - 1
    counts = (np.searchsorted(readings.starts, periods.ends) - first).clip(0)
    period = np.arange(len(counts)).repeat(counts)
    row = first[period] + np.arange(len(period)) - (np.cumsum(counts) - counts)[period]
    starts, following = readings.starts[row], readings.starts.take(row + 1, mode="clip")
    stops = np.minimum(
        starts + readings.lengths[row], np.where(following > starts, following, np.inf)
    )
    seconds = np.minimum(stops, periods.ends[period]) - np.maximum(starts, periods.starts[period])
    shares = seconds.clip(0) / periods.seconds
    cover = np.bincount(period, shares, len(counts))
    total = np.bincount(period, shares * np.where(shares > 0, readings.values[row], 0), len(counts))
    means: Floats = total / np.where(cover >= least_cover - 1e-9, cover, np.nan)
    # A price must equal a floor that it is written as.
    return means.round(10)


def resample(values: Floats, source: Periods, target: Periods, outside: float = np.nan) -> Floats:
    """The means along the last axis in other periods. The `source` periods have no gaps."""
    part = gcd(int(source.seconds), int(target.seconds))
    instants = target.starts[:, None] + np.arange(0, target.seconds, part)
    places = ((instants - source.starts[0]) // source.seconds).astype(int)
    is_inside = (places >= 0) & (places < len(source.starts))
    means: Floats = np.where(is_inside, values.take(places, -1, mode="clip"), outside).mean(-1)
    return means
