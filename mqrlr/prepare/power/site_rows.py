"""One site's rows of a table to its recording, with remarks on what was odd."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mqrlr.core.arrays import Floats, Ints
from mqrlr.core.errors import InputError
from mqrlr.core.names import listed
from mqrlr.core.site import Doubt, Readings, Recording, Revisions, Site
from mqrlr.core.time_grid import TimeGrid
from mqrlr.prepare.columns import Roles, telling_column
from mqrlr.prepare.data_options import DataOptions
from mqrlr.prepare.dataset import Origin
from mqrlr.prepare.flags import doubt_about_unit
from mqrlr.prepare.numbers import to_numbers, to_switch
from mqrlr.prepare.power.counters import differenced
from mqrlr.prepare.power.megawatts import (
    as_energy,
    choose_unit,
    refuse_a_running_total,
    sign_of_generation,
    to_megawatts,
)
from mqrlr.prepare.power.present import until_now
from mqrlr.prepare.power.revisions import Publications, are_one_series, newest
from mqrlr.prepare.power.unit_changes import find_jumps
from mqrlr.prepare.sites import build_site
from mqrlr.prepare.time.resampling import (
    LONGEST_STEP,
    Merged,
    are_coarse,
    merge,
    spell_step,
    splits_readings,
    step_means,
)
from mqrlr.prepare.time.stamps import Stamps
from mqrlr.sources.table import Table
from mqrlr.sources.text.cells import counted, first_of
from mqrlr.sources.text.dates import DAY_SECONDS

#: With more of the times in conflict, the rows are several series and not one with corrections.
_TOLERATED_CONFLICTS = 0.1
_MOST_JUMPS_TOLD = 20
_SUSPICIOUS_GAP = 180 * DAY_SECONDS


@dataclass(frozen=True, eq=False)
class SiteRows:
    """Where one site is in the table."""

    name: str
    #: Its value in the site column of a long table.
    group: str | None
    column: str
    rows: Ints
    capacity: float | None


def read_site(
    place: SiteRows,
    table: Table,
    roles: Roles,
    stamps: Stamps,
    published: Publications | None,
    options: DataOptions,
    notes: list[str],
) -> tuple[Site, Origin]:
    table, seconds = table.take(place.rows), stamps.seconds[place.rows]
    values = to_numbers(table, place.column, options.decimal, notes)
    published = published and replace(published, order=published.order[place.rows])
    if published and _holds_several_series(table, roles, place, published, seconds, values):
        published = None
    current = newest(seconds, published.order, values) if published else np.full(len(values), True)
    merged, grid = merge(seconds[current], values[current]), TimeGrid(options.step)
    _check_readings(merged, place, table, roles)
    readings, remarks = merged.readings, _remarks_on_times(merged, grid)
    remarks += _remarks_on_lost_rows(table.cells[roles.time[0]], seconds, values)
    if published:
        replaced = np.count_nonzero(~current & ~np.isnan(values + seconds))
        remarks.append(
            f"{counted(replaced, 'value')} gave way to a newer one, by {published.column!r}."
            + " A backtest or a replay sees what had been published by then." * published.are_times
        )
    readings, doubts = until_now(place.name, readings, grid, remarks)

    unit, unit_origin = choose_unit(table, place.column, options, remarks)
    unit, capacity = as_energy(unit) if options.cumulative else unit, place.capacity
    if unit.kind == "share" and capacity is None:
        capacity = 1.0
        remarks.append("the readings are shares of a capacity, taken as 1 MW. Give --capacity.")
    if (sign := sign_of_generation(to_megawatts(readings, unit, capacity), capacity)) < 0:
        remarks.append("the output is written with a negative sign, which was reversed.")
    readings = replace(readings, values=sign * readings.values + 0.0)
    if options.cumulative:
        offset = pd.Series(stamps.local[place.rows] - seconds).groupby(seconds).first()
        local, ends = (
            readings.starts + offset.reindex(readings.starts).to_numpy(),
            stamps.marks == "end",
        )
        readings = differenced(readings, local - ends * readings.lengths, remarks, ends=ends)
    else:
        refuse_a_running_total(readings.values, place.column, unit)
    power, revisions = replace(readings, values=to_megawatts(readings, unit, capacity)), None
    if published and published.are_times and not options.cumulative:
        versions, order = _versions(readings, seconds, sign * values, published.order)
        revisions = Revisions(
            replace(versions, values=to_megawatts(versions, unit, capacity)), order
        )

    jumps = find_jumps(power, capacity)
    for jump in jumps[:_MOST_JUMPS_TOLD]:
        finding = f"the level {jump.size} at {grid.iso(int(jump.start) // grid.seconds)}"
        if jump.is_certain:
            told = (
                f"{finding}, as when the unit changes. Those readings are left out. Convert them."
            )
        else:
            told = f"{finding}. Check the unit, and if the farm has grown, give --capacity."
        remarks.append(told)
        lasts = jump.end if jump.is_certain else min(jump.end, jump.start + 7 * DAY_SECONDS)
        doubts.append(Doubt(told[0].upper() + told[1:], jump.start, lasts))
    unavailable = None
    if roles.unavailable is not None:
        unavailable = merge(seconds, to_switch(table, roles.unavailable, options.decimal)).readings
    recording = Recording(
        power=power,
        capacity=capacity,
        unavailable=unavailable,
        columns={
            name: _exogenous(table, column, seconds, options.decimal, notes)
            for name, column in roles.exogenous.items()
        },
        keep_flagged=options.keep_flagged,
        revisions=revisions,
        other_units=tuple((jump.start, jump.end) for jump in jumps if jump.is_certain),
        doubts=tuple(doubts),
    )
    site = build_site(place.name, recording, grid)
    if thin := step_means(readings, grid).isna().sum():
        remarks.append(
            f"read {counted(thin, grid.noun)} with under half of the readings as missing."
        )
    if coarse := np.count_nonzero(site.flags == "coarse"):
        remarks.append(
            f"{counted(coarse, 'step')} lie within longer readings. They serve as past values, but "
            "no model learns from them how the power moves from step to step."
        )
    if capacity is None:
        remarks.append(
            f"no --capacity was given, so each {grid.noun} uses the highest credible reading "
            f"until then ({site.capacity[-1]:.6g} MW at the end)."
        )
    elif doubt := doubt_about_unit(site.measured, capacity):
        remarks.append(doubt)
    notes += [f"{place.name}: {remark}" for remark in remarks]
    steps = ", then ".join(map(spell_step, pd.unique(readings.lengths)[:4]))
    return site, Origin(place.column, f"{unit.name} ({unit_origin})", steps, capacity is None)


def _holds_several_series(
    table: Table,
    roles: Roles,
    place: SiteRows,
    published: Publications,
    seconds: Floats,
    values: Floats,
) -> bool:
    others = replace(table, cells=table.cells.drop(columns=published.column))
    is_repeated = pd.Series(seconds).duplicated().mean() > _TOLERATED_CONFLICTS
    if not is_repeated or not telling_column(others, roles.time, place.column):
        return False
    return not are_one_series(seconds, published, values)


def _versions(
    readings: Readings, seconds: Floats, values: Floats, published: Floats
) -> tuple[Readings, Floats]:
    """Every version of the `readings`, in the order of `Revisions`, and when it came out."""
    rows = np.lexsort((published, seconds))
    rows = rows[np.isin(seconds[rows], readings.starts) & ~np.isnan(values[rows])]
    intervals = readings.take(np.searchsorted(readings.starts, seconds[rows]))
    return replace(intervals, values=values[rows]), published[rows]


def _exogenous(
    table: Table, column: str, seconds: Floats, decimal: str | None, notes: list[str]
) -> Readings:
    readings = merge(seconds, to_numbers(table, column, decimal, notes)).readings
    if not len(readings.values):
        raise InputError(f"--exogenous {column!r} has no numbers.")
    return readings


def _check_readings(merged: Merged, place: SiteRows, table: Table, roles: Roles) -> None:
    readings = merged.readings
    if not len(readings.starts):
        raise InputError(f"Column {place.column!r} has no numbers for the site {place.name!r}.")
    if len(merged.conflicts) > max(2, _TOLERATED_CONFLICTS * len(readings.starts)):
        remedy = "If the hour or the minute is in another column, add it with --time-column."
        has_hours = readings.lengths.min() <= LONGEST_STEP
        if has_hours and (column := telling_column(table, roles.time, place.column)):
            values = table.cells[column].unique()
            remedy = (
                f"Column {column!r} ({listed(values)}) tells them apart: pick one with "
                f"--where '{column}={values[0]}', or read all with --site-column '{column}'."
            )
        raise InputError(
            f"{place.column!r} has several different readings at "
            f"{counted(len(merged.conflicts), 'time')}. {remedy}"
        )
    if (step := readings.lengths.min()) > LONGEST_STEP:
        raise InputError(
            f"The readings of {place.name!r} are {spell_step(step)} apart, but forecasts need a "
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


def _remarks_on_times(merged: Merged, grid: TimeGrid) -> list[str]:
    readings, remarks = merged.readings, []
    if conflicts := len(merged.conflicts):
        remarks.append(
            f"averaged conflicting duplicates at {counted(conflicts, 'time')}, first in the "
            f"{grid.noun} from {grid.iso(merged.conflicts[0] // grid.seconds)}. If the clock "
            "changed, give --timezone."
        )
    if equal := merged.repeats - conflicts:
        remarks.append(f"merged {counted(equal, 'duplicate row')}.")
    is_astride = readings.starts % grid.seconds + readings.lengths > grid.seconds
    if astride := np.count_nonzero(is_astride & ~are_coarse(readings, grid)):
        remarks.append(
            f"split {counted(astride, 'reading')} between two steps by overlap, keeping the energy."
            if splits_readings(grid)
            else f"counted {counted(astride, 'reading')} astride two UTC hours in one, unsplit."
        )
    gaps = np.diff(readings.starts)
    if gaps.max(initial=0) > _SUSPICIOUS_GAP:
        remarks.append(
            f"there is no reading for {gaps.max() / DAY_SECONDS:,.0f} days after "
            f"{grid.iso(readings.starts[gaps.argmax()] // grid.seconds)}. Is a date mistyped?"
        )
    return remarks
