"""Rows of weather that share a time. Those of other places, heights or runs are never averaged."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mqrlr.core.coordinates import Coordinates
from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Bools, Floats, Ints
from mqrlr.core.text.names import key, list_names, spell_count
from mqrlr.core.variable import Quantity
from mqrlr.core.weather import Fields
from mqrlr.data.numbers import holds_numbers, to_numbers
from mqrlr.data.weather.headers import bare, variables_of
from mqrlr.io.table import Table
from mqrlr.io.text.cells import is_text

_HEIGHT = r"(?:hub|measurement)?height(?:aboveground|agl)?m?|hoehe|hohem?"
_MEMBER = r"(?:ensemble)?member(?:id|number)?|number|ens|realization"
PROVIDER, _LATITUDE, _LONGITUDE = "provider|model|source|nwp", "lat(?:itude)?", "lon(?:g|gitude)?"
_MOST_HEIGHTS = 50
#: With more of the times in conflict, the rows are several series and not one with corrections.
_TOLERATED_CONFLICTS = 0.1
_KM_PER_DEGREE, _FARTHEST_KM = 111.2, 100.0


def column_like(table: Table, pattern: str) -> str | None:
    return next((name for name in table.names if re.fullmatch(pattern, key(name))), None)


def columns_of_rows(table: Table) -> list[str | None]:
    """Those that say whose each row is."""
    places = (_LATITUDE, _LONGITUDE) if places_of(table) is not None else ()
    return [column_like(table, pattern) for pattern in (PROVIDER, _MEMBER, "units?", *places)]


def with_heights_as_columns(table: Table) -> Table:
    """A table with a row for each height gets the height into the name of each quantity."""
    column = column_like(table, _HEIGHT)
    if not column or not holds_numbers(table, column):
        return table
    if not 1 < len(by_height := table.rows_by(column)) <= _MOST_HEIGHTS:
        return table
    variables = variables_of([name for name in table.names if name != column])
    varying = [name for name, x in variables.items() if x.quantity != Quantity.OTHER]
    keys = [name for name in variables if name not in varying and not _varies(table, name, column)]
    number = (
        table.cells.groupby(keys, sort=False, dropna=False).ngroup().to_numpy() if keys else None
    )
    if number is None or np.bincount(number).max() < 2:  # Each site has its own height.
        return table
    cells = table.cells[keys].iloc[np.unique(number, return_index=True)[1]].copy()
    for height, rows in by_height.items():
        for name in varying:
            header = table.header(name)
            label = (
                f"{bare(header)}_{height.removesuffix('.0')}m{header.removeprefix(bare(header))}"
            )
            values = pd.Series(table.cells[name].array[rows], number[rows]).groupby(level=0).last()
            values = values.reindex(range(len(cells)))
            cells[label] = (values.fillna("") if is_text(values) else values).array
    return replace(table, cells=cells)


def _varies(table: Table, name: str, height: str) -> bool:
    """Whether it is a measurement, as opposed to a time or a place, which each height repeats."""
    values = table.cells.groupby(height, sort=False)[name].agg(frozenset)
    return holds_numbers(table, name) and values.nunique() > 1


def places_of(table: Table) -> Floats | None:
    """(rows, 2) degrees north and east, if the rows are of several places."""
    columns = column_like(table, _LATITUDE), column_like(table, _LONGITUDE)
    if not all(columns) or len(table.cells[list(columns)].drop_duplicates()) < 2:
        return None
    return np.column_stack([to_numbers(table, str(name), []) for name in columns])


def rows_of_nearest_place(rows: Ints, places: Floats, coordinates: Coordinates | None) -> Ints:
    """Those of the `rows` that are of the place nearest to `coordinates`."""
    if len(np.unique(places[rows], axis=0)) < 2:
        return rows
    if coordinates is None:
        raise InputError(
            "The weather has rows for several places. Say where the site is, with --latitude and "
            "--longitude, or pick a place with --weather-where."
        )
    north, east = (places[rows] - coordinates).T
    east = ((east + 180) % 360 - 180) * np.cos(np.radians(coordinates.latitude))
    kilometres = np.nan_to_num(_KM_PER_DEGREE * np.hypot(north, east), nan=np.inf)
    if kilometres.min() > _FARTHEST_KM:
        raise InputError(
            f"The weather's nearest place is {kilometres.min():,.0f} km from the site. Check "
            "--latitude and --longitude."
        )
    nearest: Ints = rows[(places[rows] == places[rows[kilometres.argmin()]]).all(axis=1)]
    return nearest


def one_for_each_time(table: Table, when: Floats, values: Floats, remarks: list[str]) -> Ints:
    """The rows that stand: of those with the same valid and issue time, `when`, the last.

    Raises `InputError` if they are several series. An ensemble keeps a row for each member.
    """
    rows = np.flatnonzero(~np.isnan(values + when.sum(axis=1)))
    frame = pd.DataFrame(when[rows])
    if member := column_like(table, _MEMBER):
        frame["member"] = table.cells[member].array[rows]
    is_replaced: Bools = frame.duplicated(keep="last").to_numpy()
    if not is_replaced.any():
        return rows
    conflicts = frame.assign(value=values[rows]).drop_duplicates()[frame.columns].duplicated().sum()
    of_place = table.take(rows)
    if conflicts > max(2, _TOLERATED_CONFLICTS * (~is_replaced).sum()):
        _require_downloads(of_place, frame)
    if conflicts:
        remarks.append(
            f"{spell_count(conflicts, 'row')} gave way to a later one for the same time."
        )
    return rows.compress(~is_replaced)


def _require_downloads(table: Table, frame: pd.DataFrame) -> None:
    """Files that overlap, each reaching further than the last, are one series."""
    files = table.cells.index.get_level_values("file")
    ends = frame[0].groupby(files, sort=False).max()
    others = [name for name, x in variables_of(table.names).items() if x.quantity == Quantity.OTHER]
    labelled = [name for name in others if table.cells[name].nunique() <= len(frame) / 2]
    repeats = {x: frame.assign(label=table.cells[x].array).duplicated().sum() for x in labelled}
    if repeats and repeats[column := min(repeats, key=repeats.__getitem__)] <= len(frame) / 100:
        values = table.text(column).unique()
        remedy = (
            f"Column {column!r} ({list_names(values[:5])}) tells them apart. Pick one with "
            f"--weather-where '{column}={values[0]}'; or give it as --weather-site-column if it "
            "names the sites, or as --weather-issue-column if it says when each run was issued."
        )
    elif frame.assign(file=files).duplicated().sum() > len(frame) / 100:
        remedy = "If they are runs, add their issue times and give --weather-issue-column."
    elif (np.diff(ends) > 0).all():
        return
    else:
        remedy = (
            "Only the files tell them apart. Give each provider its own --weather-file, or each "
            "site its own under [[sites]]."
        )
    raise InputError(f"{table.source} has several different rows for the same time. {remedy}")


def with_spread(table: Table, valid: Floats, issued: Floats | None, fields: Fields) -> Fields:
    """An ensemble's members become their mean, so how far they differ gets a column of its own."""
    member = column_like(table, _MEMBER)
    if not member or table.sample(member).nunique() < 2:
        return fields
    name, values = next(iter(fields.columns.items()))
    when = [times for times in (valid, issued) if times is not None]
    spread = pd.Series(values).groupby(when).transform("std", ddof=0).to_numpy()
    label, variable = f"spread of {name}", replace(fields.variables[name], quantity=Quantity.SPREAD)
    return Fields(fields.columns | {label: spread}, fields.variables | {label: variable})
