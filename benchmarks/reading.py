"""Time and peak memory of reading years of 10-minute SCADA data.

python benchmarks/reading.py
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from mqrlr import read

YEARS = (1, 10, 20)
DIALECTS = {
    "ISO, comma": {"date_format": "%Y-%m-%d %H:%M:%S"},
    "day first, decimal comma": {"date_format": "%d.%m.%Y %H:%M", "sep": ";", "decimal": ","},
}
ZONE = "Europe/Berlin"


def write_export(path: Path, years: int, dialect: str) -> None:
    times = pd.date_range("2004-01-01", periods=years * 52_560, freq="10min", tz=ZONE, name="Time")
    scales = {"Power (kW)": 3600, "Wind speed (m/s)": 25, "Direction (deg)": 360}
    rng = np.random.default_rng(0)
    columns = {name: rng.uniform(0, top, len(times)).round(2) for name, top in scales.items()}
    pd.DataFrame(columns, times.tz_localize(None)).to_csv(path, **DIALECTS[dialect])


def measure(path: Path) -> tuple[float, float]:
    """Seconds to read, and the peak MB of the whole process."""
    start = time.perf_counter()
    read(path, timezone=ZONE)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    print("| dialect | years | file, MB | seconds | peak memory, MB |\n|---|---|---|---|---|")
    # A fresh process for each task, so that no peak carries over.
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "export.csv"
        for dialect in DIALECTS:
            for years in YEARS:
                pool.submit(write_export, path, years, dialect).result()
                seconds, peak = pool.submit(measure, path).result()
                size = path.stat().st_size / 2**20
                print(f"| {dialect} | {years} | {size:.0f} | {seconds:.1f} | {peak:.0f} |")


if __name__ == "__main__":
    main()
