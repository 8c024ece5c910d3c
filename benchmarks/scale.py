"""Runs from stored models: one site, and up to a thousand. All sites are simulated.

    python benchmarks/scale.py [site] [fleet] [mlforecast] [dask]

Ten sites are trained, on a year of hours with two weather runs a day. A fleet repeats their models
under other names, each in a file of its own. Each site's readings have noise of their own.
"""

import resource
import sys
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from measuring import MQRLR, fresh, seconds, show, watch
from pyarrow import parquet

import mqrlr
from mqrlr.models.model_options import ModelOptions
from mqrlr.sources.simulated import SIMULATED_CAPACITY, simulate_operation
from mqrlr.stores.trained_models import load_trained, save_trained

NOW, HOUR, YEAR = pd.Timestamp("2026-01-01", tz="UTC"), pd.Timedelta("1h"), pd.Timedelta("365D")
TRAINED_SITES, SPEED = 10, "wind_speed_100m"
READING = {"site_column": "site", "capacity": SIMULATED_CAPACITY, "unit": "MW"}
MODELS = Path(".benchmarks/scale-models")


@cache
def simulated_year() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The power by time, and the wind by issue time and time, with a column for each site."""
    farms = [simulate_operation(NOW, 365, seed) for seed in range(TRAINED_SITES)]
    power = pd.concat([farm.power.resample("h").mean() for farm in farms], axis=1)
    runs = [farm.weather.groupby("issue_time").head(48) for farm in farms]
    return power, pd.concat([x.set_index(["issue_time", "valid_time"]) for x in runs], axis=1)


@cache
def write_fleet(sites: int, years: int = 1) -> Path:
    """Long tables, in a Parquet file for each month. Earlier years repeat the last."""
    folder, rng = fresh(f"scale-{sites}-{years}"), np.random.default_rng(0)
    names = pa.array([f"site {number}" for number in range(sites)])
    for kind, column, year in zip(
        ("power", "weather"), ("MW", SPEED), simulated_year(), strict=True
    ):
        (folder / kind).mkdir()
        times = pd.concat(year.index.to_frame(index=False) - x * YEAR for x in range(years))
        times = times.drop_duplicates().sort_values(list(times))
        for month, own in times.groupby(times.iloc[:, 0].dt.strftime("%Y-%m")):
            values = year.to_numpy(np.float32)[own.index][:, np.arange(sites) % TRAINED_SITES]
            values *= 1 - 0.01 * rng.random(values.shape, np.float32)
            rows = pa.Table.from_pandas(own, preserve_index=False)
            rows = rows.take(np.arange(len(own)).repeat(sites))
            rows = rows.append_column("site", names.take(np.tile(np.arange(sites), len(own))))
            rows = rows.append_column(column, pa.array(values.round(2).ravel()))
            parquet.write_table(rows, folder / kind / f"{month}.parquet")
    return folder


def flags_for(folder: Path) -> list[object]:
    flags = [x for name, value in READING.items() for x in (f"--{name.replace('_', '-')}", value)]
    return [folder / "power", "--weather-file", folder / "weather", *flags, "--no-prefect"]


def training(sites: int, out: Path) -> list[object]:
    when = ["--horizon", 48, "--at", (NOW - 6 * HOUR).isoformat()]
    return [*MQRLR, "train", *flags_for(write_fleet(sites)), *when, "--out", out]


@cache
def training_seconds() -> float:
    """Of CPU, for each site."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    watch(training(TRAINED_SITES, MODELS))
    return (sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before) / TRAINED_SITES


@cache
def copy_models(sites: int) -> Path:
    if not (MODELS / "model.json").exists():
        print(f"A training took {training_seconds():.1f} s of CPU.")
    trained, folder = load_trained(MODELS), fresh(f"scale-models-{sites}")
    models = {
        f"site {x}": replace(trained.models[f"site {x % TRAINED_SITES}"], site=f"site {x}")
        for x in range(sites)
    }
    save_trained(replace(trained, models=models), folder)
    return folder


def feed_run(sites: int, years: int = 1, *flags: object) -> tuple[float, float]:
    """Seconds and peak GB of the whole command, for 24 hours and 1,000 paths."""
    command = [*MQRLR, "forecast", *flags_for(write_fleet(sites, years)), "--horizon", 24, *flags]
    command += ["--trained", copy_models(sites), "--at", NOW.isoformat()]
    cost = watch([*command, "--out", out := fresh("scale-feed")])
    assert (run := mqrlr.read_feed(out)).status == "ok", run.manifest["reason"][:1000]
    return cost


def site() -> None:
    trained, folder = mqrlr.load_model(copy_models(1)), write_fleet(1)
    data = mqrlr.read(folder / "power", weather_file=folder / "weather", **READING)
    predict = np.median([seconds(partial(trained.predict, data, NOW)) for _ in range(21)])
    asking = np.median([watch([*MQRLR, "--help"])[0] for _ in range(5)])
    whole = np.median([feed_run(1)[0] for _ in range(5)])
    runs = pd.read_parquet(write_fleet(20) / "weather")
    runs.to_parquet(path := folder / "runs.parquet")
    power = pd.read_parquet(write_fleet(20) / "power").tail(20 * 48)
    reading = np.median(
        [seconds(partial(mqrlr.read, power, weather_file=path, **READING)) for _ in range(3)]
    )
    rows = [
        ["predict in memory, 48 h", f"{predict:.3f}"],
        ["a feed run of one site", f"{whole:.2f}"],
        ["mqrlr --help", f"{asking:.2f}"],
        [f"reading {len(runs):,} rows of weather runs", f"{reading:.2f}"],
        ["the same file in pandas", f"{seconds(partial(pd.read_parquet, path)):.2f}"],
    ]
    show("One site", ["Work", "Seconds"], rows)


def fleet() -> None:
    costs = {case: feed_run(*case) for case in ((100, 1), (1000, 1), (1000, 10))}
    rows = [[*case, f"{taken:.1f}", f"{peak:.2f}"] for case, (taken, peak) in costs.items()]
    show("A feed run", ["Sites", "Years of history", "Seconds", "Peak GB"], rows)


def mlforecast() -> None:
    """One LightGBM model for each level, shared by the sites. It gives no paths."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast

    def joined(sites: int, since: pd.Timestamp) -> pd.DataFrame:
        power, runs = (
            pd.read_parquet(write_fleet(sites) / kind, filters=[(column, ">=", since)])
            for kind, column in (("power", "time"), ("weather", "valid_time"))
        )
        newest = runs.drop_duplicates(["site", "valid_time"], keep="last")
        wind = newest.rename(columns={"valid_time": "time"}).drop(columns="issue_time")
        table = wind.merge(power, how="left").rename(columns={"site": "unique_id", "MW": "y"})
        return table.assign(ds=table.pop("time").dt.tz_localize(None))

    def predict() -> None:
        table = joined(1000, NOW - 48 * HOUR)
        past, coming = table.dropna(), table[table["y"].isna()].drop(columns="y")
        assert len(model.predict(24, new_df=past, X_df=coming)) == 24_000

    learners = {
        f"q{level}": LGBMRegressor(objective="quantile", alpha=level, verbose=-1)
        for level in ModelOptions().quantiles
    }
    model = MLForecast(learners, "h", lags=[1, 2, 3, 24], date_features=["hour"], num_threads=2)
    past, _ = joined(TRAINED_SITES, NOW - YEAR).dropna(), write_fleet(1000)
    theirs = seconds(partial(model.fit, past, static_features=[])), seconds(predict)
    ours = watch(training(TRAINED_SITES, MODELS))[0], feed_run(1000)[0]
    names = f"training {TRAINED_SITES} sites", "forecasting 1,000 from their files"
    rows = [
        [x, f"{a:.1f}", f"{b:.1f}", f"{a / b:.1f}"]
        for x, a, b in zip(names, ours, theirs, strict=True)
    ]
    show("Beside mlforecast, in seconds", ["Work", "mqrlr", "mlforecast", "Ratio"], rows)


def dask() -> None:
    from distributed import LocalCluster

    rows = []
    for workers in (1, 2):
        with LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster:
            remote = ["--dask-address", cluster.scheduler_address]
            feed_run(100, 1, *remote)  # The workers import, and load the compiled code.
            trained = watch([*training(4, fresh("scale-dask")), *remote])[0]
            rows.append([workers, f"{trained:.1f}", f"{feed_run(100, 1, *remote)[0]:.1f}"])
    show("On Dask, in seconds", ["Workers", "Training 4 sites", "A run of 100 sites"], rows)


if __name__ == "__main__":
    parts = {"site": site, "fleet": fleet, "mlforecast": mlforecast, "dask": dask}
    for part in sys.argv[1:] or parts:
        parts[part]()
