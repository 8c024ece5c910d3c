"""The one reader behind every command: table, times and numbers, steps, flags, weather."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import TypeVar

import numpy as np

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Bools, Ints
from mqrlr.core.site import Doubt, Position, Readings, Recording
from mqrlr.core.text.names import key, listed
from mqrlr.core.time_grid import TimeGrid
from mqrlr.prepare.availability import Outages, read_outages
from mqrlr.prepare.columns import assign_roles, cut_of, time_columns, unfold_days
from mqrlr.prepare.data_options import DataOptions
from mqrlr.prepare.dataset import Dataset, combined_hash
from mqrlr.prepare.power.site_rows import SiteRows, read_site
from mqrlr.prepare.publications import find_publications
from mqrlr.prepare.sites import site_without_readings
from mqrlr.prepare.time.stamps import to_stamps
from mqrlr.prepare.weather.providers import Providers, read_providers
from mqrlr.sources.files.excerpt import Excerpt
from mqrlr.sources.table import Table
from mqrlr.sources.text.cells import counted

MAX_SITES = 20_000
NEW_SITE = "farm"

Item = TypeVar("Item")


def read_table(
    table: Table,
    options: DataOptions,
    alias: str | None = None,
    excerpt: Excerpt | None = None,
    is_running: bool = False,
) -> Dataset:
    """Raises `InputError` if no site can be read. Other files may call a lone site `alias`."""
    notes = list(table.notes)
    table = unfold_days(table.where(options.where))
    time = time_columns(table, options, notes)
    site_column = options.site_column and table.find(options.site_column, "--site-column")
    if site_column and excerpt and excerpt.sites:
        table = table.take(np.flatnonzero(table.cells[site_column].isin(excerpt.sites)))
        if table.cells.empty:
            raise InputError(f"There are no rows of {listed(excerpt.sites)}.")
    groups, taken = _group_rows(table, site_column), [site_column] if site_column else []
    stamps = to_stamps(table, time, options, notes, list(groups.values()))
    published = find_publications(table, stamps, list(groups.values()), time + taken, options)
    roles = assign_roles(table, time, taken, published, options, notes)
    outages = read_outages(options.outages, options, notes) if options.outages else None
    order = excerpt.order if excerpt and site_column else ()
    places = _locate_sites(roles.power, groups, stamps.dated, outages, alias, options, notes, order)
    known_as = {x.name: x.group or (len(places) == 1 and alias) or x.name for x in places}
    if excerpt:
        newest = datetime.fromtimestamp(np.nanmax(stamps.seconds, initial=0), UTC)
        excerpt = replace(excerpt, end=min(excerpt.end, newest))
    positions = {known_as[place.name]: place.position for place in places}
    cut = cut_of(excerpt, options, of_weather=True)
    providers = read_providers((table, stamps), positions, options, notes, cut, is_running)

    sites, origins, failures = [], {}, {}
    for place in places:
        try:
            site, origins[place.name] = read_site(place, table, roles, stamps, options, notes)
            sites.append(site)
        except InputError as error:
            failures[place.name] = str(error)
    layout = {
        "format": table.format,
        "time_column": " + ".join(roles.time),
        "zone": stamps.zone,
        "stamp": f"{stamps.marks} of each interval",
    }
    hashes = [table.input_hash, *providers.hashes, *([outages.input_hash] if outages else [])]
    dataset = Dataset(
        tuple(sites),
        options,
        table.source,
        combined_hash(hashes),
        failures,
        tuple(dict.fromkeys(notes)),
        layout,
        origins,
        since=table.since,
        weather_since=providers.since,
    )
    return _with_providers(dataset, providers, known_as, is_running)


def read_new_site(options: DataOptions, alias: str | None = None) -> Dataset:
    """A site that has no readings yet, from its capacity and its weather."""
    if len(options.capacity) != 1:
        raise InputError("A site without readings needs its --capacity. Give it, or give DATA.")
    name, notes = alias or next(iter(options.column), NEW_SITE), list[str]()
    (position,) = _positions(options, [name])
    providers = read_providers(None, {name: position}, options, notes)
    named = {x for own in providers.tables.values() for table in own for x in table.groups or ()}
    if len(named) == 1 and not (alias or options.column):
        (name,) = named
    outages = read_outages(options.outages, options, notes).of(name) if options.outages else None
    recording = Recording(
        Readings(*np.zeros((3, 0))), options.capacity[0], availability=outages, position=position
    )
    site = site_without_readings(name, recording, TimeGrid(options.step))
    dataset = Dataset(
        (site,), options, "no readings", combined_hash(providers.hashes), notes=tuple(notes)
    )
    return _with_providers(dataset, providers, {name: name})


def _with_providers(
    dataset: Dataset, providers: Providers, known_as: dict[str, str], is_running: bool = False
) -> Dataset:
    """A site that no provider covers fails, unless a feed `is_running`."""
    found, failures = {}, dict(dataset.failures)
    doubts = {site.name: [*map(Doubt, providers.troubles)] for site in dataset.sites}
    for site in dataset.sites:
        try:
            found[site.name] = providers.of(known_as[site.name])
        except InputError as error:
            if is_running:
                found[site.name] = []
                doubts[site.name].append(Doubt(str(error)))
            else:
                failures[site.name] = str(error)
    if not found:
        raise InputError(" ".join(list(dict.fromkeys(failures.values()))[:3]))
    dataset = replace(
        dataset, sites=tuple(x for x in dataset.sites if x.name in found), failures=failures
    )
    return dataset.with_weather(found, doubts)


def _group_rows(table: Table, site_column: str | None) -> dict[str | None, Ints]:
    """The rows of each site of a long table, in order of first appearance; else all, under None."""
    if site_column is None:
        return {None: np.arange(len(table.cells))}
    count = table.cells[site_column].nunique()
    if count > MAX_SITES or count > max(1000, len(table.cells) / 20):
        raise InputError(
            f"--site-column {site_column!r} has {count:,} values in {len(table.cells):,} rows. The "
            f"limit is {MAX_SITES:,} sites, with more than a few rows each. Is it the right column?"
        )
    return dict(table.rows_by(site_column).items())


def _locate_sites(
    powers: list[str],
    groups: dict[str | None, Ints],
    dated: Bools,
    outages: Outages | None,
    alias: str | None,
    options: DataOptions,
    notes: list[str],
    order: Sequence[str],
) -> list[SiteRows]:
    """An excerpt has the sites in its own order, so `order` says how the whole source has them."""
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
    names = list(dict.fromkeys([*order, *(name for name, *_ in places)]))
    if outages and outages.groups and alias is None:
        own = {"", *map(key, names)}
        if others := [name for name in outages.groups if key(name) not in own]:
            notes.append(
                f"The outages of {listed(others)} are for no site here, of {listed(names)}."
            )
    capacities, positions = (
        _for_each(options.capacity, names, "--capacity"),
        _positions(options, names),
    )
    by_name = {place[0]: place for place in places}
    return [
        SiteRows(
            *by_name[name], capacity, position, outages.of(name, alias or "") if outages else None
        )
        for name, capacity, position in zip(names, capacities, positions, strict=True)
        if name in by_name
    ]


def _positions(options: DataOptions, names: Sequence[str]) -> list[Position | None]:
    latitudes = _for_each(options.latitude, names, "--latitude")
    pairs = zip(latitudes, _for_each(options.longitude, names, "--longitude"), strict=True)
    positions = [None if x is None or y is None else Position(x, y) for x, y in pairs]
    if options.weather_source and not all(positions):
        raise InputError("--weather-source needs the site's --latitude and --longitude.")
    return positions


def _for_each(values: Sequence[Item], names: Sequence[str], option: str) -> list[Item | None]:
    if len(values) not in (0, 1, len(names)):
        raise InputError(
            f"{option} has {len(values)} values for {counted(len(names), 'site')}: "
            f"{listed(names)}. Give one for each, or one for all."
        )
    return [*values] if len(values) > 1 else [next(iter(values), None)] * len(names)


def _site_name(group: str | None, column: str, powers: list[str]) -> str:
    if group is None:
        return column
    return group if len(powers) == 1 else f"{group} {column}"
