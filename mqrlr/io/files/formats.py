"""A file's bytes to a grid of text cells. The format is judged by content, never by name.

A grid's cells are trimmed, and indexed by line number. A cell past the end of its row is NA.
"""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mqrlr.core.errors import InputError
from mqrlr.io.files.fetch import File
from mqrlr.io.text.cells import TEXT

MAX_CELLS = 100_000_000
#: The comma comes last since it may be a decimal mark.
SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma"}

#: Unless there is a byte order mark, the first that fits. On a short header over digits, a
#: statistical guess takes Western accents for Thai or Chinese.
_ENCODINGS = ["utf-8", "cp1252", "cp932"]
_SAMPLE_LINES, _SAMPLE_LETTERS = 300, 1_000
#: The detector is shown each line's shape, such as "x;1,1", so that no spelling of a date or of a
#: name sways it. A tab beside another separator is padding.
_SHAPE = (
    (r'"[^"]*"', "x"),
    (r"\t+", r"\t"),
    (r"\t?([;|,])[ \t]*", r"\1"),
    (r"(?<![^\t;|,])[-+]?\d[\d.]* *(?![^\t;|,])", "1"),
    (r"(?<![^\t;|,])(?!1(?![^\t;|,]))[^\t;|,]+", "x"),
)
_MAX_LINES_PER_ROW = 5


class NoDataError(InputError):
    """A whole answer that has no rows, which other files may make up for."""


class UnreadContentError(InputError):
    """A whole file whose rows cannot be used. It is never skipped as still being written."""


def check_cells(count: int, name: str) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"{name} has more than the limit of {MAX_CELLS:,} cells. "
            "Export fewer columns or a shorter span."
        )


def decode(file: File, stated: str | None) -> tuple[str, str]:
    """The text, and its encoding."""
    from bs4 import UnicodeDammit

    if file.content and not stated:
        found = UnicodeDammit(file.content, user_encodings=_ENCODINGS)
        return (found.unicode_markup or "").replace("\ufeff", ""), str(found.original_encoding)
    try:
        return file.content.decode(stated := stated or "utf-8").replace("\ufeff", ""), stated
    except (UnicodeError, LookupError):
        raise InputError(f"{file.name} is not {stated} text. Correct --encoding.") from None


def text_lines(text: str, name: str) -> list[str]:
    """The last is empty if the text ends with a line end."""
    if not (text := text.rstrip("\x1a\0")).strip():
        raise InputError(f"{name} is empty.")
    if text.count("\0") > len(text) / 50 or re.match(r"\s*(<[!?a-zA-Z]|%PDF)", text):
        raise InputError(
            f"{name} is not a table: it begins {text.lstrip()[:30]!r}. Export it as CSV, Excel, "
            "Parquet, JSON or XML. If it is UTF-16, give --encoding utf-16-le or utf-16-be."
        )
    # A logger that loses power leaves zero bytes. They spoil their cell and no more.
    return re.sub(r"\r+\n?", "\n", text).replace("\0", "\ufffd").split("\n")


def find_separator(lines: Sequence[str]) -> str:
    """One of `SEPARATORS`, or a space."""
    from clevercsv import Detector

    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        return declared[1]
    top = [*islice((x for x in lines if re.search(r"\d", x) and x[0] != "#"), _SAMPLE_LINES)]
    # Titles are at the top. A single row may be unfinished, so its header counts too.
    top = top[len(top) // 3 :][-30:] if len(top) > 1 else [*filter(str.strip, lines)][-2:]
    sample = [line[:_SAMPLE_LETTERS] for line in top]
    for pattern, simpler in _SHAPE:
        sample = [re.sub(pattern, simpler, line) for line in sample]
    dialect = Detector().detect("\n".join(sample), delimiters=SEPARATORS)
    found = dialect.delimiter if dialect else None
    return found if found and 2 * sum(found in line for line in sample) >= len(sample) else " "


def text_grid(lines: Sequence[str], separator: str, name: str) -> pd.DataFrame:
    if separator == " ":
        return _grid(_as_lists(_split_on_spaces(lines), name), name)
    text = pa.array(lines, pa.large_string())
    if pc.any(pc.match_substring(text, '"')).as_py():
        return _grid(_as_lists(_split_quoted(lines, separator, name), name), name)
    check_cells(pc.sum(pc.count_substring(text, separator)).as_py(), name)
    return _grid(pc.split_pattern(text, separator), name)


def workbook_grids(file: File) -> dict[str, pd.DataFrame]:
    """Every sheet, by name."""
    from python_calamine import CalamineError, CalamineWorkbook

    grids = {}
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(file.content))
        for name in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(name)
            check_cells(sheet.height * sheet.width, file.name)
            rows = ([_spell(cell) for cell in row] for row in sheet.to_python(False))
            grids[name] = _grid(_as_lists(rows, file.name), file.name)
    except CalamineError as error:
        raise InputError(f"Cannot open the workbook {file.name}: {error}. Save it anew.") from None
    return grids


def _spell(cell: Any) -> str:
    if hasattr(cell, "total_seconds"):  # A time of day in the format [h]:mm, which allows 24:00.
        return "{}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _split_quoted(lines: Sequence[str], separator: str, name: str) -> Iterator[list[str]]:
    """A row for each line, which is empty where a line continues a quoted cell."""
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for row in reader:
            if reader.line_num - line >= _MAX_LINES_PER_ROW:
                raise csv.Error("a quote is never closed")
            yield from [row] + [[]] * (reader.line_num - line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {line} of {name} cannot be split into cells: {error}.") from None


def _split_on_spaces(lines: Sequence[str]) -> Iterator[list[str]]:
    """A date and its time are one cell, unless a header has a word for each."""
    apart = len({len(line.split()) for line in lines[:_SAMPLE_LINES]} - {0}) == 1
    cell = re.compile(r'"[^"]*"|\S+' + ("" if apart else r"(?: \d\d?:\d\d\S*| [(\[]\S+)*"))
    return ([found.strip('"') for found in cell.findall(line)] for line in lines)


def _as_lists(rows: Iterator[list[str]], name: str) -> Any:
    """In batches, so that few Python strings live at once."""
    kind, batches, count = pa.list_(pa.large_string()), [], 0
    while batch := list(islice(rows, 5_000)):
        check_cells(count := count + sum(map(len, batch)), name)
        batches.append(pa.array(batch, kind))
    return pa.chunked_array(batches, kind).combine_chunks()


def _grid(rows: Any, name: str) -> pd.DataFrame:
    """Arrow's lists of any lengths to columns, without the blank rows."""
    cells, edges = pc.utf8_trim_whitespace(rows.flatten()), rows.offsets.to_numpy()
    is_filled = pc.not_equal(cells, "").to_numpy(zero_copy_only=False)
    kept = np.flatnonzero(np.diff(np.append(0, is_filled.cumsum())[edges]))
    starts, lengths = edges[kept], np.diff(edges)[kept]
    check_cells(len(kept) * (width := int(lengths.max(initial=0))), name)
    columns = (cells.take(pa.array(starts + x, mask=lengths <= x)) for x in range(width))
    return pd.DataFrame(
        {x: pd.array(column, dtype=TEXT) for x, column in enumerate(columns)}, kept + 1
    )
