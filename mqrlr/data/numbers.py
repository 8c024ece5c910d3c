"""Cells to numbers: decimal commas, thousands marks and markers of missing values."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.core.text.names import spell_count
from mqrlr.io.table import Table
from mqrlr.io.text.cells import first_of, is_match, is_text, rewrite

_MISSING = "[-\u2013\u2014?*./]*|#?n[/.]?[ade][.]?|nan|nat|null|none|<na>|missing|no data"
_SENTINELS = (-999.0, -999.9, -999.99, -999.25, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0)
UNIT_SUFFIX = r"\s*(?:[kKMG]?Wh?|%)$"
_DECORATIONS = (
    (f'^[=\'"]+|"$|{UNIT_SUFFIX}', ""),
    ("[ '\u2019](\\d{3})", r"\1"),
    ("^[\u2212\u2013](\\d)", r"-\1"),
    (r"^\(([\d.,]+)\)$", r"-\1"),
    (r"^([\d.,]+)-$", r"-\1"),
)
_TRUE = "true|t|yes|y|x|on|ja|oui|si|sí|sim|wahr|vrai|curtailed|unavailable"
_FALSE = "false|f|no|n|off|nein|non|não|nao|falsch|faux|ok|available"
#: A column with a larger share of garbled numbers is in a form that we do not understand.
_TOLERATED_SHARE = 0.02


def _number(decimal: str) -> str:
    point, thousands = re.escape(decimal), r"\." if decimal == "," else ","
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{thousands}\d\d\d?)*{thousands}\d{{3}}"
    return rf"[+-]?(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:e[+-]?\d+)?"


def _tidy(cells: pd.Series) -> pd.Series:
    """Without what means the same in every locale: spaces in digits, a unit, a typeset minus."""
    return rewrite(cells, ~is_match(cells, r"-?[\d.,]*"), _DECORATIONS)


def holds_numbers(table: Table, name: str) -> bool:
    if not is_text(column := table.cells[name]):
        return column.dtype.kind != "M" and bool(column.notna().any())
    cells = _tidy(table.sample(name))
    cells = cells[~is_match(cells, _MISSING)]
    return len(cells) > 0 and bool(is_match(cells, f"{_number('.')}|{_number(',')}").mean() > 0.5)


def to_numbers(table: Table, name: str, notes: list[str], *, has_markers: bool = True) -> Floats:
    """A column's numbers, with NaN where a cell is blank, a marker or a stray word."""
    written = table.cells[name]
    if written.dtype.kind in "fiu":
        values = written.to_numpy(np.float64, na_value=np.nan)
    elif (values := _plain_numbers(table, name)) is None:  # type: ignore[assignment]
        values = _written_numbers(table, name, notes)
    markers = (np.abs(values) > 1e30) | (has_markers and are_markers(values))
    if not markers.any():
        return values
    notes.append(
        f"Read {spell_count(markers.sum(), 'marker')} in {name!r} as missing, "
        f"first {first_of(written, markers)}."
    )
    return np.where(markers, np.nan, values)


def are_markers(values: Floats) -> Bools:
    markers = values <= max(_SENTINELS)
    markers[markers] = np.isin(values[markers].round(2), _SENTINELS)
    return markers


def _plain_numbers(table: Table, name: str) -> Floats | None:
    """The quick way, where every cell is blank or a number as programs write it."""
    if table.spec.decimal == ",":
        return None
    cells = pa.array(table.text(name).array, pa.large_string())
    try:
        values = pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    if table.separator is not None and _proven_mark(table.cells[name].head(500)) != ".":
        return None
    return np.asarray(values.to_numpy(zero_copy_only=False), dtype=np.float64)


def _written_numbers(table: Table, name: str, notes: list[str]) -> Floats:
    written = table.text(name)
    cells = _tidy(written)
    decimal = table.spec.decimal or _decimal_mark(table, name, cells)
    readable = is_match(cells, _number(decimal))
    unreadable = ~readable & ~is_match(cells, _MISSING)
    garbled = unreadable & is_match(cells, r".*\d.*")
    if garbled.sum() > max(1, _TOLERATED_SHARE * readable.sum()):
        raise InputError(
            f"Column {name!r} has {spell_count(garbled.sum(), 'cell')} like "
            f"{first_of(written, garbled)}, which is not a number with the decimal mark "
            f"{decimal!r}. Check --column and --decimal."
        )
    if unreadable.any():
        notes.append(
            f"Read {spell_count(unreadable.sum(), 'cell')} of {name!r} without a number as "
            f"missing, first {first_of(written, unreadable)}."
        )

    digits = cells[readable].str.replace("." if decimal == "," else ",", "", regex=False)
    digits = digits.str.replace(",", ".", regex=False).str.removeprefix("+")
    values = np.full(len(cells), np.nan)
    values[readable] = digits.astype("float64[pyarrow]").to_numpy(dtype=np.float64)
    return values


def to_switch(table: Table, name: str) -> Floats:
    """1 where a cell is true or a non-zero number, 0 where it is false, zero or blank."""
    cells = table.text(name)
    on, off = is_match(cells, _TRUE), is_match(cells, f"{_FALSE}|{_MISSING}")
    numbers = to_numbers(table, name, [])
    unclear = ~on & ~off & np.isnan(numbers)
    if unclear.any():
        raise InputError(
            f"--unavailable-column {name!r} has {first_of(cells, unclear)}. "
            "Use 1 or true for unavailable hours, and 0, false or a blank for the others."
        )
    return np.where(on | (np.nan_to_num(numbers) != 0), 1.0, 0.0)


def _decimal_mark(table: Table, name: str, cells: pd.Series) -> str:
    """Settled by the column, else by its neighbours. Only "1,234" and "1.234" are in doubt."""
    if mark := _proven_mark(cells):
        return mark
    marked = is_match(cells, r"[+-]?\d+[.,]\d{3}")
    if not marked.any():
        return "."
    mark = "," if "," in cells[marked].iloc[0] else "."
    if mark == "." and table.separator is None:
        return "."
    if table.usual.decimal:
        return table.usual.decimal
    # A writer that leaves many numbers bare, yet never shows one or two decimals, is grouping.
    bare = cells[is_match(cells, r"[1-9]\d{0,2}")].nunique()
    if bare >= 5 and cells[marked].nunique() >= 5:
        return "." if mark == "," else ","
    neighbours = [x for x in table.names if x != name and holds_numbers(table, x)]
    proven = {_proven_mark(_tidy(table.sample(neighbour))) for neighbour in neighbours}
    if len(marks := [found for found in proven if found]) == 1:
        return marks[0]
    if mark == "." and table.separator != ";":
        return "."
    raise InputError(
        f"In column {name!r}, the {mark!r} of {first_of(table.cells[name], marked)} could mark "
        "decimals or thousands. Name the decimal mark: --decimal . or --decimal ,"
    )


def _proven_mark(cells: pd.Series) -> str | None:
    point, comma = is_match(cells, _number(".")), is_match(cells, _number(","))
    only_point, only_comma = (point & ~comma).sum(), (comma & ~point).sum()
    if only_point == only_comma == 0:
        return None
    return "." if only_point >= only_comma else ","
