"""The columns of a table of outages, forecasts, prices or trades, by the role that each has."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.core.text.names import key, list_names
from mqrlr.core.units import CURRENCIES
from mqrlr.data.columns import (
    holds_dates,
    note_unused,
    time_columns,
    unused_columns,
    with_its_clock,
)
from mqrlr.data.time.stamps import to_instants
from mqrlr.io.table import Table
from mqrlr.io.text.cells import are_filled
from mqrlr.io.text.zones import zone_in_header
from mqrlr.spec.options import nearest

#: What may follow a role's name in a header: a unit, a currency, a zone.
_AFTER_A_ROLE = (
    rf"(?:in)?(?:(?:[a-z]{{1,4}}?)??(?:per)?[km]wh|[kmg]?wh?|pu|pct|percent|{CURRENCIES.lower()})?"
    "(?:utc|cet|local)?"
)


class ByRole(dict[str, str]):
    """The column of each role: the one that --column names, or else one with a usual header."""

    def __init__(self, table: Table, headers: Mapping[str, str], site: str, time: str) -> None:
        """`headers` has each role's patterns in order of preference.

        The first role is that of a bare --column; `site` and `time` are those of their options.
        """
        stated = {site: table.spec.site_column} if table.spec.site_column else {}
        stated |= {time: table.spec.time_column[0]} if table.spec.time_column else {}
        for role, name in table.spec.roles:
            if role and role not in headers:
                raise InputError(f"--column has no role {role!r}. {nearest(role, headers)}")
            stated[role or next(iter(headers))] = name
        super().__init__({role: table.find(x, "--column") for role, x in stated.items() if x})
        self.table, self._time, self._clocks = table, time, list[str]()
        #: The roles that the user gave a column, or none.
        self.stated = set(stated)
        stems = {name: _stem(name) for name in table.names if name not in self.values()}
        for role in (role for role in headers if role not in stated):
            for pattern in headers[role].split():
                names = [
                    x for x in stems if re.fullmatch(f"(?:{pattern}){_AFTER_A_ROLE}", stems[x])
                ]
                if names:
                    self[role] = self._one_of(role, names)
                    del stems[self[role]]
                    break

    def require(self, needed: Sequence[str]) -> None:
        if lacking := [role for role in needed if role not in self]:
            raise InputError(
                f"There is no column {' or '.join(lacking)}. {self.table.listing} Name another "
                f"header with --column {lacking[0]}=COLUMN."
            )

    def text(self, role: str) -> pd.Series:
        return self.table.text(self.get(role))

    def times(self, role: str, notes: list[str]) -> list[str]:
        """The columns that make up a role's time. The main one may be found by its content."""
        if role in self and not (role == self._time and self.table.spec.time_column):
            columns = with_its_clock(self.table, self[role])
        elif role == self._time:
            others = [name for x, name in self.items() if x != role]
            columns = time_columns(self.table.without(*{*others, *self._clocks}), notes)
        else:
            return []
        self._clocks += columns
        return columns

    def instants(
        self, role: str, notes: list[str], is_blank: Bools | None = None, *, is_exact: bool = False
    ) -> Floats:
        """The times of events, or NaN. A zone in one header holds for the others."""
        table, seconds = self.table, np.full(len(self.table.cells), np.nan)
        if zone := zone_in_header(" ".join(map(table.header, self.values()))):
            table = replace(table, usual=table.usual.model_copy(update={"timezone": str(zone)}))
        if columns := self.times(role, notes):
            rows = np.flatnonzero(
                are_filled(table.cells[columns[0]]) if is_blank is None else ~is_blank
            )
            if rows.size:
                seconds[rows] = to_instants(table.take(rows), columns, notes, is_exact=is_exact)
        return seconds

    def unused(self, *also_used: str | None) -> list[str]:
        return unused_columns(self.table, [*self.values(), *self._clocks, *also_used])

    def notes(self, *also_used: str | None) -> list[str]:
        """The table's own, and one on the columns that were not used."""
        return [*self.table.notes, *note_unused(self.table.source, self.unused(*also_used))]

    def _one_of(self, role: str, names: list[str]) -> str:
        """Of "Start Date" and "Start Time" it is the date, which its clock then follows."""
        names = [name for name in names if key(name) == key(role)] or names
        if len(names) > 1:
            names = [name for name in names if holds_dates(self.table, name)] or names
        if len(names) > 1:
            raise InputError(
                f"{role} could be {list_names(names)}. Name one, as with --column "
                f"'{role}={names[0]}'."
            )
        return names[0]


def _stem(header: str) -> str:
    """ENTSO-E tells its two imbalance prices apart by a sign alone."""
    signed = re.sub(r"^([-+]) ?", lambda x: "negative " if x[1] == "-" else "positive ", header)
    return key(re.split(r"[(\[]", signed)[0])
