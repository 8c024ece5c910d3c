"""Going through a Parquet file's rows: for some sites, or once for all the batches of a fleet."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import parquet

_ROWS_AT_ONCE = 2**20


class SeekableFile(NamedTuple):
    """A file of which a part can be read, on a disk or in a store such as S3."""

    name: str
    path: PurePath
    filesystem: Any = None

    def open(self, **options: Any) -> Any:
        return parquet.ParquetFile(str(self.path), filesystem=self.filesystem, **options)

    @property
    def is_parquet(self) -> bool:
        return self.path.suffix.lower() in (".parquet", ".pq")


class Scan(NamedTuple):
    """A file's rows from the day `first` on, or all of them."""

    file: SeekableFile
    site_column: str | None
    time_column: str | None = None
    first: datetime | None = None

    def includes(self, other: "Scan") -> bool:
        if (self.file.name, self.site_column) != (other.file.name, other.site_column):
            return False
        if self.first is None or other.first is None:
            return self.first is None
        return self.time_column == other.time_column and self.first <= other.first

    def rows_of(self, sites: frozenset[str] | None) -> Any:
        source = self._dataset()
        batches = source.to_batches(
            filter=self._in_time(source.schema), batch_size=_ROWS_AT_ONCE, batch_readahead=1
        )
        if sites and self.site_column:
            batches = (x.filter(self._places(x, list(sites)) < len(sites)) for x in batches)
        return pa.Table.from_batches(batches, source.schema)

    def rows_among(self, tables: Sequence[Any]) -> Any:
        """From what a scan that `includes` this one has found."""
        rows = pa.concat_tables(tables)
        return rows.filter(self._in_time(rows.schema)) if self.first else rows

    def row_groups(self) -> Iterator["RowGroup"]:
        """Those that can hold a row of the scan."""
        source = self._dataset()
        for fragment in source.get_fragments():
            for group in fragment.subset(self._in_time(source.schema), source.schema).row_groups:
                yield RowGroup(self, group.id, group.num_rows)

    def split(self, row_groups: list[int], batches: Sequence[Sequence[str]]) -> list[Any]:
        """A table for each batch of sites, in which each site's rows follow each other."""
        source = self._dataset()
        (fragment,) = source.get_fragments()
        part = fragment.subset(row_group_ids=row_groups)
        rows = part.to_table(source.schema, filter=self._in_time(source.schema)).combine_chunks()
        places = self._places(rows, [site for batch in batches for site in batch])
        order = np.argsort(places, kind="stable")
        edges = np.searchsorted(places[order], np.cumsum([0, *map(len, batches)]))
        return [rows.take(order[start:end]) for start, end in pairwise(edges)]

    def _dataset(self) -> Any:
        from pyarrow import dataset

        form = dataset.ParquetFileFormat(dictionary_columns=[*filter(None, [self.site_column])])
        return dataset.dataset(str(self.file.path), format=form, filesystem=self.file.filesystem)

    def _in_time(self, schema: Any) -> Any:
        if self.first is None:
            return pc.scalar(True)
        kind = schema.field(self.time_column).type
        bound = self.first if pa.types.is_timestamp(kind) else f"{self.first:%Y-%m-%d}"
        return pc.field(self.time_column) >= pa.scalar(bound, kind)

    def _places(self, rows: Any, sites: Sequence[str]) -> NDArray[np.unsignedinteger]:
        """Of each row's site among `sites`, or their number. Each label is looked at only once."""
        labels = pa.chunked_array(rows[self.site_column]).combine_chunks().dictionary_encode()
        places = pc.index_in(as_label(labels.dictionary), pa.array(sites, pa.string()))
        places = places.cast(pa.from_numpy_dtype(np.min_scalar_type(len(sites))))
        blank = sites.index("") if "" in sites else len(sites)
        return np.asarray(places.fill_null(len(sites)).take(labels.indices).fill_null(blank))


class RowGroup(NamedTuple):
    scan: Scan
    number: int
    rows: int


def as_label(values: Any) -> Any:
    return pc.utf8_trim_whitespace(values.cast(pa.string()).fill_null(""))
