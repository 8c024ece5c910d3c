"""A simulated fleet of any size: its files, its models, and a feed that has been running.

Ten sites are trained, on a year with two weather runs a day. A fleet repeats their models under
other names, each in a file of its own. Each site's readings have noise of their own.
"""

import resource
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
import pyarrow as pa
from measuring import MQRLR, fresh, watch
from pyarrow import parquet

import mqrlr
from mqrlr.core.roster import Roster
from mqrlr.execution.runner import Runner
from mqrlr.feed.model_files import TrainedFleet, load_trained, save_trained
from mqrlr.feed.opening import writing
from mqrlr.feed.plan import plan_run
from mqrlr.feed.roster import as_member, keep_roster
from mqrlr.feed.training import models_in_force
from mqrlr.io.simulated import SIMULATED_CAPACITY, simulate_operation
from mqrlr.jobs import ForecastJob
from mqrlr.models.plus.forecaster import Plus
from mqrlr.options import ForecastOptions
from mqrlr.training.train import Training, TrainSite

NOW, HOUR, YEAR = pd.Timestamp("2026-01-01", tz="UTC"), pd.Timedelta("1h"), pd.Timedelta("365D")
TRAINED_SITES, SPEED = 10, "wind_speed_100m"
READING = {"site_column": "site", "capacity": SIMULATED_CAPACITY, "unit": "MW"}


class Fleet(NamedTuple):
    sites: int
    days: int = YEAR.days
    step: str = "1h"

    @property
    def name(self) -> str:
        return "-".join(map(str, self))

    def flags(self, at: pd.Timestamp) -> list[object]:
        folder, stated = files_of(self), READING | {"step": self.step, "at": at.isoformat()}
        own = [x for name, value in stated.items() for x in (f"--{name.replace('_', '-')}", value)]
        return [folder / "power", "--weather-file", folder / "weather", *own]

    def command(self, job: str, at: pd.Timestamp, out: Path, *flags: object) -> list[object]:
        return [*MQRLR, job, *self.flags(at), "--no-prefect", "--out", out, *flags]

    def training(self, out: Path) -> list[object]:
        return self.command("train", NOW - 6 * HOUR, out, "--horizon", 48)

    def predicting(self, *flags: object) -> list[str]:
        """The command for 24 hours and 1,000 paths from stored models, into an empty feed."""
        given = ["--trained", models_of(self), "--horizon", 24, *flags]
        return list(map(str, self.command("forecast", NOW, fresh("scale-feed"), *given)))

    def run(self, *flags: object) -> tuple[float, float]:
        """Its seconds and peak GB."""
        cost = watch(command := self.predicting(*flags))
        run = mqrlr.read_feed(command[command.index("--out") + 1])
        assert run.status == "ok", run.manifest["reason"][:1000]
        return cost


@cache
def files_of(fleet: Fleet) -> Path:
    """Long tables, in a Parquet file for each month."""
    folder, rng = fresh(f"scale-{fleet.name}"), np.random.default_rng(0)
    names, sites = pa.array([f"site {number}" for number in range(fleet.sites)]), fleet.sites
    years = _simulated_year(fleet.step)
    for kind, column, year in zip(("power", "weather"), ("MW", SPEED), years, strict=True):
        (folder / kind).mkdir()
        times = year.index.to_frame(index=False)
        times = times[times.iloc[:, 0] >= NOW - 24 * fleet.days * HOUR]
        for month, own in times.groupby(times.iloc[:, 0].dt.strftime("%Y-%m")):
            values = year.to_numpy(np.float32)[own.index][:, np.arange(sites) % TRAINED_SITES]
            values *= 1 - 0.01 * rng.random(values.shape, np.float32)
            rows = pa.Table.from_pandas(own, preserve_index=False)
            rows = rows.take(np.arange(len(own)).repeat(sites))
            rows = rows.append_column("site", names.take(np.tile(np.arange(sites), len(own))))
            rows = rows.append_column(column, pa.array(values.round(2).ravel()))
            parquet.write_table(rows, folder / kind / f"{month}.parquet")
    return folder


@cache
def models_of(fleet: Fleet) -> Path:
    trained, folder = _trained(fleet.step), fresh(f"scale-models-{fleet.name}")
    models = {
        f"site {x}": replace(trained.models[f"site {x % TRAINED_SITES}"], site=f"site {x}")
        for x in range(fleet.sites)
    }
    save_trained(replace(trained, models=models), folder)
    return folder


def running_feed(fleet: Fleet, at: pd.Timestamp) -> Path:
    """A feed as it is after a run `at` a time. Copies stand in for its earlier trainings."""
    folder, out, trained = files_of(fleet), fresh("scale-feed"), _trained(fleet.step)

    def copy(piece: TrainSite) -> Training:
        model = trained.models[f"site {int(piece.site.split()[1]) % TRAINED_SITES}"]
        own = {"site": piece.site, "trained_at": piece.history.issue, "tuned_at": piece.tuned_at}
        return Training(replace(model, **own), "", {})

    stated = {"data": folder / "power", "weather_file": folder / "weather", "step": fleet.step}
    job = ForecastJob(ForecastOptions.checked(READING | stated | {"at": at}), out)
    with job.runner:
        plan = plan_run(job.dataset, job.clock.now, job.options, job.memory, job.market)
    with patch.object(TrainSite, "run", copy), patch.object(Plus, "recalibrate", return_value=None):
        models_in_force(plan, job.memory, Runner(1))
    members = {
        name: as_member(site, (), at.to_pydatetime(), None) for name, site in plan.known.items()
    }
    with writing(out) as book:
        keep_roster(book, Roster(members, {}, is_running=True))
    return out


@cache
def _trained(step: str) -> TrainedFleet:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    watch(Fleet(TRAINED_SITES, step=step).training(folder := fresh(f"scale-models-{step}")))
    taken = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    size = np.mean([path.stat().st_size for path in folder.glob("sites/*")]) / 1e6
    print(f"At {step}, a training takes {taken / TRAINED_SITES:.1f} s of CPU and {size:.2f} MB.")
    return load_trained(folder)


@cache
def _simulated_year(step: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The power by time, and the wind by issue time and time, with a column for each site."""
    farms = [simulate_operation(NOW, YEAR.days, seed) for seed in range(TRAINED_SITES)]
    power = pd.concat([farm.power.resample(step).mean() for farm in farms], axis=1)
    runs = [farm.weather.groupby("issue_time").head(48) for farm in farms]
    return power, pd.concat([x.set_index(["issue_time", "valid_time"]) for x in runs], axis=1)
