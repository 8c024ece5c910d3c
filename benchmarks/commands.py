"""Time and memory of whole commands, Prefect's server and the workers included.

    python benchmarks/commands.py [standard] [paper] [feed] [quarters] [demo]

Results stay in .benchmarks/, and each run starts from an empty folder there.
"""

import json
import resource
import sys
from collections.abc import Iterator

import numpy as np
from measuring import MQRLR, data_file, fill_a_week, fresh, show, watch

Measured = Iterator[tuple[str, float, float]]


def icaraizinho() -> list[object]:
    return [data_file("ons_northeast.csv"), "--column", "ICARAIZINHO", "--capacity", 54.6]


def study(protocol: str) -> Measured:
    out = fresh(protocol)
    cost = watch([*MQRLR, "compare", *icaraizinho(), "--protocol", protocol, "--out", out])
    counts = json.loads((out / "manifest.json").read_text())["counts"]
    solves = f"{counts['solves']:,} solves, {counts['highs_fallbacks']} fell back to HiGHS"
    yield f"compare, {protocol} protocol ({solves})", *cost


def feed() -> Measured:
    zone = [data_file("gefcom2014_wind.csv.gz"), "--column", "power", "--where", "zone=1"]
    zone += ["--capacity", 1, "--weather", "u100,v100,u10,v10"]
    cases = {
        "mqr-lr": [*icaraizinho(), "--model", "mqr-lr"],
        "mqr-lr-plus": icaraizinho(),
        "mqr-lr-plus with weather": zone,
    }
    for name, data in cases.items():
        command = [*MQRLR, "forecast", *data, "--horizon", 48]
        command += ["--no-prefect", "--out", out := fresh("feed")]
        yield f"forecast, {name}, first run", *watch([*command, "--at", "2012-09-10T00:00"])
        fill_a_week(out)
        yield f"forecast, {name}, next hour", *watch([*command, "--at", "2012-09-10T01:00"])


def quarters() -> Measured:
    """A year of the Republic of Ireland's quarter-hours. Seconds of training are those of CPU."""
    folder = fresh("quarters")
    data = [data_file("ireland_15min.csv.gz"), "--column", "ROI", "--timezone", "Europe/Dublin"]
    data += ["--step", "15min", "--horizon", 48, "--no-prefect"]
    train = [*MQRLR, "train", *data, "--at", "2022-12-20T00:00", "--out", folder / "model"]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    _, peak = watch(train)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    yield "train, 48 h at 15 min (CPU)", sum(after[:2]) - sum(before[:2]), peak
    command = [*MQRLR, "forecast", *data, "--trained", folder / "model", "--out", folder / "feed"]
    watch([*command, "--at", "2022-12-20T10:30"])
    fill_a_week(folder / "feed")
    yield "forecast from that model", *watch([*command, "--at", "2022-12-20T10:45"])


def demo() -> Measured:
    yield "demo", *watch([*MQRLR, "demo", "--out", fresh("demo")])


def main() -> None:
    parts = {"standard": study("standard"), "paper": study("paper")}
    parts |= {"feed": feed(), "quarters": quarters(), "demo": demo()}
    measured = [row for name in sys.argv[1:] or parts for row in parts[name]]
    rows = [[name, f"{seconds:.1f}", np.round(peak, 2)] for name, seconds, peak in measured]
    show("Commands", ["Command", "Seconds", "Peak GB"], rows)


if __name__ == "__main__":
    main()
