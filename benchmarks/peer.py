"""Beside mlforecast, which draws no paths: speed on a simulated fleet, and loss on real farms.

python benchmarks/peer.py
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from contest import LEVELS
from lightgbm import LGBMRegressor
from measuring import ZONES, data_file, fresh, seconds, show, watch
from mlforecast import MLForecast
from simulated_fleet import HOUR, NOW, TRAINED_SITES, YEAR, Fleet, files_of

import mqrlr
from mqrlr.core.numerics.arrays import Floats
from mqrlr.scoring.quantile_scores import pinball

#: With lags, each level feeds on its own forecast, which widens the far leads too much.
SETUPS = {"with four lags": [1, 2, 3, 24], "from the wind alone": None}
TRAINED_UNTIL = pd.Timestamp("2013-01-01", tz="UTC")
ISSUES = pd.date_range(TRAINED_UNTIL, periods=117, freq="37h")


def shared_lightgbm(lags: list[int] | None) -> Any:
    """One model for each level, which all sites share."""
    learners = {f"q{x}": LGBMRegressor(objective="quantile", alpha=x, verbose=-1) for x in LEVELS}
    return MLForecast(learners, "h", lags=lags, date_features=["hour"], num_threads=2)


def our_quantiles(table: pd.DataFrame) -> Floats:
    """(issues, zones, 24 hours, levels)."""
    layout = {"column": "power", "capacity": 1, "site_column": "zone"}
    data = mqrlr.read(table, weather="u100,v100,u10,v10", **layout)
    runs = mqrlr.replay(data, ISSUES, trained=mqrlr.train(data, at=TRAINED_UNTIL), scenarios=1)
    return np.array([[run.sites[zone].quantiles for zone in ZONES] for run in runs])


def their_quantiles(rows: pd.DataFrame, lags: list[int] | None) -> Floats:
    known, model, quantiles = rows.assign(y=rows["y"].ffill()), shared_lightgbm(lags), []
    model.fit(known[known["ds"] < TRAINED_UNTIL.tz_localize(None)], static_features=[])
    for at in ISSUES.tz_localize(None):
        coming = rows[rows["ds"].between(at, at + 23 * HOUR)].drop(columns="y")
        past = known[known["ds"].between(at - 48 * HOUR, at - HOUR)]
        made = model.predict(24, new_df=past, X_df=coming).filter(regex="^q").to_numpy()
        quantiles.append(np.sort(made).clip(0, 1).reshape(len(ZONES), 24, -1))
    return np.array(quantiles)


def losses() -> list[tuple[str, float, float]]:
    """On GEFCom2014's zones. mlforecast gets the zone, and the wind of the hours around too."""
    table = pd.read_csv(data_file("gefcom2014_wind.csv.gz"), parse_dates=["time"])
    rows = table.sort_values(["zone", "time"]).rename(columns={"power": "y"})
    rows["unique_id"], rows["ds"] = rows["zone"], rows.pop("time").dt.tz_localize(None)
    speed = np.hypot(rows["u100"], rows["v100"])
    rows = rows.assign(**{f"speed{x}": speed.shift(x).bfill().ffill() for x in range(-3, 4)})
    power = rows.pivot(index="ds", columns="zone", values="y")
    observed = np.array([power[at : at + 23 * HOUR].T for at in ISSUES.tz_localize(None)])

    def loss(quantiles: Floats) -> float:
        return float(np.nanmean(pinball(observed, quantiles, LEVELS)))

    ours = loss(our_quantiles(table))
    return [(f"loss, {x}", ours, loss(their_quantiles(rows, lags))) for x, lags in SETUPS.items()]


def joined(sites: int, since: pd.Timestamp) -> pd.DataFrame:
    power, runs = (
        pd.read_parquet(files_of(Fleet(sites)) / kind, filters=[(column, ">=", since)])
        for kind, column in (("power", "time"), ("weather", "valid_time"))
    )
    newest = runs.drop_duplicates(["site", "valid_time"], keep="last")
    wind = newest.rename(columns={"valid_time": "time"}).drop(columns="issue_time")
    table = wind.merge(power, how="left").rename(columns={"site": "unique_id", "MW": "y"})
    return table.assign(ds=table.pop("time").dt.tz_localize(None))


def times() -> list[tuple[str, float, float]]:
    def predict() -> None:
        table = joined(1000, NOW - 48 * HOUR)
        past, coming = table.dropna(), table[table["y"].isna()].drop(columns="y")
        assert len(model.predict(24, new_df=past, X_df=coming)) == 24_000

    model, past = shared_lightgbm(None), joined(TRAINED_SITES, NOW - YEAR).dropna()
    forecasting = Fleet(1000).run()[0]  # First, so that the training finds its code compiled.
    training = watch(Fleet(TRAINED_SITES).training(fresh("peer")))[0]
    fitting = seconds(partial(model.fit, past, static_features=[]))
    return [
        (f"training {TRAINED_SITES} sites, s", training, fitting),
        ("forecasting 1,000 from their files, s", forecasting, seconds(predict)),
    ]


if __name__ == "__main__":
    rows = [[name, f"{a:.3g}", f"{b:.3g}", f"{a / b:.3g}"] for name, a, b in times() + losses()]
    show("Beside mlforecast", ["", "mqrlr", "mlforecast", "Ratio"], rows)
