"""A provider's rows, issue by issue, and how those that fail a check are taken out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mqrlr.core.notices import Code
from mqrlr.core.numerics.arrays import Bools, Floats, Ints
from mqrlr.core.site import NEVER, SetAside
from mqrlr.core.weather import Runs


@dataclass(frozen=True, eq=False)
class Issues:
    """Rows without issue times are one issue."""

    runs: Runs

    @cached_property
    def of_row(self) -> Ints:
        """The issues are numbered from the oldest."""
        return pd.factorize(self.runs.issued, sort=True)[0]

    @cached_property
    def order(self) -> Ints:
        """The rows by issue, and then by valid time. Small integers are sorted in linear time."""
        return np.argsort(self.of_row.astype(np.min_scalar_type(self.of_row.max())), kind="stable")

    @cached_property
    def bounds(self) -> Ints:
        """Where in `order` each issue starts, and where the last ends."""
        return np.append(0, np.bincount(self.of_row).cumsum())

    @cached_property
    def earlier(self) -> Ints:
        """For each row, the one that it replaced; -1 if it is the first for its time."""
        valid = self.runs.valid
        return np.where(np.diff(valid, prepend=valid[0] - 1) == 0, np.arange(len(valid)) - 1, -1)

    @property
    def arrived(self) -> Ints:
        return self.runs.arrived[self.order[self.bounds[:-1]]]

    def rows(self, issue: int) -> Ints:
        return self.order[self.bounds[issue] : self.bounds[issue + 1]]

    def hours(self, counted: Bools) -> Floats:
        return np.bincount(self.of_row, counted) / self.runs.grid.per_hour

    def mean(self, values: Floats) -> Floats:
        """Of each issue's known values; NaN if it has none."""
        known = np.bincount(self.of_row, ~np.isnan(values))
        return np.bincount(self.of_row, np.nan_to_num(values)) / np.where(known, known, np.nan)

    def highest(self, values: Floats) -> Floats:
        return np.fmax.reduceat(values[self.order], self.bounds[:-1])


def set_aside(runs: Runs, code: Code, source: str, faults: Mapping[str, Bools]) -> list[SetAside]:
    """`faults` has the rows that fail, by what is wrong with them. A row is told of once."""
    is_sound, found = ~np.any([*faults.values()], axis=0), []
    if is_sound.all():
        return []
    places = np.where(is_sound, np.arange(len(is_sound)), len(is_sound))
    next_sound, is_explained = np.minimum.accumulate(places[::-1])[::-1], is_sound
    is_replaced = np.append(runs.valid, NEVER)[next_sound] == runs.valid
    replaced = np.where(is_replaced, np.append(runs.arrived, NEVER)[next_sound], NEVER)
    for fault, fails in faults.items():
        if (rows := fails & ~is_explained).any():
            starts = runs.valid[rows] * runs.grid.minutes
            times = starts, starts + runs.grid.minutes, runs.arrived[rows], replaced[rows]
            found.append(SetAside(code, source, fault, *times))
        is_explained = is_explained | fails
    return found
