"""The unit of a column of power, wherever its file states it."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Bools, Floats, Ints
from mqrlr.core.text.names import key, list_names
from mqrlr.core.units import UNITS, Unit, find_unit, unit_in_header
from mqrlr.data.numbers import UNIT_SUFFIX, to_numbers
from mqrlr.io.table import Table
from mqrlr.io.text.cells import is_match, is_text

UNIT_LABEL = re.compile(
    r"(?i)(?<![a-z])(?:units?|uom|einheit|eenheid|enhed|enhet|unidade?|unit[éà]|単位|单位"
    r"|values in)\b"
)
#: As in "Production in MWh", and not in "Capacity in MW: 50".
_IN_A_UNIT = re.compile(r"\b(?:in|en|i) (?:[kMG]Wh?\b(?![ :=]*\d)|% of)")


class Amounts(NamedTuple):
    #: In MW, unless one of the others says otherwise.
    values: Floats
    are_mwh: Bools
    are_shares: Bools


def unit_column(table: Table) -> str | None:
    """One whose cells are units. Of several, one that is called so."""
    found = []
    for name in (name for name in table.names if is_text(table.cells[name])):
        read = unit_in_header if UNIT_LABEL.fullmatch(name) else find_unit
        cells = table.sample(name).unique()[:20]
        if 2 * sum(read(cell) is not None for cell in cells) >= max(len(cells), 1):
            found.append(name)
    return min(found, key=lambda name: not UNIT_LABEL.fullmatch(name), default=None)


def written_units(table: Table, name: str, beside: str | None) -> tuple[list[Unit | None], Ints]:
    """The units of a column, and each row's place among them. `beside` is a column of units."""
    header, cells = table.header(name), table.cells[name]
    in_header = unit_in_header(header)
    above = _units_above(table, UNIT_LABEL) or (
        [] if in_header else _units_above(table, _IN_A_UNIT)
    )
    labels, codes = [""], np.zeros(len(cells), dtype=np.int64)
    if is_text(cells) and (has_unit := is_match(cells, rf".*\d{UNIT_SUFFIX}")).any():
        codes, found = pd.factorize(cells.str.replace(r".*\d", "", regex=True).where(has_unit, ""))
        units = [find_unit(label) for label in found]
    else:
        if beside:
            codes, labels = pd.factorize(table.cells[beside])  # type: ignore[assignment]
        units = [unit_in_header(label) for label in labels]
        says = [*filter(None, units)] if beside and UNIT_LABEL.fullmatch(beside) else above
        if in_header and says and in_header.size not in [unit.size for unit in says]:
            raise InputError(
                f"{header!r} is in {in_header.name} by its name, and in {says[0].name} by the "
                "rest of the file. Say which with --unit."
            )
        if in_header and not (says and len(set(says)) > 1):
            return [in_header], 0 * codes
    if not (in_header or above or any(units)) and table.may_be_garbled(header):
        raise InputError(
            f"{header!r} looks garbled, and may hide a unit. Give --encoding, or --unit."
        )
    usual = (
        {in_header} if in_header else {x for x in units if x and x.kind != "share"} or set(above)
    )
    if len(usual) > 1 and None in units:
        named = list_names(sorted(unit.name for unit in usual))
        raise InputError(f"The file names the units {named}. Say which with --unit.")
    return [unit or next(iter(usual), None) for unit in units], codes


def to_amounts(table: Table, name: str, notes: list[str]) -> Amounts:
    """By --unit, or else by each row's unit, or else as MW."""
    if stated := table.spec.unit:
        cells, written = table.cells[name], list[Unit | None]([UNITS[stated], UNITS["percent"]])
        codes = (is_match(cells, ".*%") if is_text(cells) else np.zeros(len(cells))).astype(
            np.int64
        )
    else:
        written, codes = written_units(table, name, unit_column(table))
    units = [unit or UNITS["MWh" if "energy" in key(name) else "MW"] for unit in written]
    if others := {units[code].name for code in pd.unique(codes)} - {"MW"}:
        notes.append(f"{name!r} was read in {' and '.join(sorted(others))}.")
    values = to_numbers(table, name, notes) * np.array([unit.size for unit in units])[codes]
    kinds = [np.array([unit.kind == kind for unit in units]) for kind in ("energy", "share")]
    return Amounts(values, kinds[0][codes], kinds[1][codes])


def _units_above(table: Table, says: re.Pattern[str]) -> list[Unit]:
    lines = filter(says.search, table.preamble.splitlines())
    return list(filter(None, map(unit_in_header, lines)))
