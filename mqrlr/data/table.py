"""Any source to one table of named text columns, found among titles, units and comments."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from mqrlr.data import formats
from mqrlr.data.dates import DATE, NUMERIC_STAMP
from mqrlr.data.formats import TEXT, Grid
from mqrlr.data.names import key, listed, match
from mqrlr.data.options import DataOptions
from mqrlr.data.sources import File, fetch, redact
from mqrlr.data.units import find_unit
from mqrlr.errors import InputError

Location: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = Location | Sequence[Location] | pd.Series | pd.DataFrame

#: The header and the first rows of data must lie within this many lines.
_TOP_ROWS = 1_000
_COMMENT = r"^(?:#|//)+\s*"
_UNDER_A_NAME = re.compile(
    r"[(\[].*[)\]]|[-=_ ]+|m/s|°.?|deg\w*|hpa|utc.*|[dmyhs:/. -]{5,}|units?|ts|rn|avg|smp",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Table:
    """Text cells under unique names, indexed by file and line. A blank cell is ""."""

    cells: pd.DataFrame
    format: str
    #: The separator of a text file; None where the format keeps numbers as numbers.
    separator: str | None = None
    #: What a second header row says under a column's name.
    units: dict[str, str] = field(default_factory=dict)
    #: The lines above the header.
    preamble: str = ""
    #: Safe to log.
    source: str = ""
    input_hash: str = ""

    @property
    def names(self) -> list[str]:
        return list(self.cells.columns)

    def find(self, wanted: str, option: str) -> str:
        """The column that the user means by `wanted`, which was given to `option`."""
        in_full = {key(self.header(name)): name for name in self.units}
        return in_full.get(key(wanted)) or match(wanted, self.names, option)

    def header(self, name: str) -> str:
        """A column's name with its unit."""
        return f"{name} [{self.units[name]}]" if name in self.units else name

    def sample(self, name: str) -> pd.Series:
        """Up to 500 filled cells from all over a column: enough to tell what it holds."""
        filled = self.cells[name][self.cells[name] != ""]
        return filled.sample(min(len(filled), 500), random_state=0).sort_index()

    def where(self, conditions: dict[str, str]) -> "Table":
        cells = self.cells
        for wanted, value in conditions.items():
            column = cells[self.find(wanted, "--where")]
            values = list(column.unique())
            cells = cells[column == match(value, values, f"--where {wanted}", "value")]
        return replace(self, cells=cells)


def load_table(source: Source, options: DataOptions) -> Table:
    """The cells of a path, glob, URL, list of those, or pandas object."""
    if isinstance(source, pd.Series | pd.DataFrame):
        name = f"pandas {type(source).__name__}"
        table = _from_frame(source, name, name)
        rows = pd.util.hash_pandas_object(table.cells, index=False).to_numpy()
        digest = hashlib.sha256(repr(table.names).encode() + rows.tobytes())
        return replace(table, source=name, input_hash=digest.hexdigest())

    locations = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(location, str | os.PathLike) for location in locations):
        raise InputError(
            f"Cannot read this {type(source).__name__}. Give a path, a glob, a URL, a list of "
            "those, or a pandas object with times."
        )
    files = fetch(locations)
    digest = hashlib.sha256()
    for file in files:
        digest.update(file.content)
    return replace(
        _stack([_from_file(file, options) for file in files]),
        source=", ".join(redact(os.fspath(location)) for location in locations),
        input_hash=digest.hexdigest(),
    )


def _from_file(file: File, options: DataOptions) -> Table:
    if formats.is_parquet(file):
        return _from_frame(formats.read_parquet(file), file.name, "Parquet")
    if not formats.is_workbook(file):
        return _from_grid(formats.read_text(file, options.encoding), file.name)
    sheets = formats.read_workbook(file)
    if options.sheet is not None:
        return _from_grid(sheets[match(options.sheet, list(sheets), "--sheet", "sheet")], file.name)
    # A cover sheet may hold a date or two.
    dated = {name: int(_dated_rows(grid.cells).sum()) for name, grid in sheets.items()}
    tables = [name for name, rows in dated.items() if rows >= min(max(dated.values()), 5)]
    if len(tables) > 1:
        raise InputError(f"{file.name} has the sheets {listed(tables)}. Choose one with --sheet.")
    return _from_grid(sheets[tables[0]], file.name)


def _from_frame(data: pd.Series | pd.DataFrame, name: str, described: str) -> Table:
    """Typed columns are spelled out, so that one set of rules reads every source."""
    if isinstance(data, pd.Series):
        data = data.to_frame("power" if data.name is None else data.name)
    if data.empty:
        raise InputError(f"{name} has no rows.")
    formats.check_cells(data.size, name)
    if data.index.name or not pd.api.types.is_integer_dtype(data.index):
        levels = [level or "time" for level in data.index.names]
        data = data.reset_index(names=levels, allow_duplicates=True)
    labels = [" ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in data.columns]
    columns = [column.astype(TEXT).fillna("").str.strip().array for _, column in data.items()]
    cells = pd.DataFrame(dict(zip(_unique(labels), columns, strict=True)))
    return Table(_located(cells.set_axis(range(1, len(cells) + 1)), name), described)


def _from_grid(grid: Grid, name: str) -> Table:
    dated = _dated_rows(grid.cells)
    if not dated.any():
        beginning = " ".join(grid.cells.head(2).fillna("").to_numpy().ravel())[:120]
        raise InputError(
            f"{name} has no rows with a date: it begins {beginning!r}. It needs a column of "
            "times, such as 2024-01-31 13:00, and a column of power."
        )
    # A title can hold a date too, but seldom three lines running.
    run_length = dated.groupby((~dated).cumsum()).transform("sum").where(dated, 0).to_numpy()
    first_run = int(np.argmax(run_length >= min(run_length.max(), 3)))
    width = int((grid.cells.iloc[first_run : first_run + 50].fillna("") != "").sum(axis=1).median())

    above = grid.cells.iloc[:first_run].copy()
    above[0] = above[0].str.replace(_COMMENT, "", regex=True)
    rows = [[cell for cell in row if isinstance(cell, str)] for row in above.to_numpy()]
    header = _header_row(rows, dated.tolist(), width)
    if header is None:
        labels, units, start = [], [], int(dated.to_numpy().argmax())
    else:
        under = rows[header + 1 :]
        under = under[: next((i for i, row in enumerate(under) if not _is_units(row)), len(under))]
        labels, units = _labels(rows, header), under[0] if under else []
        start = header + 1 + len(under)

    body = grid.cells.iloc[start:].fillna("")
    if labels:
        _check_width(body[dated.reindex(body.index, fill_value=True)], len(labels), name)
        body = body.iloc[:, : len(labels)]
    names = _unique(labels or [""] * body.shape[1])
    return Table(
        _located(body.set_axis(names, axis="columns"), name),
        grid.format,
        grid.separator,
        units={name: unit.strip("()[]") for name, unit in zip(names, units, strict=False) if unit},
        preamble="\n".join(" ".join(row) for row in rows[: start if header is None else header]),
    )


def _dated_rows(cells: pd.DataFrame) -> pd.Series:
    """Which of the top rows have a date in the column that has the most."""
    top = cells.head(_TOP_ROWS).fillna("")
    best = pd.Series(False, index=top.index)
    for pattern in (DATE, NUMERIC_STAMP, r"(?:19|20)\d\d$"):
        for _, column in top.items():
            dated = column.str.match(pattern).astype(bool) & ~top[0].str.match(_COMMENT)
            # Numbers can pass for stamps by chance, so they must win by a wide margin.
            if dated.sum() > best.sum() * (1.2 if pattern == DATE else 30):
                best = dated.astype(bool)
    return best


def _header_row(rows: list[list[str]], dated: list[bool], width: int) -> int | None:
    """The last row above the data that is about as wide as they are and holds names."""
    fallback = None
    for index in reversed(range(len(rows))):
        row = rows[index]
        filled = sum(map(bool, row)) + (row[0] == "")  # An index column often has no name.
        has_name = any(re.search(r"[^\W\d]", cell) for cell in row)
        if dated[index] or not has_name or filled < max(2, width / 2):
            continue
        if _is_units(row):
            fallback = index  # "Time, MW" can be the only header.
        elif filled >= width or fallback is None:
            wider = [i for i in range(index) if len(rows[i]) >= width > len(row)]
            return wider[-1] if wider else index
    return fallback


def _is_units(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    units = [cell for cell in filled if find_unit(cell) or _UNDER_A_NAME.fullmatch(cell)]
    names_the_time = any(re.match("(?i)time|date|hour", cell) for cell in filled)
    return len(units) >= len(filled) / 2 and not names_the_time


def _labels(rows: list[list[str]], header: int) -> list[str]:
    """The header's cells. Where they repeat, the row above tells them apart."""
    labels = rows[header]
    filled = [label for label in labels if label]
    if header == 0 or len(set(filled)) == len(filled) or not any(rows[header - 1][1:]):
        return labels
    groups = pd.Series(rows[header - 1]).replace("", None).reindex(range(len(labels))).ffill()
    pairs = zip(groups.fillna(""), labels, strict=True)
    return [f"{group} {label}".strip() for group, label in pairs]


def _check_width(body: pd.DataFrame, width: int, name: str) -> None:
    """A row with surplus cells has shifted, so its reading cannot be trusted."""
    surplus = (body.iloc[:, width:] != "").any(axis=1)
    if surplus.any():
        line = surplus.idxmax()
        raise InputError(
            f"Line {line} of {name} has more cells than the header's {width}: "
            f"{listed(body.loc[line])}. Quote cells that hold the separator, or name each column."
        )


def _unique(labels: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    names = []
    for position, label in enumerate(labels, 1):
        name = label.strip() or f"column {position}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} (column {position})")
    return names


def _located(cells: pd.DataFrame, name: str) -> pd.DataFrame:
    return pd.concat({name: cells}, names=["file", "line"])


def _stack(tables: list[Table]) -> Table:
    """Files one under another, their columns matched by name."""
    first, *others = tables
    if not others:
        return first
    spelling = {key(first.header(name)): name for name in first.names}
    frames = [first.cells]
    for table in others:
        keys = {name: key(table.header(name)) for name in table.names}
        if not (set(keys.values()) <= set(spelling) or set(keys.values()) >= set(spelling)):
            raise InputError(
                f"{table.cells.index[0][0]} has the columns {listed(map(table.header, keys))}, but "
                f"{first.cells.index[0][0]} has {listed(map(first.header, first.names))}. "
                "Read them separately."
            )
        frames.append(table.cells.rename(columns={n: spelling.get(k, n) for n, k in keys.items()}))
    cells = pd.concat(frames).astype(TEXT).fillna("")
    return replace(first, cells=cells, format=f"{len(tables)} files: {first.format}")
