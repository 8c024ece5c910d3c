"""A table's time column, or its date and hour columns, to the UTC start of each row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Bools, Floats, Ints
from mqrlr.core.text.names import key, words
from mqrlr.prepare.data_options import DataOptions
from mqrlr.prepare.time.resampling import local_steps
from mqrlr.prepare.time.zones import (
    choose_zones,
    day_lengths,
    in_repeated_hour,
    is_fixed,
    to_utc,
    zone_labels,
)
from mqrlr.sources.table import Table
from mqrlr.sources.text.cells import TEXT, counted, first_of, matching
from mqrlr.sources.text.dates import (
    DAY_SECONDS,
    HOUR_SECONDS,
    WallClock,
    parse_times,
    with_plain_clocks,
)

MAX_YEARS = 60
END_WORDS = {"end", "ending", "he", "ende", "bis", "to", "fin", "fim", "until", "endtime"}

_PERIOD = r"(?:he? ?)?\d{1,3}[abx*]?"
_SUBTOTAL = r".*\b(?:\w*total|sum\w*|som\w*|average|avg|mean|mittel\w*|min\w*|max\w*)\b.*"
_LATEST_CLOCK_CHANGE = 4 * HOUR_SECONDS
_PERIODS_PER_DAY = (24, 48, 96, 144, 288)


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

    @property
    def dated(self) -> Bools:
        """The rows of data, as opposed to totals and footers."""
        return ~np.isnan(self.seconds) | self.skipped

    def take(self, rows: Ints) -> "Stamps":
        return replace(
            self, seconds=self.seconds[rows], skipped=self.skipped[rows], local=self.local[rows]
        )

    @property
    def times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.seconds.astype("datetime64[s]"), tz="UTC")


def to_stamps(
    table: Table,
    columns: Sequence[str],
    options: DataOptions,
    notes: list[str],
    series: Sequence[Ints] | None = None,
) -> Stamps:
    """Read `columns`: a time, a date and an hour, or year, month, day, hour and minute.

    `series` lists the rows of each site of a long table, since each repeats the autumn hour.
    """
    cells, wall, period = _wall_clock(table, columns, options.date_order, notes)
    wall = _with_zone_column(_with_closing_midnights(wall), table)
    local = wall.midnight + wall.clock
    dated = _check_dated(cells, ~np.isnan(local), notes)
    _check_span(cells, local)
    labels, are_intervals = zone_labels(wall.rest.where(dated, ""))
    header = " ".join(map(table.header, columns))
    zones, described = choose_zones(
        cells, labels, dated, header, table.preamble, options.timezone, notes
    )
    if period or are_intervals:
        marks = "start"
    else:
        marks = options.stamp or _marks(wall.clock[dated], header, notes)

    seconds = np.full(len(cells), np.nan)
    for label, zone in zones.items():
        labelled = dated & (labels == label)
        is_apart = series and (period or marks == "end" or not is_fixed(zone))
        for rows in series if series and is_apart else [np.arange(len(cells))]:
            rows = rows[labelled[rows]]
            if period:
                seconds[rows] = _count_periods(wall.midnight[rows], wall.clock[rows], period, zone)
            elif marks == "end" and rows.size:
                seconds[rows] = _starts(local[rows], zone, _steps(local[dated], local[rows]))
            else:
                seconds[rows] = to_utc(local[rows], zone)
    overrun = dated & (wall.clock + period > DAY_SECONDS + (0 if period else HOUR_SECONDS - 1))
    if overrun.any() and all(map(is_fixed, zones.values())):
        raise InputError(
            f"{first_of(cells, overrun)} belongs to a day of 25 hours, so the file is in local "
            "time. Name the zone with --timezone."
        )
    skipped = dated & np.isnan(seconds)
    if table.format == "database" and not period:
        for label, zone in zones.items():
            if (unsure := (labels == label) & in_repeated_hour(seconds, zone)).any():
                seconds[unsure] = np.nan
                notes.append(
                    "The hour that the clock repeats in autumn is left out, since a database's "
                    "rows have no order to tell its two passes apart. Select times in UTC."
                )
    return Stamps(seconds, skipped, described, "end" if period else marks, local)


def _wall_clock(
    table: Table, columns: Sequence[str], date_order: str | None, notes: list[str]
) -> tuple[pd.Series, WallClock, int]:
    """The cells as one text, their times, and the length in seconds of numbered periods, or 0."""
    parts = [table.cells[name] for name in columns]
    if len(parts) == 1:
        return parts[0], parse_times(parts[0], date_order, notes), 0
    parts = [part.str.replace(r"^(\d+)\.0$", r"\1", regex=True) for part in parts]
    if len(parts) >= 4:
        parts = [parts[0] + "-" + parts[1] + "-" + parts[2], *parts[3:]]
    dates, hours = parts[0], with_plain_clocks(parts[1])
    if len(parts) > 2:
        hours = _with_minutes(hours, parts[2])
    # Reports often print a date only on its first row, and spreadsheets add a midnight to it.
    dates = dates.mask((dates == "") & (hours != "")).ffill().fillna("")
    dates = dates.str.replace(r"[ T]0?0:00(?::00(?:\.0+)?)?Z?$| 12:00:00 AM$", "", regex=True)
    hours = hours.str.replace(r"^(?:1899|1900|1970)-\d\d-\d\d[ T]", "", regex=True)
    cells = (dates + " " + hours).str.strip()

    days = parse_times(dates, date_order, notes)
    numbered = matching(hours, _PERIOD)
    if numbered.mean() < 0.9 or matching(hours, r"\d{4}").any():
        if matching(hours, r"\d{1,4}").mean() > 0.9:
            hours = hours.str.zfill(4)  # 0, 30, 100, 130: hours and minutes without a colon.
        times = parse_times("2000-01-01 " + hours, None, [])
        clock = np.where(np.isnan(times.midnight) | (hours == ""), np.nan, times.clock)
        return cells, WallClock(days.midnight, clock, times.rest), 0

    clock, period = _numbered_periods(hours.where(numbered, ""), columns[-1], notes)
    return cells, WallClock(days.midnight, clock, days.rest), period


def _whole_numbers(cells: pd.Series) -> pd.Series:
    return pd.to_numeric(cells.str.replace(r"\D", "", regex=True), errors="coerce").astype("Int64")


def _with_minutes(hours: pd.Series, minutes: pd.Series) -> pd.Series:
    """Markets count both from 1: interval 2 of hour 1 starts at 00:15 if an hour has four."""
    hour, minute = _whole_numbers(hours), _whole_numbers(minutes)
    if hour.eq(24).any() and not hour.eq(0).any():
        hour -= 1
    for per_hour in (2, 4, 6, 12):
        if set(minute.dropna()) == set(range(1, per_hour + 1)):
            if hour.eq(24).any():  # A day of 25 hours, which numbered periods can hold.
                return (hour * per_hour + minute).astype(TEXT).fillna("")
            minute = (minute - 1) * (60 // per_hour)
    return (hour.astype(TEXT) + ":" + minute.astype(TEXT).str.zfill(2)).fillna("")


def _numbered_periods(hours: pd.Series, column: str, notes: list[str]) -> tuple[Floats, int]:
    """Seconds since midnight, and the length of a period if they are counted from 1, else 0."""
    numbers = _whole_numbers(hours).to_numpy(dtype=np.float64, na_value=np.nan)
    highest = np.nanmax(numbers)
    per_day = next((count for count in _PERIODS_PER_DAY if highest <= count * 25 / 24), None)
    if per_day is None:
        raise InputError(
            f"{first_of(hours, numbers == highest)} is no hour of the day. Check --time-column."
        )
    step = DAY_SECONDS // per_day
    if per_day > 24 and highest < per_day * 23 / 24:
        raise InputError(
            f"Column {column!r} counts to {highest:.0f}, which leaves the length of a period "
            "open. Give at least one whole day, or check --time-column."
        )
    if np.nanmin(numbers) == 0 or highest < 24:
        return numbers * step, 0
    notes.append(f"Column {column!r} numbers periods from 1, so the first starts at 00:00.")
    return (numbers - 1) * step, step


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


def _with_zone_column(wall: WallClock, table: Table) -> WallClock:
    for name in table.names:
        if re.fullmatch(r"(?:timezone|zeitzone)\w*|tz|utcoffset", key(name)):
            labels = table.cells[name].str.lower().str.replace(r"^(\d)", r"+\1", regex=True)
            return replace(wall, rest=wall.rest.where(wall.rest != "", labels.array))
    return wall


def _check_dated(cells: pd.Series, dated: Bools, notes: list[str]) -> Bools:
    """Totals, footers and repeated headers are dropped; a broken date among the data is refused."""
    if dated.all() and dated.size:
        return dated
    before_last = np.arange(len(cells)) < np.flatnonzero(dated).max(initial=-1)
    broken = ~dated & before_last & matching(cells, r"\d+\D.*\d.*|\d{6,}")
    broken &= ~matching(cells, _SUBTOTAL)
    if broken.any() or dated.sum() < (cells != "").sum() / 2 or not dated.any():
        raise InputError(
            f"Cannot read {first_of(cells, broken if broken.any() else ~dated)} as a time. "
            "Correct it, or check --time-column and --date-order."
        )
    if not dated.all():
        notes.append(
            f"Dropped {counted((~dated).sum(), 'row')} without a time, "
            f"first {first_of(cells, ~dated)}."
        )
    return dated


def _check_span(cells: pd.Series, seconds: Floats) -> None:
    year = 365.25 * DAY_SECONDS
    distance = np.abs(seconds - np.nanmedian(seconds))
    implausible = np.nanmin(seconds) < -70 * year or np.nanmax(seconds) > 230 * year
    if implausible or np.nanmax(seconds) - np.nanmin(seconds) > MAX_YEARS * year:
        raise InputError(
            f"The time {first_of(cells, distance == np.nanmax(distance))} is out of range: data "
            f"may span {MAX_YEARS} years, between 1900 and 2200. Is its year mistyped?"
        )


def _marks(clock: Floats, header: str, notes: list[str]) -> str:
    """Whether stamps mark starts or ends, when the user has not said."""
    if (clock >= DAY_SECONDS).any() and not (clock == 0).any():
        reason = "the days run to 24:00"
    elif END_WORDS & set(words(header)) or "hourending" in header.lower():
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


def _steps(everywhere: Floats, wall: Floats) -> Floats:
    distinct = np.unique(everywhere)
    steps = local_steps(distinct, backwards=True)
    return np.minimum(steps[np.searchsorted(distinct, wall)], HOUR_SECONDS)


def _starts(ends: Floats, zone: tzinfo, steps: Floats) -> Floats:
    """Step back from the ends of intervals.

    Across a clock change, some write an end as the clock then showed it and others as the start
    plus one step. The reading that leaves fewer skipped and doubled times is the one meant.
    """
    readings = to_utc(ends, zone) - steps, to_utc(ends - steps, zone)
    return max(readings, key=lambda starts: len(np.unique(starts[~np.isnan(starts)])))


def _count_periods(midnight: Floats, elapsed: Floats, period: int, zone: tzinfo) -> Floats:
    """The UTC starts of numbered periods.

    On the day of a clock change, markets count on (1 to 23 or 25), skip or repeat a number, or add
    a "2A". If the day is complete, the order of its rows settles all of these.
    """
    start, length = day_lengths(midnight, zone)
    newest_first = np.sign(np.diff(midnight + elapsed)).sum() < 0
    forwards = slice(None, None, -1 if newest_first else 1)
    renumbered = _with_extra_hour_in_place(midnight[forwards], elapsed[forwards], period)[forwards]
    was_in_place = np.isin(midnight, midnight[renumbered != elapsed]) & (length > DAY_SECONDS)
    elapsed = np.where(was_in_place, renumbered, elapsed)
    days = pd.DataFrame({"day": midnight, "elapsed": elapsed})[forwards]
    periods = days.groupby("day")["elapsed"]
    rank, count, last = (
        figure.sort_index().to_numpy()
        for figure in (
            periods.rank(method="first"),
            periods.transform("size"),
            periods.transform("max"),
        )
    )
    counted_on = (last + period == length) | was_in_place
    complete = (count * period == length) & (length != DAY_SECONDS)
    seconds: Floats = np.select(
        [counted_on, complete],
        [start + elapsed, start + (rank - 1) * period],
        default=to_utc(midnight + elapsed, zone),
    )
    return seconds


def _with_extra_hour_in_place(midnight: Floats, elapsed: Floats, period: int) -> Floats:
    """Some number the repeated hour 25 but print it where it happened: 1, 2, 25, 3."""
    renumbered = elapsed.copy()
    for day in np.unique(midnight[elapsed >= DAY_SECONDS]):
        rows = np.flatnonzero(midnight == day)
        own, is_extra = elapsed[rows], elapsed[rows] >= DAY_SECONDS
        before = own[: is_extra.argmax()]
        if before.size and (repeated_at := before[-1] + period) <= _LATEST_CLOCK_CHANGE:
            later = np.where(own >= repeated_at, own + HOUR_SECONDS, own)
            renumbered[rows] = np.where(is_extra, own - DAY_SECONDS + repeated_at, later)
    return renumbered
