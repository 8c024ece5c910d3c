"""Someone else's forecasts of a site's power, and which of them existed at a given time."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mqrlr.core.numerics.arrays import Bools, Floats, Ints, fill_nan
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.weather import Runs

#: Nothing is learned from fewer days of a vendor's past forecasts.
FEWEST_DAYS = 14
#: Nothing says whether a vendor has allowed for an outage, so a large one is left to our own.
LEAST_AVAILABLE = 0.9


@dataclass(frozen=True, eq=False)
class Vendor:
    name: str
    #: A point forecast has the one level 0.5.
    levels: tuple[float, ...]
    #: MW, with a column for each level.
    runs: Runs

    @property
    def middle(self) -> Floats:
        """Each row's median."""
        middle: Floats = self._weights @ np.array([*self.runs.columns.values()])
        return middle

    def newest(self, grid: TimeGrid, issues: Ints, valid: Ints) -> Floats:
        """(..., levels) as known at the `issues`; NaN where it had none."""
        return np.moveaxis(self.runs.mean_over(grid, issues * grid.minutes, valid), 0, -1)

    def median(self, grid: TimeGrid, issues: Ints, valid: Ints) -> Floats:
        median: Floats = self.newest(grid, issues, valid) @ self._weights
        return median

    def median_around(self, grid: TimeGrid, issues: Ints, valid: Ints, hours: Ints) -> Floats:
        """(steps, hours) from each valid step, whose own value stands in for an absent one."""
        around = self.median(grid, issues[:, None], valid[:, None] + grid.per_hour * hours)
        return fill_nan(around, around[:, hours == 0])

    def lead_hours(self, grid: TimeGrid, issues: Ints, valid: Ints) -> Floats:
        return self.runs.lead_hours(grid, issues * grid.minutes, valid)

    def first_issues(self, grid: TimeGrid, valid: Ints) -> Ints:
        """The earliest step at which it had a forecast of each; any, where it never had one."""
        rows = np.searchsorted(self.runs.valid, valid * grid.minutes // self.runs.grid.minutes)
        steps: Ints = -(-np.append(self.runs.arrived, 0)[rows] // grid.minutes)
        return steps

    def known_at(self, minute: int) -> Self:
        return self.with_rows(self.runs.arrived <= minute)

    def all_known_at(self, minute: int) -> Self:
        """With the rows that came later counted as having come just then."""
        return replace(self, runs=replace(self.runs, arrived=self.runs.arrived.clip(max=minute)))

    def since(self, minute: int) -> Self:
        return self.with_rows(self.runs.valid * self.runs.grid.minutes >= minute)

    @property
    def _weights(self) -> Floats:
        """Of the levels, in the median."""
        places = np.arange(len(self.levels))
        return (1 - np.abs(places - np.interp(0.5, self.levels, places))).clip(0)

    def with_rows(self, rows: Bools) -> Self:
        return replace(self, runs=self.runs.take(rows))
