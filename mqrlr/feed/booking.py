"""A run's part in the book: what it knows of the days that are sold, and its bid for the next."""

import sqlite3
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import chain
from typing import Self

import numpy as np

from mqrlr.core.clock import Clock
from mqrlr.core.errors import InputError
from mqrlr.core.forecast import Forecast
from mqrlr.core.notices import Code, Notice
from mqrlr.core.record import BidState
from mqrlr.core.text.names import list_names
from mqrlr.core.time_options import DAY, HOUR
from mqrlr.core.trading_day import Gate
from mqrlr.feed.alerts import distances
from mqrlr.feed.book.bids import (
    BidRecord,
    bid_days,
    enter_missed_days,
    keep_bid,
    missed_day,
    no_bid_for,
    state_of,
    was_running,
)
from mqrlr.feed.book.entries import Entries
from mqrlr.feed.book.position import Trading, with_position
from mqrlr.feed.book.schedules import write_schedules
from mqrlr.feed.book.settling import News, enter_news, settle_days
from mqrlr.feed.book.statements import MONEY, gap_notices, refresh_money, write_months
from mqrlr.feed.book.store import BOOK, Book
from mqrlr.feed.book.trades import enter_trades
from mqrlr.feed.roster import ROSTER, retirements
from mqrlr.feed.run import Draft
from mqrlr.market.delivery import DeliveryDay
from mqrlr.market.schedule import unknown_series
from mqrlr.market.settlement import LACKS
from mqrlr.storage.files import write_bytes

#: A time in the book that is further ahead than this came from a clock that was wrong.
_CLOCK_ERROR = DAY
#: Past these, and the time that a meter or a price may take, a run names what is unsettled.
_METER_GRACE, _PRICE_GRACE = 2 * HOUR, DAY
_MONEY_FILES = ("settlement/*", "statements/*", "schedules/*", "trades/*", MONEY)


@dataclass(frozen=True, eq=False)
class Booking:
    draft: Draft
    book: Book
    clock: Clock
    #: False in a rehearsal, and for a replay.
    is_live: bool
    #: Whether the book has had a run that knew more.
    is_overtaken: bool
    #: In seconds, the time of its knowledge: its start, or in a replay its issue time.
    known_at: float
    #: The days that it finds without a bid, of which people are to hear.
    missed: list[date] = field(default_factory=list)

    @classmethod
    def begin(cls, draft: Draft, book: Book, clock: Clock) -> Self:
        """The first live run ends a rehearsal."""
        record, now = draft.run.record, clock.later().timestamp()
        is_live = draft.plan.options.at is None and (record.live or book.is_live)
        if is_live and not book.is_live:
            _end_rehearsal(book, clock.now)
        known_at = (clock.now if is_live else record.issue_time).timestamp()
        is_overtaken = known_at < (book.fact("known_at") or 0) <= now + _CLOCK_ERROR.total_seconds()
        booking = cls(draft, book, clock, is_live, is_overtaken, known_at)
        if booking.is_newest:
            book.set_fact("known_at", known_at)
        return booking

    @property
    def is_outsider(self) -> bool:
        """A replay in a live feed, which changes nothing there."""
        return self.book.is_live and not self.is_live

    @property
    def is_newest(self) -> bool:
        return not (self.is_outsider or self.is_overtaken)

    @cached_property
    def entries(self) -> Entries:
        return Entries(self.book, self.known_at, np.inf if self.is_live else self.known_at)

    def with_the_past(self, run: Forecast) -> Forecast:
        """With its position and its money. No fault in those may cost the next bid."""
        try:
            with self.book.savepoint(is_undone=not self.is_newest):
                if self.is_newest:
                    run = self._with_money(run)
                elif self.is_live:
                    run = replace(run, money=refresh_money(self.book))
                else:
                    for day in self._sold_days():
                        enter_news(self.entries, day.date, self._news)
                days, retired = self._sold_days(), self.draft.plan.retired
                run = with_position(run, self.entries, days, retired, self._trading(run))
        except (InputError, OSError, sqlite3.Error):
            raise
        except Exception as error:
            message = f"The position and the money are left out: {error!r}"
            return run.with_notices([Notice.warning(Code.SETTLEMENT_FAILED, message)])
        return run.with_notices(distances(run, self.draft.plan.options.alert_position))

    def with_the_bid(self, run: Forecast) -> Forecast:
        """With what becomes of its offer. Call this last, since a gate closes while a run works."""
        offer, now, book = run.record.bid, self.clock.later(), self.book
        assert offer is not None
        state = state_of(run, book, now, is_overtaken=self.is_overtaken)
        is_kept = state == BidState.KEPT
        if is_kept or (state == BidState.LATE and not book.is_live):
            self.enter_offer(run)
        notices = []
        if run.bid is not None and now >= offer.gate:
            day = offer.delivery_day
            message = f"This is no bid: the gate for {day} had closed when it was published."
            notices.append(Notice.info(Code.GATE_CLOSED, message))
        lost = missed_day(book, self._gate, now) if self.is_live and not is_kept else None
        if (state, lost) == (BidState.CLOSED, offer.delivery_day):
            state = BidState.MISSED
        notices += self._missed_gates(lost)
        if not book.is_live:
            message = (
                "This feed has never had a live run, so its bids and its money are a rehearsal."
            )
            notices.append(Notice.info(Code.REHEARSAL, message))
        if not self.is_outsider:
            notices += self._write_schedules(now)
        run = run.with_record(bid=replace(offer, state=state), rehearsal=not book.is_live)
        return run.with_notices(notices)

    def enter_offer(self, run: Forecast) -> None:
        if (bid := run.bid) and run.record.bid:
            terms = self.draft.plan.terms_for(run.record.bid.delivery_day)
            self.entries.enter_bid(terms, {name: site.bid_mw for name, site in bid.sites.items()})

    def file_offer(self, run: Forecast, name: str) -> None:
        """As the files of its day's bid, if it is that, now that the run has a `name`."""
        if (offer := run.record.bid) and offer.state in (BidState.KEPT, BidState.LATE):
            keep_bid(self.book, run, name, self.draft.plan.terms_for(offer.delivery_day))

    @property
    def _gate(self) -> Gate:
        assert self.draft.plan.gate is not None
        return self.draft.plan.gate

    @cached_property
    def _news(self) -> News:
        plan, roster, since = self.draft.plan, self.draft.roster, self.draft.plan.dataset.since
        now = self.clock.later() if self.is_live else self.draft.run.record.issue_time
        return News(
            until=plan.grid.index(now) * plan.grid.seconds,
            last_day=self._gate.last_closed(now),
            sites=plan.read,
            retired=retirements(roster),
            prices=self.draft.market.prices,
            currency=plan.options.trading.currency,
            read_from=since.timestamp() if since else -np.inf,
            read_until=np.inf if self.is_live else self.known_at,
            priced_until=plan.knows_until,
        )

    @property
    def _now(self) -> float:
        return self.clock.later().timestamp() if self.is_live else self.known_at

    def _trading(self, run: Forecast) -> Trading | None:
        """While deals cannot be booked nothing is open, or each would be asked for again."""
        if (gate := self.draft.plan.options.trading.intraday_gate) is None:
            return None
        is_blind = any(notice.code == Code.TRADES_FAILED for notice in run.notices)
        closed_until = np.inf if is_blind else self._now + gate.total_seconds()
        return Trading(self.draft.market, self._now, closed_until)

    def _days(self, ending_after: float) -> list[DeliveryDay]:
        found = (self.entries.terms(x.date) for x in self.entries.days() if x.end > ending_after)
        return [day for day in found if day]

    def _sold_days(self) -> list[DeliveryDay]:
        """Those whose gates have closed, from that of the issue time on."""
        days = self._days(self.draft.run.issue_time.timestamp())
        return [day for day in days if day.date <= self._news.last_day]

    def _with_money(self, run: Forecast) -> Forecast:
        plan, book, entries, news = self.draft.plan, self.book, self.entries, self._news
        missed = enter_missed_days(entries, news.last_day, plan.terms_for)
        self.missed.extend(missed if self.is_live else ())
        self.missed.extend(map(date.fromisoformat, book.fact("missed_meanwhile") or ()))
        book.set_fact("missed_meanwhile", None)
        for day in self._sold_days():
            joined = day.joined_by(plan.terms_for(day.date), run.issue_time.timestamp())
            if joined != day:
                entries.enter_terms(joined)
        notices = self._enter_trades()
        months = settle_days(entries, news)
        if plan.options.trading.can_settle and not book.fact("settles"):
            book.set_fact("settles", True)
            months = {f"{day.date:%Y-%m}" for day in entries.days() if day.date <= news.last_day}
        today = plan.grid.local_date(int(news.until // plan.grid.seconds))
        book.set_fact(
            "money", {"today": str(today), "groups": {x.name: [*x.sites] for x in plan.groups}}
        )
        if book.feed and book.fact("settles"):
            write_months(book, months, self.clock.now)
            notices += gap_notices(book, today, self._overdue())
        return replace(run, money=refresh_money(book)).with_notices(notices)

    def _missed_gates(self, lost: date | None) -> list[Notice]:
        """The day `lost` last is an error until a bid is made again. Others are told once."""
        errors = [lost] if lost and was_running(self.book, self._gate, lost) else []
        self.missed.extend(errors)
        return [
            (Notice.error if day in errors else Notice.info)(Code.GATE_MISSED, no_bid_for(day))
            for day in sorted({*self.missed, *filter(None, [lost])})
        ]

    def _enter_trades(self) -> list[Notice]:
        """A feed's first run refuses a wrong trade. Later, it must stop no bid."""
        try:
            return enter_trades(
                self.entries, self.draft.market.trades, self.draft.plan.accounts, self._now
            )
        except InputError as error:
            if not self.book.digest(ROSTER):
                raise
            return [Notice.error(Code.TRADES_FAILED, f"No new trade is booked. {error}")]

    def _overdue(self) -> dict[str, float]:
        plan = self.draft.plan
        delay = max(account.terms.price_delay or timedelta(0) for account in plan.accounts)
        waits = plan.options.latency + _METER_GRACE, _PRICE_GRACE, delay + _PRICE_GRACE
        return {
            x: self._news.until - wait.total_seconds()
            for x, wait in zip(LACKS[1:], waits, strict=True)
        }

    def _write_schedules(self, now: datetime) -> list[Notice]:
        """Of every day that has not ended. A rehearsal's earlier run undoes no later one's."""
        plan, notices = self.draft.plan, []
        everything = Entries(self.book, self.known_at)
        for day in self._days(self._news.until):
            if self.is_newest or self.is_live or day.date > self._news.last_day:
                notices += write_schedules(everything, everything.terms(day.date) or day, now)
        others = {*plan.retired, *plan.left_out, *(group.name for group in plan.groups)}
        if unknown := unknown_series(plan.accounts, others):
            message = (
                f"The schedule has codes for {list_names(unknown)}, which is no site or account."
            )
            notices.append(Notice.warning(Code.SCHEDULE_FAILED, message))
        return notices


def _end_rehearsal(book: Book, now: datetime) -> None:
    """Nothing of it was sold. Its book and its money move to rehearsal/."""
    if book.feed and Entries(book).days():
        book.back_up(book.feed / "rehearsal" / BOOK)
        for path in chain(*map(book.paths, _MONEY_FILES)):
            write_bytes(book.feed / "rehearsal" / path, book.file(path) or b"")
            book.put(path, None)
        for day in bid_days(book):
            replace(BidRecord.of(book, day), in_time=False).keep(book, day)
        book.start_anew()
        message = "This is the feed's first live run. What it rehearsed is now in rehearsal/."
        book.tell_next_run(Notice.info(Code.REHEARSAL, message))
    book.set_fact("live_since", now.timestamp())
    book.set_fact("known_at", None)
