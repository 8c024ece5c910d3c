"""Point at cells in messages."""

import pandas as pd

from mqrlr.arrays import Bools


def first_of(cells: pd.Series, chosen: Bools) -> str:
    """The first chosen cell and where to find it: 'n/a' on line 7 of farm.csv."""
    position = int(chosen.argmax())
    file, line = cells.index[position]
    return f"{cells.iloc[position][:60]!r} on line {line} of {file}"


def matching(cells: pd.Series, pattern: str) -> Bools:
    """Which cells consist of `pattern`, in any case."""
    return cells.str.fullmatch(f"(?:{pattern})", case=False).to_numpy(dtype=bool, na_value=False)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
