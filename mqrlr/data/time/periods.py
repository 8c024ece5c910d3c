"""The numbered periods of a market's day, and their times on the days when the clock changes."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats
from mqrlr.io.text.cells import TEXT, first_of, is_match
from mqrlr.io.text.dates import DAY_SECONDS, HOUR_SECONDS
from mqrlr.io.text.zones import day_lengths, to_utc

#: H1Q1 is the first quarter of the first hour.
HOUR_AND_QUARTER = r"h ?\d\d?[ab]?[ _-]?q[1-4]"
PERIOD = rf"(?:he? ?)?\d{{1,3}}[abx*]?|{HOUR_AND_QUARTER}"

_QUARTER_SECONDS = HOUR_SECONDS // 4
_LATEST_CLOCK_CHANGE = 4 * HOUR_SECONDS
_PERIODS_PER_DAY = (24, 48, 96, 144, 288)


def _whole_numbers(cells: pd.Series) -> pd.Series:
    return pd.to_numeric(cells.str.replace(r"\D", "", regex=True), errors="coerce").astype("Int64")


def with_minutes(hours: pd.Series, minutes: pd.Series) -> pd.Series:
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


def numbered_periods(hours: pd.Series, column: str, notes: list[str]) -> tuple[Floats, int]:
    """Seconds since midnight, and the length of a period if they are counted from 1, else 0."""
    numbers = _whole_numbers(hours).to_numpy(dtype=np.float64, na_value=np.nan)
    if is_match(hours, HOUR_AND_QUARTER).any():
        hour, quarter = np.divmod(numbers, 10)
        clock = hour * HOUR_SECONDS + (quarter - 1) * _QUARTER_SECONDS
        if np.nanmin(hour) == 0:
            return clock, 0
        notes.append(f"Column {column!r} numbers hours from 1, so H1Q1 starts at 00:00.")
        return clock - HOUR_SECONDS, _QUARTER_SECONDS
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


def count_periods(midnight: Floats, elapsed: Floats, period: int, zone: tzinfo) -> Floats:
    """The UTC starts of numbered periods.

    On the day of a clock change, markets count on (1 to 23 or 25), skip or repeat a number, or add
    a "2A". If the day is complete, the order of its rows settles all of these.
    """
    start, length = day_lengths(midnight, zone)
    newest_first = np.sign(np.diff(midnight + elapsed)).sum() < 0
    forwards = slice(None, None, -1 if newest_first else 1)
    rows, days = pd.Series(elapsed[forwards], copy=True), midnight[forwards]
    # Some number the repeated hour 25, but print it where it happened: 1, 2, 25, 3.
    happened = rows.where(rows < DAY_SECONDS).groupby(days).ffill() + period
    is_extra = (rows >= DAY_SECONDS) & (happened <= _LATEST_CLOCK_CHANGE)
    is_extra &= length[forwards] > DAY_SECONDS
    rows += HOUR_SECONDS * (is_extra.groupby(days).cummax() & ~is_extra)
    rows += is_extra * (happened.fillna(0) - DAY_SECONDS)
    periods = rows.groupby(days)
    figures = periods.rank(method="first"), periods.transform("size"), periods.transform("max")
    elapsed, rank, count, last = (np.asarray(x, np.float64)[forwards] for x in (rows, *figures))
    counted_on = (last + period == length) | np.isin(midnight, days[is_extra])
    complete = (count * period == length) & (length != DAY_SECONDS)
    by_order = np.where(complete, start + (rank - 1) * period, to_utc(midnight + elapsed, zone))
    return np.where(counted_on, start + elapsed, by_order)
