"""The benchmarks take hours, so only their imports are checked."""

import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "benchmarks"
#: These need packages that the tests do not install.
APART = {"openstef_worker", "peer"}


def test_every_benchmark_finds_the_names_that_it_imports():
    names = sorted({path.stem for path in FOLDER.glob("*.py")} - APART)
    command = [sys.executable, "-B", "-c", f"import {', '.join(names)}"]
    done = subprocess.run(command, cwd=FOLDER, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
