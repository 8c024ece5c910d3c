"""A day's schedules as files: in the feed whenever its sales change, and elsewhere on request."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date, datetime

import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.forecast import Forecast
from mqrlr.core.notices import Code, Notice
from mqrlr.core.plant import from_entry
from mqrlr.core.text.names import list_names, spell_count
from mqrlr.core.time_options import DAY
from mqrlr.feed.book.entries import Entries
from mqrlr.feed.book.store import Book
from mqrlr.market.accounts import Account, with_schedules
from mqrlr.market.delivery import DeliveryDay, SiteTerms
from mqrlr.market.ess import Document
from mqrlr.market.schedule import Schedule, schedules_of
from mqrlr.spec.market import MarketSpec, ScheduleOptions
from mqrlr.storage.csv_text import to_csv
from mqrlr.storage.files import file_name
from mqrlr.storage.fingerprint import fingerprint


def write_schedules(entries: Entries, day: DeliveryDay, now: datetime) -> list[Notice]:
    """A day on which nothing was ever sold has none."""
    book, sales = entries.book, entries.sales(day)
    count_version(
        book, day.date, [[name, sale.shares * sale.power] for name, sale in sales.items()]
    )
    is_due = entries.has_bid(day.date) or book.digest(f"schedules/{day.date}.csv")
    try:
        schedules = schedules_of(day, sales)
        if not (schedules and (is_due or any(x.power.any() for x in sales.values()))):
            return []
        documents = documents_of(schedules, book, now)
    except InputError as error:
        return [
            Notice.warning(Code.SCHEDULE_FAILED, f"No schedule was written for {day.date}. {error}")
        ]
    book.put(f"schedules/{day.date}.csv", schedule_table(schedules))
    is_rehearsal = not book.is_live
    paths = {f"schedules/{day.date}{suffix}.xml": x for suffix, x in documents.items()}
    for path, last in _stored_documents(book, day.date).items():
        if documents and path not in paths:
            is_moved = any(document.name == last.name for document in documents.values())
            book.put(
                path,
                None
                if is_moved
                else last.without_series().after(last, now).xml(is_rehearsal=is_rehearsal),
            )
    for path, document in paths.items():
        book.put(path, document.xml(is_rehearsal=is_rehearsal))
    return doubts_about(schedules)


def booked_schedules(book: Book, day: date, stated: ScheduleOptions) -> list[Schedule]:
    """Of what is sold, with the `stated` options before those of the day's terms."""
    entries = Entries(book)
    sales = entries.sales(terms) if (terms := entries.terms(day)) else {}
    if terms is None or not (entries.has_bid(day) or any(x.power.any() for x in sales.values())):
        days = [str(x.date) for x in entries.days() if entries.has_bid(x.date)][-3:]
        others = f" It has one for {list_names(days)}." if days else ""
        raise InputError(f"The feed has no bid for {day} that was sold.{others}")
    return schedules_of(_with_options(terms, stated), sales)


def schedules_of_run(run: Forecast, stated: ScheduleOptions) -> list[Schedule]:
    """As if its own numbers were sold."""
    record, grid = run.record, run.record.grid
    if not record.is_day_ahead:
        raise InputError("A schedule is for a delivery day. Forecast with --market or --day-ahead.")
    day, options = (
        grid.local_date(grid.index(run.issue_time)) + DAY,
        MarketSpec.of_stored(record.settings),
    )
    accounts = [
        Account(
            name,
            item,
            options.terms_of(name),
            is_stated=any(x.name == name for x in options.accounts),
        )
        for name, sites in record.accounts.items()
        if (item := tuple(x for x in sites if x in run.sites))
    ]
    own_tables = {table.name: table.schedule for table in options.accounts if table.schedule}
    terms = DeliveryDay(
        day,
        (record.step, record.settings["day_ahead"], record.settings["day_start"]),
        record.issue_time,
        grid.start_of(day + DAY).timestamp(),
        grid.seconds,
        tuple(with_schedules(accounts, options.schedule, own_tables)),
        {
            x: SiteTerms(item.capacity_mw, from_entry(item.plant).technology)
            for x, item in record.sites.items()
        },
        tuple(record.limits),
    )
    entries = Entries(Book.in_memory())
    entries.enter_bid(terms, {name: site.bid_mw for name, site in run.sites.items()})
    return booked_schedules(entries.book, day, stated)


def _with_options(day: DeliveryDay, stated: ScheduleOptions) -> DeliveryDay:
    given = {name for name, x in stated.stated().items() if x is not None}
    of_accounts = {
        x.name: ScheduleOptions.checked(x.schedule.model_dump(exclude=given, exclude_defaults=True))
        for x in day.accounts
        if x.schedule
    }
    return replace(day, accounts=tuple(with_schedules(day.accounts, stated, of_accounts)))


def schedule_table(schedules: Sequence[Schedule]) -> str:
    return to_csv(pd.concat([schedule.table() for schedule in schedules]))


def documents_of(
    schedules: Sequence[Schedule],
    book: Book,
    now: datetime,
    exported: Callable[[str], Document | None] | None = None,
) -> dict[str, Document]:
    """By what sets each one's file apart, which for a lone one is nothing. The book is only read.

    Each stated account has its own. Groups that serve as accounts share one if their parties do.
    An export follows on from the one that was `exported` before, too.
    """
    shared = defaultdict(list)
    for schedule in (x for x in schedules if x.options.sender):
        options, account = schedule.options, schedule.account
        owner = account.name if account.is_stated else ""
        shared[
            owner, options.sender, options.receiver, options.area, schedule.periods.seconds
        ].append(schedule)
    documents, day = {}, schedules[0].day.date
    stored = _stored_documents(book, day)
    for (owner, *_), members in shared.items():
        suffix = f"-{file_name(members[0].account.name)}" if len(shared) > 1 else ""
        new = Document.of(members, f"{book.fact('identity')} {owner}")
        # A document keeps its name when its file's changes, as when a second account comes.
        before = [stored.get(f"schedules/{day}{suffix}.xml"), exported and exported(suffix)]
        before += [x for x in stored.values() if x.name == new.name]
        earlier = [x for x in before if x and new.is_revision_of(x)]
        last = max(earlier, key=lambda x: x.revision, default=None)
        documents[suffix] = new.after(
            last, now, _least_revision(book, day, is_export=bool(exported))
        )
    return documents


def doubts_about(schedules: Sequence[Schedule]) -> list[Notice]:
    notices = []
    for schedule in (x for x in schedules if x.unbalanced):
        message = (
            f"The schedule of {schedule.account.name!r} for {schedule.day.date} does not balance "
            f"in {spell_count(schedule.unbalanced, 'period')}: its trades sell more than its "
            "plants can deliver, or buy more than they sell."
        )
        notices.append(Notice.warning(Code.SCHEDULE_FAILED, message))
    if any(x.options.sender and not x.options.counterparty for x in schedules):
        message = "The schedule's sale names no buyer. An operator may need its `counterparty`."
        notices.append(Notice.info(Code.INPUT_NOTE, message))
    return notices


def _stored_documents(book: Book, day: date) -> dict[str, Document]:
    found = {
        path: Document.parse(book.file(path) or b"") for path in book.paths(f"schedules/{day}*.xml")
    }
    return {path: document for path, document in found.items() if document}


def count_version(book: Book, day: date, sold: object) -> None:
    """An export writes nothing in the book, and numbers its revision by this."""
    book.rows(
        """
        INSERT INTO sale_versions VALUES (?, ?, 1, 0) ON CONFLICT DO UPDATE
        SET digest = excluded.digest, version = version + 1 WHERE digest != excluded.digest""",
        str(day),
        fingerprint(sold),
    )


def _least_revision(book: Book, day: date, *, is_export: bool) -> int:
    """Numbers may have been `used` before the book began."""
    found = book.rows("SELECT version, used FROM sale_versions WHERE day = ?", str(day))
    version, used = found[0] if found else (1, 0)
    return int(used + (version if is_export else 1))
