"""Some of the rows of a Parquet file, which are read only as they are sent."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self


@dataclass(frozen=True)
class FileRows:
    """It has what an answer needs of an Arrow table. The file is open, so its run may expire."""

    file: Any
    start: int
    count: int

    def __len__(self) -> int:
        return self.count

    @property
    def schema(self) -> Any:
        return self.file.schema_arrow

    def slice(self, offset: int, length: int | None) -> Self:
        count = min(self.count - offset, length or self.count)
        return replace(self, start=self.start + offset, count=count)

    def to_batches(self, size: int) -> Iterator[Any]:
        place, end = 0, self.start + self.count
        for group in range(self.file.num_row_groups):
            rows = self.file.metadata.row_group(group).num_rows
            if place + rows <= self.start or place >= end:
                place += rows
                continue
            for batch in self.file.iter_batches(size, [group], use_threads=False):
                first, last = (min(max(x - place, 0), len(batch)) for x in (self.start, end))
                yield batch.slice(first, last - first)
                place += len(batch)
