"""`mqrlr settle`: a month again from the book and the newest meters, prices and trades."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

from mqrlr.core.errors import InputError
from mqrlr.core.notices import Code, Notice
from mqrlr.core.time_options import DAY
from mqrlr.data.dataset import Dataset, ReadContext
from mqrlr.feed.book.bids import enter_missed_days, no_bid_for
from mqrlr.feed.book.entries import Entries
from mqrlr.feed.book.settling import News, settle_days
from mqrlr.feed.book.statements import Statement, close_month, refresh_money, write_months
from mqrlr.feed.book.trades import enter_trades
from mqrlr.feed.given_model import with_given_settings
from mqrlr.feed.messages import gate_of
from mqrlr.feed.opening import has_begun, writing
from mqrlr.feed.renames import with_known_names
from mqrlr.feed.roster import retirements, roster_in
from mqrlr.inputs.ingest import Source, ingest
from mqrlr.market.market_data import MarketData
from mqrlr.options import ForecastOptions
from mqrlr.spec.options import Options
from mqrlr.spec.portfolio import Portfolio

_WEATHER = ("weather", "vendor", "neighbour", "exogenous")


def settle_month(
    options: ForecastOptions,
    feed: Path,
    month: str,
    now: datetime,
    *,
    close: bool,
    source: Source | Dataset | None = None,
) -> Statement:
    """Inputs that cannot be read stop it: unlike a run, it has no gate to meet."""
    first, options = (
        _first_day(month),
        with_given_settings(options, is_read=isinstance(source, Dataset)),
    )
    month, following = f"{first:%Y-%m}", (first + 31 * DAY).replace(day=1)
    if not has_begun(feed):
        raise InputError(
            f"{feed} is no feed. Give the configuration, or the --out, of `mqrlr forecast`."
        )
    with writing(feed) as book:
        roster = roster_in(book)
    dataset = _meters(options, ReadContext(now, roster), feed, source)
    market = MarketData.read(
        options.trading.prices, dataset.options.power, options.day_ahead, options.trades
    )
    notices = [*market.notices, *dataset.notices]
    notices += [
        Notice.warning(Code.SITE_FAILED, why, name) for name, why in dataset.failures.items()
    ]
    with writing(feed) as book:
        entries = Entries(book, now.timestamp())
        if not (days := entries.days()) or (terms := entries.terms(days[-1].date)) is None:
            raise InputError(
                f"The feed {feed} has sold nothing. It needs a --gate, and a bid before it."
            )
        last = (
            (gate_of(options) or terms.daily_gate).last_closed(now)
            if book.is_live
            else days[-1].date
        )
        if (missed := enter_missed_days(entries, last)) and book.is_live:
            notices += [Notice.warning(Code.GATE_MISSED, no_bid_for(day)) for day in missed[-1:]]
            book.set_fact(
                "missed_meanwhile", [*(book.fact("missed_meanwhile") or ()), *map(str, missed)]
            )
        booked = [
            day for day in entries.days() if first <= day.date < following and day.date <= last
        ]
        if not booked:
            raise InputError(
                f"The book has no day in {month}. Its days are {days[0].date} to {last}."
            )
        if not (options.trading.can_settle or book.fact("settles")):
            raise InputError("A settlement needs --prices, or --short-cost and --long-cost.")
        if close and now < terms.grid.start_of(following):
            raise InputError(f"{month} has not ended, so it cannot be closed. Leave --close out.")
        notices += enter_trades(entries, market.trades, terms.accounts, now.timestamp())
        sites = {site.name: site for site in dataset.sites}
        news = News(
            now.timestamp(),
            last,
            sites,
            retirements(roster),
            market.prices,
            options.trading.currency,
        )
        write_months(book, settle_days(entries, news, month), now)
        book.set_fact("settles", True)
        if close:
            close_month(book, month, now)
        refresh_money(book)
        return replace(Statement.of(book, month), notices=tuple(notices))


def _first_day(month: str) -> date:
    with suppress(ValueError):
        if found := re.fullmatch(r"(\d{4})[-/.](\d\d?)", month.strip()):
            return date(int(found[1]), int(found[2]), 1)
    raise InputError(f"--month cannot be {month!r}: write it as 2025-04.")


def _meters(
    options: ForecastOptions, context: ReadContext, feed: Path, source: Source | Dataset | None
) -> Dataset:
    """Without the weather, which may be large, or a service that is down."""

    def bare(spec: Options) -> dict[str, Any]:
        stated = spec.stated()
        return {x: stated[x] for x in stated if not x.startswith(_WEATHER)}

    reading = bare(Portfolio.within(options)) | {"sites": list(map(bare, options.sites))}
    dataset = ingest(ForecastOptions.checked(reading | {"retire": options.retire}), context, source)
    return with_known_names(dataset, options, context.roster, feed)
