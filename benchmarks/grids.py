"""Seconds to read a GRIB file at 1 and at 1,000 sites: cold, cached, and by cfgrib if installed.

python benchmarks/grids.py [FILE LATITUDE LONGITUDE]

Without a file, it makes a global one of 120 fields at half a degree.
"""

import os
import sys
import tempfile
import warnings
from functools import partial
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import eccodes
import numpy as np
from measuring import seconds, show

from mqrlr.core.coordinates import Coordinates
from mqrlr.io.files.fetch import File
from mqrlr.io.grids.rows import rows_at

GRID = {
    "Ni": 720,
    "Nj": 361,
    "iDirectionIncrementInDegrees": 0.5,
    "jDirectionIncrementInDegrees": 0.5,
    "latitudeOfFirstGridPointInDegrees": 90,
    "latitudeOfLastGridPointInDegrees": -90,
    "longitudeOfFirstGridPointInDegrees": 0,
    "longitudeOfLastGridPointInDegrees": 359.5,
    "bitsPerValue": 12,
}
PARAMETERS = [{"shortName": x} for x in ("10u", "10v", "100u", "100v", "2t", "sp")] + [
    {"typeOfLevel": "isobaricInhPa", "level": level, "shortName": name}
    for name, level in product(("u", "v", "t", "gh", "r", "w"), (1000, 925, 850, 700))
]


def write_run(path: Path) -> None:
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        for step, parameter in product((0, 3, 6, 9), PARAMETERS):
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            for key, value in (GRID | parameter | {"step": step}).items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(message, rng.normal(size=GRID["Ni"] * GRID["Nj"]))
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)


def by_cfgrib(path: Path) -> None:
    """Every field decoded once, and no site interpolated: the least that it could cost."""
    import cfgrib

    with warnings.catch_warnings(action="ignore"):
        for data in cfgrib.open_datasets(str(path), backend_kwargs={"indexpath": ""}):
            data.load()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CACHE_HOME"] = folder
        if sys.argv[1:]:
            path, centre = Path(sys.argv[1]), np.array(sys.argv[2:4], dtype=float)
        else:
            write_run(path := Path(folder) / "run.grib2")
            centre = np.array([50.0, 10.0])
        files = [File(path.name, path.read_bytes())]
        rows_at(files, {"to load the libraries": Coordinates(*centre)})
        rival = f"{seconds(partial(by_cfgrib, path)):.2f}" if find_spec("cfgrib") else ""
        rows = []
        for count in (1, 1000):
            places = centre + np.random.default_rng(0).uniform(-2, 2, (count, 2))
            read = partial(
                rows_at, files, {str(x): Coordinates(*at) for x, at in enumerate(places)}
            )
            rows.append([count, f"{seconds(read):.2f}", f"{seconds(read):.2f}", rival])
        title = f"Seconds to read {path.name}, {len(files[0].content) / 1e6:.1f} MB"
        show(title, ["sites", "cold", "cached", "cfgrib without an index"], rows)


if __name__ == "__main__":
    main()
