"""Rows at any step up to an hour, to readings, and readings to the means of a grid's steps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mqrlr.core.numerics.arrays import Bools, Floats, Ints
from mqrlr.core.site import Readings
from mqrlr.core.time_grid import TimeGrid
from mqrlr.io.text.dates import DAY_SECONDS, HOUR_SECONDS

#: Loggers stamp a few seconds early or late, so an interval may be this share of itself off.
JITTER = 0.05
LONGEST_STEP = (1 + JITTER) * HOUR_SECONDS

#: This many equal intervals in a row establish a step. Fewer may be chance gaps.
_ESTABLISHED_RUN = 12


@dataclass(frozen=True, eq=False)
class Merged:
    readings: Readings
    #: How many rows repeated an earlier time.
    repeats: int
    #: The times that came with different values.
    conflicts: Floats


def merge(seconds: Floats, values: Floats) -> Merged:
    """Sort the rows that have a time and a value; those that share a time give their mean."""
    present = ~np.isnan(seconds) & ~np.isnan(values)
    order = np.flatnonzero(present)[np.argsort(seconds[present], kind="stable")]
    seconds, values = np.asarray(seconds[order], float), np.asarray(values[order], float)
    firsts = np.flatnonzero(np.diff(seconds, prepend=np.nan) != 0)
    times, agree = seconds[firsts], np.full(len(firsts), True)
    if len(firsts) < len(order):
        low, high, total = (x.reduceat(values, firsts) for x in (np.minimum, np.maximum, np.add))
        agree = np.isclose(low, high, rtol=1e-9, atol=0)
        values = np.where(agree, low, total / np.diff(firsts, append=len(order)))
    readings = Readings(times, local_steps(times), values)
    return Merged(readings, len(order) - len(times), times[~agree])


def local_steps(seconds: Floats, *, backwards: bool = False) -> Floats:
    """The step in force at each of these sorted times. Markets do move from hours to quarters.

    Where the step changes, a time takes the one after it, or with `backwards` the one before.
    """
    if len(seconds) < 2:
        return np.full(len(seconds), float(HOUR_SECONDS))
    intervals = np.diff(np.asarray(seconds, float))
    lengths = np.diff(np.flatnonzero(np.diff(intervals, prepend=np.nan, append=np.nan) != 0))
    is_established = (lengths.repeat(lengths) >= _ESTABLISHED_RUN) & (intervals <= HOUR_SECONDS)
    if is_established.any():
        places = np.where(is_established, np.arange(len(intervals)), is_established.argmax())
        steps = intervals[np.maximum.accumulate(places)]
    else:
        distinct, counts = np.unique(intervals, return_counts=True)
        is_common = counts.max() > 0.25 * len(intervals)
        usual = distinct[counts.argmax()] if is_common else np.median(intervals)
        steps = np.full(len(intervals), usual)
    return np.pad(steps, (1, 0) if backwards else (0, 1), mode="edge")


def step_means(readings: Readings, grid: TimeGrid) -> pd.Series:
    """Means by index, NaN where the readings cover under half of a step."""
    source, indices, seconds = _overlaps(readings, grid)
    weights = seconds / grid.seconds
    if (weights == 1).all() and (np.diff(indices) > 0).all():
        return pd.Series(readings.values[source], index=indices)
    steps, row = np.unique(indices, return_inverse=True)
    covered = np.bincount(row, weights)
    means = np.bincount(row, weights * readings.values[source]) / covered
    return pd.Series(np.where(covered >= 0.5 - 1e-9, means, np.nan), index=steps)


def closing_readings(readings: Readings, grid: TimeGrid, indices: Ints) -> Floats | None:
    """(indices, 2): each step's last whole reading, and the one before. None if none are finer."""
    fine = readings.take(readings.lengths < 0.9 * grid.seconds)
    if not len(fine.starts):
        return None
    last = np.searchsorted(ends(fine, grid), (indices + 1.0) * grid.seconds, side="right") - 1
    rows = last[:, None] - np.arange(2)
    is_own = (rows >= 0) & (ends(fine, grid)[rows.clip(0)] > indices[:, None] * grid.seconds)
    return np.where(is_own, fine.values[rows.clip(0)], np.nan)


def steps_touched(readings: Readings, grid: TimeGrid) -> Ints:
    """The indices of the steps in which the readings count."""
    source, indices, seconds = _overlaps(readings, grid)
    return indices[seconds > JITTER * np.minimum(readings.lengths[source], grid.seconds)]


def are_coarse(readings: Readings, grid: TimeGrid) -> Bools:
    return readings.lengths > (1 + JITTER) * grid.seconds


def ends(readings: Readings, grid: TimeGrid) -> Floats:
    """The second by which each reading is complete, as `grid` counts it."""
    stated = readings.starts + readings.lengths * (1 - JITTER)
    if splits_readings(grid):
        return stated
    return np.minimum(stated, (_hours_of(readings) + 1.0) * HOUR_SECONDS)


def splits_readings(grid: TimeGrid) -> bool:
    """Hours take each reading whole: splitting those stamped at half past would smooth them."""
    return grid.per_hour > 1


def spell_step(seconds: float) -> str:
    for length, name in ((DAY_SECONDS, "d"), (HOUR_SECONDS, "h"), (60, "min")):
        if seconds % length == 0:
            return f"{seconds / length:.0f} {name}"
    return f"{seconds:.0f} s"


def _overlaps(readings: Readings, grid: TimeGrid) -> tuple[Ints, Ints, Floats]:
    """Each piece of a reading that lies in one step: the reading, the step, and its seconds."""
    starts, rows = readings.starts, np.arange(len(readings.starts))
    if not splits_readings(grid):
        return rows, _hours_of(readings), readings.lengths
    stops = np.minimum(starts + readings.lengths, np.append(starts[1:], np.inf)[: len(starts)])
    first = np.floor(starts / grid.seconds).astype(np.int64)
    pieces = np.ceil(stops / grid.seconds).astype(np.int64) - first
    if (pieces == 1).all():
        return rows, first, stops - starts
    source = rows.repeat(pieces)
    indices = first[source] + np.arange(len(source)) - (np.cumsum(pieces) - pieces)[source]
    opening = np.maximum(starts[source], indices * grid.seconds)
    return source, indices, np.minimum(stops[source], (indices + 1) * grid.seconds) - opening


def _hours_of(readings: Readings) -> Ints:
    """The hour in which each reading starts; for an hourly one, the hour that it mostly covers."""
    lead = np.where(readings.lengths > 0.9 * HOUR_SECONDS, HOUR_SECONDS / 2 - 1, 0)
    return np.floor((readings.starts + lead) / HOUR_SECONDS).astype(np.int64)
