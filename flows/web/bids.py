"""A feed's bids as a server sees them. A bid changes until its gate, and so does its state."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa
from fastapi import HTTPException

from mqrlr.core.errors import InputError
from mqrlr.core.record import BidState
from mqrlr.core.subjects import Kind, Subject
from mqrlr.core.text.names import list_names
from mqrlr.core.time_options import DAY
from mqrlr.core.trading_day import Gate
from mqrlr.feed.book.bids import RECORD, BidRecord, bid_days, bid_tables
from mqrlr.feed.book.schedules import booked_schedules, schedule_table
from mqrlr.feed.book.store import Book
from mqrlr.spec.market import ScheduleOptions
from mqrlr.storage.files import file_name

from .books import Stored, open_book, rows_in
from .published import Indexed, Run


@dataclass(frozen=True)
class DayBid:
    day: date
    #: Of its sites, it has only those whose rows are not its run's.
    record: BidRecord
    gate: datetime | None
    state: BidState

    @property
    def is_open(self) -> bool:
        return self.state == BidState.OPEN

    @property
    def run(self) -> str | None:
        return self.record.run and Path(self.record.run).name

    @property
    def outline(self) -> dict[str, object]:
        record = self.record
        return {
            "delivery_day": self.day.isoformat(),
            "state": self.state,
            "gate": self.gate and self.gate.isoformat(),
            "run": self.run,
            "issue_time": record.issue_time and record.issue_time.isoformat(),
            **{key: getattr(record, key) for key in ("in_time", "status", "bid_mwh", "rehearsal")},
            "carried": list(record.stand_ins),
            "lacking": list(record.lacking),
        }


@dataclass(frozen=True)
class PublishedBids:
    feed: Path
    #: The newest, which knows the feed's settings.
    run: Run
    now: datetime

    @property
    def gate(self) -> Gate | None:
        return self.run.record.gate

    def days(self) -> list[date]:
        """Newest first. A day that was due and has no record is among them."""
        with open_book(self.feed) as book:
            days, is_live = {*bid_days(book)}, book.is_live
        if self.gate:
            last, coming = (self.gate.delivery_day(x) for x in (self.run.issue_time, self.now))
            first, last = min([*days, last]), max(last, coming) if is_live else last
            days |= {first + number * DAY for number in range((last - first).days + 1)}
            days |= {day for day in (coming - DAY, coming) if day > last}
        return sorted(days, reverse=True)

    def of(self, day: date) -> DayBid:
        return self.of_days([day])[0]

    def of_days(self, days: Iterable[date]) -> list[DayBid]:
        with open_book(self.feed) as book:
            return [self._bid(book, day) for day in days]

    def rows(self, day: date, kind: Kind) -> tuple[DayBid, Indexed]:
        """With the bid that they are of. A lone site is its own total."""
        with open_book(self.feed) as book:
            files = {x: Stored.of(book, path) for x, path in bid_tables(day).items()}
            if files["site"].digest is None or (bid := self._bid(book, day)).run is None:
                raise HTTPException(404, f"There is no bid for {day}. /v1/bids lists the days.")
            stored = rows_in(files[kind]) if files[kind].digest else None
            if kind == "portfolio":
                return bid, stored or rows_in(files["site"]).as_its_own_total()
            since = [
                _sum_of(rows_in(files["site"]), part)
                for part in self.run.record.parts
                if part.kind == kind and not (stored and part.name in stored.places)
            ]
        if since := [table for table in since if len(table)]:
            tables = [*([stored.table] if stored else []), *since]
            stored = Indexed.of(pa.concat_tables(tables, promote_options="permissive"))
        if stored is None:
            raise HTTPException(404, f"The bid for {day} has no totals by {kind}.")
        return bid, stored

    def schedule(self, day: date) -> bytes:
        """As CSV: the feed's own or, if it writes none, one of what is sold."""
        with open_book(self.feed) as book:
            try:
                stored = book.file(f"schedules/{day}.csv")
                return (
                    stored
                    or schedule_table(booked_schedules(book, day, ScheduleOptions())).encode()
                )
            except InputError as error:
                raise HTTPException(404, f"There is no schedule for {day}. {error}") from None

    def documents(self, day: date) -> list[str]:
        """By what follows the day in each one's name: an account's, or nothing for a lone one."""
        with open_book(self.feed) as book:
            return [Path(x).stem[len("2025-03-30-") :] for x in book.paths(f"schedules/{day}*.xml")]

    def document(self, day: date, account: str | None) -> bytes:
        """The XML that the feed wrote, since a server that only reads can number no revision."""
        with open_book(self.feed) as book:
            content = book.file(f"schedules/{file_name(day, account or None)}.xml")
        if content:
            return content
        if names := self.documents(day):
            advice = (
                f"Give one of {list_names(names)} as account."
                if any(names)
                else "It is one for all accounts."
            )
        else:
            advice = "Give it a [schedule] with its parties, or use `mqrlr export --format ess`."
        raise HTTPException(404, f"The feed has no such document for {day}. {advice}")

    def _bid(self, book: Book, day: date) -> DayBid:
        record = _record(Stored.of(book, f"bids/{day}.json"))
        closes = record.gate
        if self.gate and (closes is None or closes > self.now):  # It may have been moved since.
            closes = self.gate.closes(day)
        return DayBid(day, record, closes, record.state(closes, self.now))


def _sum_of(sites: Indexed, part: Subject) -> Any:
    """For a total that is newer than the bid. Quantiles do not add, so it has none."""
    rows, keys = sites.of_some(part.sites), ["delivery_day", "period", "local_time", "valid_time"]
    amounts = ["mean_mw", "mean_mwh", "bid_mw", "bid_mwh"]
    sums = rows.group_by(keys, use_threads=False).aggregate([(x, "sum") for x in amounts])
    sums = sums.rename_columns([name.removesuffix("_sum") for name in sums.column_names])
    return sums.add_column(0, part.kind, pa.repeat(part.name, len(sums)))


@lru_cache(maxsize=2048)
def _record(file: Stored) -> BidRecord:
    """What is worth keeping in memory."""
    record = RECORD.validate_python(json.loads(file.read() or "{}") | {"terms": None})
    return replace(record, sites=record.stand_ins)
