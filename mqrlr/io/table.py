"""A table of named columns, with what its source and its user say about them."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Ints
from mqrlr.core.text.names import key, list_names, match
from mqrlr.core.units import price_unit, unit_in_header
from mqrlr.core.variable import Variable
from mqrlr.io.files.formats import NoDataError
from mqrlr.io.files.paging import Paging, together
from mqrlr.io.files.typed import Columns
from mqrlr.io.text.cells import TEXT, are_filled, as_text, is_text
from mqrlr.io.text.zones import zone_in_preamble
from mqrlr.spec.table import TableSpec

_SAMPLE, _NOTHING_STATED = 500, TableSpec()


@dataclass(frozen=True, eq=False)
class Table:
    """Cells under unique names, indexed by file and line.

    A column holds numbers or times if its source did. Any other is text, with "" for a blank.
    """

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
    #: Rows before this time may have been left out.
    since: datetime | None = None
    #: The file and number of each last line that has no line end.
    open_lines: tuple[tuple[str, int], ...] = ()
    #: What the user must be told.
    notes: tuple[str, ...] = ()
    paging: Paging = field(default_factory=Paging)
    #: Of a weather grid: what each column means, and by site why it has no rows.
    variables: Mapping[str, Variable] = field(default_factory=dict)
    left_out: Mapping[str, str] = field(default_factory=dict)
    spec: TableSpec = _NOTHING_STATED
    #: The power's options, which settle what both `spec` and the file leave open.
    usual: TableSpec = _NOTHING_STATED

    @property
    def names(self) -> list[str]:
        return list(self.cells.columns)

    @property
    def listing(self) -> str:
        """The sentence with which a refusal shows the columns."""
        return f"{self.source or 'It'} has {list_names(self.names)}.{self._on_encoding()}"

    @property
    def declared(self) -> object:
        """What the lines above the header say of the zone, the units and the currency."""
        lines, zone = self.preamble.splitlines(), str(zone_in_preamble(self.preamble))
        speeds = re.findall(r"(?i)\b(?:km/h|m/s|mph|kn(?:ots)?)\b", self.preamble)
        prices = [unit for unit in map(price_unit, lines) if any(unit)]
        return zone, frozenset([*filter(None, map(unit_in_header, lines)), *prices, *speeds])

    def find(self, wanted: str, option: str) -> str:
        """The column that the user means by `wanted`, which was given to `option`."""
        in_full = {key(self.header(name)): name for name in self.units}
        try:
            return in_full.get(key(wanted)) or match(wanted, self.names, option)
        except InputError as error:
            raise InputError(f"{error}{self._on_encoding(wanted)}") from None

    def find_if_there(self, wanted: str | None) -> str | None:
        with suppress(InputError):
            return self.find(wanted, "") if wanted else None
        return None

    def header(self, name: str) -> str:
        """A column's name with its unit."""
        return f"{name} [{self.units[name]}]" if name in self.units else name

    def text(self, name: str | None) -> pd.Series:
        """Blank without a name."""
        return as_text(self.cells[name]) if name else pd.Series("", self.cells.index, TEXT)

    def sample(self, name: str) -> pd.Series:
        """The text of some filled cells from all over a column: enough to tell what it holds."""
        if name not in self._samples:
            filled = np.flatnonzero(are_filled(self.cells[name]))
            # At random, since a stride could fall in step with the hours of the day.
            chosen = np.random.default_rng(0).choice(filled, min(len(filled), _SAMPLE), False)
            self._samples[name] = as_text(self.cells[name].iloc[np.sort(chosen)])
        return self._samples[name]

    @cached_property
    def _samples(self) -> dict[str, pd.Series]:
        return {}

    def take(self, rows: Ints) -> "Table":
        return replace(self, cells=self.cells.take(rows))

    def without(self, *names: str) -> "Table":
        return replace(self, cells=self.cells.drop(columns=list(names)))

    def read_as(self, **options: object) -> "Table":
        return replace(self, spec=self.spec.model_copy(update=options))

    def rows_by(self, name: str) -> dict[str, Ints]:
        """The rows of each value of a column, in order of first appearance."""
        codes, values = pd.factorize(self.cells[name].array, use_na_sentinel=False)
        order = np.argsort(codes.astype(np.min_scalar_type(len(values))), kind="stable")
        rows = np.split(order, np.cumsum(np.bincount(codes))[:-1]) if len(values) else []
        return dict(zip(as_text(pd.Series(values)), rows, strict=True))

    def apply_where(self, *, may_be_empty: bool = False) -> "Table":
        """By --where. A fleet's list of events may well have none for one plant."""
        table = self
        for wanted, value in self.spec.where.items():
            rows = table.rows_by(self.find(wanted, "--where"))
            try:
                table = table.take(rows[match(value, list(rows), f"--where {wanted}", "value")])
            except InputError as error:
                if not may_be_empty:
                    raise
                return replace(table, cells=table.cells[:0], notes=(*table.notes, str(error)))
        return table

    def may_be_garbled(self, header: str) -> bool:
        """As a word in another alphabet is, when it is taken for Western letters."""
        is_guessed = "1252" in self.format and not self.spec.encoding
        return bool(is_guessed and re.search(r"[^ -~]{3}", header))

    def _on_encoding(self, wanted: str = "") -> str:
        may_be_garbled = self.separator and not "".join([wanted, *self.names]).isascii()
        return " If those are garbled, give --encoding." if may_be_garbled else ""


def unique_names(labels: list[str]) -> list[str]:
    seen: Counter[str] = Counter()
    names = []
    for number, label in enumerate(labels, 1):
        name = label.strip() or f"column {number}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} (column {number})")
    return names


def with_line_numbers(cells: pd.DataFrame, name: str) -> pd.DataFrame:
    levels: list[Any] = [[name], cells.index]
    codes: list[Any] = [np.zeros(len(cells), dtype=np.int8), np.arange(len(cells), dtype=np.int32)]
    index = pd.MultiIndex(levels, codes, names=["file", "line"], verify_integrity=False)
    return cells.set_axis(index)


def from_columns(columns: Columns, name: str, described: str) -> Table:
    if not columns or not (count := len(columns[0][1])):
        raise NoDataError(f"{name} has no rows.")
    labels, arrays = zip(*columns, strict=True)
    named = dict(zip(unique_names(list(labels)), arrays, strict=True))
    cells = pd.DataFrame(named, pd.RangeIndex(1, count + 1), copy=False)
    return Table(with_line_numbers(cells, name), described)


def stack(tables: list[Table]) -> Table:
    """Files one under another, their columns matched by name."""
    first, *others = tables
    if not others:
        return first
    spelling = {key(first.header(name)): name for name in first.names}
    frames = [first.cells]
    for table in others:
        keys = {name: key(table.header(name)) for name in table.names}
        # Columns may come and go over the years, but one that is renamed may have a new unit.
        if not (set(keys.values()) <= set(spelling) or set(keys.values()) >= set(spelling)):
            raise InputError(
                f"{table.cells.index[0][0]} has the columns {list_names(map(table.header, keys))}, "
                f"but {first.cells.index[0][0]} has {list_names(map(first.header, first.names))}. "
                "Read them separately."
            )
        names = [x if x in first.names else spelling.get(keys[x], x) for x in table.names]
        frames.append(table.cells.set_axis(unique_names(names), axis="columns"))
    cells = _concatenate(frames)
    described = f"{len(tables)} files: {first.format}"
    open_lines = tuple(line for table in tables for line in table.open_lines)
    notes = tuple(note for table in tables for note in table.notes)
    whole = replace(first, cells=cells, format=described, open_lines=open_lines, notes=notes)
    return replace(whole, paging=together([table.paging for table in tables]))


def _concatenate(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """A column is text unless all of its parts are numbers, or times of one zone."""
    kinds = defaultdict(set)
    for name, dtype in (pair for frame in frames for pair in frame.dtypes.items()):
        kinds[str(name)].add("number" if dtype.kind in "fiu" else dtype)
    mixed = [name for name, found_kinds in kinds.items() if len(found_kinds) > 1]
    cells = pd.concat([x.assign(**{y: as_text(x[y]) for y in mixed if y in x}) for x in frames])
    for name in (name for name in kinds if is_text(cells[name])):
        # Else Arrow joins a column's chunks anew for each site that takes rows.
        text = pa.chunked_array(cells[name].astype(TEXT).fillna(""))
        cells[name] = pd.array(text.combine_chunks(), dtype=TEXT)
    return cells
