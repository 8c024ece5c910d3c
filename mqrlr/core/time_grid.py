"""The clock of a forecast. Inside the library a time is an index: steps since 1970-01-01 UTC."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from datetime import time as time_of_day
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mqrlr.core.errors import InputError
from mqrlr.core.time_options import DAY, HOUR, MINUTE, in_hours, spell_duration, step_name


@dataclass(frozen=True)
class TimeGrid:
    """Turns times and durations into indices, and back.

    Parameters
    ----------
    step
        5, 10, 15, 30 or 60 minutes. Steps start on the UTC hour.
    zone
        The clock on which days and gates are counted.

    Examples
    --------
    >>> from zoneinfo import ZoneInfo
    >>> grid = TimeGrid(timedelta(minutes=15), ZoneInfo("Europe/Dublin"))
    >>> grid.steps(timedelta(hours=2)), len(grid.day(date(2025, 10, 26)))
    (8, 100)
    """

    step: timedelta = HOUR
    zone: tzinfo = UTC

    @property
    def name(self) -> str:
        """As `--step` takes it."""
        return step_name(self.step)

    @property
    def noun(self) -> str:
        """What a message calls one step."""
        return "hour" if self.step == HOUR else "step"

    @property
    def seconds(self) -> int:
        return int(self.step.total_seconds())

    @property
    def minutes(self) -> int:
        return self.step // MINUTE

    @property
    def per_hour(self) -> int:
        return HOUR // self.step

    @property
    def per_day(self) -> int:
        """Steps in the sun's day. A day on the local clock is `day`."""
        return DAY // self.step

    def steps(self, duration: timedelta) -> int:
        """The steps that it takes to cover `duration`."""
        return -(-duration // self.step)

    def whole_steps(self, duration: timedelta, option: str) -> int:
        """The steps in what the user gave to `option`, which must not end inside one."""
        if duration % self.step:
            raise InputError(
                f"{option} of {spell_duration(duration)} is no whole number of steps of "
                f"{spell_duration(self.step)}. Change it, or --step."
            )
        return duration // self.step

    def hours(self, steps: int) -> int | float:
        return in_hours(int(steps) * self.step)

    def spell(self, steps: int) -> str:
        return spell_duration(int(steps) * self.step)

    def index(self, instant: datetime) -> int:
        """The step that holds `instant`, which needs a zone unless it is a pandas stamp in UTC."""
        return int(instant.timestamp() // self.seconds)

    def exact_index(self, instant: datetime, option: str) -> int:
        """The step that starts at the time that the user gave to `option`."""
        if instant.timestamp() % self.seconds:
            raise InputError(
                f"{option} {instant.isoformat()} is not the start of a step of "
                f"{spell_duration(self.step)}. Give a whole {self.noun} in UTC, or a finer --step."
            )
        return self.index(instant)

    def time(self, index: int) -> pd.Timestamp:
        """The start of a step, in UTC."""
        return pd.Timestamp(int(index) * self.seconds, unit="s", tz="UTC")

    def times(self, indices: ArrayLike) -> pd.DatetimeIndex:
        """The starts of steps, in UTC."""
        seconds = np.asarray(indices, dtype=np.int64) * self.seconds
        return pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC").as_unit("us")

    def iso(self, index: int) -> str:
        """The start of a step as every output spells it: 2012-07-08T00:00:00+00:00."""
        return self.time(index).isoformat()

    def local_date(self, index: int) -> date:
        return self.time(index).astimezone(self.zone).date()

    def on(self, day: date, clock: time_of_day) -> datetime:
        """When the local clock first shows this, or would have if it had not sprung forward."""
        return datetime.combine(day, clock, self.zone).astimezone(UTC)

    def start_of(self, day: date) -> datetime:
        return self.on(day, time_of_day())

    def day(self, day: date) -> range:
        """The steps of a local day, which has 23, 24 or 25 hours."""
        start, end = self.start_of(day), self.start_of(day + DAY)
        if start.timestamp() % self.seconds or end.timestamp() % self.seconds:
            raise InputError(
                f"Days in {self.zone} do not start on a step of {spell_duration(self.step)}. "
                "Use a finer --step."
            )
        return range(self.index(start), self.index(end))

    def delivery(self, issue: int) -> range:
        """The steps that a day-ahead forecast issued at `issue` is for: the next local day."""
        return self.day(self.local_date(issue) + DAY)

    def blocks(self, steps: range, length: timedelta) -> list[range]:
        """The whole blocks among `steps`.

        They start with each day and keep to the local clock, so one of them is an hour shorter or
        longer when that changes.
        """
        self.whole_steps(length, "A block")
        if length <= timedelta(0) or DAY % length:
            raise InputError(
                f"A block of {spell_duration(length)} does not divide a day. Try 4 hours."
            )
        edges = np.arange(steps.start - 1, steps.stop + 1)
        origin = self.start_of(self.local_date(steps.start)).astimezone(self.zone)
        places = edges - self.index(origin)
        if length > HOUR:  # An hour that the clock repeats is a block of its own.
            clock = self.times(edges).tz_convert(self.zone).tz_localize(None)
            places = np.asarray((clock - origin.replace(tzinfo=None)) // self.step)
        starts = edges[1:][np.diff(places // (length // self.step)) != 0]
        return [range(start, end) for start, end in pairwise(starts.tolist())]

    @property
    def longest_day_ahead(self) -> int:
        """Steps from a midnight to the end of the next day, if one of the two has 25 hours."""
        return self.steps(2 * DAY + HOUR)


def compact(instant: datetime) -> str:
    """A time in UTC for a file name, which sorts by time: 20120708T0000Z."""
    return instant.strftime("%Y%m%dT%H%MZ")
