"""Find the header and the rows in a grid, among titles, comments, units and other tables."""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import TypeAlias

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Bools
from mqrlr.core.text.names import key, list_names
from mqrlr.core.units import find_unit
from mqrlr.io.table import Table, unique_names, with_line_numbers
from mqrlr.io.text.cells import is_match
from mqrlr.io.text.dates import DATE, NUMERIC_STAMP, STAMP

Row: TypeAlias = list[str]

NUMBER = re.compile(r"[-+]?\d[\d., ]*")
PRICE_UNIT = r"(?:[^\W\d]{1,6}|c?[€$£¢])(?: ?/ ?| per )[kmg]wh"

#: The header and the first rows of data must lie within this many lines.
_TOP_ROWS = 1_000
_COMMENT = r"(?:#|//)+\s*"
YEAR = f"(?:{_COMMENT})?(?:y{{2,4}}|yr|year|jahr|jj|a[nñ]n?o|ann[eé]e|aa)"
_TIME_NAME = re.compile("time|dat[aeu]|day|zeit|fecha")
_UNDER_A_NAME = re.compile(
    rf"[(\[].*[)\]]|[-=_ ]+|m/s|°.?|deg\w*|hpa|rpm|hz|kv|kvar|utc.*|{PRICE_UNIT}|"
    r"[dmyhs:/. -]{5,}|units?|ts|rn|avg|smp",
    re.IGNORECASE,
)


def dated_table(grid: pd.DataFrame, name: str) -> Table:
    """Footers stay among its rows: they are known later, by having no time."""
    if not (dated := dated_rows(grid)).any():
        beginning = " ".join(grid.head(2).fillna("").to_numpy().ravel())[:120]
        raise InputError(
            f"{name} has no rows with a date: it begins {beginning!r}. It needs a column of "
            "times, such as 2024-01-31 13:00, and a column of values."
        )
    # A title can hold a date too, but seldom three lines running.
    runs = np.cumsum(~dated[:_TOP_ROWS])
    run_length = np.bincount(runs, dated[:_TOP_ROWS])[runs] * dated[:_TOP_ROWS]
    first_run = int(np.argmax(run_length >= min(run_length.max(), 3)))
    rows = rows_of(grid.iloc[: first_run + 50])
    width = int(np.median([sum(map(bool, row)) for row in rows[first_run:]]))
    if (header := header_row(rows[:first_run], dated[:first_run].tolist(), width)) is None:
        labels, under, start = [""] * grid.shape[1], [], int(dated.argmax())
    else:
        under = [*takewhile(is_units, rows[header + 1 : first_run])]
        labels, start = labels_at(rows, header), header + 1 + len(under)

    body, dated = grid.iloc[start:].fillna(""), dated[start:]
    end, notes = _end_of_first(body, dated, labels, name) if any(labels) else (len(body), ())
    body, dated = body.iloc[:end], dated[:end]
    # A row with surplus cells has shifted, so its reading cannot be trusted.
    if (shifted := dated & (body.iloc[:, len(labels) :] != "").any(axis=1).to_numpy()).any():
        row = body.iloc[shifted.argmax()]
        raise InputError(
            f"Line {row.name} of {name} has more cells than the header's {len(labels)}: "
            f"{list_names(row)}. Quote cells that hold the separator, or name each column."
        )
    footer = rows_of(body.iloc[len(body) - dated[::-1].argmax() :][:_TOP_ROWS])
    remarks = as_preamble(rows[: start if header is None else header])
    remarks += [
        " ".join(filter(None, row)) for row in footer if not any(map(NUMBER.fullmatch, row))
    ]
    units = under[0] if under else []
    return named_table(body.iloc[:, : len(labels)], labels, units, remarks, name, notes)


def named_table(
    body: pd.DataFrame, labels: Row, units: Row, remarks: Row, name: str, notes: Sequence[str] = ()
) -> Table:
    names = unique_names(labels)
    stated = {
        x: bare for x, unit in zip(names, units, strict=False) if (bare := unit.strip("()[]"))
    }
    cells = with_line_numbers(body.set_axis(names, axis="columns"), name)
    return Table(cells, "", units=stated, preamble="\n".join(remarks), notes=tuple(notes))


def rows_of(grid: pd.DataFrame) -> list[Row]:
    """Each as long as it was written, and without the sign of a comment."""
    rows = ([x for x in row if isinstance(x, str)] for row in grid.to_numpy()) if len(grid) else ()
    return [[re.sub(f"^{_COMMENT}", "", first), *others] for first, *others in rows]


def dated_rows(grid: pd.DataFrame) -> Bools:
    """Which rows have a date in the column that has the most of them near the top."""
    if grid.empty:
        return np.zeros(len(grid), dtype=bool)
    places = np.unique(np.r_[:100, -20:0] % grid.shape[1])  # A wide table has its times at an edge.
    top, is_data = grid.iloc[:_TOP_ROWS, places], ~is_match(grid.iloc[:, 0], f"{_COMMENT}.*")
    cells, most, best = pd.concat(top[x] for x in top), 0, None
    are_years = is_match(cells, YEAR).reshape(-1, len(top)).any(axis=1)
    # Numbers can pass for stamps by chance, so they must be named years or win by a wide margin.
    for pattern, margin, is_tried in (
        (f"{DATE}.*", 1.2, True),
        (r"(?:19|20)?\d\d", 1.2, are_years),
        (NUMERIC_STAMP, 30, True),
        (r"(?:19|20)\d\d", 30, True),
    ):
        if margin * most < len(top):
            found = is_match(cells, pattern).reshape(-1, len(top)) & is_data[:_TOP_ROWS]
            for place, count in zip(places, found.sum(axis=1) * is_tried, strict=True):
                most, best = (count, (place, pattern)) if count > margin * most else (most, best)
    return is_data & (is_match(grid.iloc[:, best[0]], best[1]) if best else False)


def header_row(rows: list[Row], is_excluded: list[bool], width: int) -> int | None:
    """The last of the rows above the data that is about as wide as they are and holds names."""
    fallback = None
    for index, row in reversed([*enumerate(rows)]):
        filled = sum(map(bool, row)) + (row[0] == "")  # An index column often has no name.
        has_name = any(re.search(r"[^\W\d]", cell) for cell in row)
        if is_excluded[index] or not has_name or filled < 2 or filled <= width / 2:
            continue
        if is_units(row):
            fallback = index  # "Time, MW" can be the only header.
        elif filled >= width or fallback is None:
            return max((i for i in range(index) if len(rows[i]) >= width > len(row)), default=index)
    return fallback


def is_units(row: Row) -> bool:
    filled = [cell for cell in row if cell]
    units = [cell for cell in filled if find_unit(cell) or _UNDER_A_NAME.fullmatch(cell)]
    names_the_time = any(re.match("(?i)time|date|hour", cell) for cell in filled)
    return len(units) >= len(filled) / 2 and (len(units) > 1 or not names_the_time)


def labels_at(rows: list[Row], header: int, has_two_rows: bool = False) -> Row:
    """The header's cells. Where they repeat, the row above tells them apart."""
    labels, filled = rows[header], [label for label in rows[header] if label]
    has_two_rows |= len(set(filled)) < len(filled)
    if not (has_two_rows and header and any(rows[header - 1][1:])):
        return labels
    groups = pd.Series(rows[header - 1]).replace("", None).reindex(range(len(labels))).ffill()
    return [f"{group} {x}".strip() for group, x in zip(groups.fillna(""), labels, strict=True)]


def as_preamble(rows: list[Row]) -> Row:
    """A line for each row. A row of names over a row of values gives lines "name: value"."""
    lines, names = [], Row()
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        filled = [cell for cell in row if cell]
        if names:
            lines += [f"{name}: {x}" for name, x in zip(names, row, strict=False) if name and x]
            names = []
        elif _are_names(filled) and len(row) == len(below) and sum(map(bool, below)) > 1:
            names = row
        else:
            lines.append(" ".join(filled))
    return lines


def _are_names(cells: Row) -> bool:
    """Two cells are mostly a name and its value."""
    is_pair = len(cells) == 2 and re.search("(?i)unit|currency|zone|itude|offset", cells[1])
    are_words = all(re.match(r"[^\W\d][^:/]*$", x) and not find_unit(x) for x in cells)
    return are_words and bool(is_pair or len(set(cells)) == len(cells) > 2)


def _end_of_first(body: pd.DataFrame, dated: Bools, labels: Row, name: str) -> tuple[int, Row]:
    """Where another table begins, with a note, if it only sums up the first. Others are refused."""
    wordy = np.flatnonzero(~dated)
    for column in range(body.shape[1]):
        if wordy.size:
            wordy = wordy[~is_match(body.iloc[wordy, column], r"[-+]?\d[^a-z]*(?:t\d.*)?")]
    if not (wordy := wordy[wordy < len(body) - 1]).size:
        return len(body), []
    around = np.union1d(wordy, wordy + 1)
    rows = dict(zip(around, body.iloc[around].to_numpy().tolist(), strict=True))
    for run in np.split(wordy, np.flatnonzero(np.diff(wordy) > 1) + 1):
        if not run[0] or any(rows[x] == labels or _repeats(rows[x], labels) for x in run):
            continue
        stamps = [x for x in rows[run[-1] + 1] if re.match(STAMP, x)]
        if not (stamps and (headers := [x for x in run if _is_a_header(rows[x], labels)])):
            continue
        above, message = body.iloc[: run[0]], list_names(filter(None, rows[headers[0]]))
        line = body.index[headers[0]]
        message = f"A second table begins on line {line} of {name}, with the columns {message}."
        are_days = ":" in "".join(above.iloc[0]) and ":" not in stamps[0]
        is_short = 2 * (len(body) - run[-1] - 1) <= len(above)
        if not (is_short and (are_days or (above == stamps[0]).any(axis=None))):
            raise InputError(f"{message} Put each table in a file of its own.")
        return len(above), [f"{message} Only the first was read."]
    return len(body), []


def _is_a_header(row: Row, labels: Row) -> bool:
    """A title or a remark has fewer cells, or none that names the time as a header would."""
    filled = [key(cell) for cell in row if cell]
    names_the_time = any(_TIME_NAME.search(x) and not re.search(r"\d", x) for x in filled[:3])
    is_a_setting = row[0].endswith(":") or row[0].startswith("#") or "zone" in key(row[0])
    return len(filled) > 1 and (names_the_time or row[0] == labels[0] != "") and not is_a_setting


def _repeats(row: Row, labels: Row) -> bool:
    """As where exports were pasted together. A label may begin with the row above's word."""
    pairs = [(key(x), key(label)) for x, label in zip(row, labels, strict=False) if x]
    return len(pairs) > 1 and all(label.endswith(cell) for cell, label in pairs)
