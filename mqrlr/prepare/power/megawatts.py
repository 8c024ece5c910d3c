"""Find the unit of a column of readings, and convert them to MW."""

import re

import numpy as np

from mqrlr.core.arrays import Floats
from mqrlr.core.errors import InputError
from mqrlr.core.names import listed
from mqrlr.core.site import Readings
from mqrlr.prepare.numbers import unit_in_cells
from mqrlr.sources.table import Table
from mqrlr.sources.text.dates import HOUR_SECONDS
from mqrlr.sources.text.units import UNITS, Unit, unit_in_header

_UNIT_LABEL = re.compile(r"\b(?:units?|uom|einheit|unidade?|unité|values in)\b", re.IGNORECASE)


def choose_unit(
    table: Table, column: str, stated: str | None, remarks: list[str]
) -> tuple[Unit, str]:
    """The unit, and where it came from."""
    written = unit_in_cells(table, column) or unit_in_header(table.header(column))
    if stated:
        if written and written.name != stated:
            remarks.append(f"the file says {written.name}, but --unit {stated} was used.")
        return UNITS[stated], "as stated"
    if written := written or _unit_elsewhere(table):
        return written, "from the file"
    remarks.append("the header names no unit, so MW was assumed. --unit sets another.")
    return UNITS["MW"], "assumed"


def _unit_elsewhere(table: Table) -> Unit | None:
    """The unit in a column of units, or in a line such as "Unit: kW" above the header."""
    said = [line for line in table.preamble.splitlines() if _UNIT_LABEL.search(line)]
    for name in filter(_UNIT_LABEL.fullmatch, table.names):
        said += list(table.cells[name].unique())
    units = {unit.name: unit for unit in map(unit_in_header, said) if unit}
    if len(units) > 1:
        raise InputError(
            f"The file names the units {listed(units)}. Pick rows with --where, or give --unit."
        )
    return next(iter(units.values()), None)


def to_megawatts(readings: Readings, unit: Unit, capacity: float | None) -> Floats:
    values = readings.values * unit.size
    if unit.kind == "power":
        return values
    if unit.kind == "share":
        return values * (capacity or 1.0)
    changes = np.diff(values)
    if (changes > 0).sum() > 200 and (changes < 0).mean() < 0.02:
        raise InputError(
            f"The readings in {unit.name} hardly ever fall, like a meter's total. "
            "Export the energy per interval, or choose a power with --column."
        )
    return values * HOUR_SECONDS / readings.lengths
