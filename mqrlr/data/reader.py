"""The one reader behind every command: table, times and numbers, steps, flags, weather."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from mqrlr.core.errors import InputError, MqrlrError
from mqrlr.core.notices import Code
from mqrlr.core.numerics.arrays import Bools, Ints
from mqrlr.core.roster import Member
from mqrlr.core.site import Doubt
from mqrlr.core.text.names import list_names, site_called, spell_count
from mqrlr.core.time_grid import TimeGrid
from mqrlr.data.columns import time_columns
from mqrlr.data.dataset import Dataset, ReadContext, combined_hash
from mqrlr.data.per_site import values_by_site
from mqrlr.data.power.roles import assign_roles
from mqrlr.data.power.site_rows import SiteRows, read_site
from mqrlr.data.power.table import cut_of
from mqrlr.data.publications import find_publications
from mqrlr.data.sites import site_of_member, site_without_readings
from mqrlr.data.time.stamps import to_stamps
from mqrlr.data.weather.providers import Providers, read_providers
from mqrlr.data.weather.table import Place, named_columns
from mqrlr.io.table import Table
from mqrlr.spec.portfolio import SiteSpec
from mqrlr.spec.table import PowerSpec

MAX_SITES = 20_000
NEW_SITE = "farm"


def read_sites(
    table: Table, options: SiteSpec, context: ReadContext, alias: str | None = None
) -> Dataset:
    """Raises `InputError` if no site can be read. Other files may call a lone site `alias`."""
    notes, excerpt, roster, spec = list(table.notes), context.excerpt, context.roster, table.spec
    assert isinstance(spec, PowerSpec)
    stated, options = options, options.model_copy(update={"power": spec})
    time = time_columns(table, notes, options.weather.issue_column)
    site_column = spec.site_column and table.find(spec.site_column, "--site-column")
    groups = _group_rows(table, site_column)
    if site_column and excerpt and excerpt.sites and not excerpt.sites >= groups.keys():
        if not (wanted := [rows for label, rows in groups.items() if label in excerpt.sites]):
            raise InputError(f"There are no rows of {list_names(excerpt.sites)}.")
        table = table.take(np.sort(np.concatenate(wanted)))
        groups = _group_rows(table, site_column)
    stamps = to_stamps(table, time, notes, [site_column])
    published = find_publications(table, stamps, list(groups.values()), [*time, site_column or ""])
    gone, taken = _columns_gone(table, context), [site_column]
    if not (options.weather.sources or options.weather.source):
        taken += map(
            table.find_if_there, (options.weather.lead_column, options.weather.issue_column)
        )
        taken += named_columns(table, options.weather).values()
    present = table.read_as(column=[column for column in spec.column if column not in gone])
    roles = assign_roles(present, spec, time, taken, published, notes)
    located = _locate_sites(roles.power, groups, stamps.dated, spec, notes)
    names = list(located)
    for column, name in gone.items():  # A list of values still counts them.
        names.insert(spec.column.index(column), name)
    values = values_by_site(options, names, roster, alias)
    places = [SiteRows(name, *where, values.of(name)) for name, where in located.items()]
    known_as = {x.name: x.label or (len(places) == 1 and alias) or x.name for x in places}
    if excerpt:
        newest = datetime.fromtimestamp(np.nanmax(stamps.seconds, initial=0), UTC)
        excerpt = replace(excerpt, end=min(excerpt.end, newest))
    wanting = {known_as[x.name]: Place(x.stated.coordinates, x.stated.plant) for x in places}
    cut = cut_of(excerpt, options, of_weather=True)
    providers = read_providers((table, stamps), wanting, options, notes, cut, roster.is_running)

    sites, origins, failures = [], {}, {}
    # Each site takes its rows of every column.
    table = table.without(*filter(None, [site_column]))
    for place in places:
        try:
            site, origins[place.name] = read_site(
                place, table, roles, stamps, options, context.now, notes
            )
            sites.append(site)
        except InputError as error:
            failures[place.name] = str(error)
    layout = {
        "format": table.format,
        "time_column": " + ".join(roles.time),
        "zone": stamps.zone,
        "stamp": f"{stamps.marks} of each interval",
    }
    dataset = Dataset(
        tuple(sites),
        stated,
        table.source,
        combined_hash([table.input_hash, *providers.hashes]),
        failures,
        tuple(dict.fromkeys(notes)),
        layout,
        origins,
        since=table.since,
        weather_since=providers.since,
        notices=tuple(values.notices),
        unused={table.source: roles.unused},
        bindings=values.bindings,
    )
    return _with_providers(dataset, providers, known_as, roster.is_running)


def read_new_site(options: SiteSpec, context: ReadContext, alias: str | None = None) -> Dataset:
    """A site that has no readings yet, from its capacity and its weather."""
    capacities = options.plant.capacity
    named_sites = capacities if isinstance(capacities, dict) and len(capacities) == 1 else ()
    stated = alias or next(iter(options.power.column or named_sites), None)
    name, notes = str(stated or NEW_SITE), list[str]()
    values = values_by_site(options, [name], context.roster).of(name)
    if values.capacity is None:
        raise InputError("A site without readings needs its --capacity. Give it, or give DATA.")
    providers = read_providers(
        None, {name: Place(values.coordinates, values.plant)}, options, notes
    )
    named = {
        x for tables in providers.tables.values() for table in tables for x in table.groups or ()
    }
    if len(named) == 1 and not stated:
        (name,) = named
    grid = TimeGrid(options.step)
    site = site_without_readings(name, values, grid, grid.index(context.now))
    dataset = Dataset(
        (site,), options, "no readings", combined_hash(providers.hashes), notes=tuple(notes)
    )
    return _with_providers(dataset, providers, {name: name})


def read_absent_sites(members: Mapping[str, Member], options: SiteSpec, now: datetime) -> Dataset:
    """Whatever can be had of the weather of sites whose readings are absent."""
    grid, providers = TimeGrid(options.step), Providers()
    with suppress(MqrlrError):
        places = {name: Place(x.coordinates, x.plant) for name, x in members.items()}
        providers = read_providers(None, places, options, [], is_running=True)
    sites = tuple(site_of_member(name, x, grid, grid.index(now)) for name, x in members.items())
    dataset = Dataset(sites, options, "no readings", "")
    return _with_providers(dataset, providers, {name: name for name in members}, is_running=True)


def _with_providers(
    dataset: Dataset, providers: Providers, known_as: dict[str, str], is_running: bool = False
) -> Dataset:
    """A site that no provider covers goes on without, unless that is a first run's every site."""
    found, errors, notes = {}, {}, list(dataset.notes)
    for site in dataset.sites:
        try:
            found[site.name] = providers.of(
                known_as[site.name], Place(site.coordinates, site.plant), notes
            )
        except InputError as error:
            errors[site.name] = str(error)
    if not (found or (is_running and errors)):
        causes = dict.fromkeys([*dataset.failures.values(), *errors.values()])
        raise InputError(" ".join(list(causes)[:3]))
    doubts = {
        site.name: [
            Doubt(Code.WEATHER_MISSING, text)
            for text in filter(None, [*providers.left_out, errors.get(site.name)])
        ]
        for site in dataset.sites
    }
    notes += [f"{name}: {error}" for name, error in errors.items()]
    found |= {name: [] for name in errors}
    return replace(dataset, notes=tuple(dict.fromkeys(notes))).with_weather(found, doubts)


def _group_rows(table: Table, site_column: str | None) -> dict[str | None, Ints]:
    """The rows of each site of a long table, in order of first appearance; else all, under None."""
    if site_column is None:
        return {None: np.arange(len(table.cells))}
    count = len(groups := table.rows_by(site_column))
    if count > MAX_SITES or count > max(1000, len(table.cells) / 20):
        raise InputError(
            f"--site-column {site_column!r} has {count:,} values in {len(table.cells):,} rows. The "
            f"limit is {MAX_SITES:,} sites, with more than a few rows each. Is it the right column?"
        )
    return dict(groups.items())


def _columns_gone(table: Table, context: ReadContext) -> dict[str, str]:
    """The power columns that the table has lost, each with the site that a feed knew it as."""
    lost = [column for column in table.spec.column if not table.find_if_there(column)]
    known = {x: name for x in lost if (name := site_called(x, context.roster.members))}
    return known if len(known) < len(table.spec.column) else {}


def _locate_sites(
    powers: list[str],
    groups: dict[str | None, Ints],
    dated: Bools,
    spec: PowerSpec,
    notes: list[str],
) -> dict[str, tuple[str | None, str, Ints]]:
    """By name: each site's value in the site column, its power column, and its rows."""
    if "" in groups and (nameless := dated[groups[""]].sum()):
        notes.append(f"Dropped {spell_count(nameless, 'row')} with a blank {spec.site_column!r}.")
    is_one = max(len(powers), len(spec.column)) == 1
    places = {
        (label if is_one else f"{label} {column}") if label else column: (
            label,
            column,
            rows[dated[rows]],
        )
        for label, rows in groups.items()
        if label != "" and dated[rows].any()
        for column in powers
    }
    if not places:
        raise InputError(f"--site-column {spec.site_column!r} is blank in every row.")
    return places
