"""Runs from stored models: one site, and up to ten thousand. All sites are simulated.

    python benchmarks/scale.py [site] [few] [fleet] [dask] [day] [quarters] [largest]

`largest` takes a quarter of an hour, and 85 GB of free disk. With less, it writes no paths.
"""

import json
import resource
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from measuring import MQRLR, fill_a_week, seconds, show, usage_of, watch
from simulated_fleet import HOUR, NOW, READING, Fleet, files_of, models_of, running_feed

import mqrlr
from mqrlr.core.numerics.arrays import Floats
from mqrlr.feed.runs import latest_run


def site() -> None:
    trained, folder = mqrlr.load_model(models_of(Fleet(1))), files_of(Fleet(1))
    data = mqrlr.read(folder / "power", weather_file=folder / "weather", **READING)
    predict = np.median([seconds(partial(trained.predict, data, NOW)) for _ in range(21)])
    asking = np.median([watch([*MQRLR, "--help"])[0] for _ in range(5)])
    whole = np.median([Fleet(1).run()[0] for _ in range(5)])
    runs = pd.read_parquet(files_of(Fleet(20)) / "weather")
    runs.to_parquet(path := folder / "runs.parquet")
    power = pd.read_parquet(files_of(Fleet(20)) / "power").tail(20 * 48)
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
    """Medians of three rounds, since the difference of two single runs is mostly noise."""
    rounds = [[Fleet(sites).run() for sites in (300, 1000)] for _ in range(3)]
    costs = dict(zip((300, 1000), np.median(rounds, axis=0), strict=True))
    rows = [[sites, f"{taken:.1f}", f"{peak:.2f}"] for sites, (taken, peak) in costs.items()]
    show("A feed run", ["Sites", "Seconds", "Peak GB"], rows)
    print(f"Each further site takes {1000 * (costs[1000][0] - costs[300][0]) / 700:.1f} ms.")


def next_runs(title: str, own: Fleet, feed: Path, times: list[pd.Timestamp]) -> float:
    """Shows what each takes, and gives their mean seconds of CPU."""
    rows = []
    for at in times:
        usage = usage_of(own.command("forecast", at, feed))
        manifest = json.loads((latest_run(feed) / "manifest.json").read_text())
        assert len(manifest["sites"]) == own.sites
        timings, reason = manifest["timings"], str(manifest["reason"])[:200]
        rows.append([*usage, manifest["counts"].get("fits", 0), timings.get("Training", 0)])
        print(manifest["status"], reason, timings, file=sys.stderr)
    header = ["Seconds", "Peak GB", "Without mapped files", "Seconds of CPU", "Trainings"]
    show(title, [*header, "Their seconds"], [[f"{x:.1f}" for x in row] for row in rows])
    return float(np.mean(rows, axis=0)[3])


def day() -> None:
    """Four runs come first, to score the week that is logged as the feed's past."""
    own, times = Fleet(1000), list(pd.date_range(end=NOW, periods=9, freq=HOUR))
    feed = running_feed(own, times[0])
    watch(own.command("forecast", times[1], feed))
    fill_a_week(feed)
    for at in times[2:6]:
        watch(own.command("forecast", at, feed))
    busy = next_runs("Three hours of a feed of 1,000 sites", own, feed, times[6:])
    print(f"24 such runs take {24 * busy / 3600:.2f} core-hours.")


def largest(sites: int = 10_000) -> None:
    own = Fleet(sites, 120, "15min")
    feed = running_feed(own, NOW - HOUR / 4)
    next_runs(f"A run of {sites:,} sites at 15 minutes", own, feed, [NOW])
    files = {x.name: x.stat().st_size for x in latest_run(feed).iterdir()}
    paths = files.get("scenarios.parquet", 0)
    print(f"{sum(files.values()) / 1e9:.2f} GB, of which {paths / 1e9:.2f} paths")


def dask() -> None:
    from distributed import LocalCluster

    def cpu() -> Floats:
        """Of the commands that have ended, which were the client; and of the cluster."""
        cluster = [x.cpu_times() for x in (psutil.Process(), *psutil.Process().children(True))]
        client = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([sum(client[:2]), sum(x.user + x.system for x in cluster)])

    def cost(sites: int, address: str) -> Floats:
        command = Fleet(sites).predicting("--dask-address", address)
        before, taken = (
            cpu(),
            seconds(partial(subprocess.run, command, capture_output=True, check=True)),
        )
        return np.append(taken, cpu() - before)

    rows = []
    for workers in (1, 2):
        with LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster:
            cost(300, address := cluster.scheduler_address)  # The workers load their code.
            rounds = [[cost(sites, address) for sites in (300, 1000)] for _ in range(3)]
        few, many = np.median(rounds, axis=0)
        _, client, others = 1000 * (many - few) / 700
        share = f"{client / (client + others):.2f}"
        rows.append([workers, f"{many[0]:.1f}", f"{client:.1f}", f"{others:.1f}", share])
    header = ["Workers", "1,000 sites, s", "A further site: client, ms", "Cluster, ms", "Share"]
    show("On Dask", header, rows)


def few() -> None:
    rounds = [[Fleet(40).run(*x)[0] for x in ([], ["--workers", 1])] for _ in range(7)]
    row = [f"{x:.2f}" for x in np.median(rounds, axis=0)]
    show("A run of 40 sites, in seconds", ["The default workers", "--workers 1"], [row])


if __name__ == "__main__":
    parts = {"site": site, "fleet": fleet, "day": day, "few": few, "dask": dask}
    parts |= {"quarters": partial(largest, 1000), "largest": largest}
    for part in sys.argv[1:] or parts:
        parts[part]()
