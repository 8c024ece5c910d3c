"""The one reader behind every command: source, table, times and numbers, hours, flags."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from mqrlr.arrays import Floats, Ints
from mqrlr.data.cells import counted, first_of
from mqrlr.data.columns import power_columns, telling_column, time_columns
from mqrlr.data.dataset import Dataset, Origin
from mqrlr.data.dates import DAY, HOUR
from mqrlr.data.hourly import LONGEST_STEP, Readings, hourly_means, hours_of, merge, spell_step
from mqrlr.data.hours import iso
from mqrlr.data.names import listed
from mqrlr.data.numbers import to_numbers, to_switch, unit_in_cells
from mqrlr.data.options import DataOptions
from mqrlr.data.quality import assess, doubt_about_unit
from mqrlr.data.site import Site
from mqrlr.data.stamps import Stamps, to_stamps
from mqrlr.data.table import Source, Table, load_table
from mqrlr.data.units import UNITS, Unit, unit_in_header
from mqrlr.errors import InputError

MAX_SITES = 1_000
#: With more of the times in conflict, the rows are several series and not one with corrections.
_TOLERATED_CONFLICTS = 0.1
_SUSPICIOUS_GAP = 180 * DAY
_UNIT_LABEL = re.compile(r"(?i)\b(?:units?|uom|einheit|unidade?|unité|values in)\b")


def read(source: Source, **options: Any) -> Dataset:
    """Read wind power as hourly MW on a UTC clock, with bad hours flagged.

    `source` is a path, a glob, a URL, a list of those, or a pandas Series or DataFrame. `options`
    are the fields of `DataOptions`. Look at the result's `notes` for what was assumed.

    Raises `InputError` if the data or an option must change, and `SourceUnavailableError` if a
    remote source does not answer.

    >>> times = pd.date_range("2024-01-01", periods=4, freq="30min")
    >>> dataset = read(pd.Series([1000, 3000, 4000, 6000], times), unit="kW", capacity=10)
    >>> dataset.sites[0].power
    array([2., 5.])
    """
    return read_with(source, DataOptions.checked(options))


def read_with(source: Source, options: DataOptions) -> Dataset:
    """`read`, for options that are already validated."""
    notes: list[str] = []
    table = load_table(source, options).where(options.where)
    times = time_columns(table, options, notes)
    exogenous = {name: table.find(name, "--exogenous") for name in options.exogenous}
    switch = _find_optional(table, options.unavailable_column, "--unavailable-column")
    site_column = _find_optional(table, options.site_column, "--site-column")
    filters = [table.find(name, "--where") for name in options.where]
    taken = [*times, *exogenous.values(), *filters, *filter(None, (switch, site_column))]
    powers = power_columns(table, options, taken, notes)

    groups = _group_rows(table, site_column)
    stamps = to_stamps(table, times, options, notes, list(groups.values()))
    # Rows without a time are already accounted for; what else they hold is of no interest.
    dated = ~np.isnan(stamps.seconds) | stamps.skipped
    table = replace(table, cells=table.cells.where(pd.Series(dated, table.cells.index), "", axis=0))
    plans = _plan_sites(powers, groups, dated, options, notes)

    numbers = cache(lambda column: to_numbers(table, column, options.decimal, notes))
    shared = _Shared(
        table,
        times,
        stamps,
        options,
        exogenous={name: numbers(column) for name, column in exogenous.items()},
        unavailable=to_switch(table, switch, options.decimal) if switch else None,
    )
    sites, origins, failures = [], {}, {}
    for plan in plans:
        try:
            site, origins[plan.name], remarks = _read_site(plan, numbers(plan.column), shared)
        except InputError as error:
            failures[plan.name] = str(error)
        else:
            sites.append(site)
            notes += [f"{plan.name}: {remark}" for remark in remarks]
    if not sites:
        raise InputError(" ".join(list(dict.fromkeys(failures.values()))[:3]))
    layout = {
        "format": table.format,
        "time_column": " + ".join(times),
        "zone": stamps.zone,
        "stamp": f"{stamps.marks} of each interval",
    }
    return Dataset(
        tuple(sites), table.source, table.input_hash, failures, tuple(notes), layout, origins
    )


@dataclass(frozen=True, eq=False)
class _Plan:
    """Where one site is in the table."""

    name: str
    column: str
    rows: Ints
    capacity: float | None


@dataclass(frozen=True, eq=False)
class _Shared:
    """What all sites have in common. Arrays have one element per row of the table."""

    table: Table
    time_columns: list[str]
    stamps: Stamps
    options: DataOptions
    exogenous: Mapping[str, Floats]
    unavailable: Floats | None


def _find_optional(table: Table, wanted: str | None, option: str) -> str | None:
    return None if wanted is None else table.find(wanted, option)


def _group_rows(table: Table, site_column: str | None) -> dict[str | None, Ints]:
    """The rows of each site of a long table, in order of first appearance; else all, under None."""
    if site_column is None:
        return {None: np.arange(len(table.cells))}
    codes, names = pd.factorize(table.cells[site_column])
    if len(names) > MAX_SITES:
        raise InputError(
            f"--site-column {site_column!r} has {len(names):,} values, over the limit of "
            f"{MAX_SITES:,} sites. Is it the right column?"
        )
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(names, rows, strict=True))


def _plan_sites(
    powers: list[str],
    groups: dict[str | None, Ints],
    dated: np.ndarray,
    options: DataOptions,
    notes: list[str],
) -> list[_Plan]:
    if "" in groups and (nameless := dated[groups[""]].sum()):
        notes.append(f"Dropped {counted(nameless, 'row')} with a blank {options.site_column!r}.")
    places = [
        (column if group is None else f"{group} {column}" if powers[1:] else group, column, rows)
        for group, rows in groups.items()
        if group != "" and dated[rows].any()
        for column in powers
    ]
    if not places:
        raise InputError(f"--site-column {options.site_column!r} is blank in every row.")
    capacities: tuple[float | None, ...] = options.capacity or (None,)
    if len(capacities) == 1:
        capacities *= len(places)
    if len(capacities) != len(places):
        raise InputError(
            f"--capacity has {len(capacities)} values for {counted(len(places), 'site')}: "
            f"{listed(name for name, _, _ in places)}. Give one for each, or one for all."
        )
    return [_Plan(*place, capacity) for place, capacity in zip(places, capacities, strict=True)]


def _read_site(plan: _Plan, values: Floats, shared: _Shared) -> tuple[Site, Origin, list[str]]:
    remarks: list[str] = []
    seconds = shared.stamps.seconds[plan.rows]
    readings = merge(seconds, values[plan.rows])
    _check_readings(readings, plan, shared)
    skipped = shared.stamps.skipped[plan.rows] & ~np.isnan(values[plan.rows])
    if skipped.any():
        example = first_of(shared.table.cells[shared.time_columns[0]].iloc[plan.rows], skipped)
        remarks.append(
            f"dropped {counted(skipped.sum(), 'reading')} at times that the clock skipped, first "
            f"{example}. If the file has no summer time, give --timezone as an offset."
        )
    remarks += _remarks_on_times(readings)

    unit, unit_origin = _find_unit(plan.column, shared, remarks)
    capacity = plan.capacity
    if unit.kind == "share" and capacity is None:
        capacity = 1.0
        remarks.append(
            "readings are shares of an unknown capacity, taken as 1 MW. Give --capacity."
        )
    means = hourly_means(replace(readings, values=_to_megawatts(readings, unit, capacity)))
    power = means.dropna()
    if power.empty:
        raise InputError(f"No hour of {plan.name!r} has at least half of its readings.")
    if thin := len(means) - len(power):
        remarks.append(f"read {counted(thin, 'hour')} with under half of the readings as missing.")

    others = {
        name: hourly_means(merge(seconds, column[plan.rows])).dropna()
        for name, column in shared.exogenous.items()
    }
    if blank := [name for name, other in others.items() if other.empty]:
        raise InputError(f"--exogenous {listed(blank)} has no numbers for {plan.name!r}.")
    hours = np.arange(power.index[0], max(x.index[-1] for x in (power, *others.values())) + 1)
    unavailable = None
    if shared.unavailable is not None:
        switch = merge(seconds, shared.unavailable[plan.rows])
        unavailable = np.isin(hours, hours_of(switch)[switch.values > 0])
    site = assess(
        plan.name,
        int(hours[0]),
        power.reindex(hours),
        capacity=capacity,
        unavailable=unavailable,
        keep_flagged=shared.options.keep_flagged,
        columns={name: x.reindex(hours).to_numpy(dtype=np.float64) for name, x in others.items()},
    )
    if capacity is None:
        remarks.append(
            f"no --capacity was given, so each hour uses the highest credible reading until then "
            f"({site.capacity[-1]:.6g} MW at the end)."
        )
    elif doubt := doubt_about_unit(site.measured, capacity):
        remarks.append(doubt)
    steps = ", then ".join(map(spell_step, pd.unique(readings.steps)[:4]))
    return site, Origin(plan.column, f"{unit.name} ({unit_origin})", steps, not capacity), remarks


def _check_readings(readings: Readings, plan: _Plan, shared: _Shared) -> None:
    if not len(readings.seconds):
        raise InputError(f"Column {plan.column!r} has no numbers for the site {plan.name!r}.")
    if len(readings.conflicts) > max(2, _TOLERATED_CONFLICTS * len(readings.seconds)):
        table = replace(shared.table, cells=shared.table.cells.iloc[plan.rows])
        remedy = "If the hour or the minute is in another column, add it with --time-column."
        if column := telling_column(table, shared.time_columns, plan.column):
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


def _remarks_on_times(readings: Readings) -> list[str]:
    remarks = []
    if conflicts := len(readings.conflicts):
        remarks.append(
            f"averaged conflicting duplicates at {counted(conflicts, 'time')}, first in the hour "
            f"from {iso(readings.conflicts[0] // HOUR)}. If the clock changed, give --timezone."
        )
    if equal := readings.repeats - conflicts:
        remarks.append(f"merged {counted(equal, 'duplicate row')}.")
    if astride := np.sum(readings.seconds % HOUR + readings.steps > HOUR):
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


def _find_unit(column: str, shared: _Shared, remarks: list[str]) -> tuple[Unit, str]:
    table = shared.table
    written = unit_in_cells(table, column) or unit_in_header(table.header(column))
    if shared.options.unit:
        stated = UNITS[shared.options.unit]
        if written and written != stated:
            remarks.append(f"the file says {written.name}, but --unit {stated.name} was used.")
        return stated, "as stated"
    if written := written or _unit_elsewhere(table):
        return written, "from the file"
    remarks.append("the header names no unit, so MW was assumed. --unit sets another.")
    return UNITS["MW"], "assumed"


def _unit_elsewhere(table: Table) -> Unit | None:
    """The unit in a column of units, or in a line such as "Unit: kW" above the header."""
    said = [line for line in table.preamble.splitlines() if _UNIT_LABEL.search(line)]
    for name in filter(_UNIT_LABEL.fullmatch, table.names):
        said += list(table.cells[name].unique())
    units = {unit.name: unit for unit in map(unit_in_header, said) if unit}
    if len(units) > 1:
        raise InputError(
            f"The file names the units {listed(units)}. Pick rows with --where, or give --unit."
        )
    return next(iter(units.values()), None)


def _to_megawatts(readings: Readings, unit: Unit, capacity: float | None) -> Floats:
    values = readings.values * unit.size
    if unit.kind == "energy":
        changes = np.diff(values)
        if (changes > 0).sum() > 200 and (changes < 0).mean() < 0.002:
            raise InputError(
                f"The readings in {unit.name} only rise, like a meter's total. "
                "Export the energy per interval, or choose a power with --column."
            )
        return values * HOUR / readings.steps
    return values * (capacity or 1.0) if unit.kind == "share" else values
