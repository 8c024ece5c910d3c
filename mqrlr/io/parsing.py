"""Files of any format to tables, without what is still being written.

In a last line without a line end, "12" may be the start of "1234.5". Many whole files end that way
too, so the line is dropped only if it lacks cells, or if its last number looks cut short.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.text.names import key, list_names, match, spell_count
from mqrlr.io.daily_reports import daily_report
from mqrlr.io.files import documents, formats
from mqrlr.io.files.documents import Content
from mqrlr.io.files.fetch import File
from mqrlr.io.files.typed import parquet_columns
from mqrlr.io.layout import dated_rows, dated_table
from mqrlr.io.table import Table, from_columns, stack, unique_names
from mqrlr.io.text.cells import is_match
from mqrlr.io.text.dates import STAMP

_DROPPED = "Dropped line {} of {}, which seems to be still being written."
_NUMBER = re.compile(r"-?(\d{1,30})(?:([.,])(\d*))?")
_ROWS_COMPARED = 50
#: A value this near the one before, once its lost digits are restored, is no real fall.
_NEAR = 0.3


def from_files(
    files: Sequence[File],
    encoding: str | None = None,
    sheet: str | None = None,
    holds: Content = "generation",
) -> list[Table]:
    """Without the files that have no row yet."""
    tables, notes, empty = [], [], []
    for file in files:
        try:
            tables.append(_from_file(file, encoding, sheet, holds))
        except formats.NoDataError as error:
            empty.append(error)
        except InputError as error:
            # When a new day's file is opened, its whole lines are only the top of another.
            top, size = file.content[: file.content.rfind(b"\n") + 1], len(file.content)
            is_begun = any(len(x.content) > size and x.content.startswith(top) for x in files)
            if isinstance(error, formats.UnreadContentError) or not is_begun:
                raise
            notes.append(f"Skipped {file.name}, which has no rows yet.")
    if empty and not tables:
        raise empty[0]
    if empty:
        notes.append(f"Skipped {spell_count(len(empty), 'answer')} without data. {empty[0]}")
    return [replace(x, notes=(*x.notes, *notes)) for x in tables[:1]] + tables[1:]


def finish_table(table: Table) -> Table:
    """Without the last line of a file that is being written, and with a note on missing pages."""
    cells, notes = table.cells, (*table.notes, *table.paging.notes(len(table.cells)))
    is_open = cells.index.isin(table.open_lines) if table.open_lines else False
    if cut := [int(row) for row in np.flatnonzero(is_open) if _is_cut_short(cells, int(row))]:
        notes += tuple(_DROPPED.format(line, file) for file, line in cells.index[cut])
        table = table.take(np.delete(np.arange(len(cells)), cut))
    return replace(table, notes=notes)


def _from_file(file: File, encoding: str | None, sheet: str | None, holds: Content) -> Table:
    if file.content.startswith(b"PAR1"):
        return from_columns(parquet_columns(file), file.name, "Parquet")
    if file.content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _from_workbook(formats.workbook_grids(file), sheet, file.name)
    if documents.kind_of(file):
        columns, described, stated = documents.read_document(file, encoding, holds)
        return replace(from_columns(columns, file.name, described), **stated)
    text, encoding = formats.decode(file, encoding)
    lines = formats.text_lines(text, file.name)
    separator, notes = formats.find_separator(lines), []
    if _lacks_cells(lines, separator):
        lines[-1], notes = "", [_DROPPED.format(len(lines), file.name)]
    described = f"text, {formats.SEPARATORS.get(separator, 'space')}-separated, {encoding}"
    table = _from_grid(formats.text_grid(lines, separator, file.name), file.name, described)
    open_lines = ((file.name, len(lines)),) if lines[-1] else ()
    return replace(table, separator=separator, open_lines=open_lines, notes=(*notes, *table.notes))


def _from_grid(grid: pd.DataFrame, name: str, described: str) -> Table:
    return replace(daily_report(grid, name) or dated_table(grid, name), format=described)


def _from_workbook(grids: dict[str, pd.DataFrame], sheet: str | None, name: str) -> Table:
    if sheet is not None:
        sheets = [match(sheet, list(grids), "--sheet", "sheet")]
    else:  # A cover sheet may hold a date or two.
        reports = {x: daily_report(grid, name) for x, grid in grids.items()}
        dated = {
            x: dated_rows(report.cells if report else grids[x]).sum()
            for x, report in reports.items()
        }
        sheets = [x for x, rows in dated.items() if rows >= min(max(dated.values()), 5)]
    if len(sheets) == 1:
        return _from_grid(grids[sheets[0]], name, f"workbook, sheet {sheets[0]}")
    with suppress(InputError):
        if whole := _join_sheets([_from_grid(grids[x], f"{name}, sheet {x}", "") for x in sheets]):
            return replace(whole, format=f"workbook, sheets {list_names(sheets)} one after another")
    raise InputError(f"{name} has the sheets {list_names(sheets)}. Choose one with --sheet.")


def _join_sheets(parts: list[Table]) -> Table | None:
    """Sheets with the same columns and other dates as one table. With the same dates, None."""
    first, unnamed = parts[0], unique_names([""] * len(parts[0].names))
    for index, part in enumerate(parts):
        if part.names == unnamed:  # Only the first sheet has the header.
            parts[index] = replace(first, cells=part.cells.set_axis(first.names, axis="columns"))
        elif set(map(key, part.names)) != set(map(key, first.names)):
            return None
    whole = stack(parts)
    dates = whole.cells[max(whole.names, key=lambda x: is_match(whole.sample(x), STAMP).sum())]
    by_sheet = dates[dates != ""].groupby(level="file").nunique()
    overlap = by_sheet.sum() - dates[dates != ""].nunique()
    few = max(0.1 * by_sheet.min(), len(parts) - 1)
    return whole if not overlap or overlap <= few < by_sheet.min() else None


def _lacks_cells(lines: Sequence[str], separator: str) -> bool:
    """Whether the last line begins like a row, and has fewer cells than all the rows above it."""
    *above, last = lines[-_ROWS_COMPARED:]
    rows = [line for line in above if separator in line]
    if not (last and rows) or separator == " ":
        return False
    is_a_row = last[0].isdigit() or any(row[0] == last[0] for row in rows[1:])
    return is_a_row and last.count(separator) < min(row.count(separator) for row in rows)


def _is_cut_short(cells: pd.DataFrame, row: int) -> bool:
    """Whether the last filled cell of `row` is the start of a number like those above it."""
    column = np.flatnonzero([isinstance(x, str) and x != "" for x in cells.iloc[row]]).max(
        initial=0
    )
    *above, last = map(
        _NUMBER.fullmatch, cells.iloc[max(row - _ROWS_COMPARED, 0) : row + 1, column]
    )
    if not (last and (earlier := [number for number in above if number])):
        return False
    decimals = [number[3] or "" for number in earlier]
    is_padded = len({*map(len, decimals)}) == 1 and any(x.endswith("0") for x in decimals)
    if last[3] == "" or (is_padded and len(last[3] or "") < len(decimals[0])):
        return True
    if last[2]:
        return False
    before, start = abs(float(earlier[-1][0].replace(",", "."))), int(last[1])
    if start == 0:
        return all(decimals) and 0.1 < before < 1
    return any(abs(start * 10**lost - before) < _NEAR * before for lost in range(1, 9))
