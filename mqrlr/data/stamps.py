"""A table's time column, or its date and hour columns, to the UTC start of each row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from mqrlr.arrays import Bools, Floats, Ints
from mqrlr.data.cells import counted, first_of, matching
from mqrlr.data.dates import DAY, HOUR, WallClock, parse_times
from mqrlr.data.hourly import local_steps
from mqrlr.data.names import words
from mqrlr.data.options import DataOptions, find_zone
from mqrlr.data.table import Table
from mqrlr.data.zones import day_lengths, is_fixed, to_utc, zone_in_header, zone_of_label
from mqrlr.errors import InputError

MAX_YEARS = 60
END_WORDS = {"end", "ending", "he", "ende", "bis", "to", "fin", "fim", "until", "endtime"}

_PERIOD = r"(?:he? ?)?\d{1,3}(?:\.0)?"
_PERIODS_PER_DAY = (24, 48, 96, 144, 288)
_INTERVAL_END = "(?:[-\u2013/]|to|bis) ?(?:[^(]*\\d\\d?[:.]\\d\\d(?::\\d\\d)?(?: ?[ap]m)?)"


@dataclass(frozen=True, eq=False)
class Stamps:
    #: Seconds from 1970 UTC to the start of each row's interval; NaN for a row with no time.
    seconds: Floats
    #: The rows whose time the clock skipped in spring.
    skipped: Bools
    zone: str
    #: What the stamps marked in the file: "start" or "end".
    marks: str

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
    local = wall.midnight + wall.clock
    dated = _check_dated(cells, ~np.isnan(local), notes)
    _check_span(cells, local)
    labels, are_intervals = _zone_labels(wall.rest.where(dated, ""))
    header = " ".join(map(table.header, columns))
    zones, described = _zones(cells, labels, dated, header, table.preamble, options, notes)
    if period or are_intervals:
        marks = "start"
    else:
        marks = options.stamp or _marks(wall.clock[dated], header, notes)

    seconds = np.full(len(cells), np.nan)
    for label, zone in zones.items():
        labelled = dated & (labels == label)
        for rows in series or [np.arange(len(cells))]:
            rows = rows[labelled[rows]]
            if period:
                seconds[rows] = _count_periods(wall.midnight[rows], wall.clock[rows], period, zone)
            elif marks == "end" and rows.size:
                seconds[rows] = _starts(local[rows], zone, _steps(local[dated], local[rows]))
            else:
                seconds[rows] = to_utc(local[rows], zone)
    overrun = dated & (wall.clock + period > DAY + (0 if period else HOUR - 1))
    if overrun.any() and all(map(is_fixed, zones.values())):
        raise InputError(
            f"{first_of(cells, overrun)} belongs to a day of 25 hours, so the file is in local "
            "time. Name the zone with --timezone."
        )
    return Stamps(seconds, dated & np.isnan(seconds), described, "end" if period else marks)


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
    dates, hours = parts[:2]
    if len(parts) > 2:
        hours = hours + ":" + parts[2].str.zfill(2)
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

    digits = pd.to_numeric(hours.where(numbered).str.replace(r"\D", "", regex=True))
    numbers = digits.to_numpy(dtype=np.float64, na_value=np.nan)
    highest = np.nanmax(numbers)
    per_day = next((count for count in _PERIODS_PER_DAY if highest <= count * 25 / 24), None)
    if per_day is None:
        raise InputError(
            f"{first_of(hours, numbers == highest)} is no hour of the day. Check --time-column."
        )
    step = DAY // per_day
    if np.nanmin(numbers) == 0 or highest < per_day * 23 / 24 + (per_day == 24):
        if per_day > 24 and highest < per_day - 1:
            raise InputError(
                f"Column {columns[-1]!r} counts to {highest:.0f}, which leaves the length of a "
                "period open. Give at least one whole day, or check --time-column."
            )
        return cells, WallClock(days.midnight, numbers * step, days.rest), 0
    notes.append(
        f"Column {columns[-1]!r} numbers each day's periods from 1, so the first starts at 00:00."
    )
    return cells, WallClock(days.midnight, (numbers - 1) * step, days.rest), step


def _check_dated(cells: pd.Series, dated: Bools, notes: list[str]) -> Bools:
    """Totals, footers and repeated headers are dropped; a broken date among the data is refused."""
    before_last = np.arange(len(cells)) < np.flatnonzero(dated).max(initial=-1)
    broken = ~dated & before_last & matching(cells, r"\d+\D.*\d.*|\d{6,}")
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
    year = 365.25 * DAY
    distance = np.abs(seconds - np.nanmedian(seconds))
    implausible = np.nanmin(seconds) < -70 * year or np.nanmax(seconds) > 230 * year
    if implausible or np.nanmax(seconds) - np.nanmin(seconds) > MAX_YEARS * year:
        raise InputError(
            f"The time {first_of(cells, distance == np.nanmax(distance))} is out of range: data "
            f"may span {MAX_YEARS} years, between 1900 and 2200. Is its year mistyped?"
        )


def _zone_labels(rest: pd.Series) -> tuple[np.ndarray, bool]:
    """Each stamp's zone as written, and whether the cells are intervals "from - to"."""
    # "00:00-01:00" may end in an offset, but an offset does not change by the hour.
    offsets = matching(rest, r"-\d\d:?\d\d")
    offsets &= rest[offsets].nunique() <= 2
    intervals = ~offsets & matching(rest, rf".*?{_INTERVAL_END}.*")
    intervals &= ~matching(rest, r"\(?(?:utc|gmt) ?-[\d:]+\)?|-[\d:]+ ?[(\[a-z][^\d]*")
    if are_intervals := bool(intervals.mean() > 0.5):
        own = rest.str.replace(
            r"^([+-]\d\d:\d\d|z|\(?[a-z]+\)?) ?(?:[-/]|to ).*", r"\1", regex=True
        )
        rest = own.where(own != rest, rest.str.replace(f"^{_INTERVAL_END}", "", regex=True))
    # An offset says all; "*", "A", "B" and "DST" only mark a repeated hour, as row order does.
    rest = rest.str.replace(r"^([+-]\d\d:?\d\d) ?[(\[a-z].*", r"\1", regex=True)
    rest = rest.str.strip(" ()[]*").str.replace(r"^(?:[abx]|dst|uhr|h|hrs?)$", "", regex=True)
    return rest.to_numpy(dtype=object), are_intervals


def _zones(
    cells: pd.Series,
    labels: np.ndarray,
    dated: Bools,
    header: str,
    preamble: str,
    options: DataOptions,
    notes: list[str],
) -> tuple[dict[str, tzinfo], str]:
    """The zone of each label. A fixed offset in the file beats --timezone, which beats a name."""
    stated = find_zone(options.timezone) if options.timezone else None
    declared = re.search(r"(?i)time ?zone\W.*", preamble)
    in_header = zone_in_header(header)
    in_preamble = zone_in_header(declared[0]) if declared and not stated else None
    distinct = set(pd.unique(labels[dated]))
    zones: dict[str, tzinfo] = {}
    origins = set()
    for label in sorted(distinct):
        written = zone_of_label(label, distinct) if label else in_header or in_preamble
        if written and (is_fixed(written) or not stated):
            zones[label], origin = written, "from the stamps" if label else "from the header"
        elif stated and not re.search(r"\d", label):
            zones[label], origin = stated, "as stated"
        elif label or len(distinct) > 1:
            raise InputError(
                f"Cannot tell the zone of {first_of(cells, dated & (labels == label))}. "
                "Name it with --timezone."
            )
        else:
            zones[label], origin = UTC, "assumed"
            notes.append(
                "The stamps name no zone and were read as UTC. If they are local, give --timezone."
            )
        origins.add(origin)
    if stated and "as stated" not in origins:
        notes.append("The file gives its own offset from UTC, so --timezone was not used.")
    names = ", ".join(dict.fromkeys(map(str, zones.values())))
    return zones, f"{names} ({' and '.join(sorted(origins))})"


def _marks(clock: Floats, header: str, notes: list[str]) -> str:
    """Whether stamps mark starts or ends, when the user has not said."""
    if (clock >= DAY).any() and not (clock == 0).any():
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
    return np.minimum(steps[np.searchsorted(distinct, wall)], HOUR)


def _starts(ends: Floats, zone: tzinfo, steps: Floats) -> Floats:
    """Step back from the ends of intervals.

    Across a clock change, some write an end as the clock then showed it and others as the start
    plus one step. The reading that leaves fewer skipped and doubled times is the one meant.
    """
    readings = to_utc(ends, zone) - steps, to_utc(ends - steps, zone)
    return max(readings, key=lambda starts: len(np.unique(starts[~np.isnan(starts)])))


def _count_periods(midnight: Floats, elapsed: Floats, period: int, zone: tzinfo) -> Floats:
    """When the clock changes, periods are either counted on (1 to 23 or 25) or follow the clock."""
    start, length = day_lengths(midnight, zone)
    last = pd.Series(elapsed).groupby(midnight).transform("max").to_numpy()
    return np.where(last + period == length, start + elapsed, to_utc(midnight + elapsed, zone))
