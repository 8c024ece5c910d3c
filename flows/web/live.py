"""What the live page draws, for one site or for the total. Times are seconds from 1970."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from fastapi import HTTPException

from mqrlr.core.time_grid import compact
from mqrlr.core.time_options import DAY
from mqrlr.reports.panels import compact as rounded
from mqrlr.sources.open_meteo import CREDIT
from mqrlr.stores.feed.runs import grid_of

from .published import PublishedRuns, Run

_BANDS = (0.05, 0.25, 0.75, 0.95)
_RUNS_TRIED = 3


def live_view(runs: PublishedRuns, run: Run, site: str | None) -> dict[str, Any]:
    manifest = run.manifest
    sites, failures = manifest["sites"], manifest["failures"]
    site = next(iter(sites)) if len(sites) + len(failures) == 1 and site is None else site
    forecast, account = _forecast(run, site), sites.get(site, manifest)
    scores = run.rows("verification.csv").to_pandas()
    before = [name for name in runs.names() if name < compact(run.issue_time)]
    day_before = f"{compact(run.issue_time - DAY)}~"
    about_a_day = [name for name in before if name < day_before][:1] + before[::-1]
    return {
        "run": run.name,
        "site": site,
        "step": grid_of(manifest).seconds,
        "status": account["status"],
        "reason": account["reason"],
        "model": account.get("model", manifest["settings"]["model"]),
        "data_age_hours": account["data_age_hours"],
        "model_age_hours": account.get("model_age_hours", 0),
        "capacity": sum(x["capacity_mw"] for name, x in sites.items() if site in (None, name)),
        "is_simulated": manifest["simulated"],
        "credits_open_meteo": CREDIT in manifest["input"]["notes"],
        "market_zone": manifest["settings"].get("day_ahead"),
        "delivery": _delivery(run, site),
        "forecast": forecast,
        "readings": _readings(run, site),
        "previous": _first_readable(runs, before, site),
        "earlier": _first_readable(runs, about_a_day, site),
        "scores": _scores(scores if site is None else scores[scores["site"] == site]),
        "fleet": _fleet(run, set(scores["site"][scores["calibrated"].eq(False)])),
    }


def _table(run: Run, name: str, site: str | None) -> pd.DataFrame:
    of_total = "portfolio" if name == "quantiles" else f"portfolio_{name}"
    table: pd.DataFrame = run.rows(f"{name if site else of_total}.csv", site).to_pandas()
    return table


def _forecast(run: Run, site: str | None) -> dict[str, Any]:
    summary = _table(run, "summary", site)
    quantiles = _table(run, "quantiles", site).pivot(
        index="valid_time", columns="quantile", values="power_mw"
    )
    published = quantiles.columns.to_numpy(dtype=float)
    levels = [published[np.abs(published - x).argmin()] for x in _BANDS]
    most = summary[[x for x in ("available_mw", "limit_mw") if x in summary]].min(axis=1)
    return {
        "issued": run.issue_time.timestamp(),
        "times": _seconds(summary["valid_time"]),
        "levels": list(map(float, levels)),
        "bands": [rounded(quantiles[level].to_numpy()) for level in levels],
        "mean": rounded(summary["mean_mw"].to_numpy()),
        "available": rounded(most.to_numpy()),
    }


def _first_readable(
    runs: PublishedRuns, names: list[str], site: str | None
) -> dict[str, Any] | None:
    for name in names[:_RUNS_TRIED]:
        with suppress(HTTPException):
            return _forecast(runs.find(name), site)
    return None


def _readings(run: Run, site: str | None) -> dict[str, Any]:
    """A total has a gap wherever a site has one. The first release kept no readings."""
    if not run.has("readings.parquet"):
        return {"times": [], "values": []}
    rows = run.rows("readings.parquet", site).to_pandas()
    total = rows.groupby("time")["power_mw"].sum(min_count=rows["site"].nunique())
    return {"times": _seconds(total.index), "values": rounded(total.to_numpy())}


def _delivery(run: Run, site: str | None) -> dict[str, Any] | None:
    if not run.has("day_ahead.csv"):
        return None
    periods = _table(run, "day_ahead", site)
    return {"day": periods["delivery_day"].iloc[0], "mwh": float(periods["mean_mwh"].sum())}


def _scores(rows: pd.DataFrame) -> list[dict[Any, Any]]:
    """By horizon. A fleet's are the means of its sites'."""
    means = rows.drop(columns="site").astype(float).groupby("horizon", as_index=False).mean()
    return means.to_dict("records")


def _fleet(run: Run, miscalibrated: set[str]) -> list[dict[str, Any]]:
    """The troubled sites come first."""
    manifest = run.manifest
    rows = [
        {"name": name, "status": "left out", "reason": why}
        for name, why in manifest["failures"].items()
    ]
    for name, account in manifest["sites"].items():
        row = {key: account[key] for key in ("status", "reason", "capacity_mw", "last_power_mw")}
        if name in miscalibrated and account["status"] == "ok":
            row |= {"status": "miscalibrated", "reason": "Its coverage last week was too far off."}
        rows.append({"name": name} | row)
    order = ("left out", "degraded", "miscalibrated", "ok")
    return sorted(rows, key=lambda row: order.index(row["status"]))


def _seconds(times: Iterable[pd.Timestamp]) -> list[int]:
    return [int(time.timestamp()) for time in times]
