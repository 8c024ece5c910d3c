"""The paper's model beside an earlier release of itself, on five real farms.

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


def quantiles(code: Path, farm: str, scratch: Path) -> pd.Series:
    out = scratch / f"{code.name}-{farm}"
    arguments = [data_file("ons_northeast.csv"), farm, BRAZIL[farm], out, *ISSUE_TIMES]
    command = [sys.executable, "-P", "-c", FORECAST, *map(str, arguments)]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(code)}, check=True)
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
    show(f"Against {commit}", ["Farm", "Quantiles", "Largest difference over capacity"], rows)


if __name__ == "__main__":
    main()
