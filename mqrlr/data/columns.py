"""Which columns hold what: those that the user names, or the evident ones."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.text.names import key, list_names, words
from mqrlr.data.time.periods import HOUR_AND_QUARTER
from mqrlr.data.time.stamps import is_an_end, to_stamps, zone_column
from mqrlr.io.files.typed import python_cells
from mqrlr.io.table import Table
from mqrlr.io.text.cells import are_filled, as_text, is_match, is_text
from mqrlr.io.text.dates import (
    DATE,
    NUMERIC_STAMP,
    have_clocks,
    is_same_clock,
    parse_times,
    share_of_dates,
    with_plain_clocks,
)
from mqrlr.io.text.zones import is_fixed, zone_in_header

_YEAR = "year|yr|yy(?:yy)?|jahr|ano|anno|annee"
_MONTH = "month|mon?|mm|monat|mes|mese|mois"
_DAY = "day|dy|dd|tag|dia|giorno|jour"
_HOUR = (
    r"hh|\w*(?:hour|hora|heure|stunde|godz|time|zeit|period|interval|position)\w*|h[ehr]?|sp|ora|uur"
    "|時刻|時間|时间|时刻|시간"
)
_HOUR_LABEL = re.compile(r"(?:h|he|hr|hour|hora)?[ _]?(\d\d?(?::\d\d)*)h?", re.IGNORECASE)
_MINUTE = r"minutes?|min?|m[mn]|minuto|\w*interval"
_TIME = re.compile("time|dat[aeu]|stamp|epoch|unix|zeit|fecha|hour|hora|utc|^ts?$|^dt$|^column1$")
#: Times that say when a row was written, not what it covers.
_BOOKKEEPING = re.compile("publi|creat|updat|modif|chang|issue|export|insert|retriev")
_OF_A_TIME = {
    "date",
    "day",
    "time",
    "hour",
    "hr",
    "at",
    "utc",
    "datum",
    "zeit",
    "stunde",
    "fecha",
    "hora",
}
#: Of several days, this one is what the row covers.
_DELIVERY = re.compile("deliver|settle|operating|valid|liefer|entrega|livraison")
#: Excel's count of days in 1954.
_SMALLEST_STAMP = 20_000
#: The share of the hours in which two clocks may differ for other reasons.
_AROUND_CLOCK_CHANGES = 0.02


def unused_columns(table: Table, used: Iterable[str | None]) -> list[str]:
    """Those that have a value, and are neither `used` nor filtered by."""
    taken = {*used, zone_column(table), *map(table.find_if_there, table.spec.where)}
    return [x for x in table.names if x not in taken and are_filled(table.cells[x]).any()]


def note_unused(source: str, names: Sequence[str]) -> list[str]:
    return [f"Not used, of the columns of {source}: {list_names(names)}."] if names else []


def unfold_days(table: Table) -> Table:
    """A table with a row per day and a column per hour becomes one with "hour" and "power"."""
    matches = {name: _HOUR_LABEL.fullmatch(name) for name in table.names}
    hours = {name: found[1] for name, found in matches.items() if found}
    others = [name for name in table.names if name not in hours]
    if len(hours) < 24 or {"hour", "power"} & set(others):
        return table
    dated = [name for name in others if holds_dates(table, name)]
    if not dated or any(has_clocks(table, name) for name in dated):
        return table  # The numbers name turbines.
    days, power = table.cells, table.cells[list(hours)]
    if any(is_text(power[name]) for name in power):
        power = power.apply(as_text)
    cells = days[others].iloc[np.arange(len(days)).repeat(len(hours))]
    labels = python_cells([*hours.values()] * len(days))
    cells = cells.assign(hour=labels, power=python_cells(power.to_numpy(object).ravel().tolist()))
    cells = cells[are_filled(cells["power"])]  # The last hours are blank but on the longest day.
    return replace(table, cells=cells, format=f"{table.format}, one row per day")


def time_columns(table: Table, notes: list[str], issue_column: str | None = None) -> list[str]:
    """One column of times, or the columns that make up a time."""
    if table.spec.time_column:
        named = [table.find(name, "--time-column") for name in table.spec.time_column]
        if blank := [name for name in named if table.sample(name).empty]:
            raise InputError(f"--time-column {list_names(blank)} is blank in every row.")
        # A date alone cannot be meant where the hours stand beside it.
        if len(named) == 1 and not has_clocks(table, named[0]):
            return named + _clock_columns(table, named)
        return named

    dated = [name for name in table.names if holds_dates(table, name)]
    dated = [x for x in dated if x != table.find_if_there(issue_column)] or dated
    dated = [name for name in dated if not _BOOKKEEPING.search(key(name))] or dated
    times = [name for name in dated if has_clocks(table, name)]
    if len(times) > 1:
        times = [x for x in times if not any(_follows(table, x, y) for y in times)] or times
        ends = [table.cells[name] for name in times if is_an_end(name)]
        times = [x for x in times if is_an_end(x) or not any(map(table.cells[x].equals, ends))]
    if times:
        best = times[0]
        if len(times) > 1:
            best = max(times, key=lambda name: _merit(table, name))
            notes.append(
                f"Of the time columns {list_names(times)}, {best!r} was used. "
                "--time-column picks another."
            )
        days = [name for name in dated if not has_clocks(table, name)]
        if (
            (table.spec.timezone or table.usual.timezone)
            and days
            and (hours := _clock_columns(table, dated))
        ):
            return _checked_against(days[:1] + hours, best, table, notes)
        return [best]
    if dated:
        day = max(dated, key=lambda name: bool(_DELIVERY.search(key(name))))
        if any(not table.cells[name].equals(table.cells[day]) for name in dated):
            notes.append(
                f"Of the dates {list_names(dated)}, {day!r} was used. --time-column picks another."
            )
        return [day, *_clock_columns(table, dated)]
    parts = [_names_like(table.names, part) for part in (_YEAR, _MONTH, _DAY, _HOUR, _MINUTE)]
    if all(parts[:4]):
        minutes = [name for name in parts[4] if name != parts[1][0]]  # MM is the month, mm too.
        return [names[0] for names in parts[:4]] + minutes[:1]
    raise InputError(f"No column holds times. Name it with --time-column. {table.listing}")


def with_its_clock(table: Table, name: str) -> list[str]:
    """A column of bare dates, with the time of day that has its name or stands next to it."""
    if not holds_dates(table, name) or has_clocks(table, name):
        return [name]
    in_name, place = set(words(name)) - _OF_A_TIME, table.names.index(name)
    alike = [
        x for x in table.names if x != name and in_name and set(words(x)) - _OF_A_TIME == in_name
    ]
    beside = [x for x in table.names[place + 1 :][:1] if is_match(table.sample(x), ".*:.*").any()]
    near = [x for x in dict.fromkeys(alike + beside) if not holds_dates(table, x)]
    return [name, *_clock_columns(replace(table, cells=table.cells[[name, *near]]), [name])]


def _names_like(names: Sequence[str], pattern: str) -> list[str]:
    return [name for name in names if re.fullmatch(pattern, key(name))]


def has_clocks(table: Table, name: str) -> bool:
    """Whether any of a column's times is not a midnight."""
    if (cells := table.cells[name]).dtype.kind == "M":
        some = cells.iloc[np.random.default_rng(0).integers(len(cells), size=500)].dropna()
        return bool((some.dt.hour + some.dt.minute).any())
    return have_clocks(table.sample(name))


def may_hold_dates(table: Table, name: str, share: float) -> bool:
    """Whether over this `share` of its filled cells look like times, or like counts of time."""
    if (cells := table.cells[name]).dtype.kind == "M":
        return bool(pd.notna(cells.iloc[0]) or cells.notna().any())
    if not (
        is_text(cells) or np.fmax.reduce(cells.to_numpy(float, na_value=np.nan)) >= _SMALLEST_STAMP
    ):
        return False
    sample = table.sample(name)
    return bool(is_match(sample, f"{DATE}.*|{NUMERIC_STAMP}").sum() > share * len(sample))


def holds_dates(table: Table, name: str) -> bool:
    if not may_hold_dates(table, name, 0.5):
        return False
    if table.cells[name].dtype.kind == "M":
        return True
    sample = table.sample(name)
    if is_match(sample, NUMERIC_STAMP).mean() > 0.5 and _TIME.search(key(name)):
        return True
    return share_of_dates(sample) > 0.5


def _follows(table: Table, later: str, earlier: str) -> bool:
    """Whether `later` says when the rows of `earlier` were published, some more than once."""
    pairs = table.cells[list(dict.fromkeys([earlier, later]))].head(200_000).drop_duplicates()
    if not pairs[earlier].duplicated().any():
        return False
    try:
        first, second = (
            x.midnight + x.clock for x in (parse_times(as_text(pairs[y]), None, []) for y in pairs)
        )
    except InputError:
        return False
    moves = pairs[earlier].nunique() > pairs[later].nunique() / 10
    return moves and float(np.mean(second >= first)) > 0.95 and not is_same_clock(first, second)


def _merit(table: Table, name: str) -> tuple[bool, bool, bool]:
    """A column that moves from row to row, is free of clock changes, and marks the stated side."""
    sample = table.sample(name)
    zone = zone_in_header(table.header(name))
    fixed = is_fixed(zone) if zone else is_match(sample, r".*(?:z|[+-]\d\d:?\d\d)").all()
    return sample.nunique() > 1, bool(fixed), is_an_end(name) == (table.spec.stamp == "end")


def _clock_columns(table: Table, dated: list[str]) -> list[str]:
    """The time of day, or the hour and perhaps the minute, that go with a column of dates."""
    others = [name for name in table.names if name not in dated and len(table.sample(name))]
    clock = r"(?:\d{4}-\d\d-\d\d )?\d\d?(?:[:h]\d\d.*|\D?-\D?\d\d?| ?[ap]m)"
    clocks = [
        name
        for name in others
        if is_match(with_plain_clocks(table.sample(name)), clock).mean() > 0.5
    ]
    if clocks:
        return [max(clocks, key=lambda name: _merit(table, name))]
    count = rf"(?:he? ?)?\d{{1,4}}(?:\.\d\d?)?[a-z*]?|{HOUR_AND_QUARTER}"
    counts = [name for name in others if is_match(table.sample(name), count).mean() > 0.5]
    beside_the_date = f"column{table.names.index(dated[0]) + 2}"  # In a file with no header.
    quarters = [x for x in counts if is_match(table.sample(x), HOUR_AND_QUARTER).any()]
    hours = quarters or _names_like(counts, _HOUR) or _names_like(counts, beside_the_date)
    minutes = [name for name in _names_like(counts, _MINUTE) if name not in hours[:1]]
    return hours[:1] + minutes[:1] if hours else []


def _checked_against(
    periods: Sequence[str], time: str, table: Table, notes: list[str]
) -> list[str]:
    """The columns to read: `periods` if they show that --timezone is not the zone of `time`."""
    distinct = table.take(np.flatnonzero(~table.cells.duplicated([*periods, time])))
    try:
        by_period = to_stamps(distinct, periods, []).seconds
        as_local = to_stamps(distinct, [time], []).seconds
        as_utc = to_stamps(distinct.read_as(timezone="UTC"), [time], []).seconds
    except InputError:
        return [time]
    # An hour beside a finer stamp differs from it by less than its own length.
    length = np.diff(np.unique(by_period[~np.isnan(by_period)])).min(initial=3600)
    off_local = np.mean((as_local < by_period) | (as_local >= by_period + length))
    if np.array_equal(as_local, as_utc, equal_nan=True) or off_local <= _AROUND_CLOCK_CHANGES:
        return [time]
    if np.mean(as_utc != by_period) <= _AROUND_CLOCK_CHANGES:
        notes.append(
            f"{time!r} is in UTC, so --timezone was applied to {list_names(periods)} instead."
        )
        return list(periods)
    notes.append(
        f"In --timezone, {time!r} disagrees with {list_names(periods)}, and was used. If it is on "
        "another clock, name those with --time-column."
    )
    return [time]
