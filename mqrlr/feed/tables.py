"""A feed's tables read back with their types, and with names as their users wrote them."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.time_grid import TimeGrid
from mqrlr.storage.csv_text import unguard_formula

#: The columns that hold users' names. A table that has any has the one that picks its rows first.
LABELS = ("site", "group", "technology", "account")

_TYPES = {
    **dict.fromkeys(
        (*LABELS, "delivery_day", "local_time", "month", "currency", "known_at"), pa.string()
    ),
    **dict.fromkeys(
        ("issue_time", "valid_time", "start", "end", "traded_at"), pa.timestamp("us", "UTC")
    ),
}


def read_rows(source: Path | bytes, columns: Sequence[str] = ()) -> Any:
    """A CSV file, or its content, as an Arrow table."""
    table = csv.read_csv(
        pa.BufferReader(source) if isinstance(source, bytes) else source,
        parse_options=csv.ParseOptions(newlines_in_values=True),
        convert_options=csv.ConvertOptions(column_types=_TYPES, include_columns=list(columns)),
    )
    for place, column in enumerate(table.schema):
        if pa.types.is_null(column.type):  # Only numbers are ever blank.
            table = table.set_column(place, column.name, table.column(place).cast(pa.float64()))
        elif column.name in LABELS and len(table):
            encoded = table.column(place).combine_chunks().dictionary_encode()
            names = pa.array(map(unguard_formula, encoded.dictionary.to_pylist()))
            table = table.set_column(place, column.name, names.take(encoded.indices))
    return table


def steps_of(table: Any, grid: TimeGrid) -> Ints:
    """Of its valid times. Raises `ValueError` if the feed had another step then."""
    seconds = table["valid_time"].unique().cast(pa.int64()).to_numpy() // 10**6
    steps: Ints = seconds[0] // grid.seconds + np.arange(len(seconds))
    if (steps * grid.seconds != seconds).any():
        raise ValueError(f"Its step is not {grid.name}.")
    return steps


def level_columns(names: Iterable[str]) -> dict[str, float]:
    """Of a table of a delivery day's periods: p5, p10 and so on, each with its level."""
    return {x: round(float(x[1:]) / 100, 12) for x in names if re.fullmatch(r"p\d[\d.e-]*", x)}


def by_label(table: Any, column: str, otherwise: str = "") -> dict[str, Floats]:
    """A column's values for each site or total. A table without labels is called `otherwise`."""
    label = table.column_names[0]
    names = table[label].unique().to_pylist() if label in LABELS else [otherwise]
    values = table[column].to_numpy().astype(float).reshape(len(names), -1)
    return dict(zip(names, values, strict=True))


def as_frame(table: Any, zone: tzinfo = UTC) -> pd.DataFrame:
    """With any `local_time` on the clock of that `zone`."""
    rows: pd.DataFrame = table.to_pandas()
    return (
        rows.assign(local_time=rows["valid_time"].dt.tz_convert(zone))
        if "local_time" in rows
        else rows
    )
