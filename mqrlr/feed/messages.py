"""A feed's messages. They are noted in the book with their run, and sent after its commit."""

import json
import secrets
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from mqrlr.core.errors import InputError, MqrlrError
from mqrlr.core.notices import Code, Notice
from mqrlr.core.text.redaction import redact_all
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.trading_day import Gate
from mqrlr.feed.book.bids import BidRecord, missed_day, no_bid_for, was_running
from mqrlr.feed.book.store import Book
from mqrlr.feed.opening import reading, writing
from mqrlr.feed.runs import LATEST, run_names
from mqrlr.notifying.alerts import ALERTS, Alerts, note_failure, note_missed_gate
from mqrlr.notifying.channels import channels_of, deliver, require_known
from mqrlr.notifying.digest import digest, incidents
from mqrlr.options import ForecastOptions
from mqrlr.storage.files import write_json
from mqrlr.training.timing import market_grid

#: Longer than the holder of the lock can take to send.
_LOCK_SECONDS = 120
FAILURE, _AT_WORK = ".failure.json", ".at-work-"


class Failure(NamedTuple):
    since: datetime
    #: That of the last run.
    reason: str


def failure_of(feed: Path) -> Failure | None:
    """None unless its runs have failed since the last one that was published."""
    with suppress(OSError, ValueError, KeyError):
        stored = json.loads((feed / FAILURE).read_text())
        return Failure(datetime.fromisoformat(stored["since"]), stored["reason"])
    return None


def note_alerts(
    book: Book, options: ForecastOptions, now: datetime, note: Callable[[Alerts], None]
) -> None:
    if options.notify and options.at is None:
        alerts = Alerts.of_json(book.json(ALERTS))
        alerts.enlist([x.key(alerts.salt) for x in channels_of(options.notify)], now)
        note(alerts)
        book.put_json(ALERTS, alerts.as_json())


@dataclass(frozen=True)
class Notifier:
    """Its methods give notices of what could not be sent, and stop no run."""

    options: ForecastOptions
    feed: Path

    def check_addresses(self) -> None:
        """Raises `InputError` before a feed's first run. Later, a wrong address is a notice."""
        if self._is_on and not run_names(self.feed):
            require_known(self.options.notify)

    @contextmanager
    def at_work(self, now: datetime) -> Iterator[None]:
        """A run that is killed can tell nobody. It leaves a file, of which the next one tells."""
        if self.options.at is not None or not (self.feed / LATEST).exists():
            yield
            return
        for left in self.feed.glob(f"{_AT_WORK}*"):
            with suppress(Timeout), FileLock(left, timeout=0):
                left.unlink(missing_ok=True)
                self.after_failure(MqrlrError("A run was killed before it ended."), now)
        with ExitStack() as stack:
            mark = self.feed / f"{_AT_WORK}{secrets.token_hex(8)}"
            stack.callback(mark.unlink, missing_ok=True)
            with suppress(OSError):
                stack.enter_context(FileLock(mark))
            yield

    def after_failure(self, error: Exception, now: datetime) -> list[Notice]:
        """Whoever is still setting a feed up by hand sees its errors."""
        # The text of an error that is not ours may hold anything.
        reason = str(error) if isinstance(error, MqrlrError | OSError) else type(error).__name__
        if self.options.at is None and (self.feed / LATEST).exists():
            with suppress(OSError):
                since = earlier.since if (earlier := failure_of(self.feed)) else now
                failure = {"since": since.isoformat(), "reason": redact_all(reason)}
                write_json(self.feed / FAILURE, failure)
        if not (self._is_on and (run_names(self.feed) or self.options.clock == "wall")):
            return []
        note = partial(note_failure, reason=redact_all(reason), now=now)
        try:
            with writing(self.feed) as book:
                note_alerts(book, self.options, now, note)
                self._note_gate(book, now)
        except (InputError, OSError):  # The book itself is at fault, so each failure is told.
            note_alerts(book := Book.in_memory(), self.options, now, note)
            return self._deliver(Alerts.of_json(book.json(ALERTS)))[1]
        return self.send()

    def at_gate(self, now: datetime) -> date | None:
        """The day whose gate has just been missed, the first time that this is asked."""
        with writing(self.feed) as book:
            day = self._note_gate(book, now)
            if day is None or (record := BidRecord.of(book, day)).gate_missed:
                return None
            replace(record, gate_missed=True).keep(book, day)
        return day

    def send(self) -> list[Notice]:
        """All that is owed. One sender at a time, so that nothing is told twice."""
        if not self._is_on:
            return []
        try:
            with FileLock(self.feed / ".alerts.lock", timeout=_LOCK_SECONDS):
                with reading(self.feed) as book:
                    sent = Alerts.of_json(book.json(ALERTS))
                heard, notices = self._deliver(sent)
                if heard or notices:
                    with writing(self.feed) as book:
                        alerts = Alerts.of_json(book.json(ALERTS))
                        for key in heard:
                            alerts.strike(key, sent.owed[key])
                        book.put_json(ALERTS, alerts.as_json())
                        for notice in notices:
                            message = f"After the last run, {notice.text}"
                            book.tell_next_run(Notice.info(Code.NOTIFY_BEHIND, message))
        except (InputError, OSError) as error:
            return [_unsent(f"The record of --notify cannot be kept: {error}.")]
        return notices

    @property
    def _is_on(self) -> bool:
        return bool(self.options.notify) and self.options.at is None

    def _note_gate(self, book: Book, now: datetime) -> date | None:
        """Today's gate, or one that passed while the feed was live."""
        if (gate := gate_of(self.options)) is None or (day := missed_day(book, gate, now)) is None:
            return None
        if day != gate.delivery_day(now) and not was_running(book, gate, day):
            return None
        note_alerts(
            book, self.options, now, lambda x: note_missed_gate(x, day, no_bid_for(day), now)
        )
        return day

    def _deliver(self, alerts: Alerts) -> tuple[list[str], list[Notice]]:
        """Gives the channels that have heard. A new one that is owed nothing is only tried."""
        keys, name = (
            {x: x.key(alerts.salt) for x in channels_of(self.options.notify)},
            self.feed.resolve().name,
        )
        due = {
            channel: digest(name, alerts.owed[key])._replace(incidents=incidents(name, alerts, key))
            for channel, key in keys.items()
            if alerts.owed.get(key) or key in alerts.untried
        }
        faults = deliver(due)
        return [keys[x] for x in due if x not in faults], list(map(_unsent, faults.values()))


def gate_of(options: ForecastOptions) -> Gate | None:
    grid = market_grid(TimeGrid(options.step), options)
    return None if options.gate is None else Gate(grid, options.gate)


def _unsent(fault: str) -> Notice:
    return Notice.info(Code.NOTIFY_FAILED, f"{fault} The next run tries again.")
