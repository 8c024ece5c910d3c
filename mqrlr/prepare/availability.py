"""What can run and what may be delivered, from columns of the data."""

import numpy as np

from mqrlr.core.availability import Availability
from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.prepare.data_options import DataOptions
from mqrlr.prepare.numbers import to_numbers
from mqrlr.prepare.time.resampling import merge
from mqrlr.sources.table import Table
from mqrlr.sources.text.cells import first_of
from mqrlr.sources.text.units import unit_in_header


def from_columns(
    table: Table,
    seconds: Floats,
    available: str | None,
    limit: str | None,
    options: DataOptions,
    notes: list[str],
) -> Availability | None:
    """What can run holds until the next value. A set-point holds for its own row alone."""
    joined, rows = None, merge(seconds, np.zeros(len(seconds))).readings
    for name in filter(None, (available, limit)):
        values, are_shares = amounts(table, name, options, notes)
        if are_shares.any():
            raise InputError(f"{name!r} is in percent. Give what can run, and set-points, in MW.")
        megawatts = merge(seconds, values).readings
        starts = megawatts.starts
        if name == available:
            ends = np.append(starts[1:], np.inf)[: len(starts)]
            own = Availability.of(starts, ends, available=megawatts.values)
        else:
            ends = starts + rows.lengths[np.searchsorted(rows.starts, starts)]
            own = Availability.of(starts, ends, limit=megawatts.values)
        joined = own.joined(joined)
        notes.append(
            f"Rows of {name!r} past the last reading are the plan. A backtest takes all of it as "
            "known in advance; --outages can say when each was announced."
        )
    return joined


def amounts(
    table: Table, name: str, options: DataOptions, notes: list[str]
) -> tuple[Floats, Bools]:
    """A column's MW, or shares of the capacity where it is in percent; and which are shares."""
    header, cells = table.header(name), table.cells[name]
    unit, is_percent = unit_in_header(header), "%" in header
    if unit and unit.kind != "power" and not is_percent:
        raise InputError(f"{name!r} is in {unit.name}. Give what can run, and set-points, in MW.")
    are_shares = cells.str.endswith("%").to_numpy(dtype=bool) | is_percent
    size = np.where(are_shares, 0.01, unit.size if unit else 1.0)
    values = to_numbers(table, name, options.decimal, notes) * size
    if (values < 0).any():
        raise InputError(f"{name!r} has {first_of(cells, values < 0)}. Give MW from 0 up.")
    return values, are_shares
