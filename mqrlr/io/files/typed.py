"""Columns of Parquet, pandas, JSON or SQL. Numbers and times keep their types; the rest is text."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mqrlr.core.errors import InputError
from mqrlr.core.time_options import find_zone
from mqrlr.io.files.fetch import File
from mqrlr.io.files.formats import check_cells
from mqrlr.io.text.cells import TEXT

Columns = list[tuple[str, Any]]

#: Databases write the last day of this year for an open end, which not every zone can show.
_NEVER = int(datetime(9999, 1, 2, tzinfo=UTC).timestamp())


def parquet_columns(file: File) -> Columns:
    import pyarrow.parquet as pq

    try:
        parquet = pq.ParquetFile(pa.BufferReader(file.content), coerce_int96_timestamp_unit="us")
        check_cells(parquet.metadata.num_rows * parquet.metadata.num_columns, file.name)
        table = parquet.read()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{file.name} is a damaged Parquet file: {error}") from None
    return arrow_columns(table)


def arrow_columns(table: Any) -> Columns:
    columns = []
    for name, column in zip(table.column_names, table.columns, strict=True):
        if not name.startswith("__index_level_"):
            columns.append((name, _cells(column)))
        elif not pa.types.is_integer(column.type):  # What pandas calls an index without a name.
            columns.insert(0, ("time", _cells(column)))
    return columns


def frame_columns(data: pd.Series | pd.DataFrame, name: str) -> Columns:
    if isinstance(data, pd.Series):
        data = data.to_frame("power" if data.name is None else data.name)
    check_cells(data.size, name)
    if data.index.name or not pd.api.types.is_integer_dtype(data.index):
        levels = [level or "time" for level in data.index.names]
        data = data.reset_index(names=levels, allow_duplicates=True)
    labels = [" ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in data.columns]
    return [(label, python_cells(x)) for label, (_, x) in zip(labels, data.items(), strict=True)]


def python_cells(values: Sequence[object] | pd.Series) -> Any:
    """Python's own values, which may be of mixed types."""
    if isinstance(dtype := getattr(values, "dtype", object), pd.PeriodDtype):
        values = pd.Series(values).dt.to_timestamp()
    elif dtype == np.object_ and len({not x.tzinfo for x in values if isinstance(x, datetime)}) > 1:
        return _as_text(values)  # Arrow would take the times without a zone for UTC.
    try:
        column = pa.array(values, from_pandas=True)
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        return _as_text(values)
    return _cells(column)


def _cells(column: Any) -> Any:
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _cells(column.cast(kind.value_type))
    if pa.types.is_duration(kind):
        column = pc.divide(column.cast(pa.duration("s"), safe=False).cast(pa.int64()), 3600.0)
    if pa.types.is_floating(column.type) or pa.types.is_decimal(kind) or pa.types.is_null(kind):
        return column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    if pa.types.is_integer(kind):  # NumPy would turn whole numbers with a null into floats.
        return pd.arrays.ArrowExtensionArray(column)
    if pa.types.is_timestamp(kind):
        zone = kind.tz and (kind.tz if find_zone(kind.tz) else "UTC")
        seconds = column.cast(in_seconds := pa.timestamp("s", zone), safe=False).cast(pa.int64())
        return (
            pc.min_element_wise(seconds, _NEVER, skip_nulls=False)
            .cast(in_seconds)
            .to_pandas()
            .array
        )
    if pa.types.is_boolean(kind):
        column = pc.if_else(column, "True", "False")
    try:
        text = column.cast(pa.large_string())
    except pa.ArrowException:  # Bytes that are no text, lists, and the like.
        return _as_text(column.to_pylist())
    return pd.array(pc.utf8_trim_whitespace(text.fill_null("")), dtype=TEXT)


def _as_text(values: Sequence[object] | pd.Series) -> Any:
    is_blank = pd.Series(values, dtype=object).isna()
    texts = (x.hex() if isinstance(x, bytes) else str(x) for x in values)
    safe = pd.Series([text.encode(errors="replace").decode().strip() for text in texts], dtype=TEXT)
    return safe.mask(is_blank.to_numpy(), "").array
