"""Rows of one provider's forecasts, at any step up to six hours, to its `Runs`."""

import numpy as np

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import HOUR, STEPS
from mqrlr.core.weather import ALWAYS, Runs
from mqrlr.prepare.time.resampling import JITTER

#: Rows of a run that are at most this far apart are interpolated.
LONGEST_STEP = 6 * HOUR


def to_runs(
    valid: Floats,
    issued: Floats | None,
    delay: float,
    columns: dict[str, Floats],
    speeds: tuple[str, ...],
) -> Runs:
    """Times and the `delay` from issue to arrival are in seconds."""
    leading = columns[next(iter(speeds or columns))]
    rows = np.flatnonzero(~np.isnan(valid + leading + (0 if issued is None else issued)))
    if not rows.size:
        raise InputError("No row of the weather has both a time and a wind speed.")
    grid = _own_grid(valid[rows])
    index = (valid[rows] // grid.seconds).astype(np.int64)
    minute = (
        np.full(len(rows), ALWAYS)
        if issued is None
        else np.ceil(issued[rows] / 60).astype(np.int64)
    )

    order = np.lexsort((index, minute))
    index, minute, rows = index[order], minute[order], rows[order]
    firsts = np.flatnonzero(np.append(True, (np.diff(index) != 0) | (np.diff(minute) != 0)))
    index, minute = index[firsts], minute[firsts]
    # Each row stands for the steps up to the next row of its own run, if that is near.
    step = np.append(np.diff(index), 1)
    step[np.append(np.diff(minute) != 0, True) | (step > grid.steps(LONGEST_STEP))] = 1
    source = np.arange(len(index)).repeat(step)
    offset = np.arange(len(source)) - (np.cumsum(step) - step)[source]

    def on_grid(values: Floats) -> Floats:
        known = np.add.reduceat(~np.isnan(values[rows]), firsts, dtype=float)
        means = np.add.reduceat(np.nan_to_num(values[rows]), firsts) / np.where(
            known, known, np.nan
        )
        change = np.nan_to_num(np.diff(means, append=0))
        between: Floats = means[source] + offset / step[source] * change[source]
        return between

    arrived = minute[source] + (0 if issued is None else round(delay / 60))
    gridded = {name: on_grid(values) for name, values in columns.items()}
    return Runs(grid, index[source] + offset, arrived, minute[source], gridded, speeds).ordered()


def describe(runs: Runs) -> str:
    grid, issues = runs.grid, np.unique(runs.issued)
    span = f"{grid.iso(runs.valid[0])} to {grid.iso(runs.valid[-1])}"
    if issues[0] == ALWAYS:
        return f"{span}, without issue times"
    return f"{span}, {len(issues):,} runs of up to {runs.longest_lead:,.0f} h"


def _own_grid(valid_seconds: Floats) -> TimeGrid:
    """The finest grid on which most steps have a forecast."""
    gaps = np.diff(np.unique(valid_seconds))
    usual = np.median(gaps) if gaps.size else np.inf
    grids = map(TimeGrid, STEPS)
    return next((x for x in grids if usual <= (1 + JITTER) * x.seconds), TimeGrid())
