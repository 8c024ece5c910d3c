"""A table's time column, or its date and hour columns, to the UTC start of each row."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cache, partial

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Bools, Floats, Ints
from mqrlr.core.text.names import key, spell_count, words
from mqrlr.data.publishers import publisher_of_ends
from mqrlr.data.time.periods import PERIOD, count_periods, numbered_periods, with_minutes
from mqrlr.data.time.resampling import local_steps
from mqrlr.io.table import Table
from mqrlr.io.text.cells import as_text, first_of, is_match
from mqrlr.io.text.dates import (
    DAY_SECONDS,
    HOUR_SECONDS,
    WallClock,
    parse_times,
    with_plain_clocks,
)
from mqrlr.io.text.zones import (
    choose_zones,
    in_repeated_hour,
    is_fixed,
    to_utc,
    zone_labels,
)

MAX_YEARS = 60
_END_WORDS = {
    "end",
    "ending",
    "he",
    "ende",
    "bis",
    "to",
    "fin",
    "fim",
    "until",
    "slut",
    "slutt",
    "einde",
}
_AN_END = re.compile("(?:interval|period|hour|time)end|end(?:time|date)")

_ZONE, _ASSUMED = re.compile(r"(?:timezone|zeitzone)\w*|tz|utcoffset"), "(assumed)"
_SUBTOTAL = r".*\b(?:\w*total|sum\w*|som\w*|average|avg|mean|mittel\w*|min\w*|max\w*)\b.*"


@dataclass(frozen=True, eq=False)
class Stamps:
    #: Seconds from 1970 UTC to the start of each row's interval; NaN for a row with no time.
    seconds: Floats
    #: The rows whose time the clock skipped in spring.
    skipped: Bools
    zone: str
    #: What the stamps marked in the file: "start" or "end".
    marks: str
    #: Seconds from 1970 to each stamp as it is written, on the file's own clock.
    local: Floats
    is_order_guessed: bool = False

    @property
    def dated(self) -> Bools:
        """The rows of data, as opposed to totals and footers."""
        return ~np.isnan(self.seconds) | self.skipped

    @property
    def is_zone_assumed(self) -> bool:
        return _ASSUMED in self.zone

    def take(self, rows: Ints) -> "Stamps":
        return replace(
            self, seconds=self.seconds[rows], skipped=self.skipped[rows], local=self.local[rows]
        )


def to_stamps(
    table: Table, columns: Sequence[str], notes: list[str], by: Sequence[str | None] | None = ()
) -> Stamps:
    """Read `columns`: a time, a date and an hour, or year, month, day, hour and minute.

    `by` are the columns that tell a long table's series apart, since each repeats the autumn hour.
    None is for events, which are no series.
    """
    cells, header = table.cells[columns[0]], " ".join(map(table.header, columns))
    publisher = publisher_of_ends(table, columns)
    if len(columns) == 1 and isinstance(cells.dtype, pd.DatetimeTZDtype):
        seconds = _seconds(cells)
        _check_times(cells, seconds, notes)
        local = seconds if str(cells.dt.tz) == "UTC" else _seconds(cells.dt.tz_localize(None))
        marks = table.spec.stamp or _marks(np.zeros(1), header, publisher, notes)
        starts = seconds - _steps(seconds) if marks == "end" else seconds
        zone = "UTC (from the stamps)"
        return Stamps(starts, np.zeros(len(cells), bool), zone, marks, local)

    cells, wall, period = _wall_clock(table, columns, notes)
    dated = _check_times(cells, local := wall.midnight + wall.clock, notes)
    labels, are_intervals = zone_labels(wall.rest.where(dated, ""))
    zones, described = _zones(table, cells, labels, dated, header, notes)
    stated = "start" if period or are_intervals else table.spec.stamp
    marks = stated or _marks(wall.clock[dated], header, publisher, notes)

    @cache
    def series() -> list[Ints]:
        if not (names := [*filter(None, by or ())]):
            return [] if by is None and not period else [np.arange(len(cells))]
        return [*map(np.asarray, table.cells.groupby(names, dropna=False).indices.values())]

    seconds = np.full(len(cells), np.nan)
    for label, clock in zones.items():
        in_zone = np.where(labels == label, local, np.nan) if len(zones) > 1 else local
        if period:
            for rows in (rows[~np.isnan(in_zone[rows])] for rows in series()):
                seconds[rows] = count_periods(wall.midnight[rows], wall.clock[rows], period, clock)
        elif marks == "end":
            # Across a clock change, some write an end as the clock then showed it and others as
            # the start plus one step. The one meant leaves fewer skipped and doubled times.
            steps = _steps(local)
            readings = (
                _in_utc(in_zone, clock, series) - steps,
                _in_utc(in_zone - steps, clock, series),
            )
            seconds = np.fmax(seconds, max(readings, key=lambda x: pd.Series(x).nunique()))
        else:
            seconds = np.fmax(seconds, _in_utc(in_zone, clock, series))
    overrun = dated & (wall.clock + period > DAY_SECONDS + (0 if period else HOUR_SECONDS - 1))
    if overrun.any() and all(map(is_fixed, zones.values())):
        raise InputError(
            f"{first_of(cells, overrun)} belongs to a day of 25 hours, so the file is in local "
            "time. Name the zone with --timezone."
        )
    if table.format == "database" and any(
        in_repeated_hour(seconds, x).any() for x in zones.values()
    ):
        notes.append(
            "The order of the rows tells the two passes of the hour that autumn repeats apart. "
            "Let the query keep the order in which they were written, or select times in UTC."
        )
    skipped, marks = dated & np.isnan(seconds), "end" if period else marks
    return Stamps(seconds, skipped, described, marks, local, wall.is_order_guessed)


def to_instants(
    table: Table, columns: Sequence[str], notes: list[str], *, is_exact: bool
) -> Floats:
    """The times of events, which come in any order.

    One that the clock shows twice is the first, unless it must be exact.
    """
    events, count = table.read_as(stamp="start"), len(table.cells)
    stamps = to_stamps(events, columns, notes, by=None)
    cells = events.cells[columns[0]]
    if stamps.is_order_guessed:  # Readings run from day to day, which shows the order.
        raise InputError(
            f"Dates such as {first_of(cells, stamps.dated)} can be read in more than one order. "
            "Say which with --date-order."
        )
    if is_exact:
        again = np.tile(np.arange(count), 2)  # A time that is repeated is the second pass.
        second = to_stamps(events.take(again), columns, []).seconds[count:]
        if (is_twice := second > stamps.seconds).any():
            raise InputError(f"The clock shows {first_of(cells, is_twice)} twice. Add its offset.")
    return stamps.seconds


def is_an_end(header: str) -> bool:
    return bool(_END_WORDS & set(words(header)) or _AN_END.search(key(header)))


def zone_column(table: Table) -> str | None:
    return next((name for name in table.names if _ZONE.fullmatch(key(name))), None)


def _zones(
    table: Table, cells: pd.Series, labels: np.ndarray, dated: Bools, header: str, notes: list[str]
) -> tuple[dict[str, tzinfo], str]:
    """What an input says of its own zone comes before the zone of the power."""
    choose = partial(choose_zones, cells, labels, dated, header, table.preamble)
    if table.spec.timezone or not (usual := table.usual.timezone):
        return choose(table.spec.timezone, notes)
    with suppress(InputError):
        if _ASSUMED not in (found := choose(None, []))[1]:
            return found
    notes.append(f"The stamps name no zone, and were read in {usual}. --timezone sets another.")
    return choose(usual, notes)


def _in_utc(local: Floats, zone: tzinfo, series: Callable[[], list[Ints]]) -> Floats:
    """Only in the hour that autumn repeats does the order within a series matter."""
    if is_fixed(zone):
        return to_utc(local, zone)
    place, distinct = pd.factorize(local, sort=True, use_na_sentinel=False)
    once = to_utc(distinct, zone)
    seconds, is_repeated = once[place], in_repeated_hour(once, zone)[place]
    for rows in [x for x in series() if is_repeated[x].any()] if is_repeated.any() else ():
        seconds[rows] = to_utc(local[rows], zone)
    return seconds


def _seconds(times: pd.Series) -> Floats:
    """Since 1970: in UTC if they have a zone, and else on their own clock."""
    whole = times.to_numpy("datetime64[s]")
    seconds = whole.view(np.int64).astype(np.float64)
    seconds[np.isnat(whole)] = np.nan
    return seconds


def _wall_clock(
    table: Table, columns: Sequence[str], notes: list[str]
) -> tuple[pd.Series, WallClock, int]:
    """The cells as one column, their times, and the seconds of a numbered period, or 0."""
    cells, zones = table.cells[columns[0]], zone_column(table)
    if len(columns) == 1 and cells.dtype.kind == "M":
        local, period = _seconds(cells), 0
        midnight = np.floor(local / DAY_SECONDS) * DAY_SECONDS
        wall = WallClock(midnight, local - midnight, table.text(None))
    else:
        cells, wall, period = _parse_stamps(table, columns, notes)
    if zones:
        labels = table.text(zones).str.lower().str.replace(r"^(\d)", r"+\1", regex=True)
        wall = replace(wall, rest=wall.rest.where(wall.rest != "", labels.array))
    return cells, _with_closing_midnights(wall), period


def _parse_stamps(
    table: Table, columns: Sequence[str], notes: list[str]
) -> tuple[pd.Series, WallClock, int]:
    parts, date_order = [*map(table.text, columns)], table.spec.date_order or table.usual.date_order
    if len(parts) == 1:
        return parts[0], parse_times(parts[0], date_order, notes), 0
    if (
        (hours := table.cells[columns[1]]).dtype.kind == "f"
        and len(parts) == 2
        and (hours % 1).any()
    ):
        minutes = (hours * 60).round().astype("Int64")  # A duration, which is held in hours.
        parts[1] = with_minutes(as_text(minutes // 60), as_text(minutes % 60))
    parts = [part.str.replace(r"^(\d+)\.0$", r"\1", regex=True) for part in parts]
    if len(parts) >= 4:
        parts, date_order = [parts[0] + "-" + parts[1] + "-" + parts[2], *parts[3:]], "ymd"
    dates, hours = parts[0], with_plain_clocks(parts[1])
    if len(parts) > 2:
        hours = with_minutes(hours, parts[2])
    # Reports often print a date only on its first row, and spreadsheets add a midnight to it.
    dates = dates.mask((dates == "") & (hours != "")).ffill().fillna("")
    dates = dates.str.replace(r"[ T]0?0:00(?::00(?:\.0+)?)?Z?$| 12:00:00 AM$", "", regex=True)
    hours = hours.str.replace(r"^(?:1899|1900|1970)-\d\d-\d\d[ T]", "", regex=True)
    cells = (dates + " " + hours).str.strip()

    days = parse_times(dates, date_order, notes)
    numbered = is_match(hours, PERIOD)
    if numbered.mean() < 0.9 or is_match(hours, r"\d{4}").any():
        if is_match(hours, r"\d{1,4}").mean() > 0.9:
            hours = hours.str.zfill(4)  # 0, 30, 100, 130: hours and minutes without a colon.
        times = parse_times("2000-01-01 " + hours, None, [])
        clock = np.where(np.isnan(times.midnight) | (hours == ""), np.nan, times.clock)
        return cells, WallClock(days.midnight, clock, times.rest, days.is_order_guessed), 0

    clock, period = numbered_periods(hours.where(numbered, ""), columns[-1], notes)
    return cells, replace(days, clock=clock), period


def _with_closing_midnights(wall: WallClock) -> WallClock:
    """Some write 24:00 as 00:00 of the day that it ends, after that day's last hour."""
    follows_late_hour = (np.diff(wall.midnight, prepend=np.nan) == 0) & (
        np.roll(wall.clock, 1) >= DAY_SECONDS - HOUR_SECONDS
    )
    midnights = wall.clock == 0
    closing = midnights & follows_late_hour & (np.diff(wall.midnight, append=np.inf) > 0)
    if closing.sum() <= 0.9 * midnights.sum():
        return wall
    return replace(wall, clock=np.where(midnights, DAY_SECONDS, wall.clock))


def _check_times(cells: pd.Series, seconds: Floats, notes: list[str]) -> Bools:
    """Returns which rows have one."""
    dated = _check_dated(cells, ~np.isnan(seconds), notes)
    _check_span(cells, seconds)
    return dated


def _check_dated(cells: pd.Series, dated: Bools, notes: list[str]) -> Bools:
    """Totals, footers and repeated headers are dropped; a broken date among the data is refused."""
    if dated.all() and dated.size:
        return dated
    cells = as_text(cells)
    before_last = np.arange(len(cells)) < np.flatnonzero(dated).max(initial=-1)
    broken = ~dated & before_last & is_match(cells, r"\d+\D.*\d.*|\d{6,}")
    broken &= ~is_match(cells, _SUBTOTAL)
    if broken.any() or dated.sum() < (cells != "").sum() / 2 or not dated.any():
        raise InputError(
            f"Cannot read {first_of(cells, broken if broken.any() else ~dated)} as a time. "
            "Correct it, or check --time-column and --date-order."
        )
    if not dated.all():
        notes.append(
            f"Dropped {spell_count((~dated).sum(), 'row')} without a time, "
            f"first {first_of(cells, ~dated)}."
        )
    return dated


def _check_span(cells: pd.Series, seconds: Floats) -> None:
    year = 365.25 * DAY_SECONDS
    first, last = np.fmin.reduce(seconds), np.fmax.reduce(seconds)
    if first < -70 * year or last > 230 * year or last - first > MAX_YEARS * year:
        distance = np.abs(seconds - np.nanmedian(seconds))
        raise InputError(
            f"The time {first_of(cells, distance == np.nanmax(distance))} is out of range: data "
            f"may span {MAX_YEARS} years, between 1900 and 2200. Is its year mistyped?"
        )


def _marks(clock: Floats, header: str, publisher: str | None, notes: list[str]) -> str:
    """Whether stamps mark starts or ends, when the user has not said."""
    if publisher:
        reason = f"the table is laid out as {publisher}'s"
    elif (clock >= DAY_SECONDS).any() and not (clock == 0).any():
        reason = "the days run to 24:00"
    elif is_an_end(header):
        reason = f"the column is called {header!r}"
    else:
        edges = sorted(clock[[0, -1]])
        if len(clock) > 24 and edges[0] == 0 and edges[1] == np.median(np.abs(np.diff(clock))):
            notes.append(
                "The data run from just after one midnight to another, as when stamps mark the "
                "ends of intervals. They were read as starts; if they are ends, give --stamp end."
            )
        return "start"
    notes.append(
        f"Stamps were read as the ends of intervals, since {reason}. --stamp overrides it."
    )
    return "end"


def _steps(ends: Floats) -> Floats:
    distinct = np.unique(ends[~np.isnan(ends)])
    steps = local_steps(distinct, backwards=True).clip(max=HOUR_SECONDS)
    return steps.take(np.searchsorted(distinct, ends), mode="clip")
