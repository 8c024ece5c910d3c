"""Entering meters and prices as they come, and settling the days that they change."""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from itertools import chain, pairwise
from math import gcd
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pandas.util import hash_array

from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.core.site import Readings, Site
from mqrlr.core.time_options import DAY
from mqrlr.feed.book.entries import ACCOUNT_METER, METER, BookedDay, Entries
from mqrlr.market.accounts import Account, with_currency
from mqrlr.market.delivery import DeliveryDay, Sales
from mqrlr.market.meter import is_asleep, meter_of, metered_power
from mqrlr.market.periods import Periods, resample
from mqrlr.market.prices import Prices, Quotes
from mqrlr.market.settlement import LACKS, Settlement, settlement_of

#: A run settles a day again for this long. After that, `mqrlr settle` does.
_REVISED = 124 * DAY


@dataclass(frozen=True, eq=False)
class News:
    """What a job has read that bears on money."""

    #: In seconds. The periods that have ended by then are due.
    until: float
    #: The last day whose gate has closed.
    last_day: date = date.max
    #: By name, whether or not they are still forecast.
    sites: Mapping[str, Site] = field(default_factory=dict)
    #: In seconds, since when each retired site delivers nothing unless its meter says so.
    retired: Mapping[str, float] = field(default_factory=dict)
    prices: Prices = field(default_factory=Prices)
    #: That of the settings, for days on which none was stated.
    currency: str | None = None
    #: In seconds: the readings count from the first to the second, and the prices up to the third.
    read_from: float = -np.inf
    read_until: float = np.inf
    priced_until: float = np.inf

    @cached_property
    def meters(self) -> dict[str, Readings]:
        whole = {name: meter_of(site) for name, site in self.sites.items()}
        return {
            name: x.take(slice(*np.searchsorted(x.starts, [self.read_from, self.read_until])))
            for name, x in whole.items()
        }


def settle_days(entries: Entries, news: News, month: str | None = None) -> set[str]:
    """Those of which something is new, and all of a `month`. Gives their months."""
    book, months = entries.book, set()
    settled = dict(book.rows("SELECT day, marks NOT NULL FROM settled_days"))
    recent = news.until - _REVISED.total_seconds()
    days = [
        x
        for x in entries.days()
        if x.date <= news.last_day
        and (
            str(x.date).startswith(month)
            if month
            else x.end > recent or not settled.get(str(x.date))
        )
    ]
    for day, marks in zip(days, _marks(entries, days, news), strict=True):
        before = book.rows("SELECT until, marks FROM settled_days WHERE day = ?", str(day.date))
        until, seen = before[0] if before else (news.until, None)
        if month or seen is None or not np.isin(marks, np.frombuffer(seen, np.uint64)).all():
            terms = enter_news(entries, day.date, news)
            # A run's time is that of its step, and so may be before that of `mqrlr settle`.
            until = max(until, news.until) if book.is_live else news.until
            _settle(entries, terms, until)
            kept = marks.tobytes() if news.sites else None
            book.rows("REPLACE INTO settled_days VALUES (?, ?, ?)", str(day.date), until, kept)
            months.add(terms.month)
    return months


def _marks(entries: Entries, days: Sequence[BookedDay], news: News) -> list[NDArray[np.uint64]]:
    """For each day, a hash of each of its inputs, so that a run need not load what has not changed.

    An input that is gone has no mark, since it erases nothing.
    """
    edges = np.array([(day.start, day.end) for day in days]).reshape(-1, 2)
    prices = {
        repr((group, kind)): revisions.as_of(news.priced_until)
        for group, kinds in news.prices.series.items()
        for kind, revisions in kinds.items()
    }
    columns = []
    for name, readings in chain(news.meters.items(), prices.items()):
        each = hash_array(readings.values) * (
            hash_array(readings.starts) + np.uint64(zlib.crc32(name.encode()))
        )
        running = np.cumsum(np.append(np.uint64(0), each), dtype=np.uint64)
        columns.append(np.diff(running[np.searchsorted(readings.starts, edges)])[:, 0])
    query = "SELECT max(batch) FROM trades WHERE end > ? AND start < ?"
    others = [
        repr(
            [
                day.version,
                min(max(news.until, day.start), day.end),
                entries.book.rows(query, day.start, day.end),
                sorted(name for name, since in news.retired.items() if since < day.end),
                [news.currency, *news.prices.currencies.items()],
            ]
        )
        for day in days
    ]
    marks = np.column_stack([*columns, hash_array(np.array(others, dtype=object))])
    return [row[row != 0] for row in marks]


def enter_news(entries: Entries, when: date, news: News) -> DeliveryDay:
    """Gives the day's terms, with what they had left to the prices."""
    before, prices = entries.terms(when), news.prices
    assert before is not None
    accounts = tuple(
        with_currency(x, prices.currency_of(x) or news.currency) for x in before.accounts
    )
    alike = {(prices.key_of(x), x.terms.currency): x for x in accounts}
    seconds = gcd(
        before.seconds, *(prices.step_of(x, before.start, before.end) for x in alike.values())
    )
    if (day := replace(before, accounts=accounts, seconds=seconds)) != before:
        entries.enter_terms(day)

    periods = day.periods
    quotes = {key: prices.quotes(periods, x, news.priced_until) for key, x in alike.items()}
    by_account = np.array([quotes[prices.key_of(x), x.terms.currency] for x in accounts])
    for kind, values in zip(Quotes._fields, by_account.swapaxes(0, 1), strict=True):
        entries.enter_curves(day, kind, [x.name for x in accounts], values)

    meters, idle = np.full((2, len(day.sites), len(periods.starts)), np.nan)
    has_ended = periods.ends <= min(news.until, news.read_until)
    for row, name in enumerate(day.sites):
        if name in news.sites:
            meters[row] = metered_power(news.meters[name], periods)
            idle[row, is_asleep(news.sites[name], periods) & has_ended] = 0.0
        idle[row, (periods.starts >= news.retired.get(name, np.inf)) & has_ended] = 0.0
    entries.enter_curves(day, METER, list(day.sites), meters, idle)
    return day


def _settle(entries: Entries, day: DeliveryDay, until: float) -> None:
    book, sales, quotes = entries.book, entries.sales(day), entries.quotes(day)
    meters = entries.meters(day)
    totals = entries.curves(day, ACCOUNT_METER, [account.name for account in day.accounts])
    rows: dict[str, list[Any]] = {
        x: [] for x in ("settled_periods", "settled_sites", "gaps", "stops")
    }
    for account, total in zip(day.accounts, totals, strict=True):
        sold, prices = sales[account.name], quotes[account.name]
        site_amounts, total = (
            resample(x, day.periods, sold.periods) for x in (meters[day.rows_of(account)], total)
        )
        takes_total = (np.isnan(site_amounts) & sold.is_member).any(axis=0) & ~np.isnan(total)
        found = settlement_of(
            account, sold, np.where(takes_total, sold.shares * total, site_amounts), prices, until
        )
        whose = str(day.date), account.name, account.terms.currency or ""
        rows["settled_periods"] += [(*whose, *x) for x in _by_period(found, sold, prices, until)]
        rows["settled_sites"] += [(*whose, *x) for x in _by_site(found, account)]
        rows["gaps"] += [(*whose[:2], *x) for x in _gaps(found, account, sold.periods)]
        if sold.is_stopped.any():
            starts = json.dumps(sold.periods.starts[sold.is_stopped].tolist())
            rows["stops"].append(
                (whose[0], json.dumps(account.sites), sold.periods.seconds, starts)
            )
    for table, own_rows in rows.items():
        book.rows(f"DELETE FROM {table} WHERE day = ?", str(day.date))
        book.insert(table, own_rows)


def _sum(values: Floats, counts: Bools, axis: int) -> list[float]:
    """NaN where none counts."""
    sums = np.where(counts, values, 0.0).sum(axis=axis)
    return list(np.where(counts.any(axis=axis), sums, np.nan).tolist())


def _by_period(found: Settlement, sales: Sales, quotes: Quotes, until: float) -> Iterator[Any]:
    is_read = ~np.isnan(found.metered)
    return zip(
        sales.periods.starts.tolist(),
        (sales.power * sales.periods.hours).tolist(),
        _sum(found.metered, is_read, 0),
        _sum(found.metered - found.sold, is_read, 0),
        quotes.day_ahead.tolist(),
        _sum(found.revenue, found.is_settled, 0),
        _sum(found.imbalance_cost, found.is_settled, 0),
        sales.is_stopped.tolist(),
        ((sales.periods.ends <= until) & sales.is_member.any(axis=0)).tolist(),
        np.count_nonzero(found.lacks, axis=0).tolist(),
        strict=True,
    )


def _by_site(found: Settlement, account: Account) -> Iterator[Any]:
    amounts = found.metered, found.sold, found.revenue, found.imbalance_cost
    counts = [np.count_nonzero(x, axis=1).tolist() for x in (found.is_settled, found.lacks)]
    rows = zip(
        account.sites, *(_sum(x, found.is_settled, 1) for x in amounts), *counts, strict=True
    )
    return (row for row in rows if any(row[-2:]))


def _gaps(found: Settlement, account: Account, periods: Periods) -> Iterator[Any]:
    """Each run of periods that lack the same. A price concerns all sites, so it names none."""
    is_meter = found.lacks == LACKS.index("meter")
    rows = [
        (account.sites[x], found.lacks[x] * is_meter[x])
        for x in np.flatnonzero(is_meter.any(axis=1))
    ]
    rows.append(
        (account.sites[0] if len(account.sites) == 1 else "", (found.lacks * ~is_meter).max(axis=0))
    )
    for site, lacks in rows:
        for first, end in pairwise(np.flatnonzero(np.diff(lacks, prepend=-1, append=-1)).tolist()):
            if lacks[first]:
                yield (
                    site,
                    LACKS[lacks[first]],
                    periods.starts[first],
                    periods.ends[end - 1],
                    end - first,
                )
