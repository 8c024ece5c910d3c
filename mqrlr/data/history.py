"""What was known of one site at an issue time: the only data that a forecaster is handed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from mqrlr.arrays import Floats
from mqrlr.data.weather import Weather


@dataclass(frozen=True, eq=False)
class History:
    """Unbroken hourly arrays whose last element is the hour before `issue_hour`."""

    issue_hour: int
    #: MW within [0, capacity]; NaN where the hour is missing or left out. Targets come from here.
    power: Floats
    #: `power` with short gaps bridged. Lags come from here.
    bridged: Floats
    capacity: float
    #: Measured columns other than the power, with short gaps bridged.
    exogenous: Mapping[str, Floats] = field(default_factory=dict)
    #: The weather forecasts issued so far, which reach past the issue time.
    weather: Weather | None = None

    @property
    def first_hour(self) -> int:
        return self.issue_hour - len(self.power)

    @cached_property
    def age(self) -> int:
        """Hours between the end of the last usable hour and the issue time."""
        usable = np.flatnonzero(~np.isnan(self.power))
        return len(self.power) - (int(usable[-1]) + 1 if usable.size else 0)

    def window_start(self, window: int) -> int:
        """The index from which `window` usable hours follow: every model's training window."""
        usable = np.flatnonzero(~np.isnan(self.power))
        return int(usable[-window:][0]) if usable.size else len(self.power)

    def until(self, issue_hour: int) -> Self:
        """What was known at an earlier issue time."""
        length = max(issue_hour - self.first_hour, 0)
        return replace(
            self,
            issue_hour=issue_hour,
            power=self.power[:length],
            bridged=self.bridged[:length],
            exogenous={name: values[:length] for name, values in self.exogenous.items()},
            weather=self.weather and self.weather.known_at(issue_hour),
        )

    @cached_property
    def filled(self) -> "History":
        """For forecasting, where no row can be dropped: long gaps in the lags become lines."""
        gaps, hours = np.isnan(self.bridged), np.arange(len(self.bridged))
        if gaps.all() or not gaps.any():
            return self
        return replace(self, bridged=np.interp(hours, hours[~gaps], self.bridged[~gaps]))
