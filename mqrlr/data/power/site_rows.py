"""One site's rows of a table to its recording, with remarks on what was odd."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pandas as pd

from mqrlr.core.availability import Availability
from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.site import Readings, Recording, Revisions, Site
from mqrlr.core.text.names import spell_count
from mqrlr.core.time_grid import TimeGrid
from mqrlr.data import availability
from mqrlr.data.conflicts import remedy_for_conflicts, telling_column
from mqrlr.data.dataset import Origin
from mqrlr.data.numbers import to_numbers, to_switch
from mqrlr.data.power import megawatts
from mqrlr.data.power import remarks as remark
from mqrlr.data.power.counters import to_intervals
from mqrlr.data.power.remarks import until_now
from mqrlr.data.power.roles import Roles
from mqrlr.data.power.unit_changes import find_jumps
from mqrlr.data.publications import Publications, are_one_series, newest, versions_of
from mqrlr.data.sites import build_site
from mqrlr.data.time.resampling import LONGEST_STEP, Merged, merge, spell_step
from mqrlr.data.time.stamps import Stamps
from mqrlr.io.table import Table
from mqrlr.spec.portfolio import SiteSpec

#: With more of the times in conflict, the rows are several series and not one with corrections.
_TOLERATED_CONFLICTS = 0.1
_MOST_JUMPS_TOLD = 20


@dataclass(frozen=True, eq=False)
class SiteRows:
    """Where one site is in the table, and what the user said of it."""

    name: str
    #: Its value in the site column of a long table.
    label: str | None
    column: str
    rows: Ints
    #: Without readings.
    stated: Recording


def read_site(
    place: SiteRows,
    table: Table,
    roles: Roles,
    stamps: Stamps,
    options: SiteSpec,
    now: datetime,
    notes: list[str],
) -> tuple[Site, Origin]:
    table, stamps, grid = table.take(place.rows), stamps.take(place.rows), TimeGrid(options.step)
    seconds, remarks, spec = stamps.seconds, list[str](), options.power
    values = to_numbers(table, place.column, notes)
    readings, published = _newest_readings(place, table, roles, seconds, values, grid, remarks)
    readings, doubts = until_now(place.name, readings, grid, now.timestamp(), remarks)

    unit, unit_origin = megawatts.choose_unit(table, place.column, roles.unit, spec, remarks)
    size = place.stated.capacity or megawatts.near_highest(readings, unit, spec.cumulative)
    scale = availability.Scale(unit, size)
    plan = availability.plan_in_columns(table, seconds, roles.available, roles.limit, scale, notes)
    capacity, sized_by = _capacity(place, plan, roles)
    if unit.kind == "share" and capacity is None:
        capacity = 1.0
        remarks.append("the readings are shares of a capacity, taken as 1 MW. Give --capacity.")
    sign = megawatts.sign_of_generation(megawatts.to_megawatts(readings, unit, capacity), capacity)
    if sign < 0:
        remarks.append("the output is written with a negative sign, which was reversed.")
    readings, revisions = replace(readings, values=sign * readings.values + 0.0), None
    if spec.cumulative:
        readings = to_intervals(readings, stamps, remarks)
    else:
        megawatts.refuse_a_running_total(readings.values, place.column, unit)
        if published and published.are_times:
            versions, when = versions_of(readings, seconds, sign * values, published)
            revisions = Revisions(megawatts.to_megawatts(versions, unit, capacity), when)
    power = megawatts.to_megawatts(readings, unit, capacity)
    jumps = find_jumps(power, capacity)
    remarks += [jump.in_words(grid) for jump in jumps[:_MOST_JUMPS_TOLD]]

    marks = roles.unavailable and to_switch(table, roles.unavailable)
    recording = replace(
        place.stated,
        power=power,
        capacity=capacity,
        unavailable=merge(seconds, marks).readings if isinstance(marks, np.ndarray) else None,
        columns={
            name: _exogenous(table, column, seconds, notes)
            for name, column in roles.exogenous.items()
        },
        keep_flagged=spec.keep_flagged,
        revisions=revisions,
        other_units=tuple((jump.start, jump.end) for jump in jumps if jump.is_certain),
        doubts=(*doubts, *(jump.doubt(grid) for jump in jumps)),
        availability=plan,
        sized_by=sized_by,
    )
    site = build_site(place.name, recording, grid)
    notes += [f"{place.name}: {x}" for x in remarks + remark.on_steps(site, readings, capacity)]
    steps = ", then ".join(map(spell_step, pd.unique(readings.lengths)[:4]))
    return site, Origin(place.column, f"{unit.name} ({unit_origin})", steps, capacity is None)


def _capacity(
    place: SiteRows, plan: Availability | None, roles: Roles
) -> tuple[float | None, Readings | None]:
    """The stated one; or else the most that could ever run, with what could run when."""
    if plan is None or not (rows := np.isfinite(plan.available)).any():
        return place.stated.capacity, None
    available = Readings(plan.starts, plan.ends - plan.starts, plan.available).take(rows)
    most = float(available.values.max())
    if place.stated.capacity and most > 1.5 * place.stated.capacity:
        raise InputError(
            f"--available-column {roles.available!r} reaches {most:g}, and the capacity of "
            f"{place.name!r} is {place.stated.capacity:g} MW. Give the MW that can run."
        )
    return (place.stated.capacity, None) if place.stated.capacity or not most else (most, available)


def _newest_readings(
    place: SiteRows,
    table: Table,
    roles: Roles,
    seconds: Floats,
    values: Floats,
    grid: TimeGrid,
    remarks: list[str],
) -> tuple[Readings, Publications | None]:
    """One reading for each time, and what ordered them if some were published more than once."""
    published = roles.published and replace(
        roles.published, order=roles.published.order[place.rows]
    )
    if published and pd.Series(seconds).duplicated().mean() > _TOLERATED_CONFLICTS:
        others = table.without(published.column)
        if telling_column(others, roles.time, place.column):
            published = published if are_one_series(seconds, published, values) else None
    current = newest(seconds, published.order, values) if published else np.full(len(values), True)
    merged = merge(seconds[current], values[current])
    _check_readings(merged, place, table, roles)
    remarks += remark.on_times(merged, grid)
    remarks += remark.on_lost_rows(table.cells[roles.time[0]], seconds, values)
    if published:
        if replaced := np.count_nonzero(~current & ~np.isnan(values + seconds)):
            remarks.append(
                f"{spell_count(replaced, 'value')} gave way to a newer one, by "
                f"{published.column!r}."
            )
        if published.are_times:
            remarks.append(
                f"a backtest or a replay sees what {published.column!r} says was out by then."
            )
    return merged.readings, published


def _exogenous(table: Table, column: str, seconds: Floats, notes: list[str]) -> Readings:
    readings = merge(seconds, to_numbers(table, column, notes)).readings
    if not len(readings.values):
        raise InputError(f"--exogenous {column!r} has no numbers.")
    return readings


def _check_readings(merged: Merged, place: SiteRows, table: Table, roles: Roles) -> None:
    readings = merged.readings
    if not len(readings.starts):
        raise InputError(f"Column {place.column!r} has no numbers for the site {place.name!r}.")
    if len(merged.conflicts) > max(2, _TOLERATED_CONFLICTS * len(readings.starts)):
        has_hours = readings.lengths.min() <= LONGEST_STEP
        remedy = remedy_for_conflicts(table, roles.time, place.column) if has_hours else None
        remedy = (
            remedy or "If the hour or the minute is in another column, add it with --time-column."
        )
        raise InputError(
            f"{place.column!r} has several different readings at "
            f"{spell_count(len(merged.conflicts), 'time')}. {remedy}"
        )
    if (step := readings.lengths.min()) > LONGEST_STEP:
        raise InputError(
            f"The readings of {place.name!r} are {spell_step(step)} apart, but forecasts need a "
            "step of an hour or less. Check --time-column, or export finer data."
        )
