"""What `export` does."""

from datetime import date
from pathlib import Path
from typing import Any

from mqrlr.config import Config
from mqrlr.core.clock import Clock
from mqrlr.core.errors import InputError
from mqrlr.core.forecast import Forecast
from mqrlr.core.record import BidState, RunRecord
from mqrlr.core.text.names import list_names
from mqrlr.core.time_options import DAY
from mqrlr.feed.book.bids import BidRecord, bid_days
from mqrlr.feed.book.schedules import (
    booked_schedules,
    documents_of,
    doubts_about,
    schedule_table,
    schedules_of_run,
)
from mqrlr.feed.book.store import BOOK, Book
from mqrlr.feed.opening import read_feed, reading
from mqrlr.market.ess import Document
from mqrlr.market.schedule import Schedule
from mqrlr.reports.export import reduction_table, write_pypsa, write_wide
from mqrlr.spec.market import ScheduleOptions
from mqrlr.spec.options import flag_of
from mqrlr.storage.files import require_writable_file, write_text

from ..console import say, show_table, warn


def refuse_unused(format: str, **flags: object) -> None:
    if given := [name for name, value in flags.items() if value not in (None, [])]:
        raise InputError(f"{flag_of(given[0])} has no effect on --format {format}. Remove it.")


def scenarios(feed: Path, for_pypsa: bool, to: Path, reduce: int | None) -> None:
    run = full = _read(feed, to)
    if reduce is not None:
        run = full.reduce(reduce)
        show_table(reduction_table(full, run))
    written = (write_pypsa if for_pypsa else write_wide)(run, to)
    say(f"Wrote {' and '.join(map(str, written))}, issued {run.record.issue_time.isoformat()}.")
    if run.record.reason:
        warn(f"Warning: the run is degraded. {run.record.reason}")


def schedule(
    folder: Path,
    as_xml: bool,
    to: Path,
    day: str | None,
    config: Path | None,
    flags: dict[str, Any],
) -> None:
    """The flags go before the configuration's [schedule], and that before the feed's own."""
    run = _read(folder, to)
    assert run.folder is not None
    feed, table = run.folder.resolve().parents[1], Config.load(config).settings.get("schedule")
    stated = ScheduleOptions.checked(Config(table or {}).overridden(**flags).settings)
    next_day = run.record.grid.local_date(run.total.issue) + DAY
    with reading(feed) as book:
        wanted = _date(day) or next_day
        if folder.resolve() == feed and (run.record.bid or bid_days(book)):
            schedules, doubts = (
                booked_schedules(book, wanted, stated),
                _of_the_bid(BidRecord.of(book, wanted)),
            )
        elif wanted == next_day:
            schedules, doubts = schedules_of_run(run, stated), _of_the_run(run.record)
        else:
            raise InputError(
                f"This run is for {next_day}, not {day}. A feed with --gate keeps each day's bid."
            )
        written = (
            _documents(schedules, book, to) if as_xml else {to: (schedule_table(schedules), "")}
        )
    for path, (text, _) in written.items():
        if not path.is_file() or path.read_bytes() != text.encode():  # Else it may be sent twice.
            write_text(path, text)
    say(
        f"Wrote {' and '.join(f'{path}{about}' for path, (_, about) in written.items())}: "
        f"{sum(x.energy for x in schedules):,.3f} MWh on {wanted}, in "
        f"{sum(len(x.series) for x in schedules)} series of {len(schedules[0].sold)} periods."
    )
    for notice in doubts_about(schedules):
        warn(f"{'Warning' if notice.degrades else 'Note'}: {notice.text}")
    for doubt in doubts:
        warn(f"Warning: {doubt}")


def _documents(schedules: list[Schedule], book: Book, to: Path) -> dict[Path, tuple[str, str]]:
    """By its path, each one's text and its revision."""
    if not all(x.options.sender for x in schedules):
        raise InputError("A schedule document needs --sender, --receiver and --area, as EICs.")

    def exported(suffix: str) -> Document | None:
        path = to.with_stem(to.stem + suffix)
        return Document.parse(path.read_bytes()) if path.is_file() else None

    return {
        to.with_stem(to.stem + suffix): (
            x.xml(is_rehearsal=not book.is_live),
            f", revision {x.revision}",
        )
        for suffix, x in documents_of(schedules, book, Clock().now, exported).items()
    }


def _of_the_bid(bid: BidRecord) -> list[str]:
    doubts = {
        "The bid's run is degraded.": bid.status == "degraded",
        f"The schedule lacks {list_names(bid.lacking)}.": bid.lacking,
        "This is a rehearsal, and no bid that was made before the gate.": bid.rehearsal,
    }
    return [doubt for doubt, holds in doubts.items() if holds]


def _of_the_run(run: RunRecord) -> list[str]:
    doubts = {
        "That run is degraded.": run.status != "ok",
        f"The schedule lacks {list_names(run.failures)}.": run.failures,
        "That run is no bid that was made before the gate.": run.bid
        and run.bid.state != BidState.KEPT,
    }
    return [doubt for doubt, holds in doubts.items() if holds]


def _date(text: str | None) -> date | None:
    try:
        return date.fromisoformat(text) if text else None
    except ValueError:
        raise InputError(f"--day cannot be {text!r}: write it as 2025-03-30.") from None


def _read(folder: Path, to: Path) -> Forecast:
    run = read_feed(folder)
    if run.folder and run.folder.resolve() in to.resolve().parents:
        raise InputError(
            f"--to {to} is inside a published run, which never changes. Choose another."
        )
    if run.folder and (feed := run.folder.resolve().parents[1]) in to.resolve().parents:
        with reading(feed) as book:
            if (
                book.digest(to.resolve().relative_to(feed).as_posix())
                or to.resolve() == feed / BOOK
            ):
                raise InputError(f"--to {to} is one of the feed's own files. Choose another.")
    require_writable_file(to)
    return run
