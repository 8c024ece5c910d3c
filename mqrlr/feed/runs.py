"""A feed's runs: which there are, and their data files read back."""

import json
import os
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet
from pydantic import ValidationError

from mqrlr.core.errors import InputError
from mqrlr.core.forecast import Forecast
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.record import RunRecord
from mqrlr.core.site_forecast import Limited, SiteForecast, total_of
from mqrlr.core.subjects import Kind
from mqrlr.core.time_grid import compact
from mqrlr.core.time_options import DAY
from mqrlr.feed.tables import by_label, read_rows
from mqrlr.storage.versions import read_stored

LATEST, IN_FORCE = "latest.json", "models/in_force.json"
#: Has a file for each run that a database is still owed. Such a run does not expire.
OUTBOX = ".outbox"
SNAPSHOT_FILE = "basis.npz"
RECENT_READINGS = 2 * DAY

EXPLANATIONS = ("weather", "changes")
OF_THE_BOOK = ("verification", "position", "portfolio_position", "money", "firm_delivery")
DAMAGE = (OSError, json.JSONDecodeError, KeyError, ValidationError, pa.ArrowInvalid)


def run_names(feed: Path, first: datetime | None = None, end: datetime | None = None) -> list[str]:
    """By issue time, from `first` and before `end`. A year of a 5-minute feed has 100,000."""
    low, high = compact(first) if first else "", compact(end) if end else "~"
    try:
        return sorted(x for x in os.listdir(feed / "runs") if "Z-" in x and low <= x < high)  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError):
        return []


def issue_time_of(run: str) -> datetime:
    """From its name."""
    return datetime.fromisoformat(run.partition("-")[0])


def latest_run(feed: Path) -> Path:
    try:
        return feed / str(read_stored(feed / LATEST)["run"])
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{feed} has no {LATEST}. Give the --out folder of `mqrlr forecast`."
        ) from None
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError):
        raise InputError(
            f"{feed / LATEST} is damaged. The next `mqrlr forecast` rewrites it."
        ) from None


def read_run(run: Path, record: RunRecord, *, with_paths: bool = True) -> Forecast:
    """Without its paths, which are most of it, each site has one: its mean."""
    grid, (levels, quantiles) = record.grid, read_quantiles(run)
    if (with_paths and record.has_paths) or not (run / "summary.csv").exists():
        shape = (len(quantiles), record.settings["scenarios"], -1)
        scenarios = pd.read_parquet(run / "scenarios.parquet", columns=["probability", "power_mw"])
    else:
        shape, means = (len(quantiles), 1, -1), read_rows(run / "summary.csv", ["mean_mw"])
        scenarios = pd.DataFrame({"probability": 1.0, "power_mw": means["mean_mw"].to_numpy()})
    probabilities, paths = (scenarios[column].to_numpy().reshape(shape) for column in scenarios)
    planned, limited = _read_plans(run, len(quantiles))
    offers, recent = _read_offers(run, len(quantiles)), read_recent(run)
    sites = {
        name: SiteForecast(
            grid,
            grid.index(record.issue_time),
            levels,
            quantiles[name],
            paths[index],
            probabilities[index, :, 0],
            site.capacity_mw,
            np.nan if site.last_power_mw is None else site.last_power_mw,
            planned[index],
            limited[index],
            recent.get(name),
            offers[index],
        )
        for index, (name, site) in enumerate(record.sites.items())
    }
    tables: dict[str, Any] = {}
    for name in EXPLANATIONS:
        with suppress(*DAMAGE):  # The forecast is whole without them.
            tables[name] = parquet.read_table(run / f"{name}.parquet").to_pandas()
    if record.has_paths:
        return Forecast(sites, record, folder=run, **tables)
    sites = {name: _SiteWithoutPaths(**vars(site)) for name, site in sites.items()}
    return _WithoutPaths(sites, record, folder=run, **tables)


def _no_paths(*_: object, **__: object) -> NoReturn:
    raise InputError("The disk was nearly full, so this run was published without its paths.")


class _SiteWithoutPaths(SiteForecast):
    """Its one path is its mean, which answers no question of chance."""

    cdf = density = ramp_probability = firm_power = _no_paths


class _WithoutPaths(Forecast):
    """Its totals have the quantiles that were published."""

    scenarios, reduce = property(_no_paths), _no_paths

    @cached_property
    def total(self) -> SiteForecast:
        total = total_of(list(self.sites.values()))
        if not (self.is_fleet and self.folder):
            return total
        quantiles = read_rows(self.folder / "portfolio.csv", ["power_mw"])["power_mw"].to_numpy()
        return replace(total, quantiles=quantiles.reshape(total.quantiles.shape))

    def _totals(self, kind: Kind) -> dict[str, SiteForecast]:
        if not ((totals := super()._totals(kind)) and self.folder):
            return totals
        file = "groups.csv" if kind == "group" else "technologies.csv"
        found = by_label(read_rows(self.folder / file, [kind, "power_mw"]), "power_mw")
        return {
            k: replace(x, quantiles=found[k].reshape(x.quantiles.shape)) for k, x in totals.items()
        }


def read_recent(run: Path) -> dict[str, Floats]:
    with suppress(*DAMAGE):
        return by_label(parquet.read_table(run / "readings.parquet"), "power_mw")
    return {}


def _read_offers(run: Path, sites: int) -> list[Any]:
    """None where the bid is the mean."""
    if not (run / "day_ahead.csv").exists():
        return [None] * sites
    rows = pd.read_csv(run / "day_ahead.csv", engine="pyarrow")
    if "bid_mw" not in rows or rows["bid_mw"].equals(rows["mean_mw"]):
        return [None] * sites
    return list(rows["bid_mw"].to_numpy(float).reshape(sites, -1))


def _read_plans(run: Path, sites: int) -> tuple[list[Any], list[Limited | None]]:
    if not (run / "summary.csv").exists():
        return [None] * sites, [None] * sites
    summary = pd.read_csv(run / "summary.csv", engine="pyarrow")
    available = list(summary["available_mw"].to_numpy().reshape(sites, -1))
    if "limit_mw" not in summary:
        return available, [None] * sites
    limit, mean = (summary[x].to_numpy().reshape(sites, -1) for x in ("limit_mw", "possible_mw"))
    possible = read_quantiles(run, "possible.csv")[1].values()
    return available, [Limited(*arrays) for arrays in zip(limit, mean, possible, strict=True)]


def read_quantiles(run: Path, name: str = "quantiles.csv") -> tuple[Floats, dict[str, Floats]]:
    table = read_rows(run / name, ["site", "quantile", "power_mw"])
    levels, by_site = table["quantile"].unique().to_numpy(), by_label(table, "power_mw")
    return levels, {site: values.reshape(-1, len(levels)) for site, values in by_site.items()}
