"""Rows of one provider's forecasts, at any step up to six hours, to its `Runs`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
import pandas as pd

from mqrlr.core.coordinates import Coordinates
from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.sun import clear_ghi, sky_at
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import HOUR, STEPS
from mqrlr.core.variable import Quantity, Timing
from mqrlr.core.weather import ALWAYS, Fields, Runs
from mqrlr.data.time.resampling import JITTER

#: Rows of a run that are at most this far apart are interpolated.
LONGEST_STEP = 6 * HOUR
#: W/m² that keep a ratio to the clear sky finite at dawn.
_DIM = 1.0


def to_runs(
    valid: Floats,
    issued: Floats | None,
    delay: float,
    fields: Fields,
    coordinates: Coordinates | None,
) -> Runs:
    """Stamps as they are written, and the `delay` from issue to arrival, are in seconds.

    Rows that fall in one step are averaged: they are finer than it, or an ensemble's members.
    Irradiance is interpolated as a share of the clear sky's at `coordinates`.
    """
    leading = next(iter(fields.columns))
    is_whole = ~np.isnan(valid + fields.columns[leading] + (0 if issued is None else issued))
    if not is_whole.any():
        raise InputError(f"No row of the weather has both a time and a value of {leading!r}.")
    stamps = _stamps_of(np.where(is_whole, valid, np.nan), issued)
    grid, covers, columns = stamps.grid, fields.variables[leading].timing, {}
    source, steps = _covered(stamps, covers)
    for name, variable in fields.variables.items():
        over = _interpolation(stamps, covers, variable.timing)
        columns[name] = over(_means(fields.columns[name][stamps.rows], stamps.firsts))
        if coordinates and variable.quantity.follows_the_sun:
            between = over(stamps.clear_sky(coordinates, variable.timing))
            columns[name] *= (clear_ghi(coordinates, grid, steps) + _DIM) / (between + _DIM)
    issue = stamps.issued[source]
    arrived = issue if issued is None or not delay else issue + round(delay / 60)
    return Runs(grid, steps, arrived, issue, columns, fields.variables, coordinates=coordinates)


def repeats_a_time(valid: Floats, issued: Floats | None) -> bool:
    """Whether several rows of a run may fall in one step."""
    return not np.isnan(valid).all() and len((x := _stamps_of(valid, issued)).firsts) < len(x.rows)


def _stamps_of(valid: Floats, issued: Floats | None) -> "_Stamps":
    """The sites of a fleet mostly have the same times, so the last answer is kept."""
    return _cached_stamps(valid.tobytes(), b"" if issued is None else issued.tobytes())


@lru_cache(maxsize=1)
def _cached_stamps(valid: bytes, issued: bytes) -> "_Stamps":
    seconds = np.frombuffer(valid)
    minute = np.ceil(np.frombuffer(issued) / 60) if issued else np.full(len(seconds), ALWAYS)
    rows = np.flatnonzero(~np.isnan(seconds + minute))
    rows = rows[np.lexsort((seconds[rows], minute[rows]))]
    return _Stamps.of(rows, seconds[rows], minute[rows].astype(np.int64))


@dataclass(frozen=True, eq=False)
class _Stamps:
    """The stamps of runs, one for each step that has any, counted in steps of the grid."""

    grid: TimeGrid
    #: Those that have times, by run and then by time.
    rows: Ints
    #: The first of those rows that each stands for.
    firsts: Ints
    index: Ints
    at: Floats
    issued: Ints
    #: Steps to the next stamp of the same run, and to the one before; 0 unless that is near.
    ahead: Ints
    back: Ints

    @classmethod
    def of(cls, rows: Ints, seconds: Floats, issued: Ints) -> Self:
        grid = _own_grid(seconds)
        at = seconds / grid.seconds
        index = np.floor(at).astype(np.int64)
        firsts = np.flatnonzero(np.append(True, (np.diff(index) != 0) | (np.diff(issued) != 0)))
        index, issued, gap = index[firsts], issued[firsts], np.diff(index[firsts])
        gap[(np.diff(issued) != 0) | (gap > grid.steps(LONGEST_STEP))] = 0
        return cls(
            grid,
            rows,
            firsts,
            index,
            _means(at, firsts),
            issued,
            np.append(gap, 0),
            np.append(0, gap),
        )

    @property
    def ended(self) -> Ints:
        """The steps of the interval that ends at each. A run's first is as long as its second."""
        return np.where(self.back > 0, self.back, np.maximum(self.ahead, 1))

    def covered(self, timing: Timing) -> tuple[Ints, Ints]:
        """Each step that has a value, and the stamp that stands for it: by step, then by run."""
        if timing == Timing.MEAN_TO_STAMP:
            first, length = self.index - self.ended, self.ended
        else:
            first, length = self.index, np.maximum(self.ahead, 1)
        source = np.arange(len(first)).repeat(length)
        steps = first[source] + np.arange(len(source)) - (length.cumsum() - length)[source]
        order = np.argsort(steps, kind="stable")
        return source[order], steps[order]

    def clear_sky(self, coordinates: Coordinates, timing: Timing) -> Floats:
        """What a provider would have written at each stamp, had the sky been clear."""
        grid = self.grid
        if timing == Timing.INSTANT:
            clear = sky_at(coordinates, self.at * grid.seconds).ghi
        elif timing == Timing.MEAN_FROM_STAMP:
            clear = clear_ghi(coordinates, grid, self.index)
        else:
            steps = np.arange((self.index - self.ended).min(), self.index.max())
            total = np.append(0, clear_ghi(coordinates, grid, steps).cumsum())
            ends = self.index - steps[0]
            clear = (total[ends] - total[ends - self.ended]) / self.ended
        return clear

    def interpolation(self, covers: Timing, timing: Timing) -> Callable[[Floats], Floats]:
        """From a value for each stamp to the middles of the steps that it `covers`, run by run."""
        source, steps = _covered(self, covers)
        is_known = np.full(len(steps), True)
        if timing == Timing.MEAN_TO_STAMP:
            centre, is_later = self.at - self.ended / 2, steps >= self.index[source]
            is_known = ~is_later | (self.ahead[source] > 0)
            source = source + (is_later & is_known)
        else:
            centre = np.where(timing == Timing.INSTANT, self.at, self.index + 0.5)
        offset = steps + 0.5 - centre[source]
        other = source + np.where(offset > 0, self.ahead[source] > 0, -1 * (self.back[source] > 0))
        share = np.abs(offset) / np.maximum(np.abs(centre[other] - centre[source]), 1e-9)
        share = np.where(is_known, share.clip(max=1), np.nan)
        if not share.any():
            return lambda means: means[source]
        return lambda means: means[source] + share * np.nan_to_num(means[other] - means[source])


_covered, _interpolation = lru_cache(1)(_Stamps.covered), lru_cache(4)(_Stamps.interpolation)


def _means(values: Floats, firsts: Ints) -> Floats:
    if len(firsts) == len(values):
        return values
    known = np.add.reduceat(~np.isnan(values), firsts, dtype=float)
    means: Floats = np.add.reduceat(np.nan_to_num(values), firsts) / np.where(known, known, np.nan)
    return means


def drivers(runs: Runs) -> str:
    if runs.leading in runs.speeds:
        return f"{', '.join(runs.speeds)} in m/s"
    is_light = runs.variables[runs.leading].quantity == Quantity.GLOBAL
    return f"{runs.leading} in W/m²" if is_light else ", ".join(runs.columns)


def describe(runs: Runs) -> str:
    grid, issues = runs.grid, pd.unique(runs.issued)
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
