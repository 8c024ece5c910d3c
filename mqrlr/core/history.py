"""What was known of one site at an issue time: the only data that a forecaster is handed."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from typing import Self

import numpy as np

from mqrlr.core.availability import Availability, Plan
from mqrlr.core.coordinates import Coordinates
from mqrlr.core.numerics.arrays import Bools, Floats, Ints
from mqrlr.core.plant import Plant, WindFarm
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.vendor import Vendor
from mqrlr.core.weather import Weather


@dataclass(frozen=True, eq=False)
class History:
    """Unbroken arrays on a time grid, whose last element is the step before the issue time.

    Attributes
    ----------
    grid
        The step, and the clock that turns indices into times.
    issue
        The index of the first step to forecast.
    power
        (steps,) MW within [0, capacity], as if every turbine had been able to run. NaN where a
        step is missing or left out.
    bridged
        (steps,) `power` with short gaps bridged and coarse readings held. For lags.
    coarse
        (steps,) whether a step has only its share of a longer reading.
    capacity
        MW.
    exogenous
        Measured columns other than the power, by name, with short gaps bridged.
    weather
        The weather forecasts issued so far, which reach past the issue time.
    closing
        (steps, 2) MW of each step's last two readings above its mean; None if none are finer.
    availability
        The outages and set-points announced so far. They are applied to a forecast
        after the model has made it.
    limited
        (steps,) whether a set-point was in force. Such steps make biased targets, because
        only those with little wind are known.
    held_back
        (steps,) whether a stated outage or set-point hides what the wind allowed.
    measured
        (steps,) MW as read, flagged or not, unless in another unit.
    plant
        What is known of the turbines or the panels.
    position
        Degrees north and east, if they were given.
    dark
        (steps,) the nights of a solar plant; empty for any other. A model of such a plant gets
        its clear-sky index as `power`, scaled to [0, capacity]. That is NaN in these steps, and
        `bridged` holds the last day's mean.
    vendors
        Other people's forecasts of the power, as far as they have been issued.
    """

    grid: TimeGrid
    issue: int
    power: Floats
    bridged: Floats
    coarse: Bools
    capacity: float
    exogenous: Mapping[str, Floats] = field(default_factory=dict)
    weather: Weather | None = None
    closing: Floats | None = None
    availability: Availability | None = None
    limited: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))
    held_back: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))
    measured: Floats = field(default_factory=lambda: np.zeros(0))
    plant: Plant = field(default_factory=WindFarm)
    position: Coordinates | None = None
    dark: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))
    vendors: tuple[Vendor, ...] = ()

    @property
    def first(self) -> int:
        """The index of the arrays' first step."""
        return self.issue - len(self.power)

    @cached_property
    def usable(self) -> Ints:
        """The rows of `power` that have a value."""
        return np.flatnonzero(~np.isnan(self.power))

    @cached_property
    def covered(self) -> Ints:
        """`usable`, with the nights between them: what a span of time is counted in."""
        return np.flatnonzero(~np.isnan(self.states)) if self.dark.size else self.usable

    @cached_property
    def states(self) -> Floats:
        """`power`, and through each night the mean of the day before."""
        return np.where(self.dark, self.bridged, self.power) if self.dark.size else self.power

    @property
    def age(self) -> int:
        """Steps between the end of the last usable one and the issue time."""
        return len(self.power) - (int(self.covered[-1]) + 1 if self.covered.size else 0)

    @property
    def is_gap_stated(self) -> bool:
        """Whether the last usable step is old only because the farm has been held back since."""
        return bool(self.age and self.usable.size and self.held_back[-self.age :].all())

    def plan(self, steps: int) -> Plan | None:
        """What can run, and may be delivered, in the coming steps; None if nothing is stated."""
        coming = range(self.issue, self.issue + steps)
        stated = self.availability
        return stated.over(self.grid, coming, self.capacity) if stated else None

    def window_start(self, window: timedelta) -> int:
        """The row from which usable steps that add up to `window` follow."""
        usable = self.covered[-self.grid.steps(window) :]
        return int(usable[0]) if usable.size else len(self.power)

    def window(self, window: timedelta) -> Floats:
        """The power from `window_start` on: every model's training window."""
        return self.power[self.window_start(window) :]

    def until(self, issue: int) -> Self:
        """What was known at an earlier issue time."""
        weather = self.weather and self.weather.known_at(issue)
        vendors = tuple(x.known_at(issue * self.grid.minutes) for x in self.vendors)
        part = self._part(slice(max(issue - self.first, 0)))
        return replace(part, issue=issue, weather=weather, vendors=vendors)

    def since(self, first: int, first_forecast: int | None = None) -> Self:
        """Without the steps before `first`; or for weather and vendors, before `first_forecast`."""
        start = first if first_forecast is None else max(first, first_forecast)
        weather = self.weather and self.weather.since(start)
        vendors = tuple(x.since(start * self.grid.minutes) for x in self.vendors)
        part = self._part(slice(max(first - self.first, 0), None))
        return replace(part, weather=weather, vendors=vendors)

    def _part(self, steps: slice) -> Self:
        return replace(
            self,
            power=self.power[steps],
            bridged=self.bridged[steps],
            coarse=self.coarse[steps],
            exogenous={name: values[steps] for name, values in self.exogenous.items()},
            closing=None if self.closing is None else self.closing[steps],
            limited=self.limited[steps],
            held_back=self.held_back[steps],
            measured=self.measured[steps],
            dark=self.dark[steps],
        )

    @cached_property
    def filled(self) -> "History":
        """For forecasting, where no row can be dropped: long gaps in the lags become lines."""
        gaps, steps = np.isnan(self.bridged), np.arange(len(self.bridged))
        if gaps.all() or not gaps.any():
            return self
        return replace(self, bridged=np.interp(steps, steps[~gaps], self.bridged[~gaps]))
