"""The one reader behind every command: source, table, times and numbers, hours, flags."""

from dataclasses import replace
from typing import Any

import numpy as np

from mqrlr.arrays import Bools, Ints
from mqrlr.data.cells import counted
from mqrlr.data.columns import assign_roles, unfold_days
from mqrlr.data.dataset import Dataset, combined_hash
from mqrlr.data.names import listed
from mqrlr.data.neighbours import with_neighbours
from mqrlr.data.options import DataOptions
from mqrlr.data.series import SitePlan, read_site
from mqrlr.data.stamps import to_stamps
from mqrlr.data.table import Source, Table, load_table
from mqrlr.data.weather_table import read_weather
from mqrlr.errors import InputError

MAX_SITES = 1_000


def read(source: Source, **options: Any) -> Dataset:
    """Read wind power as hourly MW on a UTC clock, with bad hours flagged.

    `source` is a path, a glob, a URL, a list of those, or a pandas Series or DataFrame. `options`
    are the fields of `DataOptions`. Look at the result's `notes` for what was assumed.

    Raises `InputError` if the data or an option must change, and `SourceUnavailableError` if a
    remote source does not answer.

    >>> import pandas as pd
    >>> times = pd.date_range("2024-01-01", periods=4, freq="30min")
    >>> dataset = read(pd.Series([1000, 3000, 4000, 6000], times), unit="kW", capacity=10)
    >>> dataset.sites[0].power
    array([2., 5.])
    """
    return read_with(source, DataOptions.checked(options))


def read_with(source: Source, options: DataOptions) -> Dataset:
    """`read`, for options that are already validated."""
    notes: list[str] = []
    table = unfold_days(load_table(source, options).where(options.where))
    roles = assign_roles(table, options, notes)
    groups = _group_rows(table, roles.site)
    stamps = to_stamps(table, roles.time, options, notes, list(groups.values()))
    weather = read_weather(table, stamps, options, notes)

    sites, origins, failures = [], {}, {}
    for plan in _plan_sites(roles.power, groups, stamps.dated, options, notes):
        try:
            site, origins[plan.name] = read_site(plan, table, roles, stamps, options, notes)
            sites.append(replace(site, weather=weather.of(plan)) if weather else site)
        except InputError as error:
            failures[plan.name] = str(error)
    if not sites:
        raise InputError(" ".join(list(dict.fromkeys(failures.values()))[:3]))
    layout = {
        "format": table.format,
        "time_column": " + ".join(roles.time),
        "zone": stamps.zone,
        "stamp": f"{stamps.marks} of each interval",
    }
    return Dataset(
        with_neighbours(sites, options.neighbour, failures),
        table.source,
        combined_hash([table.input_hash, *([weather.table.input_hash] if weather else [])]),
        failures,
        tuple(dict.fromkeys(notes)),
        layout,
        origins,
    )


def _group_rows(table: Table, site_column: str | None) -> dict[str | None, Ints]:
    """The rows of each site of a long table, in order of first appearance; else all, under None."""
    if site_column is None:
        return {None: np.arange(len(table.cells))}
    if (count := table.cells[site_column].nunique()) > MAX_SITES:
        raise InputError(
            f"--site-column {site_column!r} has {count:,} values, over the limit of "
            f"{MAX_SITES:,} sites. Is it the right column?"
        )
    return dict(table.rows_by(site_column).items())


def _plan_sites(
    powers: list[str],
    groups: dict[str | None, Ints],
    dated: Bools,
    options: DataOptions,
    notes: list[str],
) -> list[SitePlan]:
    if "" in groups and (nameless := dated[groups[""]].sum()):
        notes.append(f"Dropped {counted(nameless, 'row')} with a blank {options.site_column!r}.")
    places = [
        (_site_name(group, column, powers), group, column, rows[dated[rows]])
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
            f"{listed(name for name, *_ in places)}. Give one for each, or one for all."
        )
    return [SitePlan(*place, capacity) for place, capacity in zip(places, capacities, strict=True)]


def _site_name(group: str | None, column: str, powers: list[str]) -> str:
    if group is None:
        return column
    return group if len(powers) == 1 else f"{group} {column}"
