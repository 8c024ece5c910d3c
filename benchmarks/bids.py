"""A month of the ten GEFCom2014 zones in two groups: a feed's bids, and those that compare scores.

    python benchmarks/bids.py [TRAIN_EVERY]

The feed runs live at 10:05 each day, on files that hold only what was known then, with the clock
set back. The comparison gets the whole data once. Both use the default model.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import ZONES, data_file, fresh, report_progress, show

import mqrlr
from mqrlr.core.clock import Clock
from mqrlr.execution.steps import Steps
from mqrlr.jobs import ForecastJob
from mqrlr.options import ForecastOptions

MARKET = "Australia/Brisbane"
DAYS = pd.date_range("2013-01-01", "2013-01-31", tz=MARKET)
OPTIONS = {"column": "power", "site_column": "zone", "capacity": 1, "unit": "MW"}
OPTIONS |= {"weather": "u100,v100", "day_ahead": MARKET, "gate": "11:00", "scenarios": 500}
OPTIONS |= {
    "groups": [
        {"name": "one to five", "sites": ZONES[:5]},
        {"name": "six to ten", "sites": ZONES[5:]},
    ]
}


def feed_bids(table: pd.DataFrame, folder: Path, options: dict[str, object]) -> pd.DataFrame:
    """The weather has no issue times, so the feed gets three days of it ahead."""
    for number, day in enumerate(DAYS):
        report_progress("Days", number, len(DAYS))
        now = day + pd.Timedelta("10h05min")
        known = table[table["time"] < now + pd.Timedelta("3D")]
        known = known.assign(power=known["power"].where(known["time"] < now.floor("h")))
        known.to_csv(folder / "zones.csv", index=False)
        stated = ForecastOptions.checked(options | {"data": folder / "zones.csv", "clock": "wall"})
        ForecastJob(
            stated, folder / "feed", clock=Clock(now.tz_convert("UTC").to_pydatetime())
        ).run(Steps())
    bids = [pd.read_csv(path, dtype={"site": str}) for path in folder.glob("feed/bids/*.csv")]
    return pd.concat(x.assign(site=x.get("site", x.get("group", "portfolio"))) for x in bids)


def main(train_every: str | None = None) -> None:
    table, folder = pd.read_csv(data_file("gefcom2014_wind.csv.gz")), fresh("bids")
    table["time"] = pd.to_datetime(table["time"], utc=True)
    options = OPTIONS | ({"train_every": train_every} if train_every else {})
    span = {
        "test_start": DAYS[0],
        "test_hours": 24 * len(DAYS),
        "models": "mqr-lr-plus,climatology",
    }
    result = mqrlr.compare(
        table, out=folder / "results", progress=report_progress, **span, **options
    )
    scored = pd.concat(
        [result.forecasts(), result.portfolio_forecasts().rename(columns={"group": "site"})]
    )
    scored = scored.query("model == 'mqr-lr-plus'").pivot(
        index=["site", "valid_time"], columns="quantile", values="power_mw"
    )
    bids = (
        feed_bids(table, folder, options).sort_values(["site", "valid_time"]).filter(regex=r"^p\d")
    )
    largest = np.abs(bids.to_numpy() - scored.to_numpy()).max()
    print(f"The {bids.size:,} quantiles bid and scored differ by {largest:.1e} MW at most.")
    totals = result.portfolio_details.query("model == 'mqr-lr-plus'")
    rows = [
        [x.group, x.n, f"{x.pinball:.4f}", f"{x.nmae:.1f}", f"{x.coverage:.1f}"]
        for x in totals.itertuples()
    ]
    show("The totals", ["Group", "Hours", "Pinball MW", "nMAE %", "Coverage %"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
