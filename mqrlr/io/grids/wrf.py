"""WRF's own output, restated in the CF conventions."""

from typing import Any

import pandas as pd

from mqrlr.core.errors import InputError

_STANDARD_NAMES = {
    "U10": "x_wind",
    "V10": "y_wind",
    "T2": "air_temperature",
    "PSFC": "surface_air_pressure",
}
_TIME_FORMAT = "%Y-%m-%d_%H:%M:%S"


def is_output(data: Any) -> bool:
    return {"XLAT", "XLONG", "Times"} <= set(data.variables)


def as_cf(data: Any, name: str) -> Any:
    """The winds aloft lie between these coordinates, on staggered grids, and so are not read."""
    coordinates = {}
    for wrf_name, usual in (("XLAT", "latitude"), ("XLONG", "longitude")):
        coordinates[usual] = first = data[wrf_name].variable.isel(Time=0, missing_dims="ignore")
        if not first.equals(data[wrf_name].variable.isel(Time=-1, missing_dims="ignore")):
            raise InputError(f"{name} is from a moving nest of WRF. Use a fixed domain's output.")
    times = pd.to_datetime(data["Times"].to_numpy().astype(str), format=_TIME_FORMAT)
    coordinates["valid_time"] = ("Time", times)
    if start := data.attrs.get("SIMULATION_START_DATE") or data.attrs.get("START_DATE"):
        coordinates["issue_time"] = pd.to_datetime(start, format=_TIME_FORMAT)
    data = data.drop_vars(["XLAT", "XLONG", "XTIME"], errors="ignore").assign_coords(coordinates)
    for wrf_name in _STANDARD_NAMES.keys() & set(data.variables):
        data[wrf_name].attrs["standard_name"] = _STANDARD_NAMES[wrf_name]
    return data
