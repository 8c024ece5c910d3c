"""Weather forecasts for one site, and which of them existed at a given time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mqrlr.core.coordinates import Coordinates
from mqrlr.core.numerics.arrays import Bools, Floats, Ints
from mqrlr.core.sun import clear_ghi
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.variable import Quantity, Variable

#: The issue minute of a forecast that came without one, and so counts as always known.
ALWAYS = -(2**30)
AIR_DENSITY = "air density"
#: A row's key is its step times this, plus the minute of its arrival.
_MINUTES_PER_KEY = 2**32


class Fields(NamedTuple):
    """A provider's columns in standard units, and what each means. Every row needs the first."""

    columns: dict[str, Floats]
    variables: dict[str, Variable]

    def led_by(self, quantity: Quantity) -> Self:
        first = [name for name, x in self.variables.items() if x.quantity == quantity][:1]
        order = dict.fromkeys([*first, *self.columns])
        return type(self)(
            {x: self.columns[x] for x in order}, {x: self.variables[x] for x in order}
        )


@dataclass(frozen=True, eq=False)
class Runs:
    """One provider's forecasts for one place: a row each, ordered by `valid` and then `arrived`."""

    #: The provider's own step.
    grid: TimeGrid
    valid: Ints
    #: Minutes from 1970 UTC to when the row became known, and to the issue time of its run.
    arrived: Ints
    issued: Ints
    #: Speeds in m/s with the hub's first, directions as sines and cosines, and whatever else.
    columns: Mapping[str, Floats]
    variables: Mapping[str, Variable]
    #: Whether they are for another site.
    is_neighbour: bool = False
    #: Where irradiance is interpolated as a share of the clear sky's.
    coordinates: Coordinates | None = None

    def ordered(self) -> Self:
        """Order the rows, and drop those without their first value, so that older runs stand."""
        known = np.flatnonzero(~np.isnan(self.columns[self.leading]))
        return self.take(known[np.lexsort((self.arrived[known], self.valid[known]))])

    @property
    def leading(self) -> str:
        """The column that every row has."""
        return next(iter(self.columns))

    @property
    def speeds(self) -> tuple[str, ...]:
        return self.named(Quantity.SPEED)

    def named(self, quantity: Quantity) -> tuple[str, ...]:
        return tuple(name for name, x in self.variables.items() if x.quantity == quantity)

    @property
    def longest_lead(self) -> float:
        """In hours; 0 without issue times."""
        minutes = (self.valid + 1) * self.grid.minutes - self.issued
        return float(minutes[self.issued != ALWAYS].max(initial=0) / 60)

    @property
    def usual_delay(self) -> float:
        """Hours from a run's issue time to its arrival; 0 without issue times."""
        minutes = (self.arrived - self.issued)[self.issued != ALWAYS].clip(0)
        return float(np.median(minutes) / 60) if minutes.size else 0.0

    def take(self, rows: Ints | Bools) -> Self:
        columns = {name: values[rows] for name, values in self.columns.items()}
        valid, arrived, issued = self.valid[rows], self.arrived[rows], self.issued[rows]
        return replace(self, valid=valid, arrived=arrived, issued=issued, columns=columns)

    def with_suffix(self, suffix: str) -> Self:
        columns = {name + suffix: values for name, values in self.columns.items()}
        variables = {name + suffix: variable for name, variable in self.variables.items()}
        return replace(self, columns=columns, variables=variables)

    def mean_over(self, grid: TimeGrid, minute: Ints, valid: Ints) -> Floats:
        """(columns, ...) on `grid`. A finer step is interpolated, and a longer one averaged."""
        samples, ratio = self.grid.steps(grid.step), grid.step / self.grid.step
        if samples == 1:
            values = self._at(minute, (valid + 0.5) * ratio)
            if self.coordinates and ratio < 1 and valid.size:
                lit = [x.quantity.follows_the_sun for x in self.variables.values()]
                values[lit] *= self._sun_within_steps(self.coordinates, grid, valid)
            return values
        middles = (np.arange(samples) + 0.5) / samples
        values = np.array([self._at(minute, (valid + middle) * ratio) for middle in middles])
        known = np.count_nonzero(~np.isnan(values), axis=0)
        return np.where(known > 0, np.nansum(values, axis=0) / np.maximum(known, 1), np.nan)

    def lead_hours(self, grid: TimeGrid, minute: Ints, valid: Ints) -> Floats:
        rows = self._rows(minute, valid * grid.minutes // self.grid.minutes)
        issued = np.append(self.issued, 0)[rows]
        hours = np.where(issued == ALWAYS, 0.0, ((valid + 1) * grid.minutes - issued) / 60)
        return np.where(rows >= 0, hours.clip(0), np.nan)

    def _sun_within_steps(self, coordinates: Coordinates, grid: TimeGrid, valid: Ints) -> Floats:
        """The clear sky on a finer `grid`, over what interpolating it from this one would give."""
        steps = np.arange(valid.min(), valid.max() + 1)
        middles = (steps + 0.5) * (grid.step / self.grid.step) - 0.5
        native = np.arange(int(np.floor(middles[0])), int(middles[-1]) + 2)
        between = np.interp(middles, native, clear_ghi(coordinates, self.grid, native))
        ratio: Floats = (clear_ghi(coordinates, grid, steps) / between.clip(1.0))[valid - steps[0]]
        return ratio

    def _at(self, minute: Ints, at: Floats) -> Floats:
        """At fractional steps of `grid`, where a row stands for its step's middle."""
        from mqrlr.core.weather_lookup import interpolate  # Loads numba, which reading can spare.

        shape = np.broadcast(minute, at).shape
        minute, at = np.full(shape, minute).ravel(), np.full(shape, at).ravel()
        values = interpolate(self._keys, _MINUTES_PER_KEY, self._values, minute, at)
        return values.reshape(len(self.columns), *shape)

    def _rows(self, minute: Ints, valid: Ints) -> Ints:
        """The newest row that had arrived; -1 where there is none."""
        rows = np.searchsorted(self._keys, valid * _MINUTES_PER_KEY + minute, side="right") - 1
        return np.where(self.valid[rows] == valid, rows, -1) if len(self.valid) else rows

    @cached_property
    def _keys(self) -> Ints:
        return self.valid * _MINUTES_PER_KEY + self.arrived

    @cached_property
    def _values(self) -> Floats:
        return np.array([*self.columns.values()], float)


@dataclass(frozen=True, eq=False)
class Weather:
    """A site's forecasts from all providers. Times are indices on `grid`, the site's own."""

    grid: TimeGrid
    providers: tuple[Runs, ...]

    @property
    def columns(self) -> list[str]:
        return [name for runs in self.providers for name in runs.columns]

    @property
    def variables(self) -> dict[str, Variable]:
        return {name: x for runs in self.providers for name, x in runs.variables.items()}

    @property
    def of_the_site(self) -> list[Runs]:
        return [runs for runs in self.providers if not runs.is_neighbour]

    @property
    def longest_lead(self) -> float:
        return max((runs.longest_lead for runs in self.of_the_site), default=0.0)

    @property
    def usual_delay(self) -> float:
        return max((runs.usual_delay for runs in self.of_the_site), default=0.0)

    def known_at(self, issue: int) -> Self:
        known = [(x, x.arrived <= issue * self.grid.minutes) for x in self.providers]
        return replace(
            self, providers=tuple(x if rows.all() else x.take(rows) for x, rows in known)
        )

    def all_known_at(self, issue: int) -> Self:
        """With the rows that came after `issue` counted as having come just then."""
        minute = issue * self.grid.minutes
        providers = (replace(x, arrived=np.minimum(x.arrived, minute)) for x in self.providers)
        return replace(self, providers=tuple(providers))

    def since(self, step: int) -> Self:
        """Without the rows for earlier times."""
        minute = step * self.grid.minutes
        providers = (x.take(x.valid * x.grid.minutes >= minute) for x in self.providers)
        return replace(self, providers=tuple(providers))

    def before(self, step: int) -> Self:
        """Without the rows for `step` and later."""
        minute = step * self.grid.minutes
        providers = (x.take(x.valid * x.grid.minutes < minute) for x in self.providers)
        return replace(self, providers=tuple(providers))

    def newest(self, issues: Ints, valid: Ints) -> dict[str, Floats]:
        """For each pair of steps, the newest forecast that existed then; NaN if there was none."""
        minute = issues * self.grid.minutes
        values = (x for runs in self.providers for x in runs.mean_over(self.grid, minute, valid))
        return dict(zip(self.columns, values, strict=True))

    def lead_hours(self, issues: Ints, valid: Ints) -> Floats:
        """From the issue of the freshest run to the step's end; 0 if it has none, NaN if no run."""
        leads = [
            x.lead_hours(self.grid, issues * self.grid.minutes, valid) for x in self.of_the_site
        ]
        freshest: Floats = np.fmin.reduce(leads or [np.full(np.shape(issues + valid), np.nan)])
        return freshest

    def last_arrival(self, issues: Ints) -> Ints:
        """For each issue time, the first step at which as much was known."""
        place = np.searchsorted(self._arrivals, issues * self.grid.minutes, side="right") - 1
        return -(-self._arrivals[place] // self.grid.minutes)

    @cached_property
    def _arrivals(self) -> Ints:
        return np.sort(np.concatenate([[ALWAYS], *(runs.arrived for runs in self.providers)]))
