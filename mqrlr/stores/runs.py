"""The data files of a run: written, and read back."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from mqrlr.core.arrays import Floats
from mqrlr.core.errors import InputError
from mqrlr.core.forecast import Forecast, SiteForecast
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import STEPS, find_zone, step_name
from mqrlr.stores.csv_text import to_csv, unguarded
from mqrlr.stores.feed import FeedStore, is_from_the_future
from mqrlr.stores.files import write_json, write_text
from mqrlr.stores.versions import read_stored

_QUANTILE_TYPES = {"site": pa.string(), "quantile": pa.float64(), "power_mw": pa.float64()}
_DAMAGE = (OSError, json.JSONDecodeError, KeyError, pa.ArrowInvalid)


@dataclass(frozen=True, eq=False)
class PastRun:
    issue: int
    levels: Floats
    quantiles: Mapping[str, Floats]  # By site, (steps, levels).


def write_run(forecast: Forecast, run: Path) -> None:
    tables = ["quantiles", "summary", "verification"]
    is_day_ahead = bool(forecast.manifest["settings"]["day_ahead"])
    tables += ["day_ahead"] * is_day_ahead
    if is_fleet(forecast):
        tables += ["portfolio", "portfolio_summary"] + ["portfolio_day_ahead"] * is_day_ahead
    for name in tables:
        write_text(run / f"{name}.csv", to_csv(getattr(forecast, name)))
    forecast.scenarios.to_parquet(run / "scenarios.parquet", index=False)
    write_json(run / "manifest.json", forecast.manifest)


def is_fleet(forecast: Forecast) -> bool:
    """Also while all sites but one are left out, so that a fleet's files do not come and go."""
    return len(forecast.sites) + len(forecast.manifest["failures"]) > 1


def read_feed(folder: str | os.PathLike[str]) -> Forecast:
    """Read a published run.

    Parameters
    ----------
    folder : a feed, for its newest run, or one run's own folder.

    Returns
    -------
    Forecast. Check its `issue_time` and `status` before acting on it.

    Raises
    ------
    InputError : there is no run, or a newer release wrote it in a format unknown to this one.
    """
    run = Path(folder)
    if (run / "latest.json").exists() or not (run / "quantiles.csv").exists():
        run = FeedStore(run).latest()
    try:
        return _read_run(run)
    except _DAMAGE as error:
        raise InputError(f"The run {run} cannot be read: {error}") from error


def past_runs(
    store: FeedStore, grid: TimeGrid, first: datetime, end: datetime
) -> Iterator[PastRun]:
    """One run on `grid` from each hour. One that cannot be read must not stop a new one."""
    for _, of_one_hour in groupby(store.runs(first, end), lambda run: run.name[:11]):
        for run in of_one_hour:
            with suppress(*_DAMAGE, ValueError):
                manifest = read_stored(run / "manifest.json")
                if _grid_of(manifest).step == grid.step and not is_from_the_future(manifest):
                    issue = grid.index(pd.Timestamp(run.name.partition("-")[0]))
                    yield PastRun(issue, *_read_quantiles(run))
                    break


def _grid_of(manifest: dict[str, Any]) -> TimeGrid:
    """The first release wrote hours alone, and named no step."""
    step = {step_name(step): step for step in STEPS}[manifest.get("step", "1h")]
    zone = find_zone(manifest["settings"].get("day_ahead") or "UTC")
    return TimeGrid(step, zone) if zone else TimeGrid(step)


def _read_run(run: Path) -> Forecast:
    manifest = read_stored(run / "manifest.json")
    grid, (levels, quantiles) = _grid_of(manifest), _read_quantiles(run)
    shape = (len(quantiles), manifest["settings"]["scenarios"], -1)
    scenarios = pd.read_parquet(run / "scenarios.parquet", columns=["probability", "power_mw"])
    probabilities, paths = (scenarios[column].to_numpy().reshape(shape) for column in scenarios)
    sites = {
        name: SiteForecast(
            grid,
            grid.index(pd.Timestamp(manifest["issue_time"])),
            levels,
            quantiles[name],
            paths[index],
            probabilities[index, :, 0],
            account["capacity_mw"],
            np.nan if account["last_power_mw"] is None else account["last_power_mw"],
        )
        for index, (name, account) in enumerate(manifest["sites"].items())
    }
    verification = pd.read_csv(run / "verification.csv", converters={"site": unguarded})
    return Forecast(sites, manifest, verification, run)


def _read_quantiles(run: Path) -> tuple[Floats, dict[str, Floats]]:
    wanted = csv.ConvertOptions(column_types=_QUANTILE_TYPES, include_columns=[*_QUANTILE_TYPES])
    parsing = csv.ParseOptions(newlines_in_values=True)
    table = csv.read_csv(run / "quantiles.csv", parse_options=parsing, convert_options=wanted)
    names = [unguarded(name) for name in table["site"].unique().to_pylist()]
    levels = table["quantile"].unique().to_numpy()
    values = table["power_mw"].to_numpy().reshape(len(names), -1, len(levels))
    return levels, dict(zip(names, values, strict=True))
