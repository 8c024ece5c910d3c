"""How pages spell names, times and amounts."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime, timedelta, tzinfo
from math import floor, log10
from typing import Any

from mqrlr.core.time_options import DAY, HOUR, MINUTE, find_zone
from mqrlr.core.units import find_unit

_STAMP = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:\+00:00|Z)")
_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]")
# After a number it is part of the name, as in "Block 50 MW".
_LAST_WORD = re.compile(r"(?:^|(?<=[^\d\s])(?: in |\s*[_/,]\s*| ))([kKmMgG][wW][hH]?)$")


def without_unit(name: str) -> str:
    """A site is often named by its column's header, whose unit is not that of any page."""
    bare = _BRACKETS.sub(lambda found: "" if find_unit(found[1]) else found[0], name)
    return _LAST_WORD.sub("", bare).strip() or "Power"


def titles_of(names: Iterable[str]) -> dict[str, str]:
    """Each `without_unit`, unless that is all that tells two apart."""
    titles = {name: without_unit(name) for name in names}
    uses = Counter(titles.values())
    return {name: title if uses[title] == 1 else name for name, title in titles.items()}


def zone_in(settings: Mapping[str, Any], otherwise: tzinfo = UTC) -> tzinfo:
    """The market's clock, or else that of the readings, if they have one."""
    of_sites = {site.get("timezone") for site in settings.get("sites") or ()}
    name = settings.get("day_ahead") or settings.get("timezone")
    name = name or (of_sites.pop() if len(of_sites) == 1 else None)
    return (name and find_zone(name)) or otherwise


def local_time(instant: datetime, zone: tzinfo, *, year: bool = False) -> str:
    """As "Sun 26 Oct 02:00 CEST". The clock's name tells the two hours apart that autumn has."""
    local = instant.astimezone(zone)
    return f"{local_day(local, year=year)} {local:%H:%M} {local.tzname()}"


def local_day(day: date, *, year: bool = False) -> str:
    return f"{day:%a} {day.day} {day:%b %Y}" if year else f"{day:%a} {day.day} {day:%b}"


def localise(text: str, zone: tzinfo) -> str:
    """With the stamps that notices carry for programs spelled for people."""
    return _STAMP.sub(lambda stamp: local_time(datetime.fromisoformat(stamp[0]), zone), text)


def roughly(duration: timedelta) -> str:
    """Rounded down, since time that is left must not be overstated."""
    hours, minutes = divmod(max(duration // MINUTE, 0), 60)
    if duration >= 2 * DAY:
        return f"{duration.days:,} days"
    if duration < HOUR:
        return f"{minutes} min" if minutes else "under a minute"
    return f"{hours} h {minutes} min" if minutes else f"{hours} h"


def decimals_for(capacity: float) -> int:
    """Enough for the MW and the MWh of a plant of this size."""
    if capacity >= 10 or not capacity > 0:
        return 0 if capacity >= 1000 else 1
    return 2 - floor(log10(capacity))


def amount(value: float, capacity: float, sign: str = "") -> str:
    """Blank for NaN."""
    return "" if value != value else f"{value:{sign}z,.{decimals_for(capacity)}f}"


def some_of(names: Iterable[str], most: int = 3) -> str:
    titles = list(titles_of(names).values())
    more = f" and {len(titles) - most:,} more" if len(titles) > most else ""
    return ", ".join(titles[:most]) + more
