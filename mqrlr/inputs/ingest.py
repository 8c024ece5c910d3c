"""The data of a run: one source, or several sites that each have their own."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from mqrlr.core.errors import InputError, MqrlrError
from mqrlr.core.in_memory import InMemory, is_frame
from mqrlr.core.notices import Code, Notice
from mqrlr.core.roster import Member
from mqrlr.core.site import Site
from mqrlr.core.text.names import list_names
from mqrlr.core.text.redaction import redact
from mqrlr.core.time_grid import TimeGrid
from mqrlr.data.checks.vendors import misplaced_in_time
from mqrlr.data.columns import note_unused
from mqrlr.data.dataset import Dataset, ReadContext, join_datasets
from mqrlr.data.neighbours import with_neighbours
from mqrlr.data.per_site import unknown_names
from mqrlr.data.power.table import read_power_table
from mqrlr.data.reader import read_absent_sites, read_new_site, read_sites
from mqrlr.data.sites import on_grid
from mqrlr.data.weather.agreement import disagreements
from mqrlr.execution.runner import Runner
from mqrlr.inputs.batches import in_batches
from mqrlr.inputs.outages import with_outages
from mqrlr.inputs.vendors import with_vendors
from mqrlr.inputs.weather_service import with_service_weather
from mqrlr.io.database import is_database
from mqrlr.io.files.fetch import is_absent
from mqrlr.io.table import Table
from mqrlr.options import RunOptions
from mqrlr.spec.options import Tag
from mqrlr.spec.portfolio import Portfolio, SiteSpec, SiteTable
from mqrlr.spec.table import place_of

_Part: TypeAlias = str | os.PathLike[str] | pd.Series | pd.DataFrame | Mapping[str, Any]
#: The readings as Python gives them.
Source: TypeAlias = _Part | Sequence[_Part]


def ingest(
    options: Portfolio,
    context: ReadContext,
    source: Source | Dataset | None = None,
    out: Path | None = None,
    runner: Runner | None = None,
) -> Dataset:
    """Read `source`, or else what `options` name. A site that cannot be read fails alone.

    The answers of a weather service are kept in `out`, unless the options name another folder.
    """
    if isinstance(source, Dataset):
        stated = Portfolio.within(options).model_dump(exclude_defaults=True, exclude={"step"})
        if stated:
            raise InputError(f"The data is read already. Give {list_names(stated)} to mqrlr.read.")
        is_stated = "step" in options.model_fields_set
        return _on_grid(source, TimeGrid(options.step)) if is_stated else source
    reader, shared = _Reader(context, runner), SiteSpec.within(options)
    if source is not None:
        shared = shared.overridden(SiteSpec.checked({"data": _check_source(source)}))
    if options.sites:
        dataset, by_site = reader.read_sites(options.sites, shared)
    else:
        dataset = reader.read(shared)
        by_site = {site.name: dataset.options for site in dataset.sites}
    dataset = with_outages(dataset, by_site, context, reader.read_as)
    dataset = with_service_weather(dataset, by_site, options, context, out)
    latency = options.latency if isinstance(options, RunOptions) else timedelta(0)
    dataset = with_vendors(dataset, by_site, context.roster, latency)

    roster = context.roster
    names = {*dataset.names, *roster.members, *options.not_expected}
    unknown = unknown_names(options, names)
    if unknown and not roster.is_running:
        raise InputError(unknown[0])
    is_whole = not (context.excerpt and context.excerpt.sites)
    lists = dict.fromkeys(dataset.outages.values() if is_whole else ())
    strays = [
        message for x in lists for message in x.of_no_site(sorted(names), reader.read_as.values())
    ]
    if options.sites:
        unknown, strays = unknown + strays, []
    notices = [Notice.warning(Code.SITE_UNKNOWN, sentence) for sentence in unknown]
    checked = () if context.excerpt else dataset.sites  # A run checks what it then knows.
    doubts = [note for site in checked for note in _doubts_about(site)]
    unused = [note for found in dataset.unused.items() for note in note_unused(*found)]
    return replace(
        dataset,
        sites=with_neighbours(
            dataset.sites, options.neighbour, [*dataset.failures, *roster.members]
        ),
        notes=(*dataset.notes, *strays, *unused, *doubts),
        notices=(*dataset.notices, *notices),
    )


def _doubts_about(site: Site) -> Iterator[str]:
    yield from (notice.line for notice in disagreements(site))
    for rows in site.recording.set_aside if site.recording else ():
        yield f"{site.name}: {rows.in_words(site.grid)}"
    for vendor in site.vendors:
        yield from (notice.line for notice in misplaced_in_time(site, vendor, "vendor"))


def with_absent_sites(
    dataset: Dataset, options: Portfolio, context: ReadContext, out: Path | None
) -> Dataset:
    """With the weather and the outages of the sites that the feed expects in vain."""
    present, entries = {site.name for site in dataset.sites}, dict[str, SiteTable]()
    for number, entry in enumerate(options.sites, start=1):
        entries |= dict.fromkeys(_sites_of(entry, number, context), entry)
    by_entry: dict[int, dict[str, Member]] = defaultdict(dict)
    for name, member in context.roster.members.items():
        if name not in present and member.retired is None:
            by_entry[id(entries.get(name))][name] = member
    absent, outages = dict[str, Site](), dict(dataset.outages)
    for members in by_entry.values():
        reading = _options_of(entries.get(next(iter(members)), SiteTable()), options)
        part = read_absent_sites(members, reading, context.now)
        by_site = dict.fromkeys(members, reading)
        with suppress(MqrlrError):
            part = with_outages(part, by_site, context, {})
        with suppress(InputError):
            part = with_service_weather(part, by_site, options, context, out)
        absent |= {site.name: site for site in part.sites}
        outages |= part.outages
    return replace(dataset, absent=absent, outages=outages)


def _on_grid(dataset: Dataset, grid: TimeGrid) -> Dataset:
    """A site whose readings are too coarse fails alone."""
    if grid == dataset.grid:
        return dataset
    sites, failures = [], {}
    for site in dataset.sites:
        try:
            sites.append(on_grid(site, grid))
        except InputError as error:
            failures[site.name] = str(error)
    if not sites:
        raise InputError(next(iter(failures.values())))
    return replace(dataset, sites=tuple(sites), failures={**dataset.failures, **failures})


@dataclass(frozen=True)
class _Reader:
    context: ReadContext
    runner: Runner | None
    #: By a site's stated name, what its data calls it.
    read_as: dict[str, str] = field(default_factory=dict)
    #: The last table, which many `[[sites]]` may share.
    _last: dict[object, Table] = field(default_factory=dict)

    def read(self, options: SiteSpec, alias: str | None = None) -> Dataset:
        if not (sources := options.power.sources):
            if options.weather.sources or options.weather.source or options.plant.technology:
                return read_new_site(options, self.context, alias)
            raise InputError("There is no data. Give DATA, or `data` in the configuration.")
        is_running = self.context.roster.is_running
        gone = [x for x in map(place_of, sources) if is_running and is_absent(x)]
        present = tuple(x for x in sources if place_of(x) not in gone) or sources
        power = options.power.model_copy(update={"sources": present})
        options = options.model_copy(update={"power": power})
        with nullcontext(self.runner) if self.runner else Runner(1) as runner:
            dataset = in_batches(options, self.context, runner)
        dataset = dataset or read_sites(self._table(options), options, self.context, alias)
        notices = (Notice.warning(Code.FILE_MISSING, f"No file matches {redact(x)}.") for x in gone)
        return replace(dataset, notices=(*dataset.notices, *notices))

    def read_sites(
        self, entries: Sequence[SiteTable], shared: SiteSpec
    ) -> tuple[Dataset, dict[str, SiteSpec]]:
        parts: list[Dataset] = []
        errors: dict[str, MqrlrError] = {}
        wanted = self.context.excerpt and self.context.excerpt.sites
        for number, entry in enumerate(entries, start=1):
            try:
                if not wanted or entry.name is None or entry.name in wanted:
                    parts.append(self._read_entry(entry, number, shared))
            except MqrlrError as error:
                errors |= dict.fromkeys(_sites_of(entry, number, self.context), error)
        if not parts:
            name, first = next(iter(errors.items()), ("", InputError("It is not among them.")))
            raise type(first)(f"No site could be read. {name}: {first}")

        names = Counter(site.name for part in parts for site in part.sites)
        if twice := [name for name, count in names.items() if count > 1]:
            raise InputError(
                f"Several sites are called {list_names(twice)}. Give each its own `name`."
            )
        dataset = join_datasets(parts, shared)
        failures = {name: str(error) for name, error in errors.items()} | {**dataset.failures}
        by_site = {site.name: part.options for part in parts for site in part.sites}
        return replace(dataset, failures=failures), by_site

    def _table(self, options: SiteSpec) -> Table:
        spec = options.power
        how = repr([spec.sources, spec.where, spec.dump(spec.tagged(Tag.SHAPES_TABLE))])
        if how not in self._last:
            self._last.clear()
            table = read_power_table(options, self.context.excerpt)
            if table.spec is not spec:  # It has been read on by more than its shape.
                return table
            self._last[how] = table
        return replace(self._last[how], spec=spec)

    def _read_entry(self, entry: SiteTable, number: int, shared: SiteSpec) -> Dataset:
        dataset = self.read(_options_of(entry, shared), entry.name)
        if entry.name is None:
            bindings = {**dataset.bindings, _label(entry, number): dataset.names}
            return replace(dataset, bindings=bindings)
        if len(dataset.sites) > 1:
            raise InputError(f"`name = {entry.name!r}` stands for several columns. Give it one.")
        self.read_as[entry.name] = dataset.sites[0].name
        return replace(
            dataset,
            sites=(replace(dataset.sites[0], name=entry.name),),
            origins=dict(zip([entry.name], dataset.origins.values(), strict=False)),
            weather=dict(zip([entry.name], dataset.weather.values(), strict=False)),
        )


def _options_of(entry: SiteTable, shared: SiteSpec) -> SiteSpec:
    """A query goes with its database."""
    of_the_entry, options = entry.power, SiteSpec.within(shared)
    if (
        of_the_entry.query
        or of_the_entry.table
        or (of_the_entry.sources and not is_database(place_of(of_the_entry.sources[0])))
    ):
        options = options.overridden(SiteSpec.checked({"query": None, "table": None}))
    return options.overridden(entry)


def _check_source(source: object) -> object:
    given = source if isinstance(source, list | tuple) else [source]
    if not all(is_frame(x) or isinstance(x, str | os.PathLike | Mapping) for x in given):
        raise InputError(
            f"Cannot read this {type(source).__name__}. Give a path, a glob, a URL, a list of "
            "those, or a pandas object with times."
        )
    return source


def _label(entry: SiteTable, number: int) -> str:
    """A frame's text changes with its content, so it cannot tell the site from run to run."""
    sources = [
        f"site {number}" if isinstance(x, InMemory) else redact(x)
        for x in map(place_of, entry.power.sources)
    ]
    return " ".join([*sources, *entry.power.column]) or f"site {number}"


def _sites_of(entry: SiteTable, number: int, context: ReadContext) -> list[str]:
    """The names of a `[[sites]]` table's sites, as far as they are known without reading it."""
    if entry.name:
        return [entry.name]
    label = _label(entry, number)
    return list(context.roster.bindings.get(label) or entry.power.column[:1] or [label])
