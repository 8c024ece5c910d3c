"""The valid times and the issue times of a table of weather, and what its stamps mark."""

import re
from dataclasses import dataclass, replace

import numpy as np

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.text.names import key, words
from mqrlr.core.variable import Timing
from mqrlr.data.columns import has_clocks, holds_dates, time_columns, with_its_clock
from mqrlr.data.numbers import to_numbers
from mqrlr.data.time.stamps import Stamps, to_stamps
from mqrlr.io.table import Table
from mqrlr.spec.table import WeatherSpec

TIMINGS = {"start": Timing.MEAN_FROM_STAMP, "end": Timing.MEAN_TO_STAMP, "instant": Timing.INSTANT}

_ISSUE = re.compile(
    r"issue|^run|run$|modelrun|^init|reference|reftime|origin|analysis|basetime|availableat"
)


@dataclass(frozen=True, eq=False)
class Times:
    #: Seconds from 1970 UTC, of the stamps as they are written.
    valid: Floats
    issued: Floats | None
    timing: Timing
    zone: str
    #: The columns that gave them.
    columns: list[str]


def read_times(
    table: Table,
    spec: WeatherSpec,
    power: Stamps | None,
    site_column: str | None,
    notes: list[str],
) -> Times:
    """`power` has the stamps if the table holds the power too."""
    lead_column, issue_column = map(table.find_if_there, (spec.lead_column, spec.issue_column))
    if not (issue_column or power) and (issue_column := _issue_column(table, lead_column)):
        notes.append(f"{issue_column!r} was taken as the issue time of each run.")
    besides = table.without(lead_column) if lead_column else table
    issue = with_its_clock(besides, issue_column) if issue_column else []
    used, stated = [*issue, *filter(None, [lead_column])], TIMINGS[spec.stamp or "start"]
    issues = to_stamps(table.read_as(stamp="start"), issue, notes) if issue else None
    lead = _lead_seconds(table, lead_column, notes) if lead_column else None
    if power:
        # The weather of a row is of the power's interval, unless the user says otherwise.
        is_moved = spec.stamp and power.marks == "end"
        step = np.nanmedian(np.diff(np.unique(power.seconds))) if is_moved else 0
        times = Times(power.seconds + step, None, stated, power.zone, used)
    elif issues and lead is not None:
        return Times(issues.seconds + lead, issues.seconds, stated, issues.zone, used)
    else:
        columns = time_columns(table.without(*used), notes)
        times = _valid_times(table, columns, [site_column, *issue], notes)
        times = replace(times, columns=used + columns)
    if issues or lead is None:
        return replace(times, issued=issues.seconds if issues else None)
    # One column of times and a lead: there are fewer issue times than valid times.
    if power is None and len(np.unique(times.valid)) < len(np.unique(times.valid - lead)):
        return replace(times, valid=times.valid + lead, issued=times.valid)
    return replace(times, issued=times.valid - lead)


def _lead_seconds(table: Table, column: str, notes: list[str]) -> Floats:
    named = set(words(table.header(column)))
    unit = (
        60 if named & {"min", "mins", "minutes"} else 1 if named & {"s", "sec", "seconds"} else 3600
    )
    return unit * to_numbers(table, column, notes)


def _issue_column(table: Table, lead_column: str | None) -> str | None:
    """The one that is named like it; else of two times, the one that comes first and repeats."""
    valid = set(map(table.find_if_there, table.spec.time_column))
    dated = [name for name in table.names if name != lead_column and holds_dates(table, name)]
    if len(dated) < 2 and not lead_column:
        return None
    if named := [name for name in dated if name not in valid and _ISSUE.search(key(name))]:
        return named[0]
    timed = [name for name in dated if has_clocks(table, name)]
    if len(timed) < 1 or len(dated) != 2:
        return None
    issue, other = sorted(dated, key=lambda name: table.cells[name].nunique())
    if issue in valid or other not in timed:
        return None
    pairs = table.cells[[issue, other]].drop_duplicates()
    if len(pairs) < 2 * pairs[issue].nunique():
        return None
    # A date that only repeats the day of the valid time is no run.
    is_named_so = {"forecast", "created", "published", "generated"} & set(words(issue))
    return issue if pairs[other].duplicated().any() or (is_named_so and issue in timed) else None


def _valid_times(table: Table, columns: list[str], by: list[str | None], notes: list[str]) -> Times:
    """Stamps stay as they are written. Numbered periods come as their starts either way."""
    stated, as_written = table.spec.stamp, table.read_as(stamp="start")
    stamps = to_stamps(as_written if stated else table, columns, notes, by)
    valid, timing = stamps.seconds, TIMINGS[stated or "start"]
    if stamps.marks == "end" and not stated:
        valid = to_stamps(as_written, columns, [], by).seconds
        if not np.array_equal(valid, stamps.seconds, equal_nan=True):
            timing = Timing.MEAN_TO_STAMP
    elif stamps.marks == "end" and timing == Timing.MEAN_TO_STAMP:
        timing = Timing.MEAN_FROM_STAMP
    return Times(valid, None, timing, stamps.zone, columns)
