"""A GRIB file in one pass, with each field decoded once for all sites."""

import threading
from collections import defaultdict
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.variable import Quantity
from mqrlr.io.grids.fields import STAMP, GridFields, Kind, PointSeries
from mqrlr.io.grids.grib_keys import GribMessage
from mqrlr.io.grids.meaning import is_angle
from mqrlr.io.grids.points import Neighbours, bilinear, inverse_distance

#: ecCodes' own marker, 9999, is a possible pressure or height.
_MISSING = float(np.finfo(np.float32).max)
_WITHOUT_COORDINATES = {
    "unstructured_grid": "is on an unstructured grid, such as ICON's icosahedral one, and carries "
    "no coordinates. Use the regular-lat-lon files, or remap it with cdo.",
    "sh": "holds spherical harmonics, not values at places. Ask for it on a regular grid.",
}
#: Whether a message may hold several fields is a setting of the whole process.
_ONE_READER = threading.Lock()


def read_grib(path: Path, name: str, sites: Floats, grids: dict[str, Neighbours]) -> GridFields:
    """`grids` keeps the weights of each grid that is met, for the next file."""
    parts: dict[Kind, list[PointSeries]] = defaultdict(list)
    seen: dict[object, list[bytes]] = defaultdict(list)
    inside, refusal = np.zeros(len(sites), dtype=bool), None
    with _ONE_READER, closing(_messages(path)) as messages:
        for message in messages:
            if (grid_type := message.text("gridType")) in _WITHOUT_COORDINATES:
                refusal = _WITHOUT_COORDINATES[grid_type]
                continue
            if (grid := message.text("md5GridSection")) not in grids:
                _require_usual_order(message, name)
                grids[grid] = _neighbours(message, sites)
            inside |= grids[grid].inside
            kind, stamp = message.kind(), message.stamp()
            values = _values(message, kind, grids[grid])
            versions = seen[kind, stamp, grid, message.text("expver")]
            if values.tobytes() not in versions:
                versions.append(values.tobytes())
                parts[_set_apart(kind, len(versions))].append(
                    PointSeries(np.array([stamp], STAMP), values[None])
                )
    if not parts:
        raise InputError(f"{name} {refusal or 'holds no whole GRIB message. Fetch it again.'}")
    return GridFields(
        {kind: PointSeries.concatenate(series) for kind, series in parts.items()}, inside
    )


def _set_apart(kind: Kind, number: int) -> Kind:
    """Fields that differ by a key which is not read here must not pass for one."""
    if number == 1:
        return kind
    variable = replace(kind.variable, quantity=Quantity.OTHER, height=None, level=f"field {number}")
    return replace(kind, name=f"{kind.name}_{kind.tag}_field{number}", variable=variable)


def _messages(path: Path) -> Generator[GribMessage]:
    import eccodes

    # NCEP packs u and v into one message. ecCodes finds the second only in a file, not in memory.
    with path.open("rb") as stream:
        eccodes.codes_grib_multi_support_on()
        try:
            while (handle := eccodes.codes_grib_new_from_file(stream)) is not None:
                try:
                    yield GribMessage(handle)
                finally:
                    eccodes.codes_release(handle)
        finally:
            eccodes.codes_grib_multi_support_reset_file(stream)
            eccodes.codes_grib_multi_support_off()


def _require_usual_order(message: GribMessage, name: str) -> None:
    """ecCodes lays a projection out east and north from its first point, whatever the flags say."""
    flags = ("iScansNegatively", "jScansPositively", "jPointsAreConsecutive")
    is_projected = message.text("gridType") in ("lambert", "polar_stereographic", "mercator")
    if is_projected and tuple(map(message.get, flags)) != (0, 1, 0):
        raise InputError(
            f"{name} is on a projection whose rows do not start in the south-west, so its points "
            "cannot be placed. Remap it to latitudes and longitudes, as with wgrib2 -new_grid."
        )


def _neighbours(message: GribMessage, sites: Floats) -> Neighbours:
    import eccodes

    latitudes, longitudes = (
        eccodes.codes_get_array(message.handle, key) for key in ("latitudes", "longitudes")
    )
    rows, columns = message.get("Nj") or 0, message.get("Ni") or 0
    if rows * columns != len(latitudes):  # Such as a reduced Gaussian grid.
        return inverse_distance(latitudes, longitudes, sites)
    is_by_column = bool(message.get("jPointsAreConsecutive"))
    shape = (columns, rows) if is_by_column else (rows, columns)
    # The place in the message of each point, by row and column.
    order = np.arange(len(latitudes)).reshape(shape)
    latitudes, longitudes = latitudes.reshape(shape), longitudes.reshape(shape)
    if message.get("alternativeRowScanning"):  # ecCodes lists the coordinates as if it were not.
        order[1::2] = order[1::2, ::-1]
    if is_by_column:
        order, latitudes, longitudes = order.T, latitudes.T, longitudes.T
    if message.text("gridType") in ("regular_ll", "regular_gg"):
        found = bilinear(latitudes[:, 0], longitudes[0], sites)
    else:
        found = inverse_distance(latitudes, longitudes, sites)
    return replace(found, cells=order.ravel()[found.cells])


def _values(message: GribMessage, kind: Kind, neighbours: Neighbours) -> Floats:
    import eccodes

    if not neighbours.inside.any():
        return np.full(len(neighbours.cells), np.nan)
    eccodes.codes_set(message.handle, "missingValue", _MISSING)
    near = eccodes.codes_get_values(message.handle)[neighbours.cells]
    near[near == _MISSING] = np.nan
    return neighbours.mean(near, is_angle(kind.name, message.text("name"), kind.variable.unit))
