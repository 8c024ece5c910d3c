"""Columns of cells: test them against a pattern, and point at them in messages."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mqrlr.core.numerics.arrays import Bools, Ints

#: Cells are held by Arrow, which is compact and matches patterns without a Python loop.
TEXT = pd.StringDtype("pyarrow")


def is_text(cells: pd.Series) -> bool:
    return cells.dtype.kind not in "fiuM"


def are_filled(cells: pd.Series) -> Bools:
    return (cells != "" if is_text(cells) else cells.notna()).to_numpy(dtype=bool)


def as_text(cells: pd.Series) -> pd.Series:
    """For a label or a message. Few values are distinct, and spelling a time is slow."""
    if is_text(cells):
        return cells
    codes, distinct = pd.factorize(cells.array, use_na_sentinel=False)
    text = pa.array(pd.Series(distinct), from_pandas=True).cast(pa.large_string()).fill_null("")
    return pd.Series(pd.array(text.take(codes), dtype=TEXT), cells.index)


def first_of(cells: pd.Series, chosen: Bools) -> str:
    """The first chosen cell and where to find it: 'n/a' on line 7 of farm.csv."""
    row = int(chosen.argmax())
    file, line = cells.index[row]
    return f"{as_text(cells.iloc[[row]]).iloc[0][:60]!r} on line {line} of {file}"


def distinct_rows(cells: pd.Series) -> tuple[Ints, Ints] | None:
    """The first row of each value, and each row's place among those. None if few repeat."""
    codes, values = pd.factorize(cells.array, use_na_sentinel=False)
    if 2 * len(values) > len(cells):
        return None
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1)), codes.astype(np.int64)


def is_match(cells: pd.Series, pattern: str) -> Bools:
    """Which cells consist of `pattern`, in any case."""
    text = pa.array(cells.array, pa.large_string())
    found = pc.match_substring_regex(text, f"(?is)^(?:{pattern})$")
    return np.array(found.fill_null(False), dtype=bool)


def rewrite(cells: pd.Series, chosen: Bools, rules: Iterable[tuple[str, str]]) -> pd.Series:
    """`cells`, with the chosen ones normalised and put through each regular expression in turn."""
    if not chosen.any():
        return cells
    changed = cells[chosen].str.normalize("NFKC")
    for pattern, replacement in rules:
        changed = changed.str.replace(pattern, replacement, regex=True)
    cells = cells.copy()
    cells.iloc[np.flatnonzero(chosen)] = changed.array
    return cells
