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
from mqrlr.io.files.scans import RowGroup, Scan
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
        # A batch counts the weather's span back from its own last reading.
        earlier = replace(excerpt, end=excerpt.end - DAY)
        power, weather = cut_of(excerpt, options), cut_of(earlier, options, of_weather=True)
        assert power is not None
        assert weather is not None
        sources = [
            (power, power.parquet_files([*map(place_of, options.power.sources)])),
            *((weather, weather.parquet_files([place_of(x)])) for x in options.weather.sources),
        ]
        every = power.site_labels(sources[0][1]) if all(files for _, files in sources) else []
        labels = [x for x in every if x and (excerpt.sites is None or x in excerpt.sites)]
        if not FEWEST_SITES < len(labels) <= MAX_SITES:
            return None
        # A file that serves twice is split once, as its first use has it.
        scans = {x.file.name: x for cut, files in sources[::-1] for x in cut.scans(files)[0]}
        groups = [group for x in scans.values() if x.site_column for group in x.row_groups()]
        parts = _equal_parts(labels, sum(group.rows for group in groups) / len(every))
        if "" in every and excerpt.sites is None:  # So that one batch tells of those rows.
            parts[0].append("")
        names = [file.name for _, files in sources for file in files]
        excerpts = [
            replace(excerpt, sites=frozenset(part), scanned=scanned)
            for part, scanned in zip(parts, _split(groups, parts, names, runner), strict=True)
        ]
        batches = [_Batch(options, _context_of(context, x)) for x in excerpts]
        datasets = runner.run_shards("Reading", batches, reads=names)
        return replace(join_datasets(datasets, stated), layout=datasets[0].layout)
    return None


def _equal_parts(labels: list[str], rows_of_a_site: float) -> list[list[str]]:
    """An even number of them, so that no core of two is left idle at the end."""
    most = max(_ROWS / max(rows_of_a_site, 1), FEWEST_SITES // 2)
    size = ceil(len(labels) / (2 * ceil(len(labels) / (2 * most))))
    return [labels[start : start + size] for start in range(0, len(labels), size)]


def _split(
    groups: list[RowGroup], batches: list[list[str]], names: list[str], runner: Runner
) -> list[dict[str, Scanned]]:
    """Each batch's rows, by the name of their file."""
    pieces: dict[int, dict[Scan, list[int]]] = defaultdict(lambda: defaultdict(list))
    for group, rows in zip(groups, accumulate(x.rows for x in groups), strict=True):
        pieces[rows // _ROWS][group.scan].append(group.number)
    splits = [_Split(list(parts.items()), batches) for parts in pieces.values()]
    scanned: list[dict[str, Scanned]] = [{} for _ in batches]
    results = runner.run_shards("Splitting the files", splits, reads=names)
    for split, result in zip(splits, results, strict=True):
        for (scan, _), tables in zip(split.parts, result, strict=True):
            for found, table in zip(scanned, tables, strict=True):
                found.setdefault(scan.file.name, Scanned(scan, [])).tables.append(table)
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
