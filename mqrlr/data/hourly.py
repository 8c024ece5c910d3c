"""Readings at any step up to an hour, to hourly means."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mqrlr.arrays import Floats, Ints
from mqrlr.data.dates import HOUR

#: This many equal intervals in a row establish a step. Fewer may be chance gaps.
_ESTABLISHED_RUN = 12
#: Loggers stamp a few seconds early or late.
LONGEST_STEP = 1.05 * HOUR


@dataclass(frozen=True, eq=False)
class Readings:
    """One value per distinct time, in order."""

    seconds: Floats
    values: Floats
    #: The seconds that each reading stands for.
    steps: Floats
    #: How many rows repeated an earlier time.
    repeats: int
    #: The times that came with different values.
    conflicts: Floats


def merge(seconds: Floats, values: Floats) -> Readings:
    """Sort the rows that have a time and a value; those that share a time give their mean."""
    present = ~np.isnan(seconds) & ~np.isnan(values)
    by_time = pd.Series(values[present]).groupby(seconds[present]).agg(["mean", "min", "max"])
    times = by_time.index.to_numpy(dtype=np.float64)
    agree = np.isclose(by_time["min"], by_time["max"], rtol=1e-9, atol=0)
    merged = np.where(agree, by_time["min"], by_time["mean"])
    return Readings(times, merged, local_steps(times), present.sum() - len(times), times[~agree])


def local_steps(seconds: Floats, *, backwards: bool = False) -> Floats:
    """The step in force at each of these sorted times. Markets do move from hours to quarters.

    Where the step changes, a time takes the one after it, or with `backwards` the one before.
    """
    if len(seconds) < 2:
        return np.full(len(seconds), float(HOUR))
    intervals = pd.Series(np.diff(seconds))
    run_length = intervals.groupby((intervals.diff() != 0).cumsum()).transform("size")
    established = intervals.where((run_length >= _ESTABLISHED_RUN) & (intervals <= HOUR))
    commonest = intervals.mode().min()
    usual = commonest if (intervals == commonest).mean() > 0.25 else intervals.median()
    steps = established.ffill().bfill().fillna(usual).to_numpy(dtype=np.float64)
    return np.pad(steps, (1, 0) if backwards else (0, 1), mode="edge")


def hours_of(readings: Readings) -> Ints:
    """The hour in which each reading starts; for an hourly one, the hour that it mostly covers."""
    lead = np.where(readings.steps > 0.9 * HOUR, HOUR / 2 - 1, 0)
    return ((readings.seconds + lead) // HOUR).astype(np.int64)


def hourly_means(readings: Readings) -> pd.Series:
    """Means by hour, NaN where fewer than half of an hour's readings are present."""
    hours, position = np.unique(hours_of(readings), return_inverse=True)
    weights = readings.steps / HOUR
    covered = np.bincount(position, weights)
    means = np.bincount(position, weights * readings.values) / covered
    return pd.Series(np.where(covered >= 0.5 - 1e-9, means, np.nan), index=hours)


def spell_step(seconds: float) -> str:
    for length, name in ((86_400, "d"), (HOUR, "h"), (60, "min")):
        if seconds % length == 0:
            return f"{seconds / length:.0f} {name}"
    return f"{seconds:.0f} s"
