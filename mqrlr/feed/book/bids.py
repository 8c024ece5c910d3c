"""A feed's bids: what becomes of a run's offer, each day's record, and missed gates."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import pairwise
from pathlib import Path

from pydantic import TypeAdapter

from mqrlr.core.forecast import Forecast
from mqrlr.core.record import BidState, RowSource
from mqrlr.core.subjects import STEMS, Kind
from mqrlr.core.time_options import DAY, Instant
from mqrlr.core.trading_day import Gate
from mqrlr.feed.book.entries import Entries
from mqrlr.feed.book.store import Book
from mqrlr.market.delivery import DeliveryDay
from mqrlr.storage.csv_text import to_csv


@dataclass(frozen=True, eq=False)
class BidRecord:
    """bids/<day>.json. Its `run` is None if there is no bid."""

    run: str | None = None
    issue_time: Instant | None = None
    created_at: Instant | None = None
    status: str | None = None
    in_time: bool = False
    live: bool = False
    rehearsal: bool = False
    gate: Instant | None = None
    #: Whether the event was sent.
    gate_missed: bool = False
    sites: dict[str, RowSource] = field(default_factory=dict)
    lacking: tuple[str, ...] = ()
    bid_mwh: float | None = None
    terms: DeliveryDay | None = None

    @classmethod
    def of(cls, book: Book, day: date) -> "BidRecord":
        return RECORD.validate_python(book.json(f"bids/{day}.json") or {})

    def keep(self, book: Book, day: date) -> None:
        book.put_json(f"bids/{day}.json", RECORD.dump_python(self, mode="json"))

    @property
    def stand_ins(self) -> dict[str, RowSource]:
        return {name: x for name, x in self.sites.items() if x.source != "forecast"}

    def is_sold(self, now: datetime) -> bool:
        """The gate that a bid has passed stays closed, wherever it is moved later."""
        return self.in_time and self.gate is not None and self.gate <= now

    def state(self, gate: datetime | None, now: datetime) -> BidState:
        """Of its day, whose `gate` is as the feed has it now."""
        if gate and now < gate and not self.is_sold(now):
            return BidState.OPEN
        if not self.in_time:
            return BidState.MISSED
        if self.lacking:
            return BidState.INCOMPLETE
        return BidState.CARRIED if self.stand_ins else BidState.KEPT


RECORD = TypeAdapter(BidRecord)


def bid_days(book: Book) -> list[date]:
    """Those with a record, which may say that the gate was missed."""
    return [date.fromisoformat(Path(path).stem) for path in book.paths("bids/????-??-??.json")]


def bid_tables(day: date) -> dict[Kind, str]:
    """Where a day's rows are, if it has such: the sites' first, and then the totals'."""
    return {"site": f"bids/{day}.csv", **{x: f"bids/{day}-{stem}.csv" for x, stem in STEMS.items()}}


def state_of(run: Forecast, book: Book, now: datetime, *, is_overtaken: bool) -> BidState:
    """What becomes of its offer, if it is committed `now`."""
    record, offer = run.record, run.record.bid
    assert offer is not None
    kept = BidRecord.of(book, offer.delivery_day)
    is_open = kept.state(offer.gate, now) == BidState.OPEN
    is_outsider = book.is_live and not record.live
    is_on_the_clock = record.live and record.settings["clock"] == "wall"
    if run.bid is None or (not is_open and (kept.in_time or is_outsider or is_on_the_clock)):
        return BidState.CLOSED
    if is_outsider:
        return BidState.SUPERSEDED if kept.run else BidState.OFFERED
    if kept.issue_time and (is_overtaken or len(kept.stand_ins) < len(kept.sites)):
        ours = (record.live and is_open, record.issue_time, not (is_overtaken and record.live))
        if ours < (kept.live and kept.in_time, kept.issue_time, True):
            return BidState.SUPERSEDED
    return BidState.KEPT if is_open else BidState.LATE


def keep_bid(book: Book, run: Forecast, name: str, terms: DeliveryDay) -> None:
    """Write what the run of that `name` offers as its day's bid."""
    record, offer, bid = run.record, run.record.bid, run.bid
    assert offer is not None
    assert bid is not None
    tables = {
        "site": bid.day_ahead,
        "portfolio": bid.portfolio_day_ahead if len(terms.sites) + len(offer.lacking) > 1 else None,
        "group": bid.groups_day_ahead if bid.group_totals else None,
        "technology": bid.technologies_day_ahead if bid.technology_totals else None,
    }
    for kind, path in bid_tables(terms.date).items():
        book.put(path, None if (table := tables[kind]) is None else to_csv(table))
    earlier, this_run = (
        BidRecord.of(book, terms.date),
        RowSource("forecast", f"runs/{name}", record.issue_time),
    )
    BidRecord(
        run=this_run.run,
        issue_time=record.issue_time,
        created_at=earlier.created_at if earlier.run == this_run.run else record.created_at,
        status=record.status,
        in_time=offer.state == BidState.KEPT,
        live=record.live,
        rehearsal=record.rehearsal,
        gate=offer.gate,
        gate_missed=earlier.gate_missed,
        sites={site: offer.sites.get(site, this_run) for site in bid.sites},
        lacking=tuple(offer.lacking),
        bid_mwh=offer.bid_mwh,
        terms=terms,
    ).keep(book, terms.date)


def missed_day(book: Book, gate: Gate, now: datetime) -> date | None:
    """The day whose gate closed last, unless it or the next has a bid in time."""
    day = gate.last_closed(now)
    return None if any(BidRecord.of(book, x).in_time for x in (day, day + DAY)) else day


def was_running(book: Book, gate: Gate, day: date) -> bool:
    """A feed that began after a gate has missed nothing that it could have made."""
    return book.is_live and book.fact("live_since") < gate.closes(day).timestamp()


def no_bid_for(day: date) -> str:
    return f"There is no bid for {day}: none was made before its gate closed."


def enter_missed_days(
    entries: Entries, last: date, terms_now: Callable[[date], DeliveryDay] | None = None
) -> list[date]:
    """Those without a bid, from the book's first day to `last`. All of their output is imbalance.

    A day that has begun takes the terms of the day before, which no setting of today can reach.
    """
    booked, missed = [day.date for day in entries.days()], []
    for before, following in pairwise([*booked, last + DAY]):
        for day in (before + number * DAY for number in range(1, (following - before).days)):
            terms = entries.terms(day - DAY)
            assert terms is not None
            is_ahead = terms.end >= entries.at
            entries.enter_terms(terms_now(day) if terms_now and is_ahead else terms.on(day))
            missed.append(day)
    return missed
