"""Weather forecasts for one site, and which of them existed at a given time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mqrlr.core.arrays import Bools, Floats, Ints
from mqrlr.core.time_grid import TimeGrid

#: The issue minute of a forecast that came without one, and so counts as always known.
ALWAYS = -(2**30)
_MINUTES_PER_KEY = 2**32


@dataclass(frozen=True, eq=False)
class Weather:
    """One row per forecast, at the weather's own step, ordered by `valid` and then `issued`."""

    #: The site's grid, on which questions are asked.
    grid: TimeGrid
    own_grid: TimeGrid
    #: Indices on `own_grid`.
    valid: Ints
    #: Minutes from 1970 UTC to when the row became known.
    issued: Ints
    columns: Mapping[str, Floats]

    def ordered(self) -> Self:
        """Order the rows, and drop those with a missing value, so that older forecasts stand."""
        complete = np.flatnonzero(~np.isnan(list(self.columns.values())).any(axis=0))
        return self.take(complete[np.lexsort((self.issued[complete], self.valid[complete]))])

    def take(self, rows: Ints | Bools) -> Self:
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, valid=self.valid[rows], issued=self.issued[rows], columns=columns)

    def known_at(self, issue: int) -> Self:
        known = self.issued <= issue * self.grid.minutes
        return self if known.all() else self.take(known)

    def newest(self, issues: Ints, valid: Ints) -> dict[str, Floats]:
        """For each pair of steps, the newest forecast that existed then; NaN if there was none."""
        return self._mean_over(self.grid, issues * self.grid.minutes, valid)

    def aligned_with(self, other: "Weather") -> dict[str, Floats]:
        """What these forecasts said when each row of `other` was issued, of that row's time."""
        return self._mean_over(other.own_grid, other.issued, other.valid)

    def last_issue(self, issues: Ints) -> Ints:
        """For each issue time, the first step at which as much was known."""
        place = np.searchsorted(self._issues, issues * self.grid.minutes, side="right") - 1
        return -(-self._issues[place] // self.grid.minutes)

    def _mean_over(self, grid: TimeGrid, minute: Ints, valid: Ints) -> dict[str, Floats]:
        """A finer step than the weather's own is interpolated, and a longer one averaged."""
        samples, ratio = self.own_grid.steps(grid.step), grid.step / self.own_grid.step
        middles = (np.arange(samples) + 0.5) / samples
        values = np.array([self._at(minute, (valid + middle) * ratio) for middle in middles])
        known = np.count_nonzero(~np.isnan(values), axis=0)
        means = np.where(known > 0, np.nansum(values, axis=0) / np.maximum(known, 1), np.nan)
        return dict(zip(self.columns, means, strict=True))

    def _at(self, minute: Ints, position: Floats) -> Floats:
        """(columns, ...) at positions on `own_grid`, where a row stands for its step's middle."""
        own = np.floor(position).astype(np.int64)
        values, off_middle = self._rows(minute, own), (position - own - 0.5).round(6)
        if not off_middle.any():
            return values
        change = self._rows(minute, own + np.sign(off_middle).astype(np.int64)) - values
        between: Floats = values + np.abs(off_middle) * np.nan_to_num(change)
        return between

    def _rows(self, minute: Ints, valid: Ints) -> Floats:
        wanted = valid * _MINUTES_PER_KEY + minute
        if not len(self.valid):
            return np.full((len(self.columns), *wanted.shape), np.nan)
        rows = np.searchsorted(self._keys, wanted, side="right") - 1
        found = (rows >= 0) & (self.valid[rows] == valid)
        return np.where(found, [values[rows] for values in self.columns.values()], np.nan)

    @cached_property
    def _issues(self) -> Ints:
        return np.unique(np.append(self.issued, ALWAYS))

    @cached_property
    def _keys(self) -> Ints:
        return self.valid * _MINUTES_PER_KEY + self.issued
