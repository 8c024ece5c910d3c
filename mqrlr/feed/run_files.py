"""Writing a run's data files. Each shard of sites writes its part of the two large ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import parquet

from mqrlr.core.forecast import Forecast, quantile_table
from mqrlr.core.site_forecast import SiteForecast
from mqrlr.execution.pieces import MANY_SITES, Piece, shards_of
from mqrlr.execution.runner import Runner
from mqrlr.feed.runs import EXPLANATIONS, OF_THE_BOOK, SNAPSHOT_FILE
from mqrlr.storage.csv_text import to_csv
from mqrlr.storage.files import write_text
from mqrlr.storage.fingerprint import fingerprint
from mqrlr.storage.parquet_parts import write_joined

_ROWS_IN_A_GROUP = 500_000


def write_sites(forecast: Forecast, run: Path, runner: Runner) -> str:
    """quantiles.csv and scenarios.parquet. Gives a fingerprint of the sites' forecasts."""
    shards = [
        _WriteShard(dict(sites), has_header=not number, has_paths=forecast.record.has_paths)
        for number, sites in enumerate(shards_of([*forecast.sites.items()]))
    ]
    if len(forecast.sites) < MANY_SITES:
        parts = [shard.run() for shard in shards]
    else:  # Sending the paths to workers that do not see the disk would take longer than writing.
        parts = runner.run_shards("Writing", shards, reads=[run])
    key = fingerprint([part.key for part in parts])
    with (run / "quantiles.csv").open("wb") as quantiles:
        quantiles.writelines(part.quantiles.data for part in parts)
    if forecast.record.has_paths:
        # Each part leaves the memory once it is copied.
        scenarios = (parts.pop(0).scenarios.data for _ in shards)
        write_joined(scenarios, run / "scenarios.parquet")
    return key


def write_tables(forecast: Forecast, run: Path) -> None:
    """The forecast's other tables."""
    kinds = ["summary", "day_ahead"] if forecast.record.is_day_ahead else ["summary"]
    tables = [*kinds]
    if forecast.has_limits:
        tables.append("possible")
    if len(forecast.firm.columns):
        tables.append("firm")
    if forecast.is_fleet:
        tables += ["portfolio", *(f"portfolio_{kind}" for kind in kinds)]
    if forecast.group_totals:
        tables += ["groups", *(f"groups_{kind}" for kind in kinds)]
    if forecast.technology_totals:
        tables += ["technologies", *(f"technologies_{kind}" for kind in kinds)]
    for name in tables:
        write_text(run / f"{name}.csv", to_csv(getattr(forecast, name)))
    for name in ("readings", *EXPLANATIONS):
        if len(table := getattr(forecast, name)):
            parquet.write_table(_as_arrow(table), run / f"{name}.parquet")
    if forecast.snapshot:
        (run / SNAPSHOT_FILE).write_bytes(forecast.snapshot)


def write_book_tables(forecast: Forecast, run: Path) -> None:
    """Those that follow from the book. `portfolio_position` is a lone site's `position`."""
    for name in OF_THE_BOOK:
        is_repeated = name == "portfolio_position" and not forecast.is_fleet
        if name == "verification" or (len(getattr(forecast, name)) and not is_repeated):
            write_text(run / f"{name}.csv", to_csv(getattr(forecast, name)))


def _as_arrow(table: pd.DataFrame) -> Any:
    """With the same types whichever pandas made it."""
    arrow = pa.Table.from_pandas(table, preserve_index=False)
    kinds = [pa.string() if x.type == pa.large_string() else x.type for x in arrow.schema]
    return arrow.cast(pa.schema(zip(arrow.column_names, kinds, strict=True)))


class _Part(NamedTuple):
    """The files' bytes are arrays, so that a worker leaves them on the shelf."""

    quantiles: NDArray[np.uint8]
    scenarios: NDArray[np.uint8]
    key: str


@dataclass(frozen=True, eq=False)
class _WriteShard(Piece[_Part]):
    sites: dict[str, SiteForecast]
    has_header: bool
    has_paths: bool

    def run(self) -> _Part:
        sites = [*self.sites.items()]
        quantiles = to_csv(quantile_table(self.sites), header=self.has_header).encode()
        scenarios = _as_parquet(sites) if self.has_paths else b""
        return _Part(
            np.frombuffer(quantiles, np.uint8),
            np.frombuffer(scenarios, np.uint8),
            fingerprint(sites),
        )


def _as_parquet(sites: Sequence[tuple[str, SiteForecast]]) -> Any:
    """A few sites at a time, so that a shard's rows are never all in memory."""
    first = sites[0][1]
    size = min(max(_ROWS_IN_A_GROUP // first.paths.size, 1), len(sites))
    site, scenario, step = np.indices((size, *first.paths.shape)).reshape(3, -1)
    shared = {
        "issue_time": first.valid_times[np.zeros_like(step)],
        "valid_time": first.valid_times[step],
        "scenario": scenario,
        "probability": first.probabilities[scenario],
    }
    keys, places = pa.table(shared), pa.array(site, pa.int32())

    def rows(group: Sequence[tuple[str, SiteForecast]]) -> Any:
        power = np.ravel([x.paths for _, x in group])
        names = pa.DictionaryArray.from_arrays(places[: len(power)], [x for x, _ in group])
        return keys[: len(power)].add_column(0, "site", names).append_column("power_mw", [power])

    # A column that may hold nulls takes twice as long to write.
    schema = pa.schema(x.with_nullable(False) for x in rows(sites[:1]).schema)
    with parquet.ParquetWriter(
        content := pa.BufferOutputStream(),
        schema,
        store_schema=False,  # Else the names would be read back as categories.
        # In long pages the keys compress to nothing, in half the time that a dictionary takes.
        use_dictionary=["site"],
        max_rows_per_page=_ROWS_IN_A_GROUP,
        write_batch_size=_ROWS_IN_A_GROUP,
        write_statistics=["site"],
        # The last bytes of the rounded paths are zeros, which this puts together.
        column_encoding={"power_mw": "BYTE_STREAM_SPLIT", "scenario": "DELTA_BINARY_PACKED"},
        compression="zstd",
    ) as writer:
        for start in range(0, len(sites), size):
            writer.write_table(pa.table(rows(sites[start : start + size]).columns, schema=schema))
    return content.getvalue()
