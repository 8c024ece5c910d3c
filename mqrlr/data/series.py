"""One site's rows of a table to its hourly series."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mqrlr.arrays import Bools, Floats, Ints
from mqrlr.data.cells import counted, first_of
from mqrlr.data.columns import Roles, telling_column
from mqrlr.data.dataset import Origin
from mqrlr.data.dates import DAY, HOUR
from mqrlr.data.hourly import LONGEST_STEP, Readings, hourly_means, hours_of, merge, spell_step
from mqrlr.data.hours import iso
from mqrlr.data.megawatts import choose_unit, to_megawatts
from mqrlr.data.names import listed
from mqrlr.data.numbers import to_numbers, to_switch
from mqrlr.data.options import DataOptions
from mqrlr.data.quality import assess, doubt_about_unit
from mqrlr.data.site import Site
from mqrlr.data.stamps import Stamps
from mqrlr.data.table import Table
from mqrlr.errors import InputError

#: With more of the times in conflict, the rows are several series and not one with corrections.
_TOLERATED_CONFLICTS = 0.1
_SUSPICIOUS_GAP = 180 * DAY


@dataclass(frozen=True, eq=False)
class SitePlan:
    """Where one site is in the table."""

    name: str
    #: Its value in the site column of a long table.
    group: str | None
    column: str
    rows: Ints
    capacity: float | None


def read_site(
    plan: SitePlan,
    table: Table,
    roles: Roles,
    stamps: Stamps,
    options: DataOptions,
    notes: list[str],
) -> tuple[Site, Origin]:
    table, seconds = table.take(plan.rows), stamps.seconds[plan.rows]
    values = to_numbers(table, plan.column, options.decimal, notes)
    readings = merge(seconds, values)
    _check_readings(readings, plan, table, roles)
    remarks = _remarks_on_times(readings)
    remarks += _remarks_on_lost_rows(table.cells[roles.time[0]], seconds, values)

    unit, unit_origin = choose_unit(table, plan.column, options.unit, remarks)
    capacity = plan.capacity
    if unit.kind == "share" and capacity is None:
        capacity = 1.0
        remarks.append("the readings are shares of a capacity, taken as 1 MW. Give --capacity.")
    means = hourly_means(replace(readings, values=to_megawatts(readings, unit, capacity)))
    power = means.dropna()
    if power.empty:
        raise InputError(f"No hour of {plan.name!r} has at least half of its readings.")
    if thin := len(means) - len(power):
        remarks.append(f"read {counted(thin, 'hour')} with under half of the readings as missing.")

    others = {
        name: _exogenous(table, column, seconds, options.decimal, notes)
        for name, column in roles.exogenous.items()
    }
    hours = np.arange(power.index[0], max(x.index[-1] for x in (power, *others.values())) + 1)
    site = assess(
        plan.name,
        int(hours[0]),
        power.reindex(hours),
        capacity=capacity,
        unavailable=_unavailable(table, roles.unavailable, seconds, hours, options.decimal),
        keep_flagged=options.keep_flagged,
        columns={name: np.asarray(other.reindex(hours)) for name, other in others.items()},
    )
    if capacity is None:
        remarks.append(
            "no --capacity was given, so each hour uses the highest credible reading until then "
            f"({site.capacity[-1]:.6g} MW at the end)."
        )
    elif doubt := doubt_about_unit(site.measured, capacity):
        remarks.append(doubt)
    notes += [f"{plan.name}: {remark}" for remark in remarks]
    steps = ", then ".join(map(spell_step, pd.unique(readings.steps)[:4]))
    return site, Origin(plan.column, f"{unit.name} ({unit_origin})", steps, capacity is None)


def _exogenous(
    table: Table, column: str, seconds: Floats, decimal: str | None, notes: list[str]
) -> pd.Series:
    means = hourly_means(merge(seconds, to_numbers(table, column, decimal, notes))).dropna()
    if means.empty:
        raise InputError(f"--exogenous {column!r} has no numbers.")
    return means


def _unavailable(
    table: Table, column: str | None, seconds: Floats, hours: Ints, decimal: str | None
) -> Bools | None:
    """The hours in which any row is marked."""
    if column is None:
        return None
    marks = merge(seconds, to_switch(table, column, decimal))
    return np.isin(hours, hours_of(marks)[marks.values > 0])


def _check_readings(readings: Readings, plan: SitePlan, table: Table, roles: Roles) -> None:
    if not len(readings.seconds):
        raise InputError(f"Column {plan.column!r} has no numbers for the site {plan.name!r}.")
    if len(readings.conflicts) > max(2, _TOLERATED_CONFLICTS * len(readings.seconds)):
        remedy = "If the hour or the minute is in another column, add it with --time-column."
        has_hours = readings.steps.min() <= LONGEST_STEP
        if has_hours and (column := telling_column(table, roles.time, plan.column)):
            values = table.cells[column].unique()
            remedy = (
                f"Column {column!r} ({listed(values)}) tells them apart: pick one with "
                f"--where '{column}={values[0]}', or read all with --site-column '{column}'."
            )
        raise InputError(
            f"{plan.column!r} has several different readings at "
            f"{counted(len(readings.conflicts), 'time')}. {remedy}"
        )
    if (step := readings.steps.min()) > LONGEST_STEP:
        raise InputError(
            f"The readings of {plan.name!r} are {spell_step(step)} apart, but forecasts need a "
            "step of an hour or less. Check --time-column, or export finer data."
        )


def _remarks_on_lost_rows(times: pd.Series, seconds: Floats, values: Floats) -> list[str]:
    remarks = []
    present = ~np.isnan(values)
    if (skipped := present & np.isnan(seconds)).any():
        remarks.append(
            f"dropped {counted(skipped.sum(), 'reading')} at times that the clock skipped, first "
            f"{first_of(times, skipped)}. If the file has no summer time, give --timezone as an "
            "offset."
        )
    outside = (seconds < np.nanmin(seconds[present])) | (seconds > np.nanmax(seconds[present]))
    if outside.any():
        remarks.append(
            f"the span leaves out {counted(outside.sum(), 'row')} before the first reading or "
            "after the last."
        )
    return remarks


def _remarks_on_times(readings: Readings) -> list[str]:
    remarks = []
    if conflicts := len(readings.conflicts):
        remarks.append(
            f"averaged conflicting duplicates at {counted(conflicts, 'time')}, first in the hour "
            f"from {iso(readings.conflicts[0] // HOUR)}. If the clock changed, give --timezone."
        )
    if equal := readings.repeats - conflicts:
        remarks.append(f"merged {counted(equal, 'duplicate row')}.")
    if astride := np.count_nonzero(readings.seconds % HOUR + readings.steps > HOUR):
        remarks.append(
            f"counted {counted(astride, 'reading')} astride two UTC hours in one of them, unsplit."
        )
    gaps = np.diff(readings.seconds)
    if gaps.max(initial=0) > _SUSPICIOUS_GAP:
        remarks.append(
            f"there is no reading for {gaps.max() / DAY:,.0f} days after "
            f"{iso(readings.seconds[gaps.argmax()] // HOUR)}. Is a date mistyped?"
        )
    return remarks
