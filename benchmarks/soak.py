"""A 15-minute feed of Ireland's wind, replayed with seeded faults.

    python benchmarks/soak.py [DAYS]

The default model trains daily and forecasts four hours, from a folder of monthly files that grows.
One process makes all runs but those that are killed or doubled, so that a leak would show. A run
is wrong if it differs from that of a second feed, which has the clean data and no faults.
"""

import gc
import os
import resource
import shutil
import subprocess
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from measuring import MQRLR, data_file, fresh, report_progress, show

import mqrlr
from mqrlr.core.forecast import Forecast

START, STEP = pd.Timestamp("2022-03-15", tz="UTC"), pd.Timedelta("15min")
OPTIONS = {"step": "15min", "capacity": 4000, "horizon": 4, "max_gap_hours": 3}
OPTIONS |= {"scenarios": 100, "workers": 1}
#: Each fault with the most runs that it lasts.
FAULTS = {"kill in publishing": 1, "full disk": 6, "half-written input": 2, "late input": 20}
FAULTS |= {"damaged model": 1, "two at once": 1}
FAULTS_A_DAY, KILLED_TRAININGS, CHECKED_WITHOUT_FAULT = 2, 0.3, 0.05


class Soak:
    def __init__(self) -> None:
        self.folder, self.rng = fresh("soak"), np.random.default_rng(0)
        self.feed, self.data = self.folder / "feed", self.folder / "data"
        table = mqrlr.read(
            data_file("ireland_15min.csv.gz"), column="ROI", timezone="Europe/Dublin", step="15min"
        )
        self.power = table.to_frame().set_index("time")["power_mw"].dropna().rename("MW").round(2)
        self.lines = self.power.index.strftime("%FT%RZ,") + self.power.map("{:.2f}\n".format)
        self.data.mkdir()
        for end in pd.date_range("2022-02-01", START.tz_localize(None), freq="MS", tz="UTC"):
            self.deliver(end)

    def deliver(self, end: pd.Timestamp) -> Path:
        """Write the readings before `end`. Late ones may belong to the month before."""
        for month in dict.fromkeys(f"{end - steps * STEP:%Y-%m}" for steps in (96, 1)):
            path = self.data / f"{month}.csv"
            path.write_text("".join(["time,MW\n", *self.lines[: end - STEP].loc[month]]))
        return path

    def run(self, at: pd.Timestamp) -> Forecast | None:
        with suppress(mqrlr.MqrlrError, OSError):
            return mqrlr.forecast(self.data, at=at, out=self.feed, **OPTIONS)
        return None

    def start(self, at: pd.Timestamp) -> subprocess.Popen[str]:
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in OPTIONS.items()]
        command = [*MQRLR, "forecast", self.data, *flags, "--at", at.isoformat(), "--no-prefect"]
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([*map(str, command), "--out", str(self.feed)], **pipes)

    def kill(
        self, at: pd.Timestamp, is_due: Callable[[subprocess.Popen[str]], bool], delay: float
    ) -> bool:
        with self.start(at) as process:
            while process.poll() is None and not is_due(process):
                time.sleep(0.0005)
            time.sleep(delay * self.rng.random())
            process.kill()
        return process.returncode < 0

    def suffer(self, fault: str, at: pd.Timestamp) -> bool:
        """Attempt a run under the fault. Tells whether it struck."""
        if fault == "kill in training":
            return self.kill(at, lambda x: x.stderr.readline().startswith("Training"), 3)
        if fault == "kill in publishing":
            return self.kill(at, lambda _: (self.feed / ".staging").exists(), 0.03)
        if fault == "two at once":
            with self.start(at) as first, self.start(at) as second:
                assert (first.wait(), second.wait()) == (0, 0)
            return True
        if fault == "half-written input":
            content = (path := self.deliver(at)).read_bytes()
            path.write_bytes(content[: len(content) - self.rng.integers(2, 12)])
        if fault == "damaged model":
            path = max(self.feed.glob("models/*/*.npz"))
            path.write_bytes(path.read_bytes()[: self.rng.integers(path.stat().st_size)])
        with files_limited(self.rng.integers(12_000) if fault == "full disk" else None):
            self.run(at)
        return True

    def published(self, at: pd.Timestamp) -> list[Forecast]:
        """Raises if a run, or the one that latest.json names, is not whole."""
        mqrlr.read_feed(self.feed)
        return [mqrlr.read_feed(run) for run in self.feed.glob(f"runs/{at:%Y%m%dT%H%MZ}-*")]

    def is_right(self, run: Forecast) -> bool:
        clean = self.power[: run.issue_time - STEP]
        right = mqrlr.forecast(clean, at=run.issue_time, out=self.folder / "clean", **OPTIONS)
        return np.allclose(run.site().quantiles, right.site().quantiles, rtol=0, atol=1e-6)


@contextmanager
def files_limited(size: int | None) -> Iterator[None]:
    """Writes fail part of the way, as on a full disk. This needs no right to mount one."""
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (usual[0] if size is None else size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def timetable(runs: int, rng: np.random.Generator) -> list[str | None]:
    """Each run's fault. A run without one follows each."""
    faults: list[str | None] = [None]
    while len(faults) < runs:
        fault = str(rng.choice(list(FAULTS)))
        faults += [None] * rng.geometric(FAULTS_A_DAY / 96)
        faults += [fault] * rng.integers(1, FAULTS[fault] + 1)
    return [*faults[: runs - 1], None]


def weigh_the_folder(folder: Path) -> None:
    """The input grows too, so time the same runs in turns: in the whole feed, and in its end."""
    feeds = [fresh("soak-copies") / "whole", Path(".benchmarks/soak-copies/end")]
    for feed, kept in zip(feeds, (slice(-20), slice(-8 * 96, -20)), strict=True):
        shutil.copytree(folder / "feed", feed, copy_function=os.link)
        runs = sorted(feed.glob("runs/*"))
        for run in {*runs} - {*runs[kept]}:
            shutil.rmtree(run)
    taken = defaultdict(list)
    for run in runs[-20:]:
        for feed in feeds:
            gc.collect()  # Else every second run, and so always one feed, may pay for both.
            at, started = pd.Timestamp(run.name.partition("-")[0]), time.process_time()
            mqrlr.forecast(folder / "data", at=at, out=feed, **OPTIONS)
            taken[feed].append(time.process_time() - started)
    rows = [[len([*x.glob("runs/*")]), f"{np.median(taken[x]):.3f}"] for x in feeds]
    show("The last runs again", ["Runs in the folder", "Seconds of CPU"], rows)


def main(days: int) -> None:
    soak, counts, costs = Soak(), defaultdict(Counter), []
    faults, previous, trained_at = timetable(96 * days, soak.rng), None, None
    for number, fault in enumerate(faults):
        report_progress("Runs", number, len(faults))
        at = START + number * STEP
        is_training = trained_at is not None and at == trained_at + 96 * STEP
        if is_training and not (fault or previous) and soak.rng.random() < KILLED_TRAININGS:
            fault = "kill in training"
        if fault != "late input":
            soak.deliver(at)
        started = time.process_time()
        if fault:
            counts[fault]["struck"] += soak.suffer(fault, at)
        elif (made := soak.run(at)) is not None:
            trained_at = pd.Timestamp(made.manifest["trained_at"])
            if not made.manifest["counts"].get("fits"):
                costs.append([time.process_time() - started, psutil.Process().memory_info().rss])
        runs, row = (
            soak.published(at),
            counts[fault or ("first after a fault" if previous else "none")],
        )
        row.update([run.status for run in runs] or ["absent"], runs=1)
        if fault or previous or soak.rng.random() < CHECKED_WITHOUT_FAULT:
            for run in (run for run in runs if run.status == "ok"):
                row.update(checked=1, wrong=not soak.is_right(run))
        previous = fault
    columns = ["runs", "struck", "ok", "degraded", "absent", "checked", "wrong"]
    show(
        "Runs",
        ["Fault", *columns],
        [[x, *(own[y] for y in columns)] for x, own in sorted(counts.items())],
    )
    whole = [mqrlr.read_feed(run).status for run in soak.feed.glob("runs/*")]
    assert len(whole) == sum(own["ok"] + own["degraded"] for own in counts.values())
    print(f"All {len(whole):,} published runs are still there, and whole.")
    fifths = (np.median(part, axis=0) for part in np.array_split(np.array(costs), 5))
    rows = [[x + 1, f"{taken:.3f}", f"{held / 1e6:.0f}"] for x, (taken, held) in enumerate(fifths)]
    show("A run without training", ["Fifth of the replay", "Seconds of CPU", "Resident MB"], rows)
    weigh_the_folder(soak.folder)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30)
