"""The columns of a table of readings: those that the user names, or the evident ones."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.text.names import key, list_names, words
from mqrlr.core.units import unit_in_header
from mqrlr.data.columns import unused_columns
from mqrlr.data.numbers import holds_numbers
from mqrlr.data.publications import Publications
from mqrlr.data.units import unit_column
from mqrlr.io.table import Table
from mqrlr.io.text.cells import as_text
from mqrlr.spec.table import PowerSpec

_POWER = re.compile("power|generation|production|output|leistung|potencia|puissance|geracao")
_NOT_MEASURED = re.compile(
    "forecast|theor|reactive|apparent|potential|setpoint|capacity|factor|quality"
)
_NOT_A_FARM = {"storage", "battery", "bess", "load", "demand", "consumption", "price"}
_FUELS = {"wind", "solar", "pv", "hydro", "nuclear", "gas", "coal", "lignite", "biomass", "thermal"}
_CONDITIONS = re.compile("speed|dir|gust|radia|temp|press")


@dataclass(frozen=True)
class Roles:
    """The table's own names for the columns that are read."""

    time: list[str]
    power: list[str]
    unit: str | None
    unavailable: str | None
    available: str | None
    limit: str | None
    published: Publications | None
    #: By the name that the user gave.
    exogenous: dict[str, str]
    #: The columns that nothing reads.
    unused: list[str]


def assign_roles(
    table: Table,
    spec: PowerSpec,
    time: list[str],
    taken: Sequence[str | None],
    published: Publications | None,
    notes: list[str],
) -> Roles:
    """`taken` serve other ends."""
    flags = "--unavailable-column", "--available-column", "--limit-column"
    named = spec.unavailable_column, spec.available_column, spec.limit_column
    unavailable, available, limit = (
        x and table.find(x, y) for x, y in zip(named, flags, strict=True)
    )
    exogenous = {name: table.find(name, "--exogenous") for name in spec.exogenous}
    unit = unit_column(table.without(*time, *filter(None, taken)))
    taken = [*taken, *time, *exogenous.values(), unit, unavailable, available, limit]
    free = unused_columns(table, [*taken, published.column if published else None])
    power = power_columns(table, free, notes)
    unused = [name for name in free if name not in power]
    return Roles(time, power, unit, unavailable, available, limit, published, exogenous, unused)


def power_columns(table: Table, free: Sequence[str], notes: list[str]) -> list[str]:
    """The columns named, else the only one of the `free` that can be the power."""
    if table.spec.column:
        named = [table.find(name, "--column") for name in table.spec.column]
        if len(set(named)) < len(named):
            raise InputError(f"--column names a column twice: {list_names(named)}. Give each once.")
        return named
    numeric = [name for name in free if holds_numbers(table, name)]
    numeric = [name for name in numeric if not _counts_rows(table, name)] or numeric
    if len(numeric) == 1:
        return numeric
    if not numeric:
        raise InputError(
            f"No column holds numbers to read as power, among {list_names(table.names)}. "
            "Check the export, --column and --time-column."
        )
    likely = [name for name in numeric if _may_be_power(table.header(name))]
    if len(likely) == 1 and _POWER.search(key(likely[0])) and _is_the_farms(likely[0], numeric):
        notes.append(f"Column {likely[0]!r} was taken as the power. --column picks another.")
        return likely
    raise InputError(f"Choose the power column with --column: {list_names(numeric)} hold numbers.")


def _may_be_power(header: str) -> bool:
    unit = unit_in_header(header)
    named = _POWER.search(key(header)) or (unit and unit.kind != "share")
    return bool(named) and not _NOT_MEASURED.search(key(header))


def _is_the_farms(name: str, numeric: Sequence[str]) -> bool:
    """In a mix of fuels, "Power Storage" or "Total generation" stands beside a plain "Wind"."""
    if _NOT_A_FARM & set(words(name)):
        return False
    fuels = {x for other in numeric if not _CONDITIONS.search(key(other)) for x in words(other)}
    return "wind" in key(name) or len(fuels & _FUELS) < 2


def _counts_rows(table: Table, name: str) -> bool:
    if not re.fullmatch(r"column1|unnamed0|index|id|row|no?|nr|record|", key(name)):
        return False
    numbers = pd.to_numeric(as_text(table.cells[name].head(50)), errors="coerce").dropna()
    return bool((np.abs(np.diff(numbers)) == 1).all())
