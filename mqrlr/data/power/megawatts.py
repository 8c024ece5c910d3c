"""Find the unit of a column of readings, and convert them to MW."""

from dataclasses import replace

import numpy as np

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site import Readings
from mqrlr.core.text.names import list_names
from mqrlr.core.units import UNITS, Unit, unit_in_header
from mqrlr.data.power.counters import is_running_total, rises_unevenly
from mqrlr.data.units import written_units
from mqrlr.io.table import Table
from mqrlr.io.text.dates import HOUR_SECONDS
from mqrlr.spec.table import PowerSpec


def choose_unit(
    table: Table, column: str, beside: str | None, spec: PowerSpec, remarks: list[str]
) -> tuple[Unit, str]:
    """The unit, and where it came from. `beside` is a column of units."""
    if spec.unit:
        unit, origin = UNITS[spec.unit], "as stated"
        if (written := unit_in_header(table.header(column))) and written != unit:
            remarks.append(f"the file says {written.name}, but --unit {unit.name} was used.")
    elif len(units := set(filter(None, written_units(table, column, beside)[0]))) > 1:
        remedy = "Convert them to one."
        if beside:
            remedy = f"Pick rows with --where '{beside}={table.sample(beside).iloc[0]}'."
        named = list_names(sorted(unit.name for unit in units))
        raise InputError(f"The rows of {column!r} are in several units, {named}. {remedy}")
    elif units:
        unit, origin = units.pop(), "from the file"
    else:
        unit, origin = UNITS["MWh" if spec.cumulative else "MW"], "assumed"
        remarks.append(
            f"the header names no unit, so {unit.name} was assumed. --unit sets another."
        )
    if spec.cumulative and unit.kind == "share":
        raise InputError(f"A running total cannot be in {unit.name}. Give its --unit, such as kWh.")
    # A total of kW is in kWh.
    return UNITS[f"{unit.name}h"] if spec.cumulative and unit.kind == "power" else unit, origin


def to_megawatts(readings: Readings, unit: Unit, capacity: float | None) -> Readings:
    values = readings.values * unit.size
    if unit.kind == "share":
        values = values * (capacity or 1.0)
    elif unit.kind == "energy":
        values = values * HOUR_SECONDS / readings.lengths
    return replace(readings, values=values)


def near_highest(readings: Readings, unit: Unit, is_a_total: bool) -> float:
    """The MW that the farm reaches, spikes aside. 0 for shares, which do not tell."""
    if unit.kind == "share":
        return 0.0
    if is_a_total:
        readings = replace(
            readings, values=np.diff(readings.values, prepend=readings.values[0]).clip(0)
        )
    return float(np.quantile(np.abs(to_megawatts(readings, unit, None).values), 0.99))


def refuse_a_running_total(values: Floats, column: str, unit: Unit) -> None:
    if is_running_total(values) and (unit.kind == "energy" or rises_unevenly(values)):
        raise InputError(
            f"The readings of {column!r} hardly ever fall, except to start again, like a meter's "
            "total. Read a running total with --cumulative, or choose a power with --column."
        )


def sign_of_generation(power: Readings, capacity: float | None) -> float:
    """-1 where the meter counts what the farm draws, so that its output is negative."""
    drawn, fed = -power.values[power.values < 0], power.values[power.values > 0]
    is_varied = len(np.unique(drawn)) >= 10
    is_large = is_varied and np.quantile(drawn, 0.95) > 0.05 * (capacity or 0)
    return -1.0 if is_large and drawn.sum() > 10 * fed.sum() else 1.0
