"""This code beside an earlier release: the paper's model, and hours from finer readings.

    python benchmarks/released.py [COMMIT]

It needs a git checkout. Both versions tune, fit and simulate from scratch at each issue time.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from measuring import BRAZIL, data_file, show

ISSUE_TIMES = ("2011-06-01T05:00", "2012-01-02T00:00", "2012-08-15T11:00")
FORECAST = """
import sys, mqrlr
data, farm, capacity, out, *times = sys.argv[1:]
dataset = mqrlr.read(data, column=farm, capacity=capacity)
for number, at in enumerate(times):
    run = mqrlr.forecast(dataset, model="mqr-lr", at=at, horizon=48)
    run.quantiles.to_parquet(f"{out}-{number}.parquet")
"""


COMPARE = """
import sys, mqrlr
data, column, zone, start, out = sys.argv[1:]
spans = {"test_start": start, "test_hours": 1400, "others_refit_every": 700, "horizons": 1}
result = mqrlr.compare(data, column=column, timezone=zone, models="mqr-lr-plus", **spans)
result.scores.to_parquet(out)
"""
FINER = {
    "ROI": ("ireland_15min.csv.gz", "Europe/Dublin", "2022-10-01"),
    "NI": ("ireland_15min.csv.gz", "Europe/Dublin", "2022-10-01"),
    "power_mw": ("enacel_30min.csv.gz", "UTC", "2013-06-01"),
}


def run(code: Path, program: str, *arguments: object) -> None:
    command = [sys.executable, "-P", "-c", program, *map(str, arguments)]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(code)}, check=True)


def loss_at_one_hour(code: Path, column: str, scratch: Path) -> float:
    file, zone, start = FINER[column]
    run(code, COMPARE, data_file(file), column, zone, start, out := scratch / "scores.parquet")
    return float(pd.read_parquet(out)["pinball"].iloc[0])


def quantiles(code: Path, farm: str, scratch: Path) -> pd.Series:
    out = scratch / f"{code.name}-{farm}"
    run(code, FORECAST, data_file("ons_northeast.csv"), farm, BRAZIL[farm], out, *ISSUE_TIMES)
    return pd.concat(map(pd.read_parquet, sorted(scratch.glob(f"{out.name}-*"))))["power_mw"]


def main() -> None:
    commit, root = (sys.argv[1:] or ["9f879c0"])[0], Path(__file__).parents[1]
    with tempfile.TemporaryDirectory() as folder:
        scratch, rows = Path(folder), []
        subprocess.run(["git", "clone", "-q", root, scratch / "released"], check=True)
        subprocess.run(["git", "-C", scratch / "released", "checkout", "-q", commit], check=True)
        for farm, capacity in BRAZIL.items():
            now, then = (quantiles(code, farm, scratch) for code in (root, scratch / "released"))
            rows.append([farm, len(now), f"{(now - then).abs().max() / capacity:.1e}"])
        show(f"mqr-lr against {commit}", ["Farm", "Quantiles", "Largest gap over capacity"], rows)
        rows = []
        for column, (file, *_) in FINER.items():
            now, then = (loss_at_one_hour(x, column, scratch) for x in (root, scratch / "released"))
            rows.append([f"{file}, {column}", f"{now / then:.3f}"])
    show(f"mqr-lr-plus at 1 h against {commit}", ["Series", "Ratio of pinball loss"], rows)


if __name__ == "__main__":
    main()
