"""One site: its readings at their own step, and its series on a time grid."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mqrlr.core.availability import Availability
from mqrlr.core.coordinates import Coordinates
from mqrlr.core.history import History
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Bools, Floats, Ints
from mqrlr.core.plant import Plant, WindFarm
from mqrlr.core.sun import is_dark
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.vendor import Vendor
from mqrlr.core.weather import Weather

#: A lag that falls this early in a gap takes the last usable value. Interpolating would let the
#: value that ends the gap, often the target itself, into its own covariates.
BRIDGED = timedelta(hours=3)


#: With less of the farm able to run, a reading says too little of the whole.
_LEAST_AVAILABLE = 0.15
#: A reading above this share of its set-point was held down by it.
_AT_THE_LIMIT = 0.95
#: With the sun under this many degrees, an inverter may be off, and its logger with it.
ASLEEP_BELOW = 5.0
#: A minute later than any.
NEVER = 2**40
FLAGS = (
    *("ok", "missing", "night", "unavailable", "unit_change"),
    *("out_of_range", "outage", "frozen", "coarse", "negative"),
)


@dataclass(frozen=True, eq=False)
class Readings:
    """Values in order of time, each the mean over its own interval."""

    #: Seconds from 1970 UTC to the start of each interval.
    starts: Floats
    #: The seconds that each lasts.
    lengths: Floats
    values: Floats

    def take(self, rows: Ints | Bools | slice) -> Self:
        return type(self)(self.starts[rows], self.lengths[rows], self.values[rows])


NO_READINGS = Readings(*np.zeros((3, 0)))


@dataclass(frozen=True, eq=False)
class Revisions:
    """Every published version of the power, by interval and then from the oldest."""

    versions: Readings
    #: Seconds from 1970 UTC to when each came out.
    published: Floats

    def as_of(self, seconds: float) -> Readings:
        known = self.versions.take(self.published <= seconds)
        return known.take(np.diff(known.starts, append=np.inf) > 0)


@dataclass(frozen=True)
class Doubt:
    """A reason to distrust the runs issued in a span, given in seconds from 1970 UTC."""

    code: Code
    text: str
    start: float = -np.inf
    end: float = np.inf


@dataclass(frozen=True, eq=False)
class SetAside:
    """Rows of the weather or of a vendor that failed one check. Times are in minutes from 1970."""

    code: Code
    #: The subject and the predicate of a sentence.
    source: str
    fault: str
    starts: Ints
    ends: Ints
    arrived: Ints
    #: When a sound row for the same time arrived; or NEVER.
    replaced: Ints

    def in_words(self, grid: TimeGrid, rows: Bools | slice = slice(None)) -> str:
        first, last = map(grid.iso, self.starts[rows][[0, -1]] // grid.minutes)
        return f"{self.source} {self.fault}, for times from {first} to {last}. That is set aside."

    def notices(self, grid: TimeGrid, steps: Ints, known: int) -> Iterator[Notice]:
        """If a forecast of `steps` would have used any of them, as known at that minute."""
        rows = (self.arrived <= known) & (self.replaced > known)
        rows[rows] = np.searchsorted(steps, self.starts[rows] // grid.minutes) < np.searchsorted(
            steps * grid.minutes, self.ends[rows]
        )
        if rows.any():
            message = (
                f"{self.in_words(grid, rows)} Its last sound forecast or the other inputs stand in."
            )
            yield Notice.warning(self.code, message)


@dataclass(frozen=True, eq=False)
class Recording:
    """A site's data at its own step. Any grid that is no finer can be made from it."""

    #: In MW.
    power: Readings
    #: In MW, if the user stated it.
    capacity: float | None = None
    #: Above 0 while the farm is curtailed or unavailable.
    unavailable: Readings | None = None
    columns: Mapping[str, Readings] = field(default_factory=dict)
    #: The sites whose power serves this one as further columns.
    neighbours: Mapping[str, "Recording"] = field(default_factory=dict)
    keep_flagged: bool = False
    revisions: Revisions | None = None
    #: The starts and ends, in seconds, of the spans whose readings are in another unit.
    other_units: tuple[tuple[float, float], ...] = ()
    doubts: tuple[Doubt, ...] = ()
    availability: Availability | None = None
    coordinates: Coordinates | None = None
    #: In MW: the capacity that readings before these have shown, if they were not read.
    shown_capacity: float = 0.0
    #: The MW able to run, where the highest of them is taken for the capacity.
    sized_by: Readings | None = None
    group: str | None = None
    account: str | None = None
    plant: Plant = field(default_factory=WindFarm)
    vendors: tuple[Vendor, ...] = ()
    set_aside: tuple[SetAside, ...] = ()


class HeldDown(NamedTuple):
    """The `steps` in which a plant made less than it could, and the MW that it could; or NaN."""

    steps: Bools
    power: Floats


@dataclass(frozen=True, eq=False)
class Site:
    """Unbroken arrays on `grid` from the index `first`. No element depends on a later step."""

    name: str
    grid: TimeGrid
    first: int
    #: MW as read, before any treatment; NaN where there is no reading.
    measured: Floats
    #: Each step's place in FLAGS. As text, they would be nearly half of a fleet's memory.
    flag_codes: NDArray[np.uint8]
    #: MW to train on and to score, within [0, capacity]; NaN where the step is left out.
    power: Floats
    #: The capacity known at the end of each step: the stated one, or inferred from the past.
    capacity: Floats
    #: Means of the other columns asked for, in their own units.
    columns: Mapping[str, Floats] = field(default_factory=dict)
    weather: Weather | None = None
    recording: Recording | None = None
    #: (steps, 2) MW of each step's last two readings above its mean, if the readings are finer.
    closing: Floats | None = None
    #: Of a total, the places of its sites, if all of them are solar.
    lit_at: tuple[Coordinates, ...] = ()
    held_down: HeldDown | None = None

    @property
    def flags(self) -> NDArray[np.str_]:
        """For each step "ok", or the name of its problem."""
        return np.array(FLAGS)[self.flag_codes]

    def flagged(self, *flags: str) -> Bools:
        is_meant: Bools = np.array([flag in flags for flag in FLAGS]).take(self.flag_codes)
        return is_meant

    @property
    def coordinates(self) -> Coordinates | None:
        return self.recording.coordinates if self.recording else None

    @property
    def plant(self) -> Plant:
        return self.recording.plant if self.recording else WindFarm()

    @property
    def vendors(self) -> tuple[Vendor, ...]:
        return self.recording.vendors if self.recording else ()

    @property
    def under_the_sun(self) -> tuple[Coordinates, ...]:
        """The places of which one must be lit for it to produce; none if it has turbines."""
        return (self.coordinates,) if self.coordinates and self.plant.wind is None else self.lit_at

    def is_dark(self, indices: Ints, elevation: float = 0.0) -> Bools:
        places = [is_dark(x, self.grid, indices, elevation) for x in self.under_the_sun]
        return np.all(places, axis=0) if places else np.zeros(indices.shape, dtype=bool)

    @cached_property
    def end(self) -> int:
        """The index after the last step with a reading."""
        read = np.flatnonzero(~np.isnan(self.measured))
        return self.first + (int(read[-1]) + 1 if read.size else 0)

    @property
    def times(self) -> pd.DatetimeIndex:
        return self.grid.times(self.first + np.arange(len(self.measured)))

    def until(self, end: int) -> Self:
        """Without the steps from `end` on."""
        length = max(end - self.first, 0)
        return replace(
            self,
            measured=self.measured[:length],
            flag_codes=self.flag_codes[:length],
            power=self.power[:length],
            capacity=self.capacity[: max(length, 1)],
            columns={name: values[:length] for name, values in self.columns.items()},
            closing=None if self.closing is None else self.closing[:length],
            held_down=self.held_down
            and HeldDown(self.held_down.steps[:length], self.held_down.power[:length]),
        )

    def capacity_at(self, issue: int) -> float:
        """As it was known at that issue time."""
        return float(self.capacity[min(max(issue - self.first - 1, 0), len(self.capacity) - 1)])

    def history(self, issue: int) -> History:
        """A copy of everything before `issue`. Steps past the data's end are missing."""
        length, limit = max(issue - self.first, 0), self.grid.steps(BRIDGED)
        coarse = _pad(self.flagged("coarse"), length) > 0
        power = self._through_the_night(_pad(self.power, length))
        capacity = self.capacity_at(issue)
        held = np.where(coarse, _pad(self.measured, length).clip(0, capacity), power)
        availability = self.recording.availability if self.recording else None
        availability = availability and availability.known_at(issue * self.grid.seconds)
        limited = held_back = np.zeros(length, dtype=bool)
        if self.held_down:
            is_held, possible = (_pad(x, length) for x in self.held_down)
            power, held = (np.where(is_held > 0, possible, x) for x in (power, held))
            held_back = (is_held > 0) & np.isnan(possible)
        if availability and capacity:
            available, set_point = availability.over(
                self.grid, range(issue - length, issue), capacity
            )
            limited = set_point < available
            at_limit = ~(_pad(self.measured, length) < _AT_THE_LIMIT * set_point)
            held_back = held_back | (available < _LEAST_AVAILABLE * capacity) | (limited & at_limit)
            scale = np.where(held_back, np.nan, capacity / np.maximum(available, 1e-300))
            power, held = ((x * scale).clip(max=capacity) for x in (power, held))
            if 2 * limited.sum() > length:  # A limit that is the rule is the farm's top.
                is_top = limited & at_limit & (set_point > capacity / 2)
                power, held = (np.where(is_top, _pad(self.power, length), x) for x in (power, held))
                limited = np.zeros(length, dtype=bool)
        return History(
            grid=self.grid,
            issue=issue,
            power=power,
            bridged=_bridge_gaps(held, limit),
            coarse=coarse & ~held_back,
            capacity=capacity,
            exogenous={k: _bridge_gaps(_pad(x, length), limit) for k, x in self.columns.items()},
            weather=self.weather and self.weather.known_at(issue),
            closing=None if self.closing is None else np.nan_to_num(_pad(self.closing, length)),
            availability=availability,
            limited=limited,
            held_back=held_back,
            measured=_pad(np.where(self.flagged("unit_change"), np.nan, self.measured), length),
            plant=self.plant,
            position=self.coordinates,
            vendors=tuple(x.known_at(issue * self.grid.minutes) for x in self.vendors),
        )

    def doubts(self, issue: int) -> list[Notice]:
        known, seconds = self.recording.doubts if self.recording else (), issue * self.grid.seconds
        return [
            Notice.warning(x.code, x.text, self.name) for x in known if x.start < seconds <= x.end
        ]

    def observed(self, indices: Ints) -> Floats:
        """The power to score at `indices`; NaN where a step is left out or outside the data."""
        index = indices - self.first
        inside = (index >= 0) & (index < len(self.power))
        observed = np.full(index.shape, np.nan)
        observed[inside] = self.power[index[inside]]
        return observed

    def scored(self, indices: Ints) -> Floats:
        """`observed`, without the nights of a solar plant, which would flatter every score."""
        return np.where(self.is_dark(indices), np.nan, self.observed(indices))

    def awaited(self, issue: int) -> int:
        """The steps before `issue` whose readings are due, and not there."""
        steps = np.arange(self.end, max(issue, self.end))
        is_asleep = self.is_dark(steps, ASLEEP_BELOW)
        return len(steps) - int(np.argmin(np.append(is_asleep, False)))

    def _through_the_night(self, power: Floats) -> Floats:
        """A logger that has sent nothing since dusk has missed nothing."""
        if self.under_the_sun and (read := self.end - self.first):
            issue = self.first + len(power)
            power[read:] = np.nan
            power[read : len(power) - self.awaited(issue)] = 0.0
        return power


def _bridge_gaps(values: Floats, limit: int) -> Floats:
    index = np.arange(len(values))
    last_known = np.maximum.accumulate(np.where(np.isnan(values), 0, index))
    return np.where(index - last_known <= limit, values[last_known], np.nan)


def _pad(values: Floats | Bools, length: int) -> Floats:
    head = np.full((length, *values.shape[1:]), np.nan)
    head[: len(values)] = values[:length]
    return head
