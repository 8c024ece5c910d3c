"""Grid files to one table, with a row for each site, run, member and time."""

import re
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mqrlr.core.coordinates import Coordinates
from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.variable import Variable
from mqrlr.io.files.fetch import File
from mqrlr.io.files.formats import check_cells
from mqrlr.io.files.typed import frame_columns
from mqrlr.io.grids import cache, intervals
from mqrlr.io.grids.fields import UNKNOWN, GridFields, Kind, PointSeries
from mqrlr.io.grids.grib import read_grib
from mqrlr.io.grids.names import column_names
from mqrlr.io.grids.netcdf import read_netcdf
from mqrlr.io.grids.points import Neighbours
from mqrlr.io.table import Table, from_columns

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
#: A WMO bulletin has some lines of text first. The eighth byte of a message is its edition.
_GRIB = re.compile(rb"[^\0]{0,1024}?GRIB...[\x01\x02]", re.DOTALL)


def is_gridded(file: File) -> bool:
    return file.content.startswith(_NETCDF) or bool(_GRIB.match(file.content))


def rows_at(files: list[File], by_site: Mapping[str, Coordinates | None]) -> Table:
    """Columns `site`, `time`, perhaps `issue_time` and `member`, and each variable at each level.

    Raises `InputError` only if no site has rows, or a file cannot be read.
    """
    name = files[0].name
    unplaced = f"{name} is a grid. Say where: give --latitude and --longitude."
    placed = {site: coordinates for site, coordinates in by_site.items() if coordinates}
    if not placed:
        raise InputError(unplaced)
    sites, grids = np.array(list(placed.values()), dtype=float), dict[str, Neighbours]()
    decoded = [_fields(file, sites, grids) for file in files]
    cache.prune()
    columns, variables = _columns(decoded)
    if not columns:
        raise InputError(f"{name} has no variable over latitude, longitude and time.")
    rows = _rows(columns, list(placed), name)

    left_out = {site: unplaced for site in by_site if site not in placed}
    with_rows, inside = set(rows["site"].unique()), np.any([x.inside for x in decoded], axis=0)
    source = name if len(files) == 1 else f"{name} and the files with it"
    for (site, coordinates), is_inside in zip(placed.items(), inside, strict=True):
        if site not in with_rows:
            left_out[site] = _why_no_rows(coordinates, is_inside, source)
    if not with_rows:
        raise InputError(left_out[next(iter(placed))])
    table = from_columns(frame_columns(rows, name), name, "weather grid")
    return replace(table, variables=variables, left_out=left_out)


def _why_no_rows(coordinates: Coordinates, is_inside: bool, source: str) -> str:
    place = f"{coordinates.latitude}, {coordinates.longitude}"
    if is_inside:
        return (
            f"The cells around {place} are masked or empty in {source}, as land is in a wave "
            "model. Check --latitude and --longitude, or use a model that has values there."
        )
    return (
        f"{place} is outside the grid of {source}. "
        "Check --latitude and --longitude, or add a file that covers it."
    )


def _fields(file: File, sites: Floats, grids: dict[str, Neighbours]) -> GridFields:
    key = cache.key_of(file.content, sites)
    if fields := cache.load(key):
        return fields
    read = read_netcdf if file.content.startswith(_NETCDF) else read_grib
    try:
        with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "grid").write_bytes(file.content)
            fields = read(path, file.name, sites, grids)
    except InputError:
        raise
    except ImportError:
        raise InputError(f"{file.name} needs an extra: pip install 'mqrlr[grids]'.") from None
    except Exception as error:  # Each format's library has exceptions of its own.
        raise InputError(f"{file.name} cannot be read as a weather grid: {error}") from None
    cache.store(key, fields)
    return fields


def _columns(decoded: list[GridFields]) -> tuple[dict[str, PointSeries], dict[str, Variable]]:
    """Names and means are settled over all files, as a run's steps and levels may have one each."""
    parts: dict[Kind, list[PointSeries]] = defaultdict(list)
    for fields in decoded:
        for kind, series in fields.series.items():
            parts[kind].append(series)
    whole = {kind: PointSeries.concatenate(series).in_order() for kind, series in parts.items()}
    spanned = {kind for kind, series in whole.items() if intervals.has_spans(kind, series)}
    steps = intervals.intervals_of(whole.values()) if spanned else {}
    converted = [
        (intervals.as_rate(kind), intervals.interval_means(kind, series, steps))
        if kind in spanned
        else (kind, series)
        for kind, series in whole.items()
    ]
    names = column_names([kind for kind, _ in converted])
    named: dict[str, list[PointSeries]] = defaultdict(list)
    variables: dict[str, Variable] = {}
    for kind, series in converted:
        named[names[kind]].append(series)
        variables.setdefault(names[kind], kind.variable)
    return {name: PointSeries.concatenate(series) for name, series in named.items()}, variables


def _rows(columns: dict[str, PointSeries], sites: list[str], name: str) -> pd.DataFrame:
    members = {x for series in columns.values() for x in np.unique(series.stamps["member"])}
    for column, series in columns.items():
        stamps = series.stamps.copy()
        stamps["start"] = UNKNOWN
        columns[column] = PointSeries(stamps, series.values).in_order()
    stamps = np.unique(np.concatenate([series.stamps for series in columns.values()]))
    check_cells(len(sites) * len(stamps) * len(columns), name)
    values = np.full((len(columns), len(sites), len(stamps)), np.nan)
    for into, series in zip(values, columns.values(), strict=True):
        into[:, np.searchsorted(stamps, series.stamps)] = series.values.T
    site, row = np.nonzero(~np.isnan(values).all(axis=0))

    def times(field: str) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(stamps[field][row].astype("datetime64[s]"), tz="UTC")

    keys: dict[str, object] = {"site": pd.Index(sites)[site]}
    if (stamps["issue"] != UNKNOWN).any():
        keys["issue_time"] = times("issue")
    keys["time"] = times("time")
    if len(members) > 1:
        keys["member"] = pd.Index(stamps["member"])[row]
    return pd.DataFrame(keys | dict(zip(columns, values[:, site, row], strict=True)))
