"""A large fleet's long Parquet tables, read some sites at a time by the workers.

Only the sites of one batch have their rows in memory at once.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mqrlr.core.errors import InputError
from mqrlr.data.dataset import Dataset, ReadContext, join_datasets
from mqrlr.data.per_site import has_lists
from mqrlr.data.power.table import cut_of, read_power_table
from mqrlr.data.reader import MAX_SITES, read_sites
from mqrlr.execution.pieces import Piece
from mqrlr.execution.runner import Runner
from mqrlr.io.files.excerpt import Excerpt
from mqrlr.spec.portfolio import SiteSpec
from mqrlr.spec.table import place_of

#: Each batch goes through all the files, and workers take a second to start.
FEWEST_SITES = 200
#: Of the files, for one batch; some may be too old to be read. The largest fleets get the larger
#: batches, since going through their files takes longer than reading a small one.
_ROWS, _MANY_BATCHES = (6_000_000, 12_000_000), 16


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
        power, weather = (cut_of(excerpt, options, of_weather=x) for x in (False, True))
        assert power is not None
        assert weather is not None
        files = [
            power.parquet_files([*map(place_of, options.power.sources)]),
            *(weather.parquet_files([place_of(x)]) for x in options.weather.sources),
        ]
        every = power.site_labels(files[0]) if all(files) else []
        labels = [label for label in every if excerpt.sites is None or label in excerpt.sites]
        if not FEWEST_SITES < len(labels) <= MAX_SITES:
            return None
        rows = sum(file.open().metadata.num_rows for part in files for file in part)
        in_a_batch = int(np.clip(rows / _MANY_BATCHES, *_ROWS))
        most = max(in_a_batch * len(every) // rows, FEWEST_SITES // 2)
        size = ceil(len(labels) / (2 * ceil(len(labels) / (2 * most))))
        parts = [frozenset(labels[start : start + size]) for start in range(0, len(labels), size)]
        excerpts = [replace(excerpt, sites=part) for part in parts]
        absolute = _with_absolute_paths(options)
        batches = [_Batch(absolute, _context_of(context, x)) for x in excerpts]
        names = [file.name for part in files for file in part]
        datasets = runner.run_shards("Reading", batches, reads=names)
        return replace(join_datasets(datasets, options), layout=datasets[0].layout)
    return None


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
