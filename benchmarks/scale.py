"""Runs from stored models: one site, and up to ten thousand. All sites are simulated.

    python benchmarks/scale.py [site] [fleet] [day] [largest] [mlforecast] [dask]

Ten sites are trained, on a year of hours with two weather runs a day. A fleet repeats their models
under other names, each in a file of its own. Each site's readings have noise of their own.
"""

import json
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
from contest import LEVELS
from measuring import MQRLR, ZONES, data_file, fresh, seconds, show, watch
from pyarrow import parquet

import mqrlr
from mqrlr.core.roster import Roster
from mqrlr.jobs import ForecastJob
from mqrlr.scoring.quantile_scores import pinball
from mqrlr.sources.simulated import SIMULATED_CAPACITY, simulate_operation
from mqrlr.stores.feed.folder import FeedStore
from mqrlr.stores.trained_models import load_trained, save_trained
from mqrlr.workflows.execution.runner import Runner
from mqrlr.workflows.feed.plan import plan_run
from mqrlr.workflows.feed.reviewing import Review, review_models
from mqrlr.workflows.feed.sites import as_member
from mqrlr.workflows.feed.training import models_in_force
from mqrlr.workflows.run_options import ForecastOptions
from mqrlr.workflows.train import Training, TrainSite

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
def write_fleet(sites: int, days: int = 365) -> Path:
    """Long tables, in a Parquet file for each month. Earlier years repeat the last."""
    folder, rng = fresh(f"scale-{sites}-{days}"), np.random.default_rng(0)
    names = pa.array([f"site {number}" for number in range(sites)])
    for kind, column, year in zip(
        ("power", "weather"), ("MW", SPEED), simulated_year(), strict=True
    ):
        (folder / kind).mkdir()
        years = range(-(-days // YEAR.days))
        times = pd.concat(year.index.to_frame(index=False) - x * YEAR for x in years)
        times = times[times.iloc[:, 0] >= NOW - 24 * days * HOUR]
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


def feed_run(sites: int, days: int = 365, *flags: object) -> tuple[float, float]:
    """Seconds and peak GB of the whole command, for 24 hours and 1,000 paths."""
    command = [*MQRLR, "forecast", *flags_for(write_fleet(sites, days)), "--horizon", 24, *flags]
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
    costs = {case: feed_run(*case) for case in ((300, 365), (1000, 365))}
    rows = [[*case, f"{taken:.1f}", f"{peak:.2f}"] for case, (taken, peak) in costs.items()]
    show("A feed run", ["Sites", "Days of history", "Seconds", "Peak GB"], rows)
    further = (costs[1000, 365][0] - costs[300, 365][0]) / 700
    size = np.mean([path.stat().st_size for path in MODELS.glob("sites/*")])
    print(f"Each further site takes {1000 * further:.0f} ms. A model has {size / 1e6:.2f} MB.")


def running_feed(sites: int, days: int, at: pd.Timestamp) -> Path:
    """A feed as it is after a run `at` a time. Copies stand in for its earlier trainings."""
    folder, out, copied = (
        write_fleet(sites, days),
        fresh("scale-feed"),
        load_trained(copy_models(1)),
    )

    def copy(piece: TrainSite) -> Training:
        own = {"site": piece.site, "trained_at": piece.history.issue, "tuned_at": piece.tuned_at}
        return Training(replace(copied.models["site 0"], **own), "", {})

    sources = {"data": folder / "power", "weather_file": folder / "weather"}
    job = ForecastJob(ForecastOptions.checked(READING | sources | {"at": at}), out)
    plan = plan_run(job.dataset, job.clock.now, job.options, job.memory)
    with patch.object(TrainSite, "run", copy), patch.object(Review, "run", return_value=[]):
        models = models_in_force(plan, job.memory, Runner(1))
        review_models(plan, models, job.memory.reviews, Runner(1))
    members = {
        name: as_member(site, plan.histories[name], job.options.window, at.to_pydatetime(), None)
        for name, site in plan.known.items()
    }
    job.memory.enrol(Roster(members, {}, is_running=True))
    return out


def next_run(sites: int, days: int, feed: Path, at: pd.Timestamp) -> list[float]:
    """Its seconds, its seconds of CPU, its peak GB, and its trainings with their seconds."""
    command = [*MQRLR, "forecast", *flags_for(write_fleet(sites, days)), "--at", at.isoformat()]
    with busy_seconds() as busy:
        taken, peak = watch([*command, "--out", feed])
    manifest = json.loads((FeedStore(feed).latest() / "manifest.json").read_text())
    assert len(manifest["sites"]) == sites
    trainings = manifest["counts"].get("fits", 0), manifest["timings"].get("Training", 0)
    print(
        manifest["status"], (manifest["reason"] or "")[:200], manifest["timings"], file=sys.stderr
    )
    return [taken, busy[0], peak, *trainings]


@contextmanager
def busy_seconds() -> Iterator[list[float]]:
    """Of the whole machine, since workers that are killed are not counted as children."""
    before, found = sum(psutil.cpu_times()[:3]), list[float]()
    yield found
    found.append(sum(psutil.cpu_times()[:3]) - before)


def show_runs(title: str, runs: list[list[float]]) -> None:
    rows = [[f"{x:.1f}" for x in run] for run in runs]
    show(title, ["Seconds", "Of CPU", "Peak GB", "Trainings", "Their seconds"], rows)


def day() -> None:
    feed = running_feed(1000, 365, NOW - 3 * HOUR)
    runs = [next_run(1000, 365, feed, NOW - hours * HOUR) for hours in (2, 1, 0)]
    show_runs("Three hours of a feed of 1,000 sites", runs)
    print(f"24 such runs take {24 * np.mean(runs, axis=0)[1] / 3600:.2f} core-hours.")


def largest() -> None:
    feed = running_feed(10_000, 120, NOW - HOUR)
    show_runs("A run of 10,000 sites, with 120 days each", [next_run(10_000, 120, feed, NOW)])


def shared_lightgbm() -> Any:
    """mlforecast with one model for each level, which all sites share."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast

    learners = {
        f"q{level}": LGBMRegressor(objective="quantile", alpha=level, verbose=-1)
        for level in LEVELS
    }
    return MLForecast(learners, "h", lags=[1, 2, 3, 24], date_features=["hour"], num_threads=2)


def losses_on_real_farms() -> list[float]:
    """Ours and mlforecast's: 24 hours every 37, in 2013's first half, from a training on 2012.

    It gets each wind of the hours around too. Each level feeds on its own forecast, as it has it.
    """
    table = pd.read_csv(data_file("gefcom2014_wind.csv.gz"), parse_dates=["time"])
    start, layout = pd.Timestamp("2013-01-01", tz="UTC"), {"column": "power", "capacity": 1}
    data = mqrlr.read(table, site_column="zone", weather="u100,v100,u10,v10", **layout)
    issues = pd.date_range(start, periods=117, freq="37h")
    runs = mqrlr.replay(data, issues, trained=mqrlr.train(data, at=start), scenarios=1)
    ours = np.array([[run.sites[zone].quantiles for zone in ZONES] for run in runs])

    rows = table.rename(columns={"zone": "unique_id", "power": "y"}).sort_values(
        ["unique_id", "time"]
    )
    rows["ds"], speed = rows.pop("time").dt.tz_localize(None), np.hypot(rows["u100"], rows["v100"])
    rows = rows.assign(**{f"speed{x}": speed.shift(x).bfill().ffill() for x in range(-3, 4)})
    known, model, theirs = rows.assign(y=rows["y"].ffill()), shared_lightgbm(), []
    model.fit(known[known["ds"] < start.tz_localize(None)], static_features=[])
    observed = []
    for at in issues.tz_localize(None):
        coming = rows[rows["ds"].between(at, at + 23 * HOUR)]
        past = known[known["ds"].between(at - 48 * HOUR, at - HOUR)]
        made = model.predict(24, new_df=past, X_df=coming.drop(columns="y")).filter(regex="^q")
        theirs.append(np.sort(made.to_numpy()).clip(0, 1).reshape(len(ZONES), 24, -1))
        observed.append(coming["y"].to_numpy().reshape(len(ZONES), 24))
    return [
        float(np.nanmean(pinball(np.array(observed), np.array(x), LEVELS))) for x in (ours, theirs)
    ]


def mlforecast() -> None:
    """It draws no paths."""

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

    model = shared_lightgbm()
    past, _ = joined(TRAINED_SITES, NOW - YEAR).dropna(), write_fleet(1000)
    theirs = seconds(partial(model.fit, past, static_features=[])), seconds(predict)
    ours = watch(training(TRAINED_SITES, MODELS))[0], feed_run(1000)[0]
    names = f"training {TRAINED_SITES} sites", "forecasting 1,000 from their files"
    rows = [
        [x, f"{a:.1f}", f"{b:.1f}", f"{a / b:.1f}"]
        for x, a, b in zip(names, ours, theirs, strict=True)
    ]
    a, b = losses_on_real_farms()
    rows.append(["pinball loss on GEFCom2014", f"{a:.4f}", f"{b:.4f}", f"{a / b:.2f}"])
    show("Beside mlforecast, in seconds", ["Work", "mqrlr", "mlforecast", "Ratio"], rows)


def dask() -> None:
    from distributed import LocalCluster

    rows = []
    for workers in (1, 2):
        with LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster:
            remote = ["--dask-address", cluster.scheduler_address]
            feed_run(100, 365, *remote)  # The workers import, and load the compiled code.
            trained = watch([*training(4, fresh("scale-dask")), *remote])[0]
            rows.append([workers, f"{trained:.1f}", f"{feed_run(100, 365, *remote)[0]:.1f}"])
    show("On Dask, in seconds", ["Workers", "Training 4 sites", "A run of 100 sites"], rows)


if __name__ == "__main__":
    parts = {"site": site, "fleet": fleet, "day": day, "largest": largest}
    parts |= {"mlforecast": mlforecast, "dask": dask}
    for part in sys.argv[1:] or parts:
        parts[part]()
