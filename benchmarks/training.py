"""How often training pays, and what a year of bids costs, on real farms of GEFCom2012.

    python benchmarks/training.py [cadence] [drift] [year]

`cadence` and `drift` chose the default, so they keep to 2010. The drifts are simulated.
"""

import sys
import time
from collections.abc import Callable

import numpy as np
import pandas as pd
from contest import LEVELS, coverage
from measuring import data_file, in_parallel, show

import mqrlr
from mqrlr.scoring.quantile_scores import pinball

#: The first reading, the first bid, the number of bids, and the intervals that are tried.
AGES = {
    "Days 16 to 57": ("2010-03-01", "2010-03-17", 42, ["1d", "7d"]),
    "After a year": ("2009-07-01", "2010-08-01", 56, ["2d", "7d", "14d", "28d"]),
}
FARMS = ["wp4", "wp5"]
#: From their start on, the factors of the power and of the forecast wind.
DRIFTS = {"The farm loses a tenth": (0.9, 1.0), "The provider's wind gains a tenth": (1.0, 1.1)}


def bids(
    farm: str, first: str, start: str, days: int, drift: str = "", **options: object
) -> list[float]:
    """The pinball loss and the coverage of a bid at 10:00 each day, and the seconds of CPU."""
    power = pd.read_csv(data_file("gefcom2012_power.csv.gz"), index_col=0, parse_dates=True)
    weather = pd.read_csv(data_file("gefcom2012_weather.csv.gz"))
    of_power, of_wind = DRIFTS.get(drift, (1.0, 1.0))
    power.loc[start:] *= of_power
    weather.loc[weather["issue_time"] >= start, ["u", "v"]] *= of_wind
    data = mqrlr.read(power[farm][first:], capacity=1, unit="MW", weather_file=weather)
    gates, started = pd.date_range(f"{start} 10:00", periods=days), time.process_time()
    runs = mqrlr.replay(data, gates, day_ahead="UTC", gate="11:00", **options)
    rows = pd.concat(run.day_ahead for run in runs).set_index("valid_time")
    observed, quantiles = power[farm][rows.index].to_numpy(), rows.filter(regex=r"^p\d").to_numpy()
    known = ~np.isnan(observed)
    loss = float(pinball(observed[known], quantiles[known], LEVELS).mean())
    return [loss, coverage(observed[known], quantiles[known]), time.process_time() - started]


def every(farm: str, age: str, interval: str) -> list[float]:
    return bids(farm, *AGES[age][:3], train_every=interval, workers=1)


def compare(
    title: str, label: str, work: Callable[..., object], cases: list[tuple[str, str]]
) -> None:
    found = in_parallel(work, [(farm, *case) for case in cases for farm in FARMS])
    means = np.reshape(found, (len(cases), len(FARMS), -1)).mean(axis=1)
    rows = [
        [*case, f"{loss:.5f}", f"{covered:.1f}", f"{seconds:.0f}"]
        for case, (loss, covered, seconds) in zip(cases, means, strict=True)
    ]
    show(title, [label, "Trained every", "Pinball", "Coverage", "CPU, s"], rows)


def cadence() -> None:
    cases = [(age, interval) for age in AGES for interval in AGES[age][3]]
    compare("Day ahead", "The farm's age", every, cases)


def drifting(farm: str, drift: str, interval: str) -> list[float]:
    return bids(farm, "2009-07-01", "2010-10-01", 14, drift, train_every=interval, workers=1)


def drift() -> None:
    """Two weeks from a change on, which is the most that a trigger for training could gain."""
    cases = [(name, interval) for name in DRIFTS for interval in ("1d", "7d")]
    compare("While it drifts", "Change", drifting, cases)


def year() -> None:
    started = time.perf_counter()
    loss, covered, seconds = bids("wp4", "2009-07-01", "2010-01-01", 365)
    figures = [f"{time.perf_counter() - started:.0f}", f"{seconds:.0f}", f"{loss:.5f}"]
    header = ["Seconds", "Of CPU", "Pinball", "Coverage"]
    show("A year of one farm's bids, with the defaults", header, [[*figures, f"{covered:.1f}"]])


if __name__ == "__main__":
    for part in sys.argv[1:] or ("cadence", "drift", "year"):
        {"cadence": cadence, "drift": drift, "year": year}[part]()
