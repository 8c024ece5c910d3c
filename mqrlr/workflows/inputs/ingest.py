"""The data of a run: one source, or several sites that each have their own."""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

from mqrlr.core.errors import InputError, MqrlrError
from mqrlr.core.options import Tag
from mqrlr.core.text.names import listed
from mqrlr.core.text.redaction import redact
from mqrlr.core.time_grid import TimeGrid
from mqrlr.prepare.columns import cut_of
from mqrlr.prepare.data_options import DataOptions, SiteOptions, SourceOptions
from mqrlr.prepare.dataset import Dataset, joined
from mqrlr.prepare.neighbours import with_neighbours
from mqrlr.prepare.reader import read_new_site, read_table
from mqrlr.prepare.sites import build_site
from mqrlr.prepare.weather.alignment import misalignments
from mqrlr.sources.database import is_database, read_rows
from mqrlr.sources.files.excerpt import Excerpt
from mqrlr.sources.table import Source, Table, load_table
from mqrlr.workflows.inputs.weather_service import with_service_weather


def ingest(
    options: SourceOptions,
    source: Source | Dataset | None = None,
    out: Path | None = None,
    excerpt: Excerpt | None = None,
    is_running: bool = False,
) -> Dataset:
    """Read `source`, or else what `options` name. A site that cannot be read fails alone.

    The answers of a weather service are kept in `out`, unless the options name another folder.
    A feed that `is_running` goes on without weather that is missing or cannot be read.
    """
    if isinstance(source, Dataset):
        stated = SourceOptions.within(options).model_dump(exclude_defaults=True, exclude={"step"})
        if stated:
            raise InputError(f"The data is read already. Give {listed(stated)} to mqrlr.read.")
        is_stated = "step" in options.model_fields_set
        return _on_grid(source, TimeGrid(options.step)) if is_stated else source
    reader = _Reader(excerpt, is_running)
    if options.sites:
        dataset, by_site = reader.read_sites(options, source)
    else:
        dataset = reader.read(source, options.data, DataOptions.within(options))
        by_site = {site.name: dataset.options for site in dataset.sites}

    if asking := {name: own for name, own in by_site.items() if own.weather_source}:
        folder = Path(options.weather_archive or (out or Path.home() / ".mqrlr") / "weather")
        dataset = with_service_weather(dataset, asking, folder, options.reach, options.replayed)
    checks = {site.name: misalignments(site) for site in dataset.sites}
    notes = [f"{name}: {note}" for name, (own, _) in checks.items() for note in own]
    dataset = dataset.with_weather({}, {name: doubts for name, (_, doubts) in checks.items()})
    sites = with_neighbours(dataset.sites, options.neighbour, dataset.failures)
    return replace(dataset, sites=sites, notes=(*dataset.notes, *notes))


def _on_grid(dataset: Dataset, grid: TimeGrid) -> Dataset:
    """The same readings at another step. A site whose readings are too coarse fails alone."""
    if grid == dataset.grid:
        return dataset
    sites, failures = [], {}
    for site in dataset.sites:
        assert site.recording is not None
        try:
            sites.append(build_site(site.name, site.recording, grid, site.weather))
        except InputError as error:
            failures[site.name] = str(error)
    if not sites:
        raise InputError(next(iter(failures.values())))
    return replace(dataset, sites=tuple(sites), failures={**dataset.failures, **failures})


@dataclass(frozen=True)
class _Reader:
    excerpt: Excerpt | None
    is_running: bool
    #: The last table, which many `[[sites]]` may share.
    _last: dict[object, Table] = field(default_factory=dict)

    def read(
        self,
        source: Source | None,
        named: tuple[str, ...],
        options: DataOptions,
        alias: str | None = None,
    ) -> Dataset:
        if source is not None or named:
            table = self._table(named if source is None else source, options)
            return read_table(table, options, alias, self.excerpt, self.is_running)
        if options.weather_file or options.weather_source:
            return read_new_site(options, alias)
        raise InputError("There is no data. Give DATA, or `data` in the configuration.")

    def read_sites(
        self, options: SourceOptions, source: Source | None
    ) -> tuple[Dataset, dict[str, DataOptions]]:
        parts: list[Dataset] = []
        errors: dict[str, MqrlrError] = {}
        wanted = self.excerpt and self.excerpt.sites
        for number, site in enumerate(options.sites, start=1):
            try:
                if not wanted or site.name is None or site.name in wanted:
                    parts.append(self._read_site(site, options, source))
            except MqrlrError as error:
                known_as = [site.name, *site.column, *map(redact, site.data), f"site {number}"]
                errors[next(filter(None, known_as))] = error
        if not parts:
            name, first = next(iter(errors.items()), ("", InputError("It is not among them.")))
            raise type(first)(f"No site could be read. {name}: {first}")

        names = Counter(site.name for part in parts for site in part.sites)
        if twice := [name for name, count in names.items() if count > 1]:
            raise InputError(f"Several sites are called {listed(twice)}. Give each its own `name`.")
        dataset = joined(parts, DataOptions.within(options))
        failures = {name: str(error) for name, error in errors.items()} | {**dataset.failures}
        by_site = {site.name: part.options for part in parts for site in part.sites}
        return replace(dataset, failures=failures), by_site

    def _read_site(
        self, site: SiteOptions, shared: SourceOptions, source: Source | None
    ) -> Dataset:
        own = {name: x for name, x in site.stated().items() if name in DataOptions.model_fields}
        if own.keys() & {"query", "table"} or (site.data and not is_database(site.data[0])):
            own = {"query": None, "table": None} | own
        options = DataOptions.within(shared).model_copy(update=own)
        dataset = self.read(site.data or source, shared.data, options, site.name)
        if site.name is None:
            return dataset
        if len(dataset.sites) > 1:
            raise InputError(f"`name = {site.name!r}` stands for several columns. Give it one.")
        return replace(
            dataset,
            sites=(replace(dataset.sites[0], name=site.name),),
            origins=dict(zip([site.name], dataset.origins.values(), strict=False)),
            weather=dict(zip([site.name], dataset.weather.values(), strict=False)),
        )

    def _table(self, source: Source, options: DataOptions) -> Table:
        how = [getattr(options, name) for name in options.tagged(Tag.SHAPES_TABLE)]
        known_as = repr([source if isinstance(source, tuple | list) else id(source), how])
        if known_as not in self._last:
            self._last.clear()
            self._last[known_as] = _load(source, options, self.excerpt)
        return self._last[known_as]


def _load(source: Source, options: DataOptions, excerpt: Excerpt | None) -> Table:
    url = source[0] if isinstance(source, tuple | list) and len(source) == 1 else source
    if isinstance(url, str) and is_database(url):
        return read_rows(url, options.query, options.table)
    if options.query or options.table:
        raise InputError(
            "With --query or --table, DATA is one database URL, such as sqlite:///farm.db or "
            "postgresql://user:password@host/name."
        )
    return load_table(source, options.encoding, options.sheet, cut=cut_of(excerpt, options))
