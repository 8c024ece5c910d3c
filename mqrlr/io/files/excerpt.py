"""Reading part of a long history: its last weeks, or some of its sites.

Parquet is cut by the statistics of its row groups, and other files by the dates in their names.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import pyarrow as pa

from mqrlr.core.in_memory import InMemory
from mqrlr.core.text.names import key
from mqrlr.core.text.redaction import redact
from mqrlr.io.files.fetch import local_paths
from mqrlr.io.files.scans import Scan, SeekableFile, as_label

#: In a path: 2024-05-31, 20240531, 2024_05, 2024/05/31, year=2024/month=5, or 2024.
_DATE = re.compile(
    r"(?<!\d)(20\d\d)(?:(?:[-_./]?(?=\d\d)|[-_/](?:month=)?)(1[0-2]|0?[1-9])"
    r"(?:(?:[-_./]?(?=\d\d)|[-_/](?:day=)?)([12]\d|3[01]|0?[1-9])"
    r"(?:[T_ -]?\d\d(?:[-:]?\d\d){0,2})?)?)?(?!\d)"
)
_SAMPLE_ROWS = 2000
#: Stamps may be on any clock.
_ZONES = timedelta(days=1)
#: These protocols cannot serve Arrow's threads parts of a file side by side.
_ONLY_WHOLE = re.compile(r"(?i)(?:^|::)(?:https?|s?ftp|ssh)://")


class Scanned(NamedTuple):
    """What a scan for a whole fleet has found of an excerpt's sites."""

    scan: Scan
    tables: list[Any]


def seekable_files(locations: Sequence[str]) -> list[SeekableFile]:
    """Empty if any location can only be fetched whole. Fetching it also tells of its faults."""
    files = []
    for location in locations:
        if isinstance(location, InMemory) or _ONLY_WHOLE.search(location):
            return []
        if "://" not in location:
            files += [SeekableFile(str(path), path) for path in local_paths(location)]
        elif found := _in_a_store(location):
            files += found
        else:
            return []
    return files


def _in_a_store(url: str) -> list[SeekableFile]:
    """Empty for a URL that holds a secret, since the files' names go to workers."""
    import fsspec

    with suppress(Exception):  # Each protocol's library has exceptions of its own.
        # A cached instance would keep the sizes that the files had in an earlier run.
        matches = fsspec.open_files(url, skip_instance_cache=True) if redact(url) == url else []
        return [SeekableFile(x.full_name, PurePosixPath(x.path), x.fs) for x in matches]
    return []


@dataclass(frozen=True)
class Excerpt:
    #: How far back from the data's end, or from `end` if that is earlier. None is all the way.
    span: timedelta | None
    weather_span: timedelta | None
    end: datetime
    #: Values of the site column. None is all of them.
    sites: frozenset[str] | None = None
    #: By the name of a file, the rows that need not be looked for again.
    scanned: Mapping[str, Scanned] = field(default_factory=dict)


@dataclass(frozen=True)
class Cut:
    """An excerpt of one source, with what it takes to find the rows."""

    span: timedelta | None
    end: datetime
    sites: frozenset[str] | None
    site_column: str | None
    #: The column of times in some of a Parquet file's rows, if there is just one.
    time_column: Callable[[Any], str | None]
    scanned: Mapping[str, Scanned]

    def dated_files(
        self, files: Sequence[SeekableFile]
    ) -> tuple[list[SeekableFile], datetime | None]:
        """Those that can hold the span, and its start if any is left out.

        A date may be the first of a file's many days, so the last file before the span counts too.
        """
        series: dict[str, dict[SeekableFile, datetime]] = defaultdict(dict)
        for file in files:
            if len(found := [*_DATE.finditer(text := file.path.as_posix())]) and self.span:
                last = found[-1]
                with suppress(ValueError):
                    day = datetime(int(last[1]), int(last[2] or 1), int(last[3] or 1), tzinfo=UTC)
                    series[text[: last.start()]][file] = day
        newest = [day for days_of in series.values() for day in days_of.values() if day <= self.end]
        if not (newest and self.span):
            return list(files), None
        since, older = max(newest) - self.span, set()
        for days_of in series.values():
            before = max((day for day in days_of.values() if day <= since - _ZONES), default=None)
            older |= {file for file, day in days_of.items() if before and day < before}
        return [file for file in files if file not in older], since if older else None

    def parquet_files(self, locations: Sequence[str]) -> list[SeekableFile]:
        """Those that can hold the span; none unless all are Parquet files."""
        files = self.dated_files(seekable_files(locations))[0]
        return files if all(file.is_parquet for file in files) else []

    def site_labels(self, files: Sequence[SeekableFile]) -> list[str]:
        """In order of first appearance. Empty if a file lacks the site column."""
        labels: dict[str, None] = {}
        for file in files:
            if not (name := self._site_column_of(file.open())):
                return []
            column = file.open(read_dictionary=[name]).read([name])[0]
            labels |= dict.fromkeys(as_label(column.unique()).to_pylist())
        return list(labels)

    def scans(self, stored: Sequence[SeekableFile]) -> tuple[list[Scan], datetime | None]:
        """One for each file that can hold the span, and its start if it leaves rows out."""
        files = [file.open(coerce_int96_timestamp_unit="us") for file in stored]
        filled = {str(file.schema_arrow): file for file in files if file.metadata.num_rows}
        names = {schema: self._time_column_of(x) for schema, x in filled.items() if self.span}
        times = [_times(file, names.get(str(file.schema_arrow))) for file in files]
        since = None
        if self.span and (known := [span for span in times if span]):
            start = min(self.end, max(newest for _, _, newest in known)) - self.span
            since = start if min(oldest for _, oldest, _ in known) < start - _ZONES else None
        scans = []
        for source, file, span in zip(stored, files, times, strict=True):
            if not (span and since):
                scans.append(Scan(source, self._site_column_of(file)))
            elif span[2] >= since - 2 * _ZONES:
                first = (since - _ZONES).replace(hour=0, minute=0, second=0, microsecond=0)
                scans.append(Scan(source, self._site_column_of(file), span[0], first))
        return scans, since

    def rows(self, scan: Scan) -> Any:
        """An Arrow table."""
        if (found := self.scanned.get(scan.file.name)) and found.scan.includes(scan):
            return scan.rows_among(found.tables)
        return scan.rows_of(self.sites)

    def _site_column_of(self, file: Any) -> str | None:
        names = file.schema_arrow.names if self.site_column else ()
        return next((x for x in names if key(x) == key(self.site_column or "")), None)

    def _time_column_of(self, file: Any) -> str | None:
        sample = next(file.iter_batches(_SAMPLE_ROWS, row_groups=[0]), None)
        return sample and self.time_column(pa.Table.from_batches([sample]))


def _times(file: Any, name: str | None) -> tuple[str, datetime, datetime] | None:
    """The time column, with its first and last time, if the statistics tell them."""
    if name not in file.schema.names or not file.metadata.num_rows:
        return None
    place, bounds = file.schema.names.index(name), []
    try:
        for group in range(file.num_row_groups):
            statistics = file.metadata.row_group(group).column(place).statistics
            bounds += [_instant(statistics.min), _instant(statistics.max)]
    except (AttributeError, ValueError, OverflowError):
        return None
    return str(name), min(bounds), max(bounds)


def _instant(bound: object) -> datetime:
    """Text sorts by time only if it is ISO 8601."""
    if not re.match(r"\d{4}-\d\d-\d\d[ T]\d\d:", text := str(bound)):
        raise ValueError(text)
    return datetime.fromisoformat(text[:16]).replace(tzinfo=UTC)
