"""What can run and what may be delivered, from columns of the data and from a table of outages."""

from dataclasses import dataclass

import numpy as np

from mqrlr.core.availability import Availability
from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.text.names import key, listed
from mqrlr.prepare.data_options import DataOptions
from mqrlr.prepare.numbers import to_numbers
from mqrlr.prepare.time.resampling import merge
from mqrlr.prepare.time.stamps import to_stamps
from mqrlr.sources.table import Table, load_table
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
        megawatts = merge(seconds, _megawatts(table, name, options, notes)).readings
        starts, none = megawatts.starts, np.full(len(megawatts.starts), np.inf)
        if name == available:
            ends = np.append(starts[1:], np.inf)[: len(starts)]
            own = Availability(starts, ends, megawatts.values, none, -none)
        else:
            ends = starts + rows.lengths[np.searchsorted(rows.starts, starts)]
            own = Availability(starts, ends, none, megawatts.values, -none)
        joined = own.joined(joined)
        notes.append(
            f"Rows of {name!r} past the last reading are the plan. A backtest takes all of it as "
            "known in advance; --outages can say when each was announced."
        )
    return joined


@dataclass(frozen=True, eq=False)
class Outages:
    all: Availability
    #: Each site's rows, with those of every site under ""; None if the table names no sites.
    groups: dict[str, Ints] | None = None
    input_hash: str = ""

    def of(self, *names: str) -> Availability:
        if self.groups is None:
            return self.all
        wanted = {"", *map(key, names)}
        rows = [row for name, own in self.groups.items() if key(name) in wanted for row in own]
        return Availability(*(values[rows] for values in vars(self.all).values()))


def read_outages(location: str, options: DataOptions, notes: list[str]) -> Outages:
    """A blank `end` has not come yet. A table without rows means no outages."""
    table = load_table(location, may_be_empty=True)
    rows = len(table.cells)
    if not rows:
        notes.append(f"{table.source} lists no outage, so none is assumed.")
        return Outages(Availability(*np.zeros((5, 0))), None, table.input_hash)
    found = {
        x: table.find_if_there(x)
        for x in ("start", "end", "available_mw", "limit_mw", "announced_at", "site")
    }
    if not (found["start"] and found["end"] and (found["available_mw"] or found["limit_mw"])):
        raise InputError(
            "--outages needs the columns start, end and available_mw, and takes site, limit_mw and "
            f"announced_at. {table.source} has {listed(table.names)}."
        )

    def times(name: str | None, blank: float) -> Floats:
        seconds = np.full(rows, blank)
        if name and (filled := np.flatnonzero(table.cells[name] != "")).size:
            own = DataOptions(
                timezone=options.timezone, date_order=options.date_order, stamp="start"
            )
            each_alone = list(np.arange(len(filled))[:, None]) if len(filled) < 200 else None
            seconds[filled] = to_stamps(table.take(filled), [name], own, [], each_alone).seconds
        return seconds

    def megawatts(name: str | None) -> Floats:
        values = _megawatts(table, name, options, notes) if name else np.full(rows, np.nan)
        return np.nan_to_num(values, nan=np.inf)

    starts, ends, announced = (
        times(found["start"], np.nan),
        times(found["end"], np.inf),
        times(found["announced_at"], -np.inf),
    )
    available, limit = megawatts(found["available_mw"]), megawatts(found["limit_mw"])
    for wrong, fault in (
        (
            ~(ends > starts) | np.isnan(announced),
            "has a time that cannot be read, or does not end after it starts",
        ),
        (np.isinf(available) & np.isinf(limit), "has neither available_mw nor limit_mw"),
    ):
        if wrong.any():
            raise InputError(
                f"The outage from {first_of(table.cells[found['start']], wrong)} {fault}."
            )
    groups = table.rows_by(found["site"]) if found["site"] else None
    return Outages(
        Availability(starts, ends, available, limit, announced), groups, table.input_hash
    )


def _megawatts(table: Table, name: str, options: DataOptions, notes: list[str]) -> Floats:
    unit = unit_in_header(table.header(name))
    if unit and unit.kind != "power":
        raise InputError(f"{name!r} is in {unit.name}. Give what can run, and set-points, in MW.")
    values = to_numbers(table, name, options.decimal, notes) * (unit.size if unit else 1.0)
    if (values < 0).any():
        raise InputError(
            f"{name!r} has {first_of(table.cells[name], values < 0)}. Give MW from 0 up."
        )
    return values
