"""Weather forecasts for one site, and which of them existed at a given hour."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from mqrlr.arrays import Bools, Floats, Ints

#: The issue hour of a forecast that came without one, and so counts as always known.
ALWAYS = -(2**30)
_HOURS_PER_KEY = 2**32


@dataclass(frozen=True, eq=False)
class Weather:
    """One row per forecast, ordered by `valid`, then by `issued`."""

    valid: Ints
    #: The first issue hour that may use the row.
    issued: Ints
    columns: Mapping[str, Floats]

    @classmethod
    def from_rows(cls, valid: Ints, issued: Ints | None, columns: Mapping[str, Floats]) -> Self:
        """Order the rows, and drop those with a missing value, so that older forecasts stand."""
        issued = np.full(len(valid), ALWAYS) if issued is None else issued
        complete = np.flatnonzero(~np.isnan(list(columns.values())).any(axis=0))
        order = complete[np.lexsort((issued[complete], valid[complete]))]
        return cls(valid, issued, columns).take(order)

    def take(self, rows: Ints | Bools) -> Self:
        columns = {name: values[rows] for name, values in self.columns.items()}
        return type(self)(self.valid[rows], self.issued[rows], columns)

    def known_at(self, issue_hour: int) -> Self:
        known = self.issued <= issue_hour
        return self if known.all() else self.take(known)

    def newest(self, issue_hours: Ints, valid_hours: Ints) -> dict[str, Floats]:
        """For each pair of hours, the newest forecast that existed then; NaN if there was none."""
        wanted = valid_hours * _HOURS_PER_KEY + issue_hours
        if not len(self.valid):
            return {name: np.full(wanted.shape, np.nan) for name in self.columns}
        rows = np.searchsorted(self._keys, wanted, side="right") - 1
        found = (rows >= 0) & (self.valid[rows] == valid_hours)
        return {name: np.where(found, x[rows], np.nan) for name, x in self.columns.items()}

    def last_issue(self, issue_hours: Ints) -> Ints:
        """The latest issue by each hour: between two issues, nothing new is known."""
        return self._issues.take(np.searchsorted(self._issues, issue_hours, side="right") - 1)

    @cached_property
    def _issues(self) -> Ints:
        return np.unique(np.append(self.issued, ALWAYS))

    @cached_property
    def _keys(self) -> Ints:
        return self.valid * _HOURS_PER_KEY + self.issued
