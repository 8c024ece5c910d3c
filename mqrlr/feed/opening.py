"""Opening a feed of any release: its book, and its runs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.forecast import Forecast
from mqrlr.core.record import RunRecord
from mqrlr.feed import migrate
from mqrlr.feed.book.bids import BidRecord, bid_tables
from mqrlr.feed.book.statements import MONEY
from mqrlr.feed.book.store import Book, stamp_of, stored_book, transaction
from mqrlr.feed.runs import DAMAGE, LATEST, OF_THE_BOOK, latest_run, read_run
from mqrlr.feed.stored_bid import stored_bid
from mqrlr.feed.tables import as_frame, read_rows
from mqrlr.notifying.alerts import ALERTS
from mqrlr.storage.versions import read_stored


def read_feed(folder: str | os.PathLike[str]) -> Forecast:
    """Read a published run.

    Parameters
    ----------
    folder
        A feed, for its newest run, its kept bid and its newest money; or one run's own folder.

    Returns
    -------
    Forecast
        Check its `issue_time` and `status` before acting on it.

    Raises
    ------
    InputError
        There is no run, or a newer release wrote it in a format unknown to this one.

    Examples
    --------
    >>> import mqrlr
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as feed:
    ...     _ = mqrlr.forecast(mqrlr.simulate_farm(), model="climatology", out=feed)
    ...     read_feed(feed).site().quantiles.shape
    (24, 19)
    """
    path = Path(folder)
    is_feed = (path / LATEST).exists() or not (path / "quantiles.csv").exists()
    run = latest_run(path) if is_feed else path
    try:
        forecast = read_run(run, read_record(run))
        files = {name: run / f"{name}.csv" for name in (*OF_THE_BOOK, "firm")}
        files |= {"money": path / MONEY} if (path / MONEY).exists() else {}
        tables: dict[str, Any] = {
            name: as_frame(migrate.table(read_rows(file)), forecast.record.grid.zone)
            for name, file in files.items()
            if file.exists()
        }
        if "position" in tables:
            of_a_lone_site = tables["position"].drop(columns=["site", "account"])
            tables.setdefault("portfolio_position", of_a_lone_site)
        feed = path if is_feed else run.parents[1]
        if settled := sorted(feed.glob("settlement/????-??.csv") if is_feed else ())[-2:]:
            tables["settlement"] = pd.concat(
                map(as_frame, map(read_rows, settled)), ignore_index=True
            )
        return replace(forecast, **tables, bid=_kept_bid(forecast, feed, any_run=is_feed))
    except DAMAGE as error:
        raise InputError(f"The run {run} cannot be read: {error}") from error


def _kept_bid(run: Forecast, feed: Path, *, any_run: bool) -> Forecast | None:
    """That of the run's delivery day. Unless `any_run` will do, only if this run made it."""
    if (offer := run.record.bid) is None or not (feed / LATEST).exists():
        return None
    with reading(feed) as book:
        maker = BidRecord.of(book, offer.delivery_day).run
        files = {kind: book.file(x) for kind, x in bid_tables(offer.delivery_day).items()}
    if maker is None or not (any_run or feed / maker == run.folder):
        return None
    if feed / maker != run.folder and (feed / maker).exists():
        run = read_run(feed / maker, read_record(feed / maker))
    tables = {
        kind: as_frame(migrate.table(read_rows(content)), run.record.grid.zone)
        for kind, content in files.items()
        if content
    }
    return stored_bid(run, tables, is_its_own=feed / maker == run.folder)


def read_record(run: Path) -> RunRecord:
    return migrate.run_record(read_stored(run / "manifest.json"))


@contextmanager
def reading(feed: Path) -> Iterator[Book]:
    """Its book at one instant. Nothing is written: a feed without one gets one in memory."""
    with stored_book(feed) as book:
        yield book or _book_of_files(feed, stamp_of(feed / LATEST), stamp_of(feed / "bids"))


@contextmanager
def writing(feed: Path) -> Iterator[Book]:
    """One transaction. A book that is new, or a backup, first catches up in one of its own."""
    with transaction(feed) as book:
        if not (has_begun(feed) if book.is_new else _is_behind(book, feed)):
            book.mend()
            yield book
            return
        migrate.enter_files(book, feed)
    with transaction(feed) as book:
        book.mend()
        yield book


def _is_behind(book: Book, feed: Path) -> bool:
    """Files follow their commit, so a later run can be the newest only if the book was put back."""
    with suppress(InputError, *DAMAGE):
        run, booked = latest_run(feed), feed / (book.json(LATEST) or {"run": "none"})["run"]
        if run != booked and (made := read_record(run).created_at):
            return not booked.exists() or made > read_record(booked).created_at
    return False


def has_begun(feed: Path) -> bool:
    return any((feed / name).exists() for name in (LATEST, "runs", "bids", ALERTS))


@lru_cache(maxsize=2)
def _book_of_files(feed: Path, *version: str | None) -> Book:
    migrate.enter_files(book := Book.in_memory(), feed)
    return book
