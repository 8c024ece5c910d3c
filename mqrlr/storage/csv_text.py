"""CSV in which a user's name stays text, and every stamp is ISO 8601 with its offset."""

import io
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

# A spreadsheet runs a cell that starts with one of these. The apostrophe makes the guard undoable.
_RISKY = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def guard_formula(text: str) -> str:
    return f"'{text}" if text.startswith(_RISKY) or text.lstrip().startswith(_RISKY) else text


def unguard_formula(text: str) -> str:
    return text.removeprefix("'")


def to_csv(frame: pd.DataFrame, *, header: bool = True) -> str:
    """Arrow writes it many times faster than pandas."""
    names = [guard_formula(str(name)) for name in frame.columns]
    table = pa.table([_as_text(column) for _, column in frame.items()], names)

    def write(quotes: str) -> str:
        options = csv.WriteOptions(
            include_header=header, quoting_style=quotes, quoting_header=quotes
        )
        csv.write_csv(table, text := io.BytesIO(), options)
        return text.getvalue().decode()

    try:
        return write("none")
    except pa.ArrowInvalid:  # A cell needs quotes, and Arrow quotes all text or none.
        return write("needed")


def _as_text(column: pd.Series) -> Any:
    if pd.api.types.is_float_dtype(column):  # With ".0", so that a reader takes it for a float.
        text = pa.array(column, from_pandas=True).cast(pa.string())
        is_whole = pc.ascii_is_decimal(pc.ascii_ltrim(text, "-"))
        return pc.if_else(is_whole, pc.binary_join_element_wise(text, "0", "."), text)
    if pd.api.types.is_integer_dtype(column):
        return pa.array(column, from_pandas=True)
    codes, values = pd.factorize(column)
    spelled = [
        x.isoformat() if isinstance(x, pd.Timestamp) else guard_formula(str(x)) for x in values
    ]
    return pa.array(spelled, pa.string()).take(pa.array(codes, mask=codes < 0))
