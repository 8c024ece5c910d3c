"""The commit, in which a run, its bid, its schedules and its messages enter the book together."""

import errno
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

from mqrlr.core.clock import Clock
from mqrlr.core.forecast import Forecast
from mqrlr.core.notices import Code, Notice
from mqrlr.core.record import BidState
from mqrlr.core.time_grid import compact
from mqrlr.core.time_options import DAY
from mqrlr.execution.runner import Runner
from mqrlr.feed.alerts import findings
from mqrlr.feed.book.bids import BidRecord, no_bid_for
from mqrlr.feed.book.offers import log_offers, meter_offers, with_delivery
from mqrlr.feed.book.outages import keep_outages
from mqrlr.feed.book.schedules import count_version
from mqrlr.feed.book.scores import MISCALIBRATED, keep_score, log_bid, log_run, verification_of
from mqrlr.feed.book.store import Book
from mqrlr.feed.booking import Booking
from mqrlr.feed.disk import (
    WITHOUT_PATHS,
    DiskFullError,
    free_reserve,
    has_room_for_paths,
    keep_reserve,
    warn_of_filling,
)
from mqrlr.feed.messages import FAILURE, note_alerts
from mqrlr.feed.model_store import keep_in_force
from mqrlr.feed.opening import writing
from mqrlr.feed.roster import keep_roster
from mqrlr.feed.run import Draft
from mqrlr.feed.run_files import write_book_tables, write_sites, write_tables
from mqrlr.feed.runs import LATEST, OUTBOX, run_names
from mqrlr.inputs.weather_archive import WeatherArchive
from mqrlr.notifying.alerts import Alerts, note_run
from mqrlr.storage.csv_text import to_csv
from mqrlr.storage.files import if_there_is_room, write_json, write_text
from mqrlr.storage.fingerprint import fingerprint

#: These notices can differ between two runs whose numbers are the same.
_NAMED = (Code.MODEL_PINNED, Code.RAMP, Code.POSITION)


def publish_run(
    draft: Draft, feed: Path, clock: Clock, page: Callable[[Forecast], str], runner: Runner
) -> Forecast:
    """On a disk that is too full, without its paths; or else its bid alone, with an error."""
    options, short = draft.plan.options, draft.run.with_notices([WITHOUT_PATHS])
    for attempt in [draft.run, short] if has_room_for_paths(draft.run, feed) else [short]:
        with if_there_is_room():
            run = _commit(replace(draft, run=attempt), feed, clock, page, runner)
            break
        free_reserve(feed)
    else:
        is_bid = options.at is None and bid_alone(draft, feed, clock)
        kept = " Its bid and its schedule are kept." if is_bid else ""
        raise DiskFullError(errno.ENOSPC, f"The disk of {feed} is full. No run is published.{kept}")
    if options.at is None:
        (feed / FAILURE).unlink(missing_ok=True)
    if run.record.live and options.gate is not None:
        keep_reserve(feed, len(run.sites))
    if options.keep_days is not None and options.at is None:
        WeatherArchive(feed / "weather").forget(clock.now - options.keep_days * DAY)
    if not options.publish_to:
        return run
    from mqrlr.feed.database import send_owed  # Loads SQLAlchemy.

    return replace(run, unsent=send_owed(feed, options.publish_to, options.publish_scenarios))


def _commit(
    draft: Draft, feed: Path, clock: Clock, page: Callable[[Forecast], str], runner: Runner
) -> Forecast:
    """A run that is there already is not written again, but it is the newest again."""
    options = draft.plan.options
    with writing(feed) as book:
        key = write_sites(draft.run, folder := book.folder_for_a_run(), runner)
        write_tables(draft.run, folder)
        booking = Booking.begin(draft, book, clock)
        run = draft.run.with_record(live=booking.is_live)
        run = run.with_notices(warn_of_filling(run, folder, feed, options.keep_days))
        run = runner.steps.step("settle", partial(_settle, run, booking))
        if options.gate is not None:
            run = booking.with_the_bid(run)
        run = run.with_notices(book.take_untold())
        name = _run_name(run, key)
        if is_new := not (feed / "runs" / name).exists():
            if run.is_fleet and not draft.run.is_fleet:  # A retired site's sales are still to come.
                write_tables(run, folder)
            write_book_tables(run, folder)
            write_text(folder / "forecast.html", page(run))
            write_json(folder / "manifest.json", run.manifest)
            book.add_run(folder, name)
        if not booking.is_outsider:
            _keep_records(run, name, booking)
        has_moved = _point_to(run, name, booking)
        if options.publish_to:
            # A run that becomes the newest for a second time must be the newest row, too.
            has_returned = has_moved and not is_new
            if has_returned or not book.digest(f"{OUTBOX}/{name}"):
                book.put(
                    f"{OUTBOX}/{name}", run.record.created_at.isoformat() if has_returned else ""
                )
        if options.keep_days is not None:
            _expire(book, feed, name, options.keep_days * DAY)
    return replace(run, folder=feed / "runs" / name)


def bid_alone(draft: Draft, feed: Path, clock: Clock) -> bool:
    """Make the offer of a run that is not published the bid, unless that would lose a forecast."""
    run, offer = draft.run, draft.run.record.bid
    if offer is None or run.bid is None:
        return False
    with writing(feed) as book:
        kept, latest = BidRecord.of(book, offer.delivery_day), book.json(LATEST)
        forecast = [
            name for name, x in kept.sites.items() if kept.in_time and x.source != "fallback"
        ]
        carried = {name for name, x in offer.sites.items() if x.source == "carried"}
        carried |= run.sites.keys()
        if not (book.is_live and latest and carried >= {*forecast} & {*draft.plan.known}):
            return False
        booking = Booking.begin(draft, book, clock)
        booking.file_offer(run := booking.with_the_bid(run), Path(latest["run"]).name)
    return bool(run.record.bid and run.record.bid.state == BidState.KEPT)


def rehearse(drafts: Iterable[Draft], clock: Clock) -> Iterator[Forecast]:
    """Each with the position and the money of a book in memory, which takes all offers as sold."""
    book = Book.in_memory()
    for draft in drafts:
        booking, run = Booking.begin(draft, book, clock), draft.run
        if run.record.bid:
            run = booking.with_the_past(run)
            booking.enter_offer(run)
        yield run


def _run_name(run: Forecast, sites_key: str) -> str:
    """Its time, and a fingerprint of all that it publishes, however the data was read."""
    record = run.record
    models = [[x.model, x.trained_at.isoformat()] for x in record.sites.values()]
    notices = sorted(repr(x) for x in run.notices if x.degrades or x.code in _NAMED)
    bid = record.bid and [record.bid.gate.isoformat(), record.bid.state.value, record.rehearsal]
    market = [repr(record.groups), record.settings["day_ahead"], record.settings["day_start"], bid]
    tables = [to_csv(table) for table in (run.position, run.money, run.firm) if len(table)]
    key = fingerprint([sites_key, models, notices, market, *tables])
    return f"{compact(run.issue_time)}-{key[:8]}"


def _settle(run: Forecast, booking: Booking) -> Forecast:
    """With what the meter has since said of earlier runs and bids: their scores and their money."""
    book, plan = booking.book, booking.draft.plan
    if not booking.is_outsider:
        log_run(book, run, by_day=plan.gate is None)
    if booking.is_newest:
        keep_score(book, plan.known, plan.grid, plan.issue)
        meter_offers(book, plan.read, plan.grid, plan.issue)
    scores = verification_of(book, run)
    lost = scores.loc[~scores["calibrated"], "site"].unique()
    notices = [Notice.info(Code.CALIBRATION_LOST, MISCALIBRATED, name) for name in lost]
    run = with_delivery(replace(run, verification=scores), book).with_notices(notices)
    return run if plan.gate is None else booking.with_the_past(run)


def _keep_records(run: Forecast, name: str, booking: Booking) -> None:
    book, draft, offer = booking.book, booking.draft, run.record.bid
    booking.file_offer(run, name)
    if run.bid and offer and offer.state in (BidState.KEPT, BidState.LATE):
        log_bid(book, run.bid, offer.delivery_day)
    if offer is None and run.record.is_day_ahead and booking.is_newest:
        day = draft.plan.grid.local_date(draft.plan.issue) + DAY
        count_version(book, day, [site.bid_mw for site in run.sites.values()])
    keep_roster(book, draft.roster)
    if booking.is_newest:
        log_offers(book, run)
        keep_outages(book, draft.plan.dataset.outages)
    if draft.models and booking.is_newest:
        keep_in_force(book, draft.models, run.record)
    if not booking.is_overtaken:
        now, missed = booking.clock.later(), {day: no_bid_for(day) for day in booking.missed}

        def note(alerts: Alerts) -> None:
            note_run(alerts, run, findings(run, draft.plan, draft.storm_chances), missed, now)

        note_alerts(book, draft.plan.options, now, note)


def _point_to(run: Forecast, name: str, booking: Booking) -> bool:
    """If it is the newest: a live run before any other, and then by issue time and knowledge."""
    book, record = booking.book, run.record
    assert book.feed is not None
    if (before := book.json(LATEST)) and (book.feed / before["run"]).exists():
        issued = datetime.fromisoformat(before["issue_time"])
        is_sound = issued <= booking.clock.later() + record.grid.step
        is_older = (record.live, record.issue_time, not booking.is_overtaken) < (
            before["live"],
            issued,
            True,
        )
        if booking.is_outsider or (is_sound and is_older):
            return False
    about = {"issue_time": record.issue_time.isoformat(), "status": record.status}
    book.put_json(
        LATEST, {"run": f"runs/{name}", **about, "live": record.live, "rehearsal": record.rehearsal}
    )
    return not before or before["run"] != f"runs/{name}"


def _expire(book: Book, feed: Path, newest: str, kept: timedelta) -> None:
    latest = book.json(LATEST) or {}
    for name in run_names(feed, end=datetime.fromisoformat(latest["issue_time"]) - kept):
        if name != newest and not book.digest(f"{OUTBOX}/{name}"):
            book.discard(f"runs/{name}")
