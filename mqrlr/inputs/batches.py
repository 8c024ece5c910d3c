"""A large fleet's long Parquet tables, read some sites at a time by the workers.

The files are first split by batch, so that each row is decoded once however large the fleet is.
Then only the sites of one batch have their rows in memory at once.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import accumulate
from math import ceil
from pathlib import Path
from typing import Any

import pyarrow as pa

from mqrlr.core.errors import InputError
from mqrlr.core.time_options import DAY
from mqrlr.data.dataset import Dataset, ReadContext, join_datasets
from mqrlr.data.per_site import has_lists
from mqrlr.data.power.table import cut_of, read_power_table
from mqrlr.data.reader import MAX_SITES, read_sites
from mqrlr.execution.pieces import Piece
from mqrlr.execution.runner import Runner
from mqrlr.io.files.excerpt import Excerpt, Scanned
from mqrlr.io.files.scans import Scan
from mqrlr.spec.portfolio import SiteSpec
from mqrlr.spec.table import place_of

#: Workers take a second to start.
FEWEST_SITES = 200
#: Of the files, for one piece of work.
_ROWS = 4_000_000


@dataclass(frozen=True, eq=False)
class _Split(Piece[list[list[Any]]]):
    """Gives for each of its parts a table for each batch."""

    #: Each with the row groups that are this piece's.
    parts: list[tuple[Scan, list[int]]]
    batches: list[list[str]]

    def run(self) -> list[list[Any]]:
        return [scan.split(groups, self.batches) for scan, groups in self.parts]


@dataclass(frozen=True, eq=False)
class _Batch(Piece[Dataset]):
    options: SiteSpec
    context: ReadContext

    def run(self) -> Dataset:
        table = read_power_table(self.options, self.context.excerpt)
        return read_sites(table, self.options, self.context)


def in_batches(options: SiteSpec, context: ReadContext, runner: Runner) -> Dataset | None:
    """None if the data is small or of another kind, or if reading it whole must tell its fault."""
    excerpt = context.excerpt or Excerpt(None, None, context.now)
    is_few = excerpt.sites is not None and len(excerpt.sites) <= FEWEST_SITES
    if is_few or not options.power.site_column or has_lists(options):
        return None
    with suppress(InputError, pa.ArrowException, OSError):
        stated, options = options, _with_absolute_paths(options)
        power, weather = (cut_of(excerpt, options, of_weather=x) for x in (False, True))
        assert power is not None
        assert weather is not None
        sources = [
            (power, power.parquet_files([*map(place_of, options.power.sources)])),
            *((weather, weather.parquet_files([place_of(x)])) for x in options.weather.sources),
        ]
        every = power.site_labels(sources[0][1]) if all(files for _, files in sources) else []
        labels = [label for label in every if excerpt.sites is None or label in excerpt.sites]
        if not FEWEST_SITES < len(labels) <= MAX_SITES:
            return None
        scans = [_with_margin(x) for cut, files in sources for x in cut.scans(files)[0]]
        groups = [(scan, *group) for scan in scans for group in scan.row_groups()]
        most = max(_ROWS * len(every) // max(sum(x[2] for x in groups), 1), FEWEST_SITES // 2)
        size = ceil(len(labels) / (2 * ceil(len(labels) / (2 * most))))
        parts = [labels[start : start + size] for start in range(0, len(labels), size)]
        names = [file.name for _, files in sources for file in files]
        scanned = _split([x for x in groups if x[0].site_column], parts, names, runner)
        batches = []
        for part, found in zip(parts, scanned, strict=True):
            of_batch = replace(excerpt, sites=frozenset(part), scanned=found)
            batches.append(_Batch(options, _context_of(context, of_batch)))
        datasets = runner.run_shards("Reading", batches, reads=names)
        return replace(join_datasets(datasets, stated), layout=datasets[0].layout)
    return None


def _with_margin(scan: Scan) -> Scan:
    """A batch counts the weather's span back from its own last reading."""
    return scan._replace(first=scan.first and scan.first - DAY)


def _split(
    groups: list[tuple[Scan, int, int]], batches: list[list[str]], names: list[str], runner: Runner
) -> list[dict[str, Scanned]]:
    """Each batch's rows, from row groups that are given with their numbers and their rows."""
    pieces: dict[int, dict[Scan, list[int]]] = defaultdict(lambda: defaultdict(list))
    for (scan, number, _), rows in zip(groups, accumulate(x[2] for x in groups), strict=True):
        pieces[rows // _ROWS][scan].append(number)
    splits = [_Split(list(parts.items()), batches) for parts in pieces.values()]
    scanned: list[dict[str, Scanned]] = [{} for _ in batches]
    results = runner.run_shards("Splitting the files", splits, reads=names)
    for split, result in zip(splits, results, strict=True):
        for (scan, _), tables in zip(split.parts, result, strict=True):
            for found, table in zip(scanned, tables, strict=True):
                # One file may serve twice, and the second scan is then left to the batches.
                if (kept := found.setdefault(scan.file.name, Scanned(scan, []))).scan == scan:
                    kept.tables.append(table)
    return scanned


def _context_of(context: ReadContext, excerpt: Excerpt) -> ReadContext:
    """Without what the feed knows of the other batches' sites."""
    members = {
        x: member for x, member in context.roster.members.items() if x in (excerpt.sites or ())
    }
    return ReadContext(context.now, replace(context.roster, members=members), excerpt=excerpt)


def _with_absolute_paths(options: SiteSpec) -> SiteSpec:
    """A worker may have started in another folder."""

    def absolute(source: Any) -> Any:
        if "://" in (place := place_of(source)):
            return source
        path = str(Path(place).expanduser().absolute())
        return source | {"path": path} if isinstance(source, dict) else path

    power, weather = options.power, options.weather
    power = power.model_copy(update={"sources": tuple(map(absolute, power.sources))})
    weather = weather.model_copy(update={"sources": tuple(map(absolute, weather.sources))})
    return options.model_copy(update={"power": power, "weather": weather})
