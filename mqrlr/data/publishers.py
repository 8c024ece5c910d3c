"""What publishers say of their tables in their manuals, and not in the tables themselves."""

from collections.abc import Sequence
from dataclasses import replace

from mqrlr.core.text.names import key
from mqrlr.io.table import Table
from mqrlr.io.text.cells import is_match

_EIA_COLUMNS = {"respondent", "respondentname", "valueunits"}
#: Elexon's quantities by fuel, which are in MW, have none of these.
_B1610_COLUMNS = {"bmunit", "nationalgridbmunitid", "halfhourendtime"}


def publisher_of_ends(table: Table, columns: Sequence[str]) -> str | None:
    """One that stamps the ends of intervals. Elexon's settlement date has a period beside it."""
    if len(columns) == 1 and key(columns[0]) == "settlementdate":
        return "AEMO"
    return "EIA" if _is_eia_period(table, columns[0]) else None


def _is_eia_period(table: Table, name: str) -> bool:
    return key(name) == "period" and not _EIA_COLUMNS.isdisjoint(map(key, table.names))


def as_published(table: Table, notes: list[str]) -> Table:
    """With the zones and the units that the publisher leaves unsaid."""
    named = {key(name): name for name in table.names}
    if (period := named.get("period")) and _is_eia_period(table, period):
        # EIA writes 2024-01-31T13 in UTC, and 2024-01-31T05-08 in local time.
        cells = table.text(period)
        if is_match(cells, r".*t\d\d(?:[+-]\d\d)?").any():
            cells = cells.str.replace(r"(T\d\d)$", r"\1:00Z", regex=True)
            cells = cells.str.replace(r"(T\d\d)([+-]\d\d)$", r"\1:00\2:00", regex=True)
            return replace(table, cells=table.cells.assign(**{period: cells}))
    is_b1610 = {"quantity", "settlementperiod"} <= set(named) and _B1610_COLUMNS & set(named)
    if is_b1610 and named["quantity"] not in table.units:
        notes.append(
            "The table is laid out as Elexon's B1610, whose quantity is MWh in each half-hour. "
            "--unit overrides it."
        )
        units = {"quantity": "MWh", "halfhourendtime": "UTC"}
        return replace(table, units={named[x]: units[x] for x in units if x in named} | table.units)
    return table
