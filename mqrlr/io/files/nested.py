"""The largest table in nested lists and dicts: records, rows, parallel arrays or values by time.

Rows may lack times of their own, where a parent has the day, or a start and a step.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, TypeAlias

from mqrlr.core.text.names import key
from mqrlr.io.files.formats import UnreadContentError, check_cells
from mqrlr.io.text.dates import DATE, NUMERIC_STAMP, STAMP

Values: TypeAlias = dict[str, list[Any]]
Fields: TypeAlias = dict[str, Any]

_STAMP = re.compile(STAMP, re.IGNORECASE)
_PART_OF_A_DAY = re.compile(r"\w*(?:hour|hora|heure|stunde|period|interval|time)\w*|he|hr|sp")
_DAY = re.compile(r"(?!\w*(?:creat|publi|updat|issue|export))\w*(?:day|dat[aeu]|fecha|tag|jour)\w*")
_DURATION = re.compile(r"(?i)(?:pt)?([1-9]\d{0,4}) ?(s|m|h)(?:ec|econd|in|inute|r|our)?s?")
#: A shorter array beside a start is more likely a setting than a series.
_FEWEST_VALUES = 12
#: Elexon's list of the parts of one outage. It is a cell of the message, as in their tables.
_PROFILE = "outageProfile"


@dataclass(frozen=True)
class Part:
    columns: Values
    #: The single values that stand around the table, and hold for all of its rows.
    fields: Fields = field(default_factory=dict)

    def __len__(self) -> int:
        """Its rows, if it has columns for a time and a value."""
        return len(next(iter(self.columns.values()))) if len(self.columns) > 1 else 0

    def with_columns(self, fields: Fields) -> "Part":
        """Times above dated rows say when a document was made or what it spans, and stay out."""
        kept = {k: x for k, x in fields.items() if k not in self.columns}
        if kept and _has_dates(self.columns):
            kept = {k: x for k, x in kept.items() if not re.match(DATE, str(x))}
        return Part({k: [x] * len(self) for k, x in kept.items()} | self.columns, self.fields)


def largest_table(node: Any, name: str) -> Part:
    """Empty if there is none. `name` is the file's."""
    if isinstance(node, dict):
        return _of_list([node], name) if _PROFILE in node else _largest_in(node, name)
    return _of_list(node, name) if isinstance(node, list) else Part({})


def flatten(node: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The single values in a dict and the dicts in it, under names such as "meta.unit"."""
    for label, value in node.items() if isinstance(node, dict) else ():
        if label == _PROFILE and isinstance(value, dict | list):
            yield label, json.dumps(value)
        elif not isinstance(value, dict | list):
            yield prefix + label, value
        elif isinstance(value, dict) and not _is_by_time(value):
            yield from flatten(value, f"{prefix}{label}.")


def _of_list(items: list[Any], name: str) -> Part:
    """Rows, records, or tables of their own, such as one for each site."""
    if items and all(isinstance(row, list) and _is_flat(row) for row in items):
        has_header = all(isinstance(x, str) and not _STAMP.fullmatch(x) for x in items[0])
        return Part(_of_rows(items[0] if has_header else [], items[has_header:], name))
    parts, records = [], []
    for item in items:
        fields = dict(flatten(item))
        inner = _PROFILE not in fields and _has_many(item) and largest_table(item, name)
        if inner and _holds_the_readings(inner.columns, fields):
            parts.append(inner.with_columns(_scalars(item)))
        elif fields:
            records.append(fields)
    if parts:
        return _stack(parts, name)
    labels = dict.fromkeys(label for record in records for label in record)
    check_cells(len(labels) * len(records), name)
    return Part({label: [record.get(label) for record in records] for label in labels})


def _largest_in(node: Fields, name: str) -> Part:
    if _is_by_time(node):
        rows = _of_list([x if isinstance(x, dict) else {"value": x} for x in node.values()], name)
        return Part({"time": list(node)} | rows.columns, rows.fields)
    arrays = {k: x for k, x in node.items() if isinstance(x, list) and x and _is_flat(x)}
    found, inner, scalars = [*map(Part, _of_arrays(node, arrays, name))], {}, _scalars(node)
    days = {k: x for k, x in scalars.items() if re.match(DATE, str(x)) and _DAY.fullmatch(key(k))}
    # A unit is a column too, since the files that are joined to this one may have another.
    unit = {k: x for k, x in scalars.items() if k in ("unit", "units")}
    for label, child in node.items():
        if label not in arrays and (table := largest_table(child, name)):
            table = table.with_columns(days | unit if _lacks_the_day(table.columns) else unit)
            inner[label] = _with_units(table, node, f"{label}_units")
    if len(inner) > 1 and len({tuple(x.columns) for x in inner.values()}) == 1:
        found.append(_stack([x.with_columns({"series": k}) for k, x in inner.items()], name))
    best = max([*found, *inner.values()], key=lambda x: (len(x), len(x.columns)), default=Part({}))
    # A dict beside the table speaks of it, unless it holds a quantity or a table of its own.
    beside = {
        k: x
        for k, x in node.items()
        if isinstance(x, dict) and "value" not in x and not k.endswith("units")
        if k not in inner or not (inner[k] is best or _has_dates(inner[k].columns))
    }
    fields = scalars | dict(flatten(beside)) | best.fields
    return _with_units(Part(best.columns, fields), node, "units")


def _of_arrays(node: Fields, arrays: Values, name: str) -> Iterator[Values]:
    """The tables that a dict's own arrays and series make."""
    lists = [x for x in node.values() if isinstance(x, list) and x]
    for label in arrays.keys() & {"columns", "fields", "headers"}:
        for rows in (x for x in lists if isinstance(x[0], list)):
            index = {"time": node["index"]} if len(arrays.get("index", ())) == len(rows) else {}
            yield index | _of_rows(arrays[label], rows, name)
    named = {  # As in [{"name": ..., "data": [...]}].
        str(item["name"]): values
        for item in (
            x for entries in lists for x in entries[:1000] if isinstance(x, dict) and "name" in x
        )
        for values in item.values()
        if arrays and isinstance(values, list) and _is_flat(values)
    }
    by_length = defaultdict[int, Values](dict)
    for label, values in (arrays | named).items():
        by_length[len(values)][label] = values
    if arrays and not _has_dates(arrays):
        yield _with_counted_times(by_length[max(map(len, arrays.values()))], _scalars(node), name)
    yield from (by_length[len(x)] for x in arrays.values())
    series = {k: x for k, x in node.items() if isinstance(x, dict) and _is_by_time(x)}
    if series and all(_is_flat(list(x.values())) for x in series.values()):
        times = list(dict.fromkeys(time for entries in series.values() for time in entries))
        check_cells(len(times) * len(series), name)
        yield {"time": times} | {k: [*map(x.get, times)] for k, x in series.items()}


def _with_counted_times(series: Values, fields: Fields, name: str) -> Values:
    """Empty unless `fields` give a start and a step."""
    start, step = (
        next((str(x) for label, x in fields.items() if re.fullmatch(pattern, key(label))), "")
        for pattern in ("start(?:date)?(?:time)?|from|begin", "(?:interval|resolution|step|freq).*")
    )
    are_names = all(
        isinstance(x, str) and not re.search(r"\d", x) for y in series.values() for x in y
    )
    if are_names or not (step and re.match(DATE, start)):
        return {}
    count, duration = len(next(iter(series.values()))), _DURATION.fullmatch(step)
    with suppress(ValueError, OverflowError):
        if duration:
            first, length = datetime.fromisoformat(start), int(duration[1])
            length *= {"s": 1, "m": 60, "h": 3600}[duration[2].lower()]
            times = [(first + timedelta(seconds=x * length)).isoformat() for x in range(count)]
            return {"time": times} | series
    if count < _FEWEST_VALUES:
        return {}
    raise UnreadContentError(
        f"The values of {name} have no times, only the start {start[:40]!r} and the step "
        f"{step[:40]!r}. Write those as 2024-01-31T13:00Z and 15min, or give each value a time."
    )


def _with_units(table: Part, parent: Fields, label: str) -> Part:
    """With a unit for each column, and the offset from UTC that Open-Meteo gives beside them."""
    if not isinstance(units := parent.get(label), dict):
        return table
    columns, offset = table.columns, parent.get("utc_offset_seconds")
    if isinstance(offset, int) and units.get("time") == "iso8601":
        zone = "{}{:02}:{:02}".format("-" if offset < 0 else "+", *divmod(abs(offset) // 60, 60))
        columns = columns | {"time": [f"{time}{zone}" for time in columns.get("time", ())]}
    units = {k: x for k, x in units.items() if x and isinstance(x, str) and k != "time"}
    named = {f"{k} ({units[k]})" if k in units else k: x for k, x in columns.items()}
    return Part(named, table.fields)


def _of_rows(labels: list[Any], rows: list[Any], name: str) -> Values:
    rows = [row for row in rows if isinstance(row, list)]
    check_cells((width := max([len(labels), *map(len, rows)])) * len(rows), name)
    names = [*map(str, labels), *(f"column {x + 1}" for x in range(len(labels), width))]
    return {k: [row[x] if x < len(row) else None for row in rows] for x, k in enumerate(names)}


def _stack(parts: list[Part], name: str) -> Part:
    """A word that differs from part to part, such as a currency, becomes a column."""
    shared = dict(parts[0].fields)
    for part in parts:
        shared = {k: x for k, x in shared.items() if part.fields.get(k) == x}
    for index, part in enumerate(parts):
        its_labels = {
            k: x for k, x in part.fields.items() if k not in shared and isinstance(x, str)
        }
        parts[index] = part.with_columns(
            {k: x for k, x in its_labels.items() if not x[:1].isdigit()}
        )
    labels = dict.fromkeys(label for part in parts for label in part.columns)
    check_cells(len(labels) * sum(map(len, parts)), name)
    cells = {k: [x for y in parts for x in y.columns.get(k, [None] * len(y))] for k in labels}
    return Part(cells, shared)


def _holds_the_readings(inner: Values, fields: Fields) -> bool:
    """Whether an item's `fields` only place the rows inside it, and are no reading themselves."""
    if any(_STAMP.fullmatch(str(column[0])) for column in inner.values() if column):
        return True
    times = {k: str(x) for k, x in fields.items() if _names_a_time(k) or re.match(DATE, str(x))}
    has_value = any(re.fullmatch(r"-?[\d.,]+", str(x)) for k, x in fields.items() if k not in times)
    is_a_day = _lacks_the_day(inner) and ":" not in "".join(times.values())
    return is_a_day or bool(times and not has_value)  # A day may state its total.


def _has_dates(table: Values) -> bool:
    """A number such as 25000 is a date only under the name of one."""
    return any(
        re.match(rf"{DATE}|\d{{8,19}}$", first)
        or key(name) == "year"
        or (re.match(NUMERIC_STAMP, first) and _names_a_time(name))
        for name, column in table.items()
        for first in map(str, column[:1])
    )


def _lacks_the_day(table: Values) -> bool:
    return any(_PART_OF_A_DAY.fullmatch(key(name)) for name in table) and not _has_dates(table)


def _names_a_time(name: str) -> bool:
    return key(name) in ("t", "ts") or any(x.fullmatch(key(name)) for x in (_PART_OF_A_DAY, _DAY))


def _scalars(node: Any) -> Fields:
    items = node.items() if isinstance(node, dict) else ()
    return {label: value for label, value in items if not isinstance(value, dict | list)}


def _has_many(node: Any) -> bool:
    if isinstance(node, dict):
        return _is_by_time(node) or any(map(_has_many, node.values()))
    return isinstance(node, list) and bool(node)


def _is_by_time(node: Fields) -> bool:
    return bool(node) and all(map(_STAMP.fullmatch, node))


def _is_flat(items: list[Any]) -> bool:
    return not any(isinstance(item, dict | list) for item in items)
