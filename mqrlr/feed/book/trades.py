"""Entering a table of trades in the book, and trades/<month>.csv, which shows those booked."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.notices import Code, Notice
from mqrlr.core.text.names import list_names, site_called, spell_count
from mqrlr.core.time_options import DAY
from mqrlr.core.units import are_one_currency
from mqrlr.feed.book.entries import Entries
from mqrlr.feed.book.store import Book
from mqrlr.market.accounts import Account
from mqrlr.market.trades import ALWAYS_KNOWN, describe_trade, differences
from mqrlr.storage.csv_text import to_csv

#: For this long after its delivery, a run warns of a booked trade that the table has lost.
_WATCHED = 2 * DAY
TIMES = ["start", "end", "traded_at"]


def enter_trades(
    entries: Entries, trades: pd.DataFrame | None, accounts: Sequence[Account], now: float
) -> list[Notice]:
    """Raises `InputError`, and enters none, unless each fits an account of its days.

    `accounts` are those of the days that are yet to be booked.
    """
    if trades is None:
        return []
    days, notices, watched = entries.days(), [], now - _WATCHED.total_seconds()
    if later := int((trades["traded_at"] > now).sum()):
        message = f"{spell_count(later, 'trade')} will count from the time in traded_at."
        notices.append(Notice.info(Code.INPUT_NOTE, message))
    # A desk's table may go back further than the feed, to accounts that are gone.
    began = days[0].start if days else now
    trades = trades[(trades["traded_at"] <= now) & (trades["end"] > began)]
    booked = entries.trades(min([watched, *trades["start"]]))
    if trades.empty and booked.empty:
        return notices
    new, moved, withdrawn, outside = differences(
        _with_accounts(entries, trades, accounts), booked, now
    )
    changes = pd.concat([new, *(x.assign(power_mw=np.nan) for x in (moved, withdrawn))])
    entries.enter_trades(changes)
    _write_months(entries.book, changes["start"])
    for lost, fate in (
        (withdrawn, "It is withdrawn, and returns if its row does."),
        (
            outside[outside["end"] > watched],
            "It stays booked. To cancel it, give its row with a power_mw of 0.",
        ),
    ):
        if len(lost := lost[lost["power_mw"] != 0]):
            message = f"--trades has lost {spell_count(len(lost), 'booked trade')}, first"
            notices.append(
                Notice.warning(
                    Code.TRADE_MISSING, f"{message} {describe_trade(lost.iloc[0])}. {fate}"
                )
            )
    return notices


def _write_months(book: Book, starts: pd.Series) -> None:
    """By the month in UTC in which a delivery starts."""
    for month in pd.to_datetime(starts, unit="s").dt.to_period("M").unique():
        first, end = (x.start_time.timestamp() for x in (month, month + 1))
        rows = Entries(book).trades(first, end).query("start >= @first").sort_values(TIMES)
        times = {
            x: pd.to_datetime(rows[x].replace(ALWAYS_KNOWN, np.nan), unit="s", utc=True)
            for x in TIMES
        }
        book.put(f"trades/{month}.csv", to_csv(rows.assign(**times)) if len(rows) else None)


def _with_accounts(
    entries: Entries, trades: pd.DataFrame, coming: Sequence[Account]
) -> pd.DataFrame:
    """With each account as the book spells it. A blank stays, and stands for the only one."""
    days, names = entries.days(), trades["account"].copy()
    starts, ends = trades["start"], trades["end"]
    spans = [(x.date, x.start, x.end) for x in days] + [(None, days[-1].end if days else 0, np.inf)]
    for day, start, end in spans:
        if not (is_own := (starts < end) & (ends > start)).any():
            continue
        terms = entries.terms(day) if day else None
        accounts = {account.name: account for account in (terms.accounts if terms else coming)}
        for (written, currency), rows in trades[is_own].groupby(["account", "currency"]):
            is_only = not written and len(accounts) == 1
            name = next(iter(accounts)) if is_only else site_called(str(written), accounts)
            trade = f"The trade of {describe_trade(rows.iloc[0])}"
            if name is None:
                fault = f"is for the unknown account {written!r}" if written else "names no account"
                raise InputError(
                    f"{trade} {fault}. That day's accounts are {list_names(accounts)}."
                )
            if not are_one_currency(str(currency), usual := accounts[name].terms.currency):
                raise InputError(f"{trade} is in {currency}, and its account in {usual}.")
            names[rows.index] = written and name
    return trades.assign(account=names)
