"""Reports that give the day in a title, and under it tables with the hours down or across."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise, takewhile
from statistics import median_high
from typing import NamedTuple, TypeAlias

import pandas as pd

from mqrlr.core.text.names import list_names, plain, words
from mqrlr.core.units import unit_in_header
from mqrlr.io import layout
from mqrlr.io.files.formats import UnreadContentError, check_cells
from mqrlr.io.layout import NUMBER, PRICE_UNIT, YEAR, Row
from mqrlr.io.table import Table
from mqrlr.io.text.cells import TEXT
from mqrlr.io.text.dates import DATE, possible_days

_DAY = re.compile(
    r"(?<![\d.])(?:\d{4}[-/.年] ?\d\d?[-/.月] ?\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)"
    r"|\d\d?(?:\.|st|nd|rd|th| de)?[ -][^\W\d]{3,12}\.?(?: de)?[ -]\d{4}"
    r"|[^\W\d]{3,10}\.? \d\d?,? \d{4})(?!\d)"
)
_HOUR = re.compile(
    r"(?i)(?:he? ?)?(\d{1,3})(?:[:h]\d\d.*|\s?-\s?\d\d?|[abxh*時时]| ?[ap]m|[ab]?[ _-]?q[1-4])?"
)
_SUMMARY = re.compile(r"(?i)(?:off.?)?(?:base|peak|total|sum|average|avg|mean|min|max)(?:load)?\b")
#: A report's day is the one with the best claim, by the words before it or a time after it.
_MADE, _TRADED, _UNMARKED, _DELIVERED = range(4)
_CLAIMS = {
    _DELIVERED: "deliver|liefer|lever|livra|entrega|dodav|dostaw|consegna|szallit|operating",
    _MADE: r"emisi|emiss|issue|creat|publi|print|exported|generated|updat|erstellt|\bstand\b",
    _TRADED: r"trad(?:e|ing) da|auction da|handelstag|00:00\W+$",
}
_FEWEST_HOURS, _MOST_DATED_TITLES, _TOP_ROWS, _TOP_COLUMNS = 6, 4, 200, 320


#: A label and its unit.
Column: TypeAlias = tuple[str, str]
#: A row's line, what tells it from other rows, the cells that say so, and its values.
_Record: TypeAlias = tuple[int, object, dict[Column, str], list[tuple[Column, str]]]


class _Block(NamedTuple):
    """Rows of hours, by line number."""

    rows: Sequence[tuple[int, Row]]
    hour_column: int
    #: The rows since the block before.
    above: list[Row]


def daily_report(grid: pd.DataFrame, name: str) -> Table | None:
    """The tables side by side, with "date" and "hour" in front. None if it is no such report."""
    if not _blocks(grid.iloc[:_TOP_ROWS, :_TOP_COLUMNS])[0]:
        return None
    (blocks, footer), remarks = _blocks(grid), Row()
    records, lines = dict[object, dict[Column, str]](), dict[object, int]()
    heading, claim, day = list[Column](), _MADE, ""
    for block in blocks:
        found_heading, titles = _heading(block, may_repeat=bool(heading))
        heading, hour = found_heading or heading, block.hour_column
        if len(heading) <= hour or _has_a_numeric_date(heading, block):
            return None
        # A footer's time of printing does not date the next table.
        if (days := _days_in([*titles, [heading[hour][0]]])) and max(days) >= min(claim, _UNMARKED):
            claim, day = max(days), _one_day(days, name)
        remarks += layout.as_preamble(titles)
        title = remarks[-1] if titles else f"line {block.rows[0][0]}"
        for line, place, times, values in _records(block, heading, day):
            lines.setdefault(place, line)
            record = records.setdefault(place, times)
            for (label, unit), cell in values:  # Another table of the day may have its labels.
                record[f"{title} {label}" if (label, unit) in record else label, unit] = cell
    if not (columns := dict.fromkeys(x for record in records.values() for x in record)):
        return None
    check_cells(len(columns) * len(records), name)
    cells = [[record.get(x, "") for x in columns] for record in records.values()]
    body = pd.DataFrame(cells, list(lines.values()), dtype=TEXT)
    labels, units = map(list, zip(*columns, strict=True))
    return layout.named_table(body, labels, units, remarks + layout.as_preamble(footer), name)


def _records(block: _Block, heading: list[Column], day: str) -> Iterator[_Record]:
    hour, seen = block.hour_column, Counter[tuple[str, ...]]()
    clock = _DAY.sub("", heading[hour][0])  # It may name the zone, as "Hour (CET)" does.
    clock = clock if len(words(clock)) > 1 else ""
    labelled = [column for column in heading[hour + 1 :] if column[0]]
    for line, row in block.rows:
        seen[names := tuple(filter(None, row[: hour + 1]))] += 1  # An hour repeats in autumn.
        cells, filled = list(zip(heading, row, strict=False)), [x for x in row[hour + 1 :] if x]
        if len(filled) == len(labelled):  # Tabs that only align the text shift cells and labels.
            cells[hour + 1 :] = zip(labelled, filled, strict=True)
        by_day = defaultdict(list)
        for (label, unit), cell in cells[hour + 1 :]:
            date, label = (label, "value") if _DAY.fullmatch(label) else (day, label)
            if date and label:
                by_day[date].append(((label, unit), cell))
        for date, values in by_day.items():
            times = {("date", ""): date, ("hour", clock): row[hour]}
            times |= {column: x for column, x in cells[:hour] if column[0]}
            yield line, (date, names, seen[names]), times, values


def _has_a_numeric_date(heading: list[Column], block: _Block) -> bool:
    """A year or Excel's day in a column, beside which the numbers count something else."""
    return any(
        re.fullmatch(f"{YEAR}|(?:time|dat[aeu]).*", plain(label)) and re.match(r"\d{4}|\d\d$", cell)
        for place, ((label, _), cell) in enumerate(zip(heading, block.rows[0][1], strict=False))
        if place != block.hour_column
    )


def _blocks(grid: pd.DataFrame) -> tuple[list[_Block], list[Row]]:
    """With the rows under the last. There are none if rows have dates, even one a day."""
    blocks, above = list[_Block](), list[Row]()
    for hour, group in groupby(_with_hours_down(grid), lambda x: _hour_column(x[1])):
        numbered = list(group)
        rows = [row for _, row in numbered]
        goes_on = blocks and blocks[-1].hour_column == hour and len(above) == 1
        if hour is None or not (goes_on or _are_hours([row[hour] for row in rows])):
            above += rows
            continue
        is_dated = any(re.match(rf"{DATE}|\d{{8,}}$", cell) for row in rows for cell in row)
        if is_dated or sum(bool(_DAY.search(" ".join(x))) for x in above) > _MOST_DATED_TITLES:
            return [], []
        blocks.append(_Block(numbered, hour, above))
        above = []
    return blocks, above


def _with_hours_down(grid: pd.DataFrame) -> Iterator[tuple[int, Row]]:
    """Each row with its line. A row of hours over named rows of values is turned on its side."""
    rows, place = layout.rows_of(grid), 0
    while place < len(rows):
        line, row, first = grid.index[place], rows[place], _hour_column(rows[place]) or 0
        hours = [*takewhile(_HOUR.fullmatch, filter(None, row[first:]))] if first else []
        place, series = place + 1, []
        if len(set(hours)) > max(len(hours) - 5, 20) and _are_hours(hours):
            while place < len(rows) and _is_a_series(rows[place], first, hours):
                series.append(rows[place])
                place += 1
        yield line, [" ".join(filter(None, x[:first])) for x in (row, *series)] if series else row
        for column in (x for x in range(first, len(row)) if series and _HOUR.fullmatch(row[x])):
            if any(values := ["".join(x[column : column + 1]) for x in series]):
                yield line + 1, [row[column], *values]


def _is_a_series(row: Row, first: int, hours: Row) -> bool:
    name, values = " ".join(row[:first]), [x for x in row[first:] if x]
    is_named = re.search(r"[^\W\d]", name) and not _DAY.search(" ".join(row))
    return bool(is_named and any(map(NUMBER.fullmatch, values)) and values[:20] != hours[:20])


def _hour_column(row: Row) -> int | None:
    """Only names stand before it."""
    for place, cell in enumerate(row):
        if _HOUR.fullmatch(cell):
            return place
        if NUMBER.fullmatch(cell) or _SUMMARY.match(cell):
            break
    return None


def _are_hours(cells: Row) -> bool:
    """Times of day, or numbers that count up or down."""
    counts = [int(found[1]) for found in map(_HOUR.fullmatch, cells) if found]
    leaps = sum(abs(after - before) > 1 for before, after in pairwise(counts))
    return len(set(cells)) >= _FEWEST_HOURS and (":" in cells[0] or leaps <= len(cells) / 5)


def _heading(block: _Block, may_repeat: bool) -> tuple[list[Column], list[Row]]:
    """Each column's label and unit, if the block has a header; and the other rows above it."""
    above, hour = block.above, block.hour_column
    width = median_high(sum(map(bool, row)) for _, row in block.rows)
    is_excluded = [
        bool(_DAY.search(" ".join(row[hour + 1 :])))
        or (may_repeat and any(map(NUMBER.fullmatch, row)))
        for row in above
    ]
    has_days = above and sum(map(bool, map(_DAY.fullmatch, above[-1]))) == width - 1 > 1
    index = len(above) - 1 if has_days else layout.header_row(above, is_excluded, width)
    if index is None:
        return [], above
    upper = above[index - 1] if index and not is_excluded[index - 1] else []
    has_two_rows = sum(map(bool, upper)) > width / 2 and not any(above[index][: hour + 1])
    has_two_rows &= any(upper[: hour + 1]) and not any(map(NUMBER.fullmatch, upper))
    labels, titles = layout.labels_at(above, index, has_two_rows), above[: index - has_two_rows]
    units = dict(enumerate(next((x for x in above[index + 1 :] if layout.is_units(x)), [])))
    stated = [x for x in map(_units_in, map(" ".join, titles)) if len(x) == 1]
    shared = stated[-1].pop() if stated else ""
    return [
        (x, units.get(place) or ("" if place <= hour or _units_in(x) or "(" in x else shared))
        for place, x in enumerate(labels)
    ], titles + [row for row in above[index + 1 :] if not layout.is_units(row)]


def _units_in(text: str) -> set[str]:
    prices = re.findall(rf"(?i)(?<!\w){PRICE_UNIT}", text)
    unit = unit_in_header(re.sub(f"(?i){PRICE_UNIT}", "", text))
    return {*prices, *([unit.name] if unit else [])}


def _days_in(titles: list[Row]) -> dict[int, Row]:
    days = defaultdict(list)
    for text in map("  ".join, titles):
        start = 0
        for found in (x for x in _DAY.finditer(text) if possible_days(x[0])):
            before, start = plain(text[start : found.start()])[-40:], found.end()
            claims = [
                (x.end(), k) for k, claim in _CLAIMS.items() for x in re.finditer(claim, before)
            ]
            has_clock = re.match(r"\W{1,3}(?!0?0:00)\d\d?:\d\d", text[start : start + 9])
            days[max(claims)[1] if claims else _TRADED if has_clock else _UNMARKED].append(found[0])
    return days


def _one_day(days: dict[int, Row], name: str) -> str:
    best = days[max(days)]
    if max(days) == _MADE or not set.intersection(*map(possible_days, best)):
        raise UnreadContentError(
            f"The hours of {name} have no dates, and its titles do not say which day they belong "
            f"to: they name {list_names(best)}. Add a first line such as 'Delivery day 2024-01-31'."
        )
    return min(best, key=lambda text: len(possible_days(text)))
