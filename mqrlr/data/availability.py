"""What can run and what may be delivered, from columns of the data."""

from dataclasses import dataclass, replace

import numpy as np

from mqrlr.core.availability import Availability
from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.core.units import UNITS, Unit
from mqrlr.data.time.resampling import merge
from mqrlr.data.units import to_amounts, written_units
from mqrlr.io.table import Table
from mqrlr.io.text.cells import first_of

#: How many times the farm's size a column must reach, read as MW, to be in a smaller unit.
#: Set-points may all be low. What can run is near the size: 30 is half-way to 1000, as a ratio.
_TOO_LARGE_A_LIMIT, _TOO_MUCH_AVAILABLE = 10, 30
#: Controllers write these for "no limit".
NO_LIMIT = (999, 9999, 99999)


@dataclass(frozen=True)
class Scale:
    """What the readings tell of a column beside them that names no unit."""

    unit: Unit
    #: The capacity, or else about the highest reading.
    size_mw: float


def plan_in_columns(
    table: Table,
    seconds: Floats,
    available: str | None,
    limit: str | None,
    scale: Scale,
    notes: list[str],
) -> Availability | None:
    """What can run holds until the next value. A set-point holds for its own row alone."""
    joined = None
    for name in filter(None, (available, limit)):
        alone = replace(table.read_as(unit=None), cells=table.cells[[name]], preamble="")
        values, are_shares = amounts(alone, name, notes)
        if are_shares.any():
            raise InputError(f"{name!r} is in percent. Give what can run, and set-points, in MW.")
        if not any(written_units(alone, name, None)[0]):
            too_large = _TOO_MUCH_AVAILABLE if name == available else _TOO_LARGE_A_LIMIT
            values = values * _unit_by_size(name, values, scale, too_large, notes).size
        megawatts = merge(seconds, values).readings
        starts = megawatts.starts
        if name == available:
            ends = np.append(starts[1:], np.inf)[: len(starts)]
            stated = Availability.of(starts, ends, available=megawatts.values)
        else:
            rows = merge(seconds, np.zeros(len(seconds))).readings
            ends = starts + rows.lengths[np.searchsorted(rows.starts, starts)]
            stated = Availability.of(starts, ends, limit=megawatts.values)
        joined = stated.merge(joined)
        notes.append(
            f"Rows of {name!r} past the last reading are the plan. A backtest takes all of it as "
            "known in advance; --outages can say when each was announced."
        )
    return joined


def _unit_by_size(
    name: str, values: Floats, scale: Scale, too_large: float, notes: list[str]
) -> Unit:
    """MW, or the readings' smaller unit if the values are too large for MW."""
    highest = values[np.isfinite(values) & ~np.isin(values, NO_LIMIT)].max(initial=0)
    is_too_large = highest > too_large * scale.size_mw > 0
    theirs = UNITS.get(scale.unit.name.removesuffix("h"), scale.unit)
    has_choice = theirs.kind == "power" and theirs.size < 1
    unit = theirs if has_choice and is_too_large else UNITS["MW"]
    if has_choice or is_too_large:
        notes.append(
            f"{name!r} names no unit, and was read as {unit.name}: it reaches {highest:g} on a "
            f"farm of {scale.size_mw:.3g} MW. To settle it, put (kW) or (MW) in its header."
        )
    return unit


def amounts(table: Table, name: str, notes: list[str]) -> tuple[Floats, Bools]:
    """A column's MW, or shares of the capacity where it is in percent; and which are shares."""
    values, are_mwh, are_shares = to_amounts(table, name, notes)
    if are_mwh.any():
        raise InputError(f"{name!r} is an energy. Give what can run, and set-points, in MW.")
    if (values < 0).any():
        raise InputError(
            f"{name!r} has {first_of(table.cells[name], values < 0)}. Give MW from 0 up."
        )
    return values, are_shares
