"""A NetCDF file through xarray: which axes are place, time and member, and the values on them."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.variable import Timing
from mqrlr.io.grids import cf, meaning, wrf
from mqrlr.io.grids.fields import STAMP, UNKNOWN, GridFields, Kind, PointSeries
from mqrlr.io.grids.points import Neighbours, bilinear, inverse_distance

_ISSUE = "forecast_reference_time|reference_time|reftime|issue_time|init_time|run|initial_time"
_LEAD = "step|lead|lead_?time|forecast_period|forecast_hour|prediction_timedelta"
_MEMBER = "number|member|realization|ensemble_member|ens|ensemble"
#: ERA5's final and preliminary data, of which each time has one.
_VERSION = "expver"
#: Axes that put their value in a column's name even if they have only one.
_TAGGED = r"height\w*|altitude|level|lev|z"
#: What NetCDF fills unwritten cells with is above this.
_UNWRITTEN = 9e36
_CELLS_AT_ONCE = 2**24


def read_netcdf(path: Path, name: str, sites: Floats, grids: dict[str, Neighbours]) -> GridFields:
    """`grids` keeps the weights of each grid that is met, for the next file."""
    import xarray

    series: dict[Kind, PointSeries] = {}
    with xarray.open_dataset(path, engine="netcdf4", decode_timedelta=False) as opened:
        _require_whole(opened, path, name)
        data = wrf.as_cf(opened, name) if wrf.is_output(opened) else opened
        latitudes = _all_named(data, data.variables, "lat(itude)?")
        longitudes = _all_named(data, data.variables, "lon(g|gitude)?")
        if not (latitudes and longitudes):
            return GridFields({}, np.zeros(len(sites), dtype=bool))
        clocks = _all_named(data, data.variables, f"{_ISSUE}|{_LEAD}|valid_time")
        data = data.set_coords(latitudes + longitudes + clocks)
        latitude, longitude = data[latitudes[0]], data[longitudes[0]]
        place = list(dict.fromkeys(map(str, latitude.dims + longitude.dims)))
        neighbours = _neighbours(latitude, longitude, sites, grids)
        for variable in data.data_vars.values():
            if set(place) <= set(variable.dims) and variable.dtype.kind in "fiu":
                series.update(_series(data, variable, place, neighbours))
    return GridFields(series, neighbours.inside)


def _require_whole(data: Any, path: Path, name: str) -> None:
    """The library reads the missing end of a classic file as zeros."""
    with path.open("rb") as stream:
        is_classic = stream.read(3) == b"CDF"
    stored = (x.size * np.dtype(x.encoding["dtype"]).itemsize for x in data.variables.values())
    if is_classic and sum(stored) > path.stat().st_size:
        raise InputError(f"{name} is cut short. Fetch it again.")


def _all_named(data: Any, names: Iterable[Any], pattern: str) -> list[str]:
    """Those with such a name, and then those with such a standard name."""
    names = list(names)
    labels = [(x, x) for x in names] + [(x, data[x].attrs.get("standard_name")) for x in names]
    matches = (x for x, label in labels if re.fullmatch(pattern, str(label), re.IGNORECASE))
    return list(dict.fromkeys(matches))


def _neighbours(
    latitude: Any, longitude: Any, sites: Floats, grids: dict[str, Neighbours]
) -> Neighbours:
    is_regular = set(latitude.dims) != set(longitude.dims)
    if not is_regular:
        longitude = longitude.transpose(*latitude.dims)
    north, east = (np.atleast_1d(x.to_numpy()).astype(float) for x in (latitude, longitude))
    key = (
        f"{is_regular} {north.shape} {hashlib.sha256(north.tobytes() + east.tobytes()).digest()!r}"
    )
    if key not in grids:
        grids[key] = (bilinear if is_regular else inverse_distance)(north, east, sites)
    return grids[key]


def _series(
    data: Any, variable: Any, place: list[str], neighbours: Neighbours
) -> Iterator[tuple[Kind, PointSeries]]:
    """One for each level, and for each value of any axis that is not understood."""
    others = [x for x in variable.dims if x not in place]
    coordinates = [name for name, x in variable.coords.items() if set(x.dims) <= set(others)]
    valid, issue = _times(variable, coordinates)
    if valid is None:
        return
    member = _members(variable, others + coordinates)
    along = {x for part in (valid, issue, member) if part is not None for x in part.dims}
    sizes = {x: variable.sizes[x] for x in others if x in along or x == _VERSION}
    axes = [x for x in others if x not in sizes]
    stamps, bounds = _stamps(valid, issue, member, sizes), _bounds(data, valid, sizes)

    statistic = cf.statistic_of(variable, [str(valid.name), *valid.dims])
    timing = cf.timing_of(variable, statistic, stamps, bounds)
    # A run's means may go back to its start, and a file of one step cannot show that they do.
    is_mean = (statistic, timing) == ("avg", Timing.MEAN_TO_STAMP)
    if is_mean and bounds is not None and (issue is not None or cf.share_a_start(bounds)):
        stamps["start"] = bounds[:, 0]

    name, unit = str(variable.name), str(variable.attrs.get("units", ""))
    is_angle = meaning.is_angle(name, " ".join(cf.descriptions_of(variable)), unit)
    is_tagged = any(re.fullmatch(_TAGGED, x, re.IGNORECASE) for x in axes if x in variable.coords)
    has_time = stamps["time"] != UNKNOWN
    for index in np.ndindex(*(variable.sizes[x] for x in axes)):
        chosen = dict(zip(axes, index, strict=True))
        level = _level(variable, chosen)
        kind = meaning.kind_of(name, cf.quantity_of(variable), level, unit, statistic, timing)
        values = _values(variable.variable.isel(chosen), place, neighbours, is_angle)
        yield replace(kind, is_tagged=is_tagged), PointSeries(stamps[has_time], values[has_time])


def _stamps(valid: Any, issue: Any, member: Any, sizes: dict[str, int]) -> NDArray[np.void]:
    times = _seconds(_spread(valid, sizes))
    stamps = np.zeros(len(times), STAMP)
    stamps["time"], stamps["start"] = times, UNKNOWN
    stamps["issue"] = UNKNOWN if issue is None else _seconds(_spread(issue, sizes))
    if member is not None:
        stamps["member"] = _spread(member, sizes).astype(str)
    return stamps


def _bounds(data: Any, valid: Any, sizes: dict[str, int]) -> Ints | None:
    edges = data.get(valid.attrs.get("bounds"))
    if edges is None or edges.dtype.kind != "M":
        return None
    return np.sort(np.column_stack([_seconds(_spread(edges[..., end], sizes)) for end in (0, 1)]))


def _spread(coordinate: Any, sizes: dict[str, int]) -> Any:
    """Its value at each stamp, in the order of the flattened axes."""
    return coordinate.variable.set_dims(sizes).transpose(*sizes).to_numpy().ravel()


def _members(variable: Any, names: list[str]) -> Any:
    if not (found := _all_named(variable, names, _MEMBER)):
        return None
    members = variable[found[0]]
    # ERA5 and ECMWF's lone runs are number 0 of 0.
    is_alone = found[0] == "number" and members.ndim == 0 and members.item() == 0
    return None if is_alone and not variable.attrs.get("GRIB_totalNumber") else members


def _times(variable: Any, coordinates: list[str]) -> tuple[Any, Any]:
    """The valid times and the issue times, or None for either."""
    times = [x for x in coordinates if variable[x].dtype.kind == "M"]
    times.sort(key=lambda x: (x != "valid_time", variable[x].ndim == 0, x != "time"))
    leads = _all_named(variable, [x for x in coordinates if x not in times], _LEAD)
    issues = _all_named(variable, times, _ISSUE)
    if leads and not issues:  # GRIB calls the issue time `time`.
        issues = [x for x in times if x != "valid_time"]
        if len(times) == 1 and variable[times[0]].attrs.get("standard_name") == "time":
            valid_times, lead = variable[times[0]], variable[leads[0]]
            if set(lead.dims) <= set(valid_times.dims):
                return valid_times, valid_times - _durations(lead)
    issue = variable[issues[0]] if issues else None
    if valid := [x for x in times if x not in issues[:1]]:
        return variable[valid[0]], issue
    if leads and issue is not None:
        return issue + _durations(variable[leads[0]]), issue
    return issue, None


def _durations(lead: Any) -> Any:
    if lead.dtype.kind == "m":
        return lead
    spans = pd.to_timedelta(lead.to_numpy().ravel(), lead.attrs.get("units", "h"))
    return lead.copy(data=spans.to_numpy().reshape(lead.shape))


def _seconds(times: Any) -> Ints:
    """Rounded, since times kept as fractions of a day fall just short."""
    return np.asarray(pd.DatetimeIndex(times).round("s").as_unit("s")).astype(np.int64)


def _level(variable: Any, chosen: dict[str, int]) -> meaning.Level:
    levels = []
    for name, index in chosen.items():
        axis = variable[name]
        if name in variable.coords and (axis.size > 1 or cf.is_vertical(axis)):
            levels.append(cf.level_on(axis, axis.to_numpy()[index]))
        elif axis.size > 1:
            levels.append(meaning.other_level(name, str(index)))
    return cf.combined(levels) if levels else cf.lone_level(variable)


def _values(variable: Any, place: list[str], neighbours: Neighbours, is_angle: bool) -> Floats:
    """(stamps, sites). The box around the sites is read, as scattered cells are slow to fetch."""
    others = [x for x in variable.dims if x not in place]
    count, inside = int(np.prod([variable.sizes[x] for x in others])), neighbours.inside
    if not (count and inside.any()):
        return np.full((count, len(inside)), np.nan)
    cells = np.where(inside[:, None], neighbours.cells, neighbours.cells[inside][0])
    if place:
        indices = np.unravel_index(cells, [variable.sizes[x] for x in place])
        box = {x: slice(i.min(), i.max() + 1) for x, i in zip(place, indices, strict=True)}
        variable = variable.isel(box)
        shape = [variable.sizes[x] for x in place]
        cells = np.ravel_multi_index(tuple(i - i.min() for i in indices), shape)
    area, parts = variable.size // count, [variable]
    if others:
        length = variable.sizes[others[0]]
        step = max(_CELLS_AT_ONCE * length // (count * max(area, cells.size)), 1)
        parts = [variable.isel({others[0]: slice(x, x + step)}) for x in range(0, length, step)]
    means = []
    for part in parts:
        near = part.compute().transpose(*others, *place).to_numpy().reshape(-1, area)[:, cells]
        means.append(neighbours.mean(np.where(near < _UNWRITTEN, near, np.nan), is_angle))
    return np.concatenate(means)
