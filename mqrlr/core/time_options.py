"""Durations, zones and times as users write them. Free of pandas, so that `--help` is quick."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from numbers import Real
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, PlainSerializer

MINUTE, HOUR, DAY = timedelta(minutes=1), timedelta(hours=1), timedelta(days=1)
#: The steps at which markets settle.
STEPS = tuple(minutes * MINUTE for minutes in (5, 10, 15, 30, 60))

_UNITS = {"min": MINUTE, "h": HOUR, "d": DAY, "": HOUR}
_LONGEST_DURATION = 36_500 * DAY
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)


def in_hours(duration: timedelta) -> int | float:
    """An integer where the hours are whole, as hourly outputs have them."""
    return duration / HOUR if duration % HOUR else duration // HOUR


def spell_duration(duration: timedelta) -> str:
    """For a sentence: "15 min", "36 h" or "1.25 h"."""
    if duration % HOUR and (duration < HOUR or duration % (15 * MINUTE)):
        return f"{duration // MINUTE:,} min"
    return f"{in_hours(duration):,} h"


def as_option(duration: timedelta) -> int | str:
    """As a user would give it: whole hours as a bare number, else "90min"."""
    return f"{duration // MINUTE}min" if duration % HOUR else duration // HOUR


def step_name(step: timedelta) -> str:
    return spell_duration(step).replace(" ", "")


def find_zone(name: str) -> tzinfo | None:
    """The zone with this IANA name (in any case) or this offset from UTC."""
    if offset := _OFFSET.fullmatch(name):
        ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-ahead if offset[1] == "-" else ahead)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = {zone.casefold(): zone for zone in available_timezones()}
        return ZoneInfo(known[name.casefold()]) if name.casefold() in known else None


def between(shortest: timedelta, longest: timedelta = _LONGEST_DURATION) -> AfterValidator:
    """Bounds for a `Duration`."""

    def check(duration: timedelta) -> timedelta:
        if duration < shortest:
            raise ValueError(f"give at least {spell_duration(shortest)}")
        if duration > longest:
            raise ValueError(f"give at most {spell_duration(longest)}")
        return duration

    return AfterValidator(check)


def _parse_duration(value: object) -> timedelta:
    if isinstance(value, timedelta):
        minutes = value / MINUTE
    else:
        is_written = isinstance(value, str | Real)
        found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(min|h|d|)\s*", str(value).lower())
        if not (is_written and found):
            raise ValueError("give a number of hours, or a duration such as 15min, 36h or 7d")
        minutes = float(found[1]) * (_UNITS[found[2]] / MINUTE)
    if not 0 <= minutes <= _LONGEST_DURATION / MINUTE or abs(minutes - round(minutes)) > 0.01:
        raise ValueError("give whole minutes, from 0 to 100 years")
    return round(minutes) * MINUTE


def _market_step(step: timedelta) -> timedelta:
    if step not in STEPS:
        raise ValueError(f"choose one of {', '.join(map(step_name, STEPS))}")
    return step


def _parse_instant(value: object) -> object:
    if not isinstance(value, str | date):
        return value
    try:
        return datetime.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError("write it as 2012-07-08T06:00, with an offset if it is not UTC") from None


def _in_utc(instant: datetime) -> datetime:
    return instant.astimezone(UTC) if instant.tzinfo else instant.replace(tzinfo=UTC)


def _parse_time_of_day(value: object) -> time:
    found = re.fullmatch(r"([01]?\d|2[0-3])(?::([0-5]\d)(?::00)?)?", str(value).strip())
    if not found:
        raise ValueError("write it as 11:00")
    return time(int(found[1]), int(found[2] or 0))


def _known_zone(name: str) -> str:
    if find_zone(name) is None:
        raise ValueError("give a name such as Europe/Paris, or an offset such as +10:00")
    return name


Duration = Annotated[timedelta, BeforeValidator(_parse_duration), PlainSerializer(as_option)]
Step = Annotated[
    timedelta,
    BeforeValidator(_parse_duration),
    AfterValidator(_market_step),
    PlainSerializer(step_name),
]
Instant = Annotated[
    datetime,
    BeforeValidator(_parse_instant),
    AfterValidator(_in_utc),
    PlainSerializer(datetime.isoformat, str, "json"),
]
TimeOfDay = Annotated[
    time, BeforeValidator(_parse_time_of_day), PlainSerializer(lambda x: f"{x:%H:%M}")
]
ZoneName = Annotated[str, AfterValidator(_known_zone)]
