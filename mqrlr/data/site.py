"""One site's hourly series, and the view of it that was known at an issue time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mqrlr.arrays import Floats, Ints
from mqrlr.data.history import History
from mqrlr.data.hours import to_times
from mqrlr.data.weather import Weather

#: A lag that falls in the first hours of a gap takes the last usable value. Interpolating would
#: let the value that ends the gap, often the target itself, into its own covariates.
BRIDGED_HOURS = 3


@dataclass(frozen=True, eq=False)
class Site:
    """Unbroken hourly arrays from `first_hour`. No element depends on a later hour."""

    name: str
    first_hour: int
    #: MW as read, before any treatment; NaN where there is no reading.
    measured: Floats
    #: "ok", or the name of the hour's problem.
    flags: NDArray[np.str_]
    #: MW to train on and to score, within [0, capacity]; NaN where the hour is left out.
    power: Floats
    #: The capacity known at the end of each hour: the stated one, or inferred from the past.
    capacity: Floats
    #: Hourly means of the other columns asked for, in their own units.
    columns: Mapping[str, Floats] = field(default_factory=dict)
    weather: Weather | None = None

    @property
    def end_hour(self) -> int:
        """The hour after the last one with a reading."""
        read = np.flatnonzero(~np.isnan(self.measured))
        return self.first_hour + (int(read[-1]) + 1 if read.size else 0)

    @property
    def times(self) -> pd.DatetimeIndex:
        return to_times(self.first_hour + np.arange(len(self.measured)))

    def history(self, issue_hour: int) -> History:
        """A copy of everything before `issue_hour`. Hours past the data's end are missing."""
        length = max(issue_hour - self.first_hour, 0)
        bridged, exogenous = self._bridged
        return History(
            issue_hour=issue_hour,
            power=_first(self.power, length),
            bridged=_first(bridged, length),
            capacity=float(self.capacity[np.clip(length - 1, 0, len(self.capacity) - 1)]),
            exogenous={name: _first(values, length) for name, values in exogenous.items()},
            weather=self.weather and self.weather.known_at(issue_hour),
        )

    def observed(self, hours: Ints) -> Floats:
        """The power to score at `hours`; NaN where an hour is left out or outside the data."""
        index = hours - self.first_hour
        inside = (index >= 0) & (index < len(self.power))
        return np.where(inside, self.power[index * inside], np.nan)

    @cached_property
    def _bridged(self) -> tuple[Floats, dict[str, Floats]]:
        return _bridge(self.power), {name: _bridge(x) for name, x in self.columns.items()}


def _bridge(values: Floats) -> Floats:
    padded = _first(values, len(values) + BRIDGED_HOURS)
    return np.asarray(pd.Series(padded).ffill(limit=BRIDGED_HOURS), dtype=np.float64)


def _first(values: Floats, length: int) -> Floats:
    head = np.full(length, np.nan)
    head[: len(values)] = values[:length]
    return head
