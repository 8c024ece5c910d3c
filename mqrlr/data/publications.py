"""Values that were published more than once: the column that says when, and the newest of each."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Bools, Floats, Ints
from mqrlr.core.site import Readings
from mqrlr.core.text.names import key
from mqrlr.data.columns import may_hold_dates
from mqrlr.data.numbers import holds_numbers, to_numbers
from mqrlr.data.time.stamps import Stamps, to_stamps
from mqrlr.io.table import Table
from mqrlr.io.text.cells import is_match
from mqrlr.io.text.dates import DAY_SECONDS, is_same_clock

_VERSION = re.compile(r"(?:revision|version|rev)(?:number|no|nr|id)?")
_PUBLISHED = re.compile("publi|receiv|arriv|availableat|knownat")
_LONGEST_DELAY = 7 * DAY_SECONDS


@dataclass(frozen=True, eq=False)
class Publications:
    column: str
    #: For each row, higher is newer. Blank is oldest.
    order: Floats
    #: Whether `order` is in seconds from 1970, and not a mere count.
    are_times: bool


def find_publications(
    table: Table, stamps: Stamps, series: Sequence[Ints], taken: Sequence[str]
) -> Publications | None:
    """A column that is later than the rows' times, and tells versions apart or is named so."""
    if not (candidates := list(_candidates(table, stamps, taken))):
        return None
    site = np.full(len(stamps.seconds), np.nan)
    for number, rows in enumerate(series):
        site[rows] = number
    keys = pd.DataFrame({"site": site, "time": stamps.seconds})
    whole = pd.util.hash_pandas_object(table.cells, index=False).to_numpy()
    repeats = keys.assign(row=whole).dropna().drop_duplicates().duplicated([*keys]).sum()
    for found in candidates if repeats else ():
        versions = keys.assign(order=found.order).dropna().drop_duplicates()
        if versions.duplicated([*keys]).sum() >= 0.8 * repeats:
            return found
    # Only its name and a short delay tell it from the time at which a history was loaded.
    for found in (x for x in candidates if x.are_times and _PUBLISHED.search(key(x.column))):
        delays = found.order - stamps.seconds
        if np.median(delays[np.isfinite(delays)]) <= _LONGEST_DELAY:
            return found
    return None


def newest(seconds: Floats, order: Floats, values: Floats) -> Bools:
    """The rows with a value that no newer row with a value replaces."""
    rank = pd.Series(np.where(np.isnan(values), np.nan, order))
    return np.asarray(rank == rank.groupby(seconds).transform("max"))


def are_one_series(seconds: Floats, found: Publications, values: Floats) -> bool:
    """Two series in one table may each be written at its own moment too. Versions agree more."""
    rows = pd.DataFrame({"time": seconds, "order": found.order, "value": values}).dropna()
    by_time = rows.sort_values("order").groupby("time")
    first, last = (x[by_time.size() > 1] for x in (by_time.first(), by_time.last()))
    is_later = not found.are_times or (last["order"] - first["order"]).median() >= 600
    return is_later and not first["value"].corr(last["value"]) < 0.8


def versions_of(
    readings: Readings, seconds: Floats, values: Floats, found: Publications
) -> tuple[Readings, Floats]:
    """Every version of the `readings`, in the order of `Revisions`, and when it came out."""
    rows = np.lexsort((found.order, seconds))
    rows = rows[np.isin(seconds[rows], readings.starts) & ~np.isnan(values[rows])]
    intervals = readings.take(np.searchsorted(readings.starts, seconds[rows]))
    return replace(intervals, values=values[rows]), found.order[rows]


def _candidates(table: Table, stamps: Stamps, taken: Sequence[str]) -> Iterator[Publications]:
    free = [name for name in table.names if name not in taken]
    for name in free:
        if may_hold_dates(table, name, 0.9):
            with suppress(InputError):
                times = to_stamps(table.read_as(stamp="start"), [name], []).seconds
                delay = (times - stamps.seconds)[~np.isnan(times - stamps.seconds)]
                # A bare date reads as its midnight, which precedes that day's readings.
                least = 0 if is_match(table.sample(name), ".*:.*").any() else 1 - DAY_SECONDS
                is_after = delay.size and np.mean(delay >= least) > 0.95
                if (
                    is_after
                    and np.median(delay) < 3650 * DAY_SECONDS
                    and (_PUBLISHED.search(key(name)) or not is_same_clock(stamps.seconds, times))
                ):
                    yield Publications(name, np.nan_to_num(times, nan=-np.inf), True)
    for name in free:
        if _VERSION.fullmatch(key(name)) and holds_numbers(table, name):
            numbers = to_numbers(table, name, [])
            yield Publications(name, np.nan_to_num(numbers, nan=-np.inf), False)
