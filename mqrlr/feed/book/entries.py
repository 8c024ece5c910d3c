"""What the book holds of each delivery day: its terms, its bid, its trades, meters and prices."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.time_options import DAY
from mqrlr.feed.book.store import Book
from mqrlr.market.delivery import DeliveryDay, Sales, sales_of
from mqrlr.market.periods import Periods, resample
from mqrlr.market.prices import Quotes
from mqrlr.market.trades import IDENTITY, TRADE_COLUMNS, TRADE_TYPES
from mqrlr.storage import archive

#: The kinds of curve, besides those of `Quotes`. A book that is made from files has the last two,
#: which stand in for the sites' meters and for the imbalance prices.
BID, METER, ACCOUNT_METER, IMPLIED_PRICE = "bid", "meter", "account_meter", "implied_price"

_TERMS = TypeAdapter(DeliveryDay)


class BookedDay(NamedTuple):
    date: date
    start: float
    end: float
    #: It changes with the day's terms and its bid.
    version: int


@dataclass(frozen=True)
class Entries:
    book: Book
    #: In seconds: when new entries became known, and the time after which none is seen.
    at: float = 0.0
    known_by: float = np.inf

    def days(self) -> list[BookedDay]:
        """In order."""
        query = """
            SELECT day, start, end, max(id) FROM terms WHERE known_at <= ?
            GROUP BY day ORDER BY day"""
        return [
            BookedDay(date.fromisoformat(day), *rest)
            for day, *rest in self.book.rows(query, self.known_by)
        ]

    def terms(self, day: date) -> DeliveryDay | None:
        query = "SELECT content FROM terms WHERE day = ? AND known_at <= ? ORDER BY id DESC LIMIT 1"
        found = self.book.rows(query, str(day), self.known_by)
        return _parse_terms(found[0][0]) if found else None

    def enter_terms(self, day: DeliveryDay) -> None:
        """Each day ends where the next begins, so every hour is settled once on any two clocks."""
        before, after = self.terms(day.date - DAY), self.terms(day.date + DAY)
        changed = [replace(day, end=after.start) if after else day]
        if before and before.end != day.start:
            changed.append(replace(before, end=day.start))
        rows = [
            (None, str(x.date), self.at, x.start, x.end, _TERMS.dump_json(x).decode())
            for x in changed
        ]
        self.book.insert("terms", rows)

    def enter_bid(self, day: DeliveryDay, bids: Mapping[str, Floats]) -> None:
        """In the place of any before it. `bids` are by site, in MW for each of the day's steps."""
        self.book.rows("DELETE FROM terms WHERE day = ?", str(day.date))
        self.book.rows("DELETE FROM curves WHERE day = ? AND kind = ?", str(day.date), BID)
        self.enter_terms(day)
        self._add(day, BID, list(bids), day.steps, np.array(list(bids.values())))

    def has_bid(self, day: date) -> bool:
        return bool(
            self.book.rows("SELECT 1 FROM curves WHERE day = ? AND kind = ?", str(day), BID)
        )

    def curves(self, day: DeliveryDay, kind: str, names: Sequence[str]) -> Floats:
        """(names, periods) in their newest versions; NaN where there is none."""
        periods, places = day.steps if kind == BID else day.periods, pd.Index(names)
        values = np.full((len(names), len(periods.starts)), np.nan)
        query = (
            "SELECT content FROM curves WHERE day = ? AND kind = ? AND known_at <= ? ORDER BY id"
        )
        for (content,) in self.book.rows(query, str(day.date), kind, self.known_by):
            entry = archive.unpack(zlib.decompress(content))
            entered, rows = (
                Periods(entry["starts"], entry["seconds"]),
                places.get_indexer(entry["names"]),
            )
            inside = np.flatnonzero(
                (periods.ends > entered.starts[0]) & (periods.starts < entered.ends[-1])
            )
            new = resample(
                entry["values"], entered, Periods(periods.starts[inside], periods.seconds)
            )
            cells = np.ix_(rows[rows >= 0], inside)
            values[cells] = np.where(np.isnan(new[rows >= 0]), values[cells], new[rows >= 0])
        return values

    def enter_curves(
        self,
        day: DeliveryDay,
        kind: str,
        names: Sequence[str],
        values: Floats,
        otherwise: Floats | float = np.nan,
    ) -> None:
        """Only what is new. NaN erases nothing, and takes `otherwise` if nothing is booked."""
        booked = self.curves(day, kind, names)
        values = np.where(np.isnan(values) & np.isnan(booked), otherwise, values)
        is_new = ~np.isnan(values) & ~np.isclose(values, booked, rtol=1e-12, atol=0)
        if is_new.any():
            rows, (first, last) = (
                np.flatnonzero(is_new.any(axis=1)),
                np.flatnonzero(is_new.any(axis=0))[[0, -1]],
            )
            span = Periods(day.periods.starts[first : last + 1], day.periods.seconds)
            news = np.where(is_new, values, np.nan)[rows, first : last + 1]
            self._add(day, kind, [names[row] for row in rows.tolist()], span, news)

    def trades(self, start: float, end: float = np.inf) -> pd.DataFrame:
        """Those that stand, and deliver between two times."""
        query = f"""
            SELECT {", ".join(TRADE_COLUMNS)} FROM (
                SELECT *, max(batch) OVER (PARTITION BY {", ".join(IDENTITY)}) AS newest
                FROM trades WHERE end > ? AND start < ? AND known_at <= ?
            ) WHERE batch = newest AND power_mw NOT NULL"""
        return self.book.frame(query, start, end, self.known_by).astype(TRADE_TYPES)

    def enter_trades(self, rows: pd.DataFrame) -> None:
        """They replace any with their identity. One without `power_mw` withdraws those."""
        ((last,),) = self.book.rows("SELECT coalesce(max(batch), 0) FROM trades")
        cells = rows[TRADE_COLUMNS].itertuples(index=False)
        self.book.insert("trades", ((last + 1, self.at, *row) for row in cells))

    def quotes(self, day: DeliveryDay) -> dict[str, Quotes]:
        """By account, in its own periods."""
        names = [account.name for account in day.accounts]
        prices = np.array([self.curves(day, kind, names) for kind in Quotes._fields])
        has_none = np.isnan(prices[1:]).all(axis=0)
        prices[1][has_none] = self.curves(day, IMPLIED_PRICE, names)[has_none]
        return {
            x.name: Quotes(*resample(prices[:, row], day.periods, day.periods_of(x)).round(10))
            for row, x in enumerate(day.accounts)
        }

    def sales(self, day: DeliveryDay) -> dict[str, Sales]:
        bids, quotes = np.nan_to_num(self.curves(day, BID, list(day.sites))), self.quotes(day)
        trades = self.trades(day.start, day.end).replace({"account": {"": day.accounts[0].name}})
        return {
            x.name: sales_of(
                day,
                x,
                bids[day.rows_of(x)],
                trades[trades["account"] == x.name],
                quotes[x.name].day_ahead,
            )
            for x in day.accounts
        }

    def meters(self, day: DeliveryDay) -> Floats:
        """(sites, periods) MW; NaN where there is no reading, or a garbled one."""
        meters = self.curves(day, METER, list(day.sites))
        return np.where(np.isinf(meters), np.nan, meters)

    def _add(
        self, day: DeliveryDay, kind: str, names: list[str], periods: Periods, values: Floats
    ) -> None:
        content = zlib.compress(
            archive.pack({"names": names, "values": values, **periods._asdict()}), 1
        )
        self.book.insert("curves", [(None, str(day.date), kind, self.at, content)])


@lru_cache(maxsize=4)
def _parse_terms(terms: str) -> DeliveryDay:
    return _TERMS.validate_json(terms)
