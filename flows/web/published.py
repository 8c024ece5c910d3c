"""The runs of a feed as a server sees them. A run never changes, so what is read of it is kept."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from fastapi import HTTPException
from pyarrow import csv, parquet

from mqrlr.core.errors import InputError
from mqrlr.stores.csv_text import unguarded
from mqrlr.stores.feed.folder import FeedStore
from mqrlr.stores.feed.runs import DAMAGE, read_feed
from mqrlr.stores.versions import read_stored

#: Of scenarios in one answer, unless it is the whole Parquet file.
MAX_SCENARIO_ROWS = 2_000_000

_RUN_NAME = re.compile(r"\d{8}T\d{4}Z-[0-9A-Za-z]{1,64}")
_AS_TEXT = ("site", "group", "delivery_day", "local_time")
_TIMES = ("issue_time", "valid_time")
# Many requests for a new run would each read it.
_READING, _REDUCING = Lock(), Lock()


@dataclass(frozen=True)
class Run:
    folder: Path

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def manifest(self) -> dict[str, Any]:
        with self._readable():
            return _manifest(self)

    @property
    def outline(self) -> dict[str, object]:
        """Its row in the list of runs."""
        return _outline(self)

    @property
    def issue_time(self) -> datetime:
        return datetime.fromisoformat(self.name.partition("-")[0])

    def file(self, name: str) -> Path:
        """A link could lead out of the feed."""
        path = self.folder / name
        if path.is_symlink() or not path.is_file():
            raise HTTPException(404, f"The run {self.name} has no {name}.")
        return path

    def has(self, name: str) -> bool:
        return (self.folder / name).is_file()

    def rows(self, name: str, site: str | None = None) -> Any:
        """A file's rows as an Arrow table: all of them, or one site's."""
        with self._readable(), _READING:
            table, by_site = _indexed(self, name)
        if site is None:
            return table
        self._require(site)
        return table.slice(*by_site.get(site, (0, 0))) if by_site else table

    def scenarios(self, site: str | None, reduce: int | None) -> Any:
        """They are reduced over all sites at once, so that each site keeps the same ones."""
        share = min((reduce or np.inf) / self.manifest["settings"]["scenarios"], 1)
        if site is not None:
            self._require(site)
            share /= len(self.manifest["sites"])
        with self._readable():
            path = self.file("scenarios.parquet")
            if share * parquet.read_metadata(path).num_rows > MAX_SCENARIO_ROWS:
                raise HTTPException(
                    400,
                    f"That is over the limit of {MAX_SCENARIO_ROWS:,} rows. Give site or reduce, "
                    "or take the whole file with format=parquet.",
                )
            if reduce is None:
                return parquet.read_table(path, filters=site and [("site", "=", site)])
            with _REDUCING:
                table = _reduced(self, reduce)
        return table.filter(pc.equal(table["site"], site)) if site else table

    def _require(self, site: str) -> None:
        if site not in self.manifest["sites"]:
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
        return [name for name in FeedStore(self.feed).names()[::-1] if _RUN_NAME.fullmatch(name)]

    def find(self, name: str) -> Run:
        """Only a name that a run can have is ever joined to a path."""
        if name == "latest":
            try:
                name = FeedStore(self.feed).latest().name
            except InputError:
                raise HTTPException(404, "The feed has no newest run that can be read.") from None
        folder = self.feed / "runs" / (name if _RUN_NAME.fullmatch(name) else "none")
        if not _RUN_NAME.fullmatch(name) or folder.is_symlink() or not folder.is_dir():
            raise HTTPException(404, "There is no such run. /v1/runs lists them.")
        return Run(folder)


@lru_cache(maxsize=8)
def _manifest(run: Run) -> dict[str, Any]:
    return read_stored(run.file("manifest.json"))


@lru_cache(maxsize=4096)
def _outline(run: Run) -> dict[str, object]:
    manifest = run.manifest
    about = {key: manifest[key] for key in ("issue_time", "created_at", "status")}
    return {"run": run.name, **about, "sites": len(manifest["sites"])}


@lru_cache(maxsize=24)
def _indexed(run: Run, name: str) -> tuple[Any, dict[str, tuple[int, int]]]:
    """A table, and where each site's rows start in it and how many they are."""
    table = _read(run, name)
    if "group" in table.column_names:
        table = table.set_column(0, "group", pa.array(map(unguarded, table["group"].to_pylist())))
    if "site" not in table.column_names or not len(table):
        return table, {}
    encoded = table["site"].combine_chunks().dictionary_encode()
    labels = encoded.dictionary.to_pylist()
    labels = [unguarded(x) for x in labels] if name.endswith(".csv") else labels
    table = table.set_column(0, "site", pa.array(labels).take(encoded.indices))
    counts = np.bincount(encoded.indices).tolist()
    starts = np.cumsum([0, *counts[:-1]]).tolist()
    return table, dict(zip(labels, zip(starts, counts, strict=True), strict=True))


def _read(run: Run, name: str) -> Any:
    if name.endswith(".parquet"):
        return parquet.read_table(run.file(name))
    stem = name.removesuffix(".csv")
    if stem in ("summary", "portfolio_summary") and not run.has("summary.csv"):  # Release 0.1.
        return pa.Table.from_pandas(getattr(read_feed(run.folder), stem), preserve_index=False)
    if stem.startswith("portfolio") and not run.has(name):  # A lone site is its own total.
        own = stem.removeprefix("portfolio").lstrip("_") or "quantiles"
        return _read(run, f"{own}.csv").drop_columns("site")
    types = dict.fromkeys(_AS_TEXT, pa.string()) | dict.fromkeys(_TIMES, pa.timestamp("us", "UTC"))
    parsing, converting = (
        csv.ParseOptions(newlines_in_values=True),
        csv.ConvertOptions(column_types=types),
    )
    return csv.read_csv(run.file(name), parse_options=parsing, convert_options=converting)


@lru_cache(maxsize=4)
def _reduced(run: Run, scenarios: int) -> Any:
    try:
        reduced = read_feed(run.folder).reduce(scenarios)
    except InputError as error:
        if error.__cause__:
            raise
        raise HTTPException(400, str(error).replace("--", "")) from None
    return pa.Table.from_pandas(reduced.scenarios, preserve_index=False)
