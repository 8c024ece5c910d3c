"""What was really traded: a user's table of deals, and how it differs from the booked ones."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.core.text.names import key, spell_count
from mqrlr.data.outages import CALLED_OFF
from mqrlr.data.roles import ByRole
from mqrlr.data.units import to_amounts, unit_column
from mqrlr.io.reading import advising, read_lists
from mqrlr.io.table import Table
from mqrlr.io.text.cells import is_match
from mqrlr.market.price_tables import price_unit_columns, to_prices
from mqrlr.spec.table import TableSpec, TradesSpec

DAY_AHEAD, INTRADAY = "day_ahead", "intraday"
#: Rows that agree in these are versions of the same deals. Times are in seconds from 1970 UTC.
IDENTITY = ["account", "product", "start", "end", "traded_at"]
TRADE_COLUMNS = [*IDENTITY, "power_mw", "price"]
TRADE_TYPES: dict[Any, Any] = dict.fromkeys(TRADE_COLUMNS, float) | {"account": str, "product": str}
#: The `traded_at` of a deal that does not say.
ALWAYS_KNOWN = 0.0

_PRODUCTS = {"dayahead": DAY_AHEAD, "da": DAY_AHEAD, "intraday": INTRADAY, "id": INTRADAY}
_NEEDED = ("start", "end", "power_mw", "price", "product")
_HEADERS = {
    "power_mw": "power volume|quantity|energy",
    "start": "start deliverystart start(?:time|date)",
    "end": "end deliveryend end(?:time|date)",
    "price": "price",
    "product": "product",
    "account": "account",
    "traded_at": "tradedat",
    "side": "side direction buysell",
    "status": "status state",
}
_BUYS, _SELLS = "b|buy|bought|purchase|kauf|achat|compra", "s|sell|sold|sale|verkauf|vente|venta"


def no_trades() -> pd.DataFrame:
    return pd.DataFrame(columns=[*TRADE_COLUMNS, "currency"]).astype(TRADE_TYPES)


def read_trades(
    spec: TradesSpec, of_the_power: TableSpec, market_zone: str | None, notes: list[str]
) -> pd.DataFrame:
    """Also with each row's `currency`, if it states one. Of two files' deals, the later stands."""
    usual = of_the_power.model_copy(update={"timezone": of_the_power.timezone or market_zone})
    trades = no_trades()
    with advising(spec, notes) as remarks:
        for table in read_lists(spec.sources, spec, usual):
            rows = _rows(table, remarks)
            trades = pd.concat([_without(trades, rows), rows], ignore_index=True)
    return trades


class Differences(NamedTuple):
    #: The rows of every deal that is new, or has changed.
    new: pd.DataFrame
    #: Booked deals that the table has with another account, product or time.
    moved: pd.DataFrame
    #: Booked deals that it lacks: among those that it has, and outside of their span.
    withdrawn: pd.DataFrame
    outside: pd.DataFrame


def differences(given: pd.DataFrame, booked: pd.DataFrame, now: float) -> Differences:
    """A deal outside the span of its account and product may only have rolled out of the table."""
    numbered = [
        x[TRADE_COLUMNS].assign(copy=x.groupby(TRADE_COLUMNS, dropna=False).cumcount())
        for x in (given, booked)
    ]
    both = numbered[0].merge(numbered[1], how="outer", indicator=True)
    added, lost = (both[both["_merge"] == side] for side in ("left_only", "right_only"))
    new = given.merge(pd.concat([added, lost])[IDENTITY].drop_duplicates())
    # Where several deals have one identity, the new rows replace them all.
    fewer = lost[_counts(lost, lost) > _counts(lost, added)]
    absent, fresh = _without(lost, given), _without(added, booked)
    is_moved = _among(absent, fresh, ["start", "end", "power_mw", "price"])
    is_moved |= _among(absent, fresh, ["account", "product", "power_mw", "price"]) & (
        absent["end"] > now
    )
    spans = given.groupby(["account", "product"]).agg(
        first=("end", "min"), last=("end", "max"), earliest=("traded_at", "min")
    )
    rest = absent[~is_moved].join(spans, on=["account", "product"])
    is_older = (rest["traded_at"] != ALWAYS_KNOWN) & (rest["traded_at"] < rest["earliest"])
    is_inside = ~is_older & (rest["end"] >= rest["first"]) & (rest["start"] < rest["last"])
    withdrawn = pd.concat([rest[is_inside], fewer[_among(fewer, given, IDENTITY)]])
    has_rolled = is_older | ((rest["end"] < rest["first"]) & (rest["end"] <= now))
    return Differences(new, absent[is_moved], withdrawn, rest[~is_inside & ~has_rolled])


def describe_trade(trade: "pd.Series[Any]") -> str:
    start = pd.Timestamp(trade["start"], unit="s", tz="UTC").isoformat()
    return f"{trade['power_mw']:g} MW from {start}"


def trade_facts(trades: pd.DataFrame) -> list[tuple[str, str]]:
    facts = []
    for (account, product), rows in trades.groupby(["account", "product"]):
        energy = rows["power_mw"] * (rows["end"] - rows["start"]) / 3600
        first, last = pd.to_datetime([rows["start"].min(), rows["end"].max()], unit="s", utc=True)
        message = (
            f"{spell_count(len(rows), 'row')}, {first.isoformat()} to {last.isoformat()}; "
            f"{energy.clip(lower=0).sum():,.6g} MWh sold and "
            f"{abs(energy.clip(upper=0).sum()):,.6g} bought, "
            f"at a mean price of {rows['price'].mean():.2f}"
        )
        facts.append((f"Trades {product} {account}".strip(), message))
    return facts


def _among(trades: pd.DataFrame, others: pd.DataFrame, columns: list[str]) -> Bools:
    ours, theirs = (pd.MultiIndex.from_frame(x[columns].fillna(np.inf)) for x in (trades, others))
    return np.asarray(ours.isin(theirs))


def _without(trades: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    return trades[~_among(trades, others, IDENTITY)]


def _counts(trades: pd.DataFrame, others: pd.DataFrame) -> Floats:
    """For each, how many of the `others` have its identity."""
    sizes = others.groupby(IDENTITY).size().rename("size")
    return trades.join(sizes, on=IDENTITY)["size"].fillna(0).to_numpy(float)


def _rows(table: Table, notes: list[str]) -> pd.DataFrame:
    found = ByRole(table, _HEADERS, "account", "start")
    found.require(_NEEDED)
    if table.cells.empty:
        notes += table.notes
        return no_trades()
    text = {role: found.text(role) for role in _HEADERS}
    power, are_mwh, are_shares = to_amounts(table, found["power_mw"], notes)
    if are_shares.any():
        raise InputError(f"{found['power_mw']!r} is a share. Give MW, and --unit MW.")
    rows = to_prices(table.read_as(unit=None), found["price"], notes, has_volumes=True)[
        ["price", "currency"]
    ].assign(
        account=text["account"].to_numpy(),
        product=text["product"].map(key).map(_PRODUCTS).to_numpy(),
        start=found.instants("start", notes, is_exact=True),
        end=found.instants("end", notes, is_exact=True),
        traded_at=found.instants("traded_at", notes),
    )
    rows["power_mw"] = power / ((rows["end"] - rows["start"]) / 3600).where(are_mwh, 1.0)
    side = found.get("side") or next((x for x in found.unused() if _has_sides(table, x)), None)
    buys, sells = (is_match(table.text(side), words) for words in (_BUYS, _SELLS))
    rows["power_mw"] = rows["power_mw"].mask(buys, -rows["power_mw"].abs())
    rows.loc[is_match(text["status"], CALLED_OFF), "power_mw"] = 0.0
    is_blank = {role: (cells == "").to_numpy() for role, cells in text.items()}
    at_the_auction = (rows["product"] == DAY_AHEAD) & is_blank["price"]
    faults = {
        "has a product other than day_ahead or intraday": rows["product"].isna(),
        "has a time that cannot be read, or does not end after it starts": (
            ~(rows["end"] > rows["start"]) | (rows["traded_at"].isna() & ~is_blank["traded_at"])
        ),
        "is neither a purchase nor a sale": bool(side) & ~(buys | sells),
        "is a sale below 0": sells & (rows["power_mw"] < 0),
        "has no number in power_mw": ~np.isfinite(rows["power_mw"]),
        "has no price": ~np.isfinite(rows["price"]) & ~at_the_auction & (rows["power_mw"] != 0),
    }
    for fault, holds in faults.items():
        if holds.any():
            first = table.take(np.flatnonzero(holds)[:1])
            cells = ", ".join(first.text(name).iloc[0] for name in table.names)
            raise InputError(f"A trade in {table.source} {fault}: {cells[:200]!r}.")
    notes += found.notes(side, unit_column(table), *price_unit_columns(table))
    return rows.fillna({"traded_at": ALWAYS_KNOWN})


def _has_sides(table: Table, name: str) -> bool:
    return bool(is_match(table.sample(name), f"{_BUYS}|{_SELLS}").all())
