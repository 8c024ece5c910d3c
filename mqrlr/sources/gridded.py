"""NetCDF and GRIB grids, through xarray, to a table of the values at each site."""

import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.site import Position
from mqrlr.sources.files.fetch import File
from mqrlr.sources.files.typed import frame_columns
from mqrlr.sources.table import Table, from_columns

_NETCDF, _GRIB = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"), b"GRIB"
_ISSUE_NAMES = (
    "forecast_reference_time|reference_time|reftime|issue_time|init_time|run|initial_time"
)
_LEAD_NAMES = "step|lead|lead_?time|forecast_period|forecast_hour|prediction_timedelta"
_HEIGHT_NAMES = "heightAboveGround|height\\w*|altitude|level|lev|z"
_MEMBER_NAMES = "number|member|realization|ensemble_member|expver"


def is_gridded(file: File) -> bool:
    return file.content.startswith((*_NETCDF, _GRIB))


def table_at(files: list[File], positions: Mapping[str, Position | None]) -> Table:
    """Columns `site`, `time`, perhaps `issue_time`, and each variable at each of its heights."""
    if not all(positions.values()):
        raise InputError(f"{files[0].name} is a grid. Say where: give --latitude and --longitude.")
    series = []
    for file in files:
        try:
            with warnings.catch_warnings(action="ignore"), ExitStack() as stack:
                for grid in _opened(file, stack):
                    for name, position in positions.items():
                        assert position is not None
                        series += [x.assign(site=name) for x in _at(grid, position, file.name)]
        except InputError:
            raise
        except ImportError:
            raise InputError(f"{file.name} needs an extra: pip install 'mqrlr[grids]'.") from None
        except Exception as error:  # Each format's library has exceptions of its own.
            raise InputError(f"{file.name} cannot be read as a weather grid: {error}") from None
    if not series:
        raise InputError(f"{files[0].name} has no variable over latitude, longitude and time.")
    rows = pd.concat(series)
    keys = [name for name in ("site", "issue_time", "time") if name in rows]
    rows = rows.groupby(keys, sort=False, dropna=False).first().reset_index()
    return from_columns(frame_columns(rows, files[0].name), files[0].name, "weather grid")


def _opened(file: File, stack: ExitStack) -> list[Any]:
    import xarray

    path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "grid"
    path.write_bytes(file.content)
    if not file.content.startswith(_GRIB):
        return [
            stack.enter_context(xarray.open_dataset(path, engine="netcdf4", decode_timedelta=True))
        ]
    import cfgrib

    return list(
        cfgrib.open_datasets(str(path), backend_kwargs={"indexpath": "", "errors": "raise"})
    )


def _at(grid: Any, position: Position, file: str) -> Iterator[pd.DataFrame]:
    latitude, longitude = (
        _named(grid.variables, "lat(itude)?"),
        _named(grid.variables, "lon(g|gitude)?"),
    )
    if latitude is None or longitude is None:
        return
    points, weights = _weights(grid[latitude], grid[longitude], position, file)
    for name, variable in grid.data_vars.items():
        if points.keys() <= set(variable.dims) and name not in (latitude, longitude):
            near = variable.isel(_indexers(points)) if points else variable.expand_dims("point")
            unit = str(variable.attrs.get("units", ""))
            is_angle = unit.lower().startswith("deg") and "dir" in str(name).lower()
            values = np.exp(1j * np.radians(near)) if is_angle else near
            mean = (values.transpose(..., "point") * weights).sum("point", skipna=False)
            mean = mean.mean([x for x in mean.dims if re.fullmatch(_MEMBER_NAMES, x)])
            if is_angle:
                mean = mean.copy(data=np.degrees(np.angle(mean)) % 360)
            yield from _columns(mean, str(name), unit, grid)


def _indexers(points: Mapping[str, Ints]) -> dict[str, Any]:
    import xarray

    return {dimension: xarray.DataArray(x, dims="point") for dimension, x in points.items()}


def _weights(
    latitudes: Any, longitudes: Any, position: Position, file: str
) -> tuple[dict[str, Ints], Floats]:
    """Bilinear on a regular grid. On any other, inverse distance to the four nearest points."""
    north = latitudes.to_numpy() - position.latitude
    east = (longitudes.to_numpy() - position.longitude + 180) % 360 - 180
    outside = InputError(
        f"{position.latitude}, {position.longitude} is outside the grid of {file}. "
        "Check --latitude and --longitude."
    )
    if north.ndim == 0:
        if np.hypot(north, east) > 1:
            raise outside
        return {}, np.ones(1)
    if latitudes.dims != longitudes.dims:
        (rows, by_row), (columns, by_column) = (_bracket(x, outside) for x in (north, east))
        points = {latitudes.dims[0]: rows.repeat(2), longitudes.dims[0]: np.tile(columns, 2)}
        return points, np.outer(by_row, by_column).ravel()
    distance = np.hypot(north, east * np.cos(np.radians(position.latitude))).ravel()
    nearest = np.argsort(distance)[:4]
    if distance[nearest[0]] > 1:
        raise outside
    weights = 1 / np.maximum(distance[nearest], 1e-9) ** 2
    return dict(
        zip(latitudes.dims, np.unravel_index(nearest, north.shape), strict=True)
    ), weights / weights.sum()


def _bracket(offsets: Floats, outside: InputError) -> tuple[Ints, Floats]:
    """The grid lines to either side of 0, and their weights."""
    if abs(offsets[nearest := np.abs(offsets).argmin()]) < (0.5 if len(offsets) == 1 else 1e-6):
        return np.array([nearest, nearest]), np.array([1.0, 0.0])
    below, above = np.where(offsets < 0, offsets, -np.inf), np.where(offsets > 0, offsets, np.inf)
    if (width := above.min() - below.max()) > 10:
        raise outside
    return np.array([below.argmax(), above.argmin()]), np.array([above.min(), -below.max()]) / width


def _columns(values: Any, name: str, unit: str, grid: Any) -> Iterator[pd.DataFrame]:
    rows = values.expand_dims("row").to_dataframe("value").reset_index()
    times = [x for x in rows if pd.api.types.is_datetime64_any_dtype(rows[x])]
    lead, issue = _named(rows, _LEAD_NAMES), _named(times, _ISSUE_NAMES)
    valid = _named(times, "valid_time") or next((x for x in times if x != issue), None)
    if lead and not issue:  # GRIB calls the issue time `time`.
        issue = next((x for x in times if x != "valid_time"), None)
    if lead and issue and valid in (None, issue):
        is_duration = pd.api.types.is_timedelta64_dtype(rows[lead])
        valid, ahead = "valid_time", rows[lead] if is_duration else pd.to_timedelta(rows[lead], "h")
        rows[valid] = rows[issue] + ahead
    if valid is None:
        return
    table = pd.DataFrame({"time": rows[valid].dt.tz_localize("UTC")})
    if issue:
        table["issue_time"] = rows[issue].dt.tz_localize("UTC")
    elif declared := _named(grid.variables, _ISSUE_NAMES):
        table["issue_time"] = pd.Timestamp(grid[declared].to_numpy().item(), tz="UTC")
    height = _named(values.dims, _HEIGHT_NAMES)
    for level, own in rows.groupby(height) if height else [(None, rows)]:
        label = name if level is None else f"{name}_{level:g}m"
        yield table.loc[own.index].assign(**{f"{label} ({unit})" if unit else label: own["value"]})


def _named(names: Any, pattern: str) -> str | None:
    return next((str(x) for x in names if re.fullmatch(pattern, str(x), re.IGNORECASE)), None)
