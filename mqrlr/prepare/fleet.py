"""The data of a run: one source, or several sites that each have their own."""

from collections import Counter
from dataclasses import replace

from mqrlr.core.errors import InputError, MqrlrError
from mqrlr.core.names import listed
from mqrlr.core.redaction import redact
from mqrlr.core.time_grid import TimeGrid
from mqrlr.prepare.data_options import DataOptions, SiteOptions, SourceOptions
from mqrlr.prepare.dataset import Dataset, combined_hash
from mqrlr.prepare.neighbours import with_neighbours
from mqrlr.prepare.reader import read_source
from mqrlr.prepare.sites import build_site
from mqrlr.sources.table import Source


def ingest(options: SourceOptions, source: Source | Dataset | None = None) -> Dataset:
    """Read `source`, or else what `options` name. A site that cannot be read fails alone."""
    if isinstance(source, Dataset):
        stated = SourceOptions.within(options).model_dump(exclude_defaults=True, exclude={"step"})
        if stated:
            raise InputError(f"The data is read already. Give {listed(stated)} to mqrlr.read.")
        is_stated = "step" in options.model_fields_set
        return on_grid(source, TimeGrid(options.step)) if is_stated else source
    if options.sites:
        return _read_sites(options, source)
    return _read(source, options.data, DataOptions.within(options))


def on_grid(dataset: Dataset, grid: TimeGrid) -> Dataset:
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


def _read(source: Source | None, named: tuple[str, ...], options: DataOptions) -> Dataset:
    if source is None and not named:
        raise InputError("There is no data. Give DATA, or `data` in the configuration.")
    return read_source(named if source is None else source, options)


def _read_sites(options: SourceOptions, source: Source | None) -> Dataset:
    parts: list[Dataset] = []
    errors: dict[str, MqrlrError] = {}
    for number, site in enumerate(options.sites, start=1):
        try:
            parts.append(_read_site(site, options, source))
        except MqrlrError as error:
            known_as = [site.name, *site.column, *map(redact, site.data), f"site {number}"]
            errors[next(filter(None, known_as))] = error
    if not parts:
        name, first = next(iter(errors.items()))
        raise type(first)(f"No site could be read. {name}: {first}")

    sites = [site for part in parts for site in part.sites]
    if twice := [name for name, count in Counter(x.name for x in sites).items() if count > 1]:
        raise InputError(f"Several sites are called {listed(twice)}. Give each its own `name`.")
    failures = {name: str(error) for name, error in errors.items()}
    failures |= {name: reason for part in parts for name, reason in part.failures.items()}
    return Dataset(
        with_neighbours(sites, options.neighbour, failures),
        DataOptions.within(options),
        ", ".join(dict.fromkeys(part.source for part in parts)),
        combined_hash(part.input_hash for part in parts),
        failures,
        tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        origins={name: origin for part in parts for name, origin in part.origins.items()},
    )


def _read_site(site: SiteOptions, shared: SourceOptions, source: Source | None) -> Dataset:
    own = {
        name: getattr(site, name) for name in site.model_fields_set & {*DataOptions.model_fields}
    }
    options = DataOptions.within(shared).model_copy(update=own | {"neighbour": ()})
    dataset = _read(site.data or source, shared.data, options)
    if site.name is None:
        return dataset
    if len(dataset.sites) > 1:
        raise InputError(f"`name = {site.name!r}` stands for several columns. Give it one.")
    (only,) = dataset.sites
    origins = {site.name: dataset.origins[only.name]}
    return replace(dataset, sites=(replace(only, name=site.name),), origins=origins)
