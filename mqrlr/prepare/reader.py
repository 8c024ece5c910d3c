"""The one reader behind every command: source, table, times and numbers, steps, flags."""

from dataclasses import replace

import numpy as np

from mqrlr.core.arrays import Bools, Ints
from mqrlr.core.errors import InputError
from mqrlr.core.names import listed
from mqrlr.prepare.columns import assign_roles, time_columns, unfold_days
from mqrlr.prepare.data_options import DataOptions
from mqrlr.prepare.dataset import Dataset, combined_hash
from mqrlr.prepare.neighbours import with_neighbours
from mqrlr.prepare.power.revisions import find_publications
from mqrlr.prepare.power.site_rows import SiteRows, read_site
from mqrlr.prepare.time.stamps import to_stamps
from mqrlr.prepare.weather.table import read_weather
from mqrlr.sources.table import Source, Table, load_table
from mqrlr.sources.text.cells import counted

MAX_SITES = 1_000


def read_source(source: Source, options: DataOptions) -> Dataset:
    """Raises `InputError` if no site can be read."""
    notes: list[str] = []
    table = unfold_days(load_table(source, options.encoding, options.sheet).where(options.where))
    time = time_columns(table, options, notes)
    site_column = options.site_column and table.find(options.site_column, "--site-column")
    groups, taken = _group_rows(table, site_column), [site_column] if site_column else []
    stamps = to_stamps(table, time, options, notes, list(groups.values()))
    published = find_publications(table, stamps, list(groups.values()), time + taken, options)
    taken += [published.column] if published else []
    roles = assign_roles(table, time, taken, options, notes)
    weather = read_weather(table, stamps, options, notes)

    sites, origins, failures = [], {}, {}
    for place in _locate_sites(roles.power, groups, stamps.dated, options, notes):
        try:
            site, origins[place.name] = read_site(
                place, table, roles, stamps, published, options, notes
            )
            sites.append(replace(site, weather=weather.of(place)) if weather else site)
        except InputError as error:
            failures[place.name] = str(error)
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
        options,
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


def _locate_sites(
    powers: list[str],
    groups: dict[str | None, Ints],
    dated: Bools,
    options: DataOptions,
    notes: list[str],
) -> list[SiteRows]:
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
    return [SiteRows(*place, capacity) for place, capacity in zip(places, capacities, strict=True)]


def _site_name(group: str | None, column: str, powers: list[str]) -> str:
    if group is None:
        return column
    return group if len(powers) == 1 else f"{group} {column}"
