"""Which columns hold the time and the power, when the user has not said."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mqrlr.data.cells import matching
from mqrlr.data.dates import DATE, NUMERIC_STAMP
from mqrlr.data.names import key, listed, words
from mqrlr.data.numbers import holds_numbers
from mqrlr.data.options import DataOptions
from mqrlr.data.stamps import END_WORDS
from mqrlr.data.table import Table
from mqrlr.data.units import unit_in_header
from mqrlr.errors import InputError

_YEAR = "year|yr|yyyy|jahr|ano|anno|annee"
_MONTH = "month|mm|monat|mes|mese|mois"
_DAY = "day|dd|tag|dia|giorno|jour"
_HOUR = r"\w*(?:hour|hora|heure|stunde|period|interval|time|zeit|godz)\w*|hr|hh|he|h|sp|ora|uur"
_MINUTE = "minutes?|min|minuto"
_TIME = re.compile("time|dat[aeu]|stamp|epoch|unix|zeit|fecha|hour|hora|utc|^ts?$|^dt$|^column1$")
#: Times that say when a row was written, not what it covers.
_BOOKKEEPING = re.compile("publi|creat|updat|modif|chang|issue|export|insert|retriev")
_POWER = re.compile("power|generation|production|output|leistung|potencia|puissance|geracao")
_NOT_MEASURED = re.compile("forecast|theor|reactive|apparent|potential|setpoint|capacity|factor")


def time_columns(table: Table, options: DataOptions, notes: list[str]) -> list[str]:
    """One column of times, or the columns that make up a time."""
    if options.time_column:
        named = [table.find(name, "--time-column") for name in options.time_column]
        # A date alone cannot be meant where the hours stand beside it.
        if len(named) == 1 and _is_date_only(table.sample(named[0])):
            return named + _clock_columns(table, named)
        return named

    dated = [name for name in table.names if _holds_dates(table, name)]
    dated = [name for name in dated if not _BOOKKEEPING.search(key(name))] or dated
    times = [name for name in dated if not _is_date_only(table.sample(name))]
    if times:
        best = max(times, key=lambda name: _merit(table, name))
        if len(times) > 1:
            notes.append(
                f"Of the time columns {listed(times)}, {best!r} was used. "
                "--time-column picks another."
            )
        return [best]
    if dated:
        return dated[:1] + _clock_columns(table, dated)
    parts = [_named(table.names, part) for part in (_YEAR, _MONTH, _DAY, _HOUR, _MINUTE)]
    if all(parts[:4]):
        return [names[0] for names in parts if names]
    raise InputError(
        f"No column holds times. Name it with --time-column; there are {listed(table.names)}."
    )


def _named(names: Sequence[str], pattern: str) -> list[str]:
    return [name for name in names if re.fullmatch(pattern, key(name))]


def _holds_dates(table: Table, name: str) -> bool:
    sample = table.sample(name)
    if sample.empty:
        return False
    if matching(sample, f"{DATE}.*").mean() > 0.5:
        return True
    return bool(_TIME.search(key(name)) and matching(sample, NUMERIC_STAMP).mean() > 0.5)


def _is_date_only(sample: pd.Series) -> bool:
    midnight = r"(?:[ T]0?0:00(?::00(?:\.0+)?)?Z?| 12:00:00 AM)?"
    date = r"\d{8}|\d{5}|(?:[^\d\s]+ )?(?:\d+[^\d:]+\d+[^\d:]+\d+|[^\d:]*\d+[^\d:]+\d+)[.日]?"
    return bool(matching(sample[matching(sample, r".*\d.*")], f"(?:{date}){midnight}").all())


def _merit(table: Table, name: str) -> tuple[bool, bool, bool]:
    """A column that moves from row to row, marks starts, and is free of clock changes."""
    sample = table.sample(name)
    said = set(words(name))
    in_utc = {"utc", "gmt"} & said or matching(sample, r".*(?:z|[+-]\d\d:\d\d)").all()
    return sample.nunique() > 1, not END_WORDS & said, bool(in_utc)


def _clock_columns(table: Table, dated: list[str]) -> list[str]:
    """The time of day, or the hour and perhaps the minute, that go with a column of dates."""
    others = [name for name in table.names if name not in dated and len(table.sample(name))]
    clock = r"(?:\d{4}-\d\d-\d\d )?\d\d?(?:[:h]\d\d.*| ?- ?\d\d?| ?[ap]m)"
    clocks = [name for name in others if matching(table.sample(name), clock).mean() > 0.5]
    if clocks:
        return [max(clocks, key=lambda name: _merit(table, name))]
    count = r"(?:he? ?)?\d{1,4}(?:\.\d\d?)?[a-z*]?"
    counts = [name for name in others if matching(table.sample(name), count).mean() > 0.5]
    hours = _named(counts, _HOUR) or _named(counts[:1], "column2")
    return hours[:1] + _named(counts, _MINUTE)[:1] if hours else []


def power_columns(
    table: Table, options: DataOptions, taken: Sequence[str], notes: list[str]
) -> list[str]:
    """The columns named, else the only one that can be the power. `taken` serve other ends."""
    if options.column:
        named = [table.find(name, "--column") for name in options.column]
        if len(set(named)) < len(named):
            raise InputError(f"--column names a column twice: {listed(named)}. Give each once.")
        return named
    free = [name for name in table.names if name not in taken]
    numeric = [name for name in free if holds_numbers(table, name)]
    numeric = [name for name in numeric if not _counts_rows(table, name)] or numeric
    if len(numeric) == 1:
        return numeric
    if not numeric:
        raise InputError(
            f"No column holds numbers to read as power. There are {listed(table.names)}."
        )
    likely = [name for name in numeric if _may_be_power(table.header(name))]
    if len(likely) == 1 and _POWER.search(key(likely[0])):
        notes.append(f"Column {likely[0]!r} was taken as the power. --column picks another.")
        return likely
    raise InputError(f"Choose the power column with --column: {listed(numeric)} hold numbers.")


def _may_be_power(header: str) -> bool:
    unit = unit_in_header(header)
    named = _POWER.search(key(header)) or (unit and unit.kind != "share")
    return bool(named) and not _NOT_MEASURED.search(key(header))


def _counts_rows(table: Table, name: str) -> bool:
    if not re.fullmatch(r"column1|unnamed0|index|id|row|no?|nr|record|", key(name)):
        return False
    numbers = pd.to_numeric(table.cells[name].head(50), errors="coerce").dropna()
    return bool((np.abs(np.diff(numbers)) == 1).all())


def telling_column(table: Table, times: Sequence[str], power: str) -> str | None:
    """A column whose few values tell apart the rows that share a time, as a site's name would."""
    cells = table.cells.head(200_000)
    repeats = {
        name: cells.duplicated([*times, name]).sum()
        for name in table.names
        if name not in (*times, power) and cells[name].nunique() <= max(2, len(cells) // 10)
    }
    best = min(repeats, key=repeats.__getitem__, default=None)
    return best if best and repeats[best] < cells.duplicated(list(times)).sum() else None
