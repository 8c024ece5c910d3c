"""The data of a run: one source, or several sites that each have their own."""

from collections import Counter
from dataclasses import replace

from mqrlr.data.dataset import Dataset, combined_hash
from mqrlr.data.names import listed
from mqrlr.data.neighbours import with_neighbours
from mqrlr.data.options import DataOptions, SiteOptions, SourceOptions
from mqrlr.data.reader import read_with
from mqrlr.data.sources import redact
from mqrlr.data.table import Source
from mqrlr.errors import InputError, MqrlrError


def ingest(options: SourceOptions, source: Source | Dataset | None = None) -> Dataset:
    """Read `source`, or else what `options` name. A site that cannot be read fails alone."""
    if isinstance(source, Dataset):
        if stated := SourceOptions.within(options).model_dump(exclude_defaults=True):
            raise InputError(f"The data is read already. Give {listed(stated)} to mqrlr.read.")
        return source
    if options.sites:
        return _read_sites(options, source)
    return _read(source, options.data, DataOptions.within(options))


def _read(source: Source | None, named: tuple[str, ...], options: DataOptions) -> Dataset:
    if source is None and not named:
        raise InputError("There is no data. Give DATA, or `data` in the configuration.")
    return read_with(named if source is None else source, options)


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
