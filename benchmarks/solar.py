"""Solar plants and hybrids, through the public interface with the default options.

    python benchmarks/solar.py [gefcom] [pvod] [new] [hybrid] [cost]

The design was settled on GEFCom2014 before July 2013, and on PVOD's stations 00, 03 and 05.
"""

import sys
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from contest import BLEND, LEVELS, OURS, PLAIN, PlainRival, Rival, coverage
from measuring import data_file, in_parallel, show

import mqrlr
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site import Site
from mqrlr.core.sun import clear_ghi
from mqrlr.data.dataset import Dataset
from mqrlr.models.rivals import boosted_forest
from mqrlr.scenarios.steps_copula import StepsCopula
from mqrlr.scoring.quantile_scores import pinball

PERCENTILES = np.arange(1, 100) / 100
FORTNIGHT, DAY = pd.Timedelta(days=14), pd.Timedelta(days=1)
ZONES = ["zone1", "zone2", "zone3"]
STATIONS = ["station01", "station02", "station04"]
#: station04 reaches 1.34 of its stated capacity.
CAPACITIES = {"station04": 27.0}
#: Steps of 15 minutes: a bid at 10:00 in Hebei, the next day there, and the short leads.
GATE, DELIVERY, SHORT = 40, np.arange(56, 152), np.array([0, 3, 15])
BLOCK = 28 * 96
#: A step is cloudy below this share of the day's highest quantile.
CLOUDY = 0.6


def canberra(end: pd.Timestamp, zones: Sequence[str] = ZONES) -> Dataset:
    table = pd.read_csv(data_file("gefcom2014_solar.csv.gz"), parse_dates=["time"])
    table = table[table["site"].isin(zones)]
    return mqrlr.read(
        table.assign(power=table["power"].where(table["time"] < end)),
        column="power",
        site_column="site",
        capacity=1,
        unit="MW",
        technology="solar",
        latitude=-35.4,
        longitude=149.1,
        weather=list(table.columns[3:]),
        neighbour=list(zones),
    )


def loss_of_month(month: pd.Period) -> float:
    """No power of the month is known. Every hour is scored, nights included."""
    start, end = (x.start_time.tz_localize("UTC") for x in (month, month + 1))
    data, options = canberra(start), {"scenarios": 1, "workers": 1}
    trained = mqrlr.train(data, at=start, horizon=FORTNIGHT, quantiles=[*PERCENTILES], workers=1)
    table = pd.read_csv(data_file("gefcom2014_solar.csv.gz"), parse_dates=["time"])
    observed, losses = table.pivot(index="time", columns="site", values="power"), []
    for at in pd.date_range(start, end, freq=FORTNIGHT, inclusive="left"):
        run = trained.predict(data, at=at, horizon=min(FORTNIGHT, end - at), **options)
        for zone, site in run.sites.items():
            seen = observed[zone].reindex(site.valid_times).to_numpy()
            losses.append(pinball(seen, site.quantiles, PERCENTILES))
    return float(np.nanmean(np.concatenate(losses)))


def gefcom() -> None:
    months = pd.period_range("2013-07", "2014-05", freq="M")
    board = pd.read_csv(data_file("gefcom2014_solar_leaderboard.csv"))
    board = board.pivot(index="team", columns="task", values="pinball").loc[:, 4:14].dropna()
    board.loc[OURS] = in_parallel(loss_of_month, [(month,) for month in months])
    board.insert(0, "mean", board.mean(axis=1))
    best = board.sort_values("mean").head(4).iterrows()
    rows = [[name, *(f"{x:.5f}" for x in row)] for name, row in best]
    show("GEFCom2014 solar: pinball loss", ["Entry", "Mean", *map(str, months)], rows)


def hebei(name: str, known: slice = slice(None), *, has_weather: bool = True) -> Dataset:
    """Without `known` readings, it is a plant whose readings are all to come."""
    about = pd.read_csv(data_file("pvod_sites.csv"), index_col=0).loc[name]
    table = pd.read_parquet(data_file("pvod.parquet"))
    table = table[table["site"] == name].drop(columns="site").set_index("time")
    table["power_mw"] = table["power_mw"].loc[known]
    return mqrlr.read(
        table,
        column="power_mw",
        capacity=CAPACITIES.get(name, about["capacity_mw"]),
        technology="solar",
        latitude=about["latitude"],
        longitude=about["longitude"],
        step="15min",
        weather=list(table.columns[1:]) if has_weather else [],
    )


class ShortRival(Rival):
    """The boosted forest from readings alone, with a model for each scored lead."""

    def fit(self, history: History) -> None:
        by_lead = {int(x): boosted_forest.fit_lead(history, x, self.setup) for x in SHORT + 1}
        self._adopt(boosted_forest.Blends(by_lead, None), StepsCopula.typical(4))
        self.correct(self.recalibrate(history))


def block_of(name: str, number: int) -> dict[str, Any]:
    """One training of each model, and the 28 days after it. Power is a share of capacity."""
    mqrlr.register_model("lean-forest", Rival)
    mqrlr.register_model("plain-forest", PlainRival)
    mqrlr.register_model("short-forest", ShortRival)
    data, blind = hebei(name), hebei(name, has_weather=False)
    site = data.sites[0]
    start, capacity = site.end - number * BLOCK, site.capacity[-1]

    def forecasts(source: Dataset, trained: mqrlr.Predictor, issues: Any, **more: Any) -> Any:
        runs = mqrlr.replay(source, site.grid.times(issues), trained=trained, workers=1, **more)
        return [run.site() for run in runs]

    def train(source: Dataset, model: str, steps: int) -> mqrlr.Predictor:
        horizon = steps * site.grid.step
        return mqrlr.train(
            source, at=site.grid.time(start), model=model, horizon=horizon, workers=1
        )

    gates = np.arange(start + GATE, start + BLOCK - 96, 96)
    gates = gates[~np.isnan(site.observed(gates - 1))]
    issues = np.arange(start, start + BLOCK - 16, 13)
    issues = issues[~np.isnan(site.observed(issues - 1)) & ~site.is_dark(issues + 8)]
    ours = train(data, OURS, 152)
    bids = {
        OURS: forecasts(data, ours, gates, scenarios=200),
        BLEND: forecasts(data, train(data, "lean-forest", 152), gates, scenarios=1),
        PLAIN: forecasts(data, train(data, "plain-forest", 152), gates, scenarios=1),
    }
    short = {
        OURS: (data, ours),
        BLEND: (data, train(data, "lean-forest", 16)),
        f"{BLEND}, from readings alone": (blind, train(blind, "short-forest", 16)),
        "clear-sky persistence": (blind, train(blind, "persistence", 16)),
    }
    delivered, paths = gates[:, None] + DELIVERY, np.array([x.paths for x in bids[OURS]])
    return {
        "observed": site.scored(delivered) / capacity,
        "bids": {
            k: np.array([x.quantiles[DELIVERY] for x in own]) / capacity for k, own in bids.items()
        },
        "paths": paths[..., DELIVERY] / capacity,
        "clearness": forecast_index(site, delivered),
        "observed soon": site.scored(issues[:, None] + SHORT) / capacity,
        "soon": {
            model: np.array(
                [x.quantiles[SHORT] for x in forecasts(*own, issues, scenarios=1, horizon=4)]
            )
            / capacity
            for model, own in short.items()
        },
    }


def forecast_index(site: Site, steps: Any) -> Floats:
    assert site.weather is not None
    assert site.coordinates is not None
    light = site.weather.newest(steps, steps)[site.weather.of_the_site[0].leading]
    return light / clear_ghi(site.coordinates, site.grid, steps).clip(1)


def covered(observed: Floats, quantiles: Floats, chosen: Any = True) -> str:
    known = ~np.isnan(observed) & chosen
    return f"{coverage(observed[known], quantiles[known]):.1f}"


def pvod() -> None:
    cases = [(name, number) for name in STATIONS for number in (1, 2, 3)]
    blocks = in_parallel(block_of, cases)

    def joined(key: str, model: str | None = None) -> Floats:
        return np.concatenate([x[key][model] if model else x[key] for x in blocks])

    observed, soon = joined("observed"), joined("observed soon")
    names = np.concatenate(
        [[name] * len(x["observed"]) for (name, _), x in zip(cases, blocks, strict=True)]
    )
    rows = []
    for model in (OURS, BLEND, PLAIN):
        loss = pinball(observed, joined("bids", model), LEVELS)
        means = [np.nanmean(loss[names == name]) for name in STATIONS]
        rows.append(
            [
                model,
                *(f"{x:.5f}" for x in (*means, np.mean(means))),
                covered(observed, joined("bids", model)),
            ]
        )
    show("PVOD, day ahead, lit steps: pinball loss", ["Model", *STATIONS, "Mean", "Covered"], rows)

    rows = [
        [model, *(f"{x:.5f}" for x in np.nanmean(pinball(soon, joined("soon", model), LEVELS), 0))]
        for model in blocks[0]["soon"]
    ]
    show("The same at short leads", ["Model", "15 min", "1 h", "4 h"], rows)

    is_lit, quantiles, paths = ~np.isnan(observed), joined("bids", OURS), joined("paths")
    of_the_day = is_lit.cumsum(axis=1) / is_lit.sum(axis=1, keepdims=True).clip(1)
    clearness = pd.Series(np.where(is_lit, joined("clearness"), np.nan).ravel()).rank(pct=True)
    thirds = [np.ceil(3 * x) for x in (of_the_day, clearness.to_numpy().reshape(is_lit.shape))]
    energy = np.nansum(observed, axis=1)
    below = ((paths * is_lit[:, None]).sum(axis=2) < energy[:, None]).mean(axis=1)
    shares = [covered(observed, quantiles, third == x) for third in thirds for x in (1, 2, 3)]
    header = ["Morning", "Noon", "Evening", "Cloudy", "Mixed", "Clear", "A day's energy"]
    inside = f"{100 * np.mean((below >= 0.05) & (below <= 0.95)):.1f}"
    show("Coverage of our 90% interval", header, [[*shares, inside]])

    top = quantiles[..., -1]
    is_bright = is_lit & (top > 0.3 * top.max(axis=1, keepdims=True))
    rows = [
        [name, *spells(x < CLOUDY * top, is_bright)]
        for name, x in (("Readings", observed[None]), ("Paths", paths.swapaxes(0, 1)))
    ]
    show("Mean length of a spell, in hours", ["", "Cloudy", "Clear"], rows)


def spells(is_cloudy: Any, is_bright: Any) -> list[str]:
    lengths = []
    for is_in in (is_cloudy & is_bright, ~is_cloudy & is_bright):
        starts = np.diff(is_in.astype(int), prepend=0) > 0
        lengths.append(f"{is_in.sum() / starts.sum() / 4:.2f}")
    return lengths


def fortnights_of(name: str, days: int, has_weather: bool) -> tuple[Floats, Floats]:
    """Six fortnights, each forecast whole from the readings of the `days` before it."""
    (whole,), found = hebei(name).sites, []
    for first in whole.end - 14 * 96 * np.arange(1, 7):
        at = whole.grid.time(first)
        known = slice(at - days * DAY, None if not days else at - whole.grid.step)
        data = hebei(name, known, has_weather=has_weather)
        site = mqrlr.forecast(data, at=at, horizon=FORTNIGHT, scenarios=1, workers=1).site()
        found.append(np.column_stack([whole.scored(first + np.arange(14 * 96)), site.quantiles]))
    both = np.concatenate(found) / whole.capacity[-1]
    return both[:, 0], both[:, 1:]


def new() -> None:
    rows = []
    for days, has_weather in [(0, True), (14, True), (0, False), (14, False)]:
        parts = in_parallel(fortnights_of, [(name, days, has_weather) for name in STATIONS])
        observed, quantiles = map(np.concatenate, zip(*parts, strict=True))
        loss = f"{np.nanmean(pinball(observed, quantiles, LEVELS)):.4f}"
        rows.append([days, "yes" if has_weather else "no", loss, covered(observed, quantiles)])
    show("A new plant, lit steps", ["Days of readings", "Weather", "Pinball", "Covered"], rows)


def total_of(kind: str) -> list[str]:
    """Hornsea 1 and East England's solar, bid at 09:00 for 60 days from one training."""
    table = pd.read_csv(data_file("heftcom_energy_prices.csv.gz"), index_col=0, parse_dates=True)
    table = table.loc["2022-05-01":"2023-07-05", ["wind_mw", "solar_mw"]]
    table["total_mw"] = table["wind_mw"] + table["solar_mw"]
    options: dict[str, Any] = {"column": "total_mw", "capacity": 3600, "technology": kind}
    if kind == "parts":
        options = {"column": ["wind_mw", "solar_mw"], "capacity": [1200, 2400]}
        options |= {"technology": ["wind", "solar"]}
    data = mqrlr.read(table, step="30min", latitude=52.4, longitude=0.65, **options)
    gates = pd.date_range("2023-05-01 09:00", periods=60, freq="D", tz="UTC")
    return day_ahead(data, table["total_mw"], gates)


def day_ahead(data: Dataset, total: pd.Series, gates: pd.DatetimeIndex) -> list[str]:
    steps = slice(15 * data.grid.per_hour, None)
    trained = mqrlr.train(data, at=gates[0], horizon=39, workers=1)
    totals = [x.total for x in mqrlr.replay(data, gates, trained=trained, scenarios=500, workers=1)]
    observed = np.array([total.reindex(x.valid_times)[steps] for x in totals])
    quantiles = np.array([x.quantiles[steps] for x in totals])
    return [f"{np.nanmean(pinball(observed, quantiles, LEVELS)):.4g}", covered(observed, quantiles)]


def with_weather(kind: str) -> list[str]:
    """A wind zone and a solar one of GEFCom2014 as one meter, bid every other day for 150."""
    sun = pd.read_csv(data_file("gefcom2014_solar.csv.gz"), index_col="time", parse_dates=True)
    wind = pd.read_csv(data_file("gefcom2014_wind.csv.gz"), index_col="time", parse_dates=True)
    sun, wind = sun.query("site == 'zone1'"), wind.query("zone == 1").tz_localize("UTC")
    table = (
        wind[["u100", "v100"]].assign(ghi=sun["ghi"], total=wind["power"] + sun["power"]).dropna()
    )
    place = {"latitude": -35.4, "longitude": 149.1, "weather": "u100,v100,ghi"}
    data = mqrlr.read(table, column="total", capacity=2, unit="MW", technology=kind, **place)
    return day_ahead(
        data, table["total"], pd.date_range("2013-07-01 09:00", periods=75, freq="2D", tz="UTC")
    )


def hybrid() -> None:
    labels = {"parts": "Two meters", "hybrid": "One meter, hybrid", "wind": "One meter, as wind"}
    found = in_parallel(total_of, [(kind,) for kind in labels])
    rows = [[label, *own] for label, own in zip(labels.values(), found, strict=True)]
    show("HEFTCom's total from readings alone, day ahead", ["", "Pinball, MW", "Covered"], rows)
    rows = [[labels[kind], *with_weather(kind)] for kind in ("hybrid", "wind")]
    show("Two GEFCom2014 zones added up, with weather", ["", "Pinball", "Covered"], rows)


def cost() -> None:
    """Fifteen months of hours with weather, each."""
    at = pd.Timestamp("2013-07-01", tz="UTC")
    wind = pd.read_csv(data_file("gefcom2014_wind.csv.gz")).query("zone == 1 and time > '2012-04'")
    layout = {"column": "power", "capacity": 1, "unit": "MW", "weather": "u100,v100,u10,v10"}
    rows = []
    for name, data in {
        "wind": mqrlr.read(wind, **layout),
        "solar": canberra(at + 30 * DAY, ZONES[:1]),
    }.items():
        mqrlr.train(data, at=at, horizon=1, workers=1)  # Loads what is loaded once.
        started = time.process_time()
        trained = mqrlr.train(data, at=at, horizon=48, workers=1)
        training, times = time.process_time() - started, pd.date_range(at, periods=25, freq="27h")
        list(mqrlr.replay(data, times, trained=trained, workers=1))
        rows.append(
            [name, f"{training:.1f}", f"{40 * (time.process_time() - started - training):.0f}"]
        )
    show("CPU time", ["", "Training, s", "A run, ms"], rows)


if __name__ == "__main__":
    parts = {"gefcom": gefcom, "pvod": pvod, "new": new, "hybrid": hybrid, "cost": cost}
    for part in sys.argv[1:] or parts:
        parts[part]()
