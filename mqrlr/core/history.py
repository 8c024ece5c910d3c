"""What was known of one site at an issue time: the only data that a forecaster is handed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from typing import Self

import numpy as np

from mqrlr.core.arrays import Bools, Floats, Ints
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.weather import Weather


@dataclass(frozen=True, eq=False)
class History:
    """Unbroken arrays on a time grid, whose last element is the step before the issue time.

    Attributes
    ----------
    grid : the step, and the clock that turns indices into times.
    issue : the index of the first step to forecast.
    power : (steps,) MW within [0, capacity]; NaN where a step is missing or left out.
    bridged : (steps,) `power` with short gaps bridged and coarse readings held. For lags.
    coarse : (steps,) whether a step has only its share of a longer reading.
    capacity : MW.
    exogenous : measured columns other than the power, by name, with short gaps bridged.
    weather : the weather forecasts issued so far, which reach past the issue time.
    """

    grid: TimeGrid
    issue: int
    power: Floats
    bridged: Floats
    coarse: Bools
    capacity: float
    exogenous: Mapping[str, Floats] = field(default_factory=dict)
    weather: Weather | None = None

    @property
    def first(self) -> int:
        """The index of the arrays' first step."""
        return self.issue - len(self.power)

    @cached_property
    def usable(self) -> Ints:
        """The positions in `power` that have a value."""
        return np.flatnonzero(~np.isnan(self.power))

    @property
    def age(self) -> int:
        """Steps between the end of the last usable one and the issue time."""
        return len(self.power) - (int(self.usable[-1]) + 1 if self.usable.size else 0)

    def window_start(self, window: timedelta) -> int:
        """The position from which usable steps that add up to `window` follow."""
        usable = self.usable[-self.grid.steps(window) :]
        return int(usable[0]) if usable.size else len(self.power)

    def window(self, window: timedelta) -> Floats:
        """The power from `window_start` on: every model's training window."""
        return self.power[self.window_start(window) :]

    def until(self, issue: int) -> Self:
        """What was known at an earlier issue time."""
        length = max(issue - self.first, 0)
        return replace(
            self,
            issue=issue,
            power=self.power[:length],
            bridged=self.bridged[:length],
            coarse=self.coarse[:length],
            exogenous={name: values[:length] for name, values in self.exogenous.items()},
            weather=self.weather and self.weather.known_at(issue),
        )

    @cached_property
    def filled(self) -> "History":
        """For forecasting, where no row can be dropped: long gaps in the lags become lines."""
        gaps, steps = np.isnan(self.bridged), np.arange(len(self.bridged))
        if gaps.all() or not gaps.any():
            return self
        return replace(self, bridged=np.interp(steps, steps[~gaps], self.bridged[~gaps]))
