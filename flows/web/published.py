"""The runs of a feed as a server sees them. A run never changes, so what is read of it is kept."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from fastapi import HTTPException
from pyarrow import parquet

from mqrlr.core.errors import InputError
from mqrlr.core.record import RunRecord
from mqrlr.core.subjects import Kind, Subject, one_site
from mqrlr.feed import migrate
from mqrlr.feed.opening import read_feed, read_record
from mqrlr.feed.runs import DAMAGE, issue_time_of, latest_run, run_names
from mqrlr.feed.tables import LABELS, read_rows
from mqrlr.options import ForecastOptions
from mqrlr.reports.run_view import RunView

from .file_rows import FileRows

#: Of scenarios in one answer, unless it is the whole Parquet file.
MAX_SCENARIO_ROWS = 2_000_000

_RUN_NAME = re.compile(r"\d{8}T\d{4}Z-[0-9A-Za-z]{1,64}")
_IN_PARQUET = ("readings", "weather", "changes")
_OF_ITS_OWN = ("summary", "quantiles", "day_ahead")
_POSITIONS: dict[str, Kind] = {"groups_position": "group", "technologies_position": "technology"}
_NO_RUN = (
    "The feed has no newest run that can be read. Either none has been published yet, or the "
    "server was given another folder than the --out of `mqrlr forecast`."
)
# Many requests for a new run would each read it.
_READING, _REDUCING = Lock(), Lock()


@dataclass(frozen=True)
class Indexed:
    """An Arrow table, and the rows of each site, group or technology in it."""

    table: Any
    places: dict[str, Any]

    @classmethod
    def of(cls, table: Any) -> Self:
        if table.column_names[0] not in LABELS or not len(table):
            return cls(table, {})
        encoded = table.column(0).combine_chunks().dictionary_encode()
        codes = encoded.indices.to_numpy()
        places = np.split(codes.argsort(kind="stable"), np.bincount(codes).cumsum()[:-1])
        return cls(table, dict(zip(encoded.dictionary.to_pylist(), places, strict=True)))

    def rows(self, name: str | None, owner: str) -> Any:
        if name is not None and name not in self.places:
            raise HTTPException(404, f"{owner} has no {self.table.column_names[0]} {name[:100]!r}.")
        return self.table if name is None else self.of_some([name])

    def of_some(self, names: Sequence[str]) -> Any:
        places = [self.places[name] for name in names if name in self.places]
        if len(places) == len(self.places):
            return self.table
        return self.table.take(np.concatenate([np.zeros(0, dtype=int), *places]))

    def as_its_own_total(self) -> Self:
        """Of a lone site."""
        if len(self.places) > 1:
            raise ValueError("It has several sites, and no total.")
        return type(self)(self.table.drop_columns("site"), {})


@dataclass(frozen=True)
class Run:
    folder: Path

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def record(self) -> RunRecord:
        with self._readable():
            return _record(self)

    @property
    def outline(self) -> dict[str, object]:
        """Its row in the list of runs."""
        return _outline(self)

    @property
    def issue_time(self) -> datetime:
        return issue_time_of(self.name)

    @property
    def schedule(self) -> ForecastOptions:
        """Of its settings, those that say when runs and bids are due."""
        return _schedule(self)

    @property
    def whole(self) -> Subject:
        return self.record.whole

    def subject(self, kind: Kind, name: str) -> Subject | None:
        if kind == "portfolio":
            return self.whole
        if kind == "site":
            return one_site(name) if name in self.whole.sites else None
        return next((x for x in self.record.parts if (x.kind, x.name) == (kind, name)), None)

    def view(self, subject: Subject, zone: tzinfo) -> RunView:
        def rows(name: str) -> pd.DataFrame:
            if name in _OF_ITS_OWN:
                return self.frame(subject.table(name), [subject.name], is_due=name != "day_ahead")
            is_of_all = subject.kind == "portfolio" or name.startswith("firm")
            return self.frame(name, None if is_of_all else subject.sites)

        return RunView(self.record, subject, zone, rows)

    def file(self, name: str) -> Path:
        """A link could lead out of the feed."""
        path = self.folder / name
        if path.is_symlink() or not path.is_file():
            raise HTTPException(404, f"The run {self.name} has no {name}.")
        return path

    def has(self, name: str) -> bool:
        return (self.folder / name).is_file()

    def rows(self, name: str, whose: str | None = None) -> Any:
        """A table's rows in Arrow: all of them, or one site's, group's or technology's."""
        if kind := _POSITIONS.get(name):
            part = self.whole if whose is None else self.subject(kind, whose)
            if part is None:
                raise HTTPException(404, f"The run {self.name} has no such {kind}.")
            return self._indexed("position").of_some(part.sites)
        indexed = self._indexed(name)
        if whose is not None and indexed.table.column_names[0] == "site":
            if whose not in indexed.places:  # The position has sites that the run has not.
                self._require(whose)
            return indexed.of_some([whose])
        return indexed.rows(whose, f"The run {self.name}")

    def frame(
        self, name: str, whose: Sequence[str] | None = None, *, is_due: bool = False
    ) -> pd.DataFrame:
        """Empty if the run has no such table, unless it `is_due`."""
        try:
            indexed = self._indexed(name)
        except HTTPException as error:
            if is_due or error.status_code != 404:
                raise
            return pd.DataFrame()
        frame: pd.DataFrame = (
            indexed.table if whose is None else indexed.of_some(whose)
        ).to_pandas()
        return frame

    def scenarios(self, site: str | None, reduce: int | None) -> Any:
        """They are reduced over all sites at once, so that each site keeps the same ones."""
        share = min((reduce or np.inf) / self.record.settings["scenarios"], 1)
        names = list(self.record.sites)
        if site is not None:
            self._require(site)
            share /= len(names)
        with self._readable():
            file = parquet.ParquetFile(self.file("scenarios.parquet"))
            if share * (rows := file.metadata.num_rows) > MAX_SCENARIO_ROWS:
                raise HTTPException(
                    400,
                    f"That is over the limit of {MAX_SCENARIO_ROWS:,} rows. Give site or reduce, "
                    "or take the whole file with format=parquet.",
                )
            if reduce is None:
                each = rows // len(names)
                return FileRows(
                    file, *(0, rows) if site is None else (names.index(site) * each, each)
                )
            with _REDUCING:
                table = _reduce(self, reduce)
        return table.filter(pc.equal(table["site"], site)) if site else table

    def _indexed(self, name: str) -> Indexed:
        with self._readable(), _READING:
            return _indexed(self, name)

    def _require(self, site: str) -> None:
        if cause := self.record.failures.get(site):
            raise HTTPException(404, f"The run {self.name} left {site!r} out. {cause}")
        if site not in self.record.sites:
            raise HTTPException(404, f"The run {self.name} has no site {site[:100]!r}.")

    @contextmanager
    def _readable(self) -> Iterator[None]:
        try:
            yield
        except (*DAMAGE, ValueError):
            if not self.folder.exists():
                raise HTTPException(404, f"The run {self.name} has expired.") from None
            raise HTTPException(503, f"The run {self.name} cannot be read.") from None


@dataclass(frozen=True)
class PublishedRuns:
    feed: Path

    def names(self) -> list[str]:
        """Newest first."""
        return [name for name in run_names(self.feed)[::-1] if _RUN_NAME.fullmatch(name)]

    def find(self, name: str) -> Run:
        """Only a name that a run can have is ever joined to a path."""
        if name == "latest":
            try:
                name = latest_run(self.feed).name
            except InputError:
                raise HTTPException(404, _NO_RUN) from None
        folder = self.feed / "runs" / (name if _RUN_NAME.fullmatch(name) else "none")
        if not _RUN_NAME.fullmatch(name) or folder.is_symlink() or not folder.is_dir():
            raise HTTPException(404, "There is no such run. /v1/runs lists them.")
        return Run(folder)


def version_of(path: Path) -> object:
    """For a file that can change. Each new content comes as a new file."""
    with suppress(OSError):
        facts = path.stat()
        return facts.st_ino, facts.st_mtime_ns, facts.st_size
    return None


@lru_cache(maxsize=8)
def _record(run: Run) -> RunRecord:
    return read_record(run.file("manifest.json").parent)


@lru_cache(maxsize=4096)
def _outline(run: Run) -> dict[str, object]:
    record = run.record
    times = {
        "issue_time": record.issue_time.isoformat(),
        "created_at": record.created_at.isoformat(),
    }
    return {"run": run.name, **times, "status": record.status, "sites": len(record.sites)}


@lru_cache(maxsize=8)
def _schedule(run: Run) -> ForecastOptions:
    settings = run.record.settings
    stated = [name for name in ("day_ahead", "gate", "latency", "clock") if settings.get(name)]
    return ForecastOptions.checked({name: settings[name] for name in stated})


@lru_cache(maxsize=32)
def _indexed(run: Run, name: str) -> Indexed:
    if name in _IN_PARQUET:
        return Indexed.of(parquet.read_table(run.file(f"{name}.parquet")))
    if name in ("summary", "portfolio_summary") and not run.has("summary.csv"):
        summary = getattr(read_feed(run.folder), name)
        return Indexed.of(pa.Table.from_pandas(summary, preserve_index=False))
    if name.startswith("portfolio") and not run.has(f"{name}.csv"):
        of_a_site = name.removeprefix("portfolio").lstrip("_") or "quantiles"
        return _indexed(run, of_a_site).as_its_own_total()
    return Indexed.of(migrate.table(read_rows(run.file(f"{name}.csv"))))


@lru_cache(maxsize=4)
def _reduce(run: Run, scenarios: int) -> Any:
    try:
        reduced = read_feed(run.folder).reduce(scenarios)
    except InputError as error:
        if error.__cause__:
            raise
        raise HTTPException(400, str(error).replace("--", "")) from None
    return pa.Table.from_pandas(reduced.scenarios, preserve_index=False)
