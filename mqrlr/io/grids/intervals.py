"""Totals and running means to the mean since the run's previous step."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mqrlr.core.variable import Quantity
from mqrlr.io.grids.fields import UNKNOWN, Kind, PointSeries

#: By issue time and member: each valid time, and the one before it. The first has None.
Steps = dict[tuple[int, str], dict[int, int | None]]

#: In seconds: the longest span that passes for one step where a run has no second to judge by.
_LONGEST_LONE_STEP = 6 * 3600


def has_spans(kind: Kind, series: PointSeries) -> bool:
    is_additive = kind.variable.quantity is not Quantity.DIRECTION
    is_stated = bool((series.stamps["start"] != UNKNOWN).all())
    return kind.statistic in ("avg", "accum") and is_additive and is_stated


def intervals_of(all_series: Iterable[PointSeries]) -> Steps:
    times = defaultdict(set)
    for series in all_series:
        for issue, member, time, _ in series.stamps.tolist():
            times[issue, member].add(time)
    ordered = {run: sorted(found) for run, found in times.items()}
    return {run: dict(zip(x, [None, *x[:-1]], strict=True)) for run, x in ordered.items()}


def as_rate(kind: Kind) -> Kind:
    if kind.statistic != "accum":
        return kind
    unit = kind.variable.unit
    if re.fullmatch(r"(J|W s) ?m\W*2|W m\W*2 s", unit):
        unit = "W m**-2"
    elif unit:
        unit += " s**-1"
    return replace(kind, variable=replace(kind.variable, unit=unit))


def interval_means(kind: Kind, series: PointSeries, steps: Steps) -> PointSeries:
    """NaN where the spans do not give the step's mean, as when a file between two is missing."""
    stamps = series.stamps.tolist()
    lengths = (series.stamps["time"] - series.stamps["start"])[:, None]
    totals = series.values * lengths if kind.statistic == "avg" else series.values
    row_of = {stamp: row for row, stamp in enumerate(stamps)}
    means = np.full_like(totals, np.nan)
    for row, (issue, member, end, start) in enumerate(stamps):
        if start >= end:
            continue
        run = steps[issue, member]
        previous = run[end]
        if previous is None:
            previous = _start_of_first_step(issue, start, end, run)
        # A wind's mean over the last ten minutes serves for the step. Sunshine's does not.
        is_sample = start > previous and kind.variable.quantity is not Quantity.OTHER
        if start == previous or is_sample:
            means[row] = totals[row] / (end - start)
        elif start < previous and (earlier := (issue, member, previous, start)) in row_of:
            means[row] = (totals[row] - totals[row_of[earlier]]) / (end - previous)
    by_end = series.stamps.copy()
    by_end["start"] = UNKNOWN
    return PointSeries(by_end, means)


def _start_of_first_step(issue: int, start: int, end: int, run: dict[int, int | None]) -> int:
    """Files may begin in mid-run, with a total of many steps. The next step tells their length."""
    second = next((time for time, previous in run.items() if previous == end), None)
    if second is None:
        return max(start, end - _LONGEST_LONE_STEP)
    return max(issue, end - (second - end))
