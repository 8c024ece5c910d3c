"""Published runs, read back."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from mqrlr.arrays import Floats
from mqrlr.data.hours import to_hour, to_times
from mqrlr.errors import InputError
from mqrlr.feed.forecast import Forecast, SiteForecast
from mqrlr.feed.verification import VERIFIED_HOURS, PastRun
from mqrlr.publish.csv_text import unguarded
from mqrlr.publish.feed_store import FeedStore
from mqrlr.stored import read_stored

_QUANTILE_TYPES = {"site": pa.string(), "quantile": pa.float64(), "power_mw": pa.float64()}
_DAMAGE = (OSError, json.JSONDecodeError, KeyError, pa.ArrowInvalid)


def read_feed(folder: str | os.PathLike[str]) -> Forecast:
    """The newest run of the feed in `folder`, or the run whose own folder it is.

    Check the result's `issue_time` and `status` before acting on it. Raises `InputError` if there
    is no run, or if a newer release of mqrlr wrote it in a format that this one does not know.
    """
    run = Path(folder)
    if (run / "latest.json").exists() or not (run / "quantiles.csv").exists():
        run = FeedStore(run).latest()
    try:
        return _read_run(run)
    except _DAMAGE as error:
        raise InputError(f"The run {run} cannot be read: {error}") from error


def recent_runs(store: FeedStore, issue_hour: int) -> Iterator[PastRun]:
    """The runs that the feed scores itself on. One that cannot be read must not stop a new one."""
    for run in store.runs(issue_hour - VERIFIED_HOURS, issue_hour):
        with suppress(*_DAMAGE, ValueError):
            yield PastRun(to_hour(pd.Timestamp(run.name.partition("-")[0])), *_read_quantiles(run))


def _read_run(run: Path) -> Forecast:
    manifest = read_stored(run / "manifest.json")
    levels, quantiles = _read_quantiles(run)
    shape = (len(quantiles), manifest["settings"]["scenarios"], manifest["settings"]["horizon"])
    scenarios = pd.read_parquet(run / "scenarios.parquet", columns=["probability", "power_mw"])
    probabilities, paths = (scenarios[column].to_numpy().reshape(shape) for column in scenarios)
    valid_times = to_times(to_hour(pd.Timestamp(manifest["issue_time"])) + np.arange(shape[2]))
    sites = {
        name: SiteForecast(
            valid_times,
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
