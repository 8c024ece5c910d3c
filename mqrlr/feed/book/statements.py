"""A month's money from the settled days: its statement by site, its corrections and its gaps."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import islice
from typing import Any, Self

import numpy as np
import pandas as pd

from mqrlr.core.notices import Code, Notice
from mqrlr.core.text.names import PORTFOLIO, spell_count
from mqrlr.core.time_options import DAY
from mqrlr.feed.book.store import Book
from mqrlr.feed.tables import as_frame, read_rows
from mqrlr.market.periods import Periods
from mqrlr.market.rounding import round_to_sum
from mqrlr.storage.csv_text import to_csv

MONEY = "money.csv"

_KEYS = ["account", "site", "currency"]
#: Each with its decimals.
_AMOUNTS = {"energy_mwh": 6, "sold_mwh": 6, "revenue": 2, "imbalance_cost": 2}
_COUNTS = ["periods", "unsettled"]
STATEMENT_COLUMNS = ["account", "site", *_AMOUNTS, "currency", *_COUNTS]
_MOST_GAPS_TOLD = 5


@dataclass(frozen=True, eq=False)
class Statement:
    """One month of a feed, from `mqrlr.settle_month`.

    Attributes
    ----------
    month
        As 2025-04.
    sites
        The table of `statements/<month>.csv`. Once the month is closed, it no longer changes.
    corrections
        What has changed since it was closed, as differences, each with `known_at`.
    unsettled
        Each span that a site or an account cannot be settled for, and what it lacks.
    closed_at
        None while the month is open.
    is_rehearsal
        Whether the feed has never had a live run, so that none of this was really sold.
    notices
        What was assumed in reading, and what is in doubt.
    """

    month: str
    sites: pd.DataFrame
    corrections: pd.DataFrame
    unsettled: pd.DataFrame
    closed_at: datetime | None
    is_rehearsal: bool
    notices: tuple[Notice, ...] = ()

    @classmethod
    def of(cls, book: Book, month: str) -> Self:
        closing, stem = book.json(f"statements/{month}.json"), f"statements/{month}"
        return cls(
            month,
            _table(book, f"{stem}.csv", STATEMENT_COLUMNS),
            _table(book, f"{stem}-corrections.csv", [*STATEMENT_COLUMNS, "known_at"]),
            _gaps(book, month),
            datetime.fromisoformat(closing["closed_at"]) if closing else None,
            not book.is_live,
        )

    @property
    def bills(self) -> pd.DataFrame:
        """Each account's sums, with any corrections."""
        rows = pd.concat([x for x in (self.sites, self.corrections) if len(x)] or [self.sites])
        sums = rows.groupby(["account", "currency"], as_index=False)[list(_AMOUNTS)].sum(
            min_count=1
        )
        return pd.DataFrame(sums).round(_AMOUNTS)


def write_months(book: Book, months: Iterable[str], now: datetime) -> None:
    """The settlement and the statement of each; of a closed month, the corrections instead."""
    for month in sorted(months):
        stem, sites, gaps = f"statements/{month}", _sites(book, month), _gaps(book, month)
        book.put(f"settlement/{month}.csv", to_csv(_periods(book, month)))
        book.put(f"{stem}-unsettled.csv", to_csv(gaps) if len(gaps) else None)
        if not book.digest(f"{stem}.json"):
            book.put(f"{stem}.csv", to_csv(sites) if len(sites) else None)
        elif len(changes := _changes(sites, Statement.of(book, month))):
            before = book.file(f"{stem}-corrections.csv") or b""
            rows = changes.assign(known_at=now.isoformat(timespec="seconds"))
            book.put(f"{stem}-corrections.csv", before + to_csv(rows, header=not before).encode())


def close_month(book: Book, month: str, now: datetime) -> None:
    """With what was unsettled then. A month that is closed already stays as it is."""
    if not book.digest(path := f"statements/{month}.json"):
        gaps = json.loads(_gaps(book, month).to_json(orient="records", date_format="iso"))
        about = {"closed_at": now.isoformat(timespec="seconds"), "rehearsal": not book.is_live}
        book.put_json(path, about | {"unsettled": gaps})


def refresh_money(book: Book) -> pd.DataFrame:
    """Write money.csv, as of the newest run's day and groups."""
    about = book.fact("money") if book.fact("settles") else None
    money = (
        _money(book, date.fromisoformat(about["today"]), about["groups"])
        if about
        else pd.DataFrame()
    )
    book.put(MONEY, to_csv(money) if len(money) else None)
    return money


def _money(book: Book, today: date, groups: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """This month and the last: all sites, each account, and each other group's part in theirs."""
    rows = []
    for month in (f"{day:%Y-%m}" for day in (today.replace(day=1) - DAY, today)):
        sites, counts = _sites(book, month), _counts(book, month)
        for currency, of_currency in sites.groupby("currency"):
            accounts = dict(list(of_currency.groupby("account")))
            parts = {
                name: of_currency[of_currency["site"].isin(members)]
                for name, members in groups.items()
            }
            due = {name: counts[name, currency] for name in accounts}
            due[PORTFOLIO] = np.sum(list(due.values()), axis=0).tolist()
            for name, part in (parts | accounts | {PORTFOLIO: of_currency}).items():
                if len(part):
                    periods = due.get(name) or part.groupby("site")[_COUNTS].sum().max().tolist()
                    rows.append([name, month, *_totals(part), *periods, currency])
    columns = ["group", "month", "energy_mwh", "revenue", "imbalance_cost", "cost_per_mwh"]
    rows.sort(key=lambda row: (row[0] != PORTFOLIO, row[0]))
    return pd.DataFrame(rows, columns=[*columns, *_COUNTS, "currency"])


def gap_notices(book: Book, today: date, overdue: Mapping[str, float]) -> list[Notice]:
    """Of the open months. `overdue` has, for each thing that can lack, the time it is due for."""
    notices = []
    for month in (f"{day:%Y-%m}" for day in (today, today.replace(day=1) - DAY)):
        gaps = _gaps(book, month)
        if len(gaps) and not book.digest(f"statements/{month}.json"):
            late = gaps[gaps["start"].map(pd.Timestamp.timestamp) < gaps["lacks"].map(overdue)]
            notices += [
                Notice.info(Code.UNSETTLED, f"{line} See statements/{month}-unsettled.csv.")
                for line in gap_lines(late)
            ]
    return notices


def gap_lines(gaps: pd.DataFrame, most: int = _MOST_GAPS_TOLD) -> list[str]:
    """A sentence for each of the first sites and accounts that lack something."""
    lines, whose = [], gaps["site"].where(gaps["site"] != "", gaps["account"])
    groups = gaps.groupby([whose, "lacks"], sort=False)
    for (name, lacks), rows in islice(groups, most):
        first, last = rows["start"].min().isoformat(), rows["end"].max().isoformat()
        lines.append(
            f"{name} has no {lacks} for {spell_count(rows['periods'].sum(), 'period')}, "
            f"{f'from {first} to' if len(rows) == 1 else f'between {first} and'} {last}."
        )
    if groups.ngroups > most:
        lines.append(f"Sites and accounts with gaps, besides these: {groups.ngroups - most:,}.")
    return lines


def _sites(book: Book, month: str) -> pd.DataFrame:
    """Rounded so that each account's rows add up to its rounded bill."""
    rows = book.frame(
        """
        SELECT account, site, sum(energy) AS energy_mwh, sum(sold) AS sold_mwh,
            iif(count(revenue) = count(cost), sum(revenue), NULL) AS revenue,
            sum(cost) AS imbalance_cost, currency, sum(periods) AS periods,
            sum(unsettled) AS unsettled
        FROM settled_sites WHERE day GLOB ? GROUP BY account, currency, site""",
        f"{month}-*",
    ).astype(dict.fromkeys(_AMOUNTS, float))
    accounts = rows.groupby(["account", "currency"]).indices.values()
    for column, decimals in _AMOUNTS.items():
        amounts = rows[column].to_numpy(copy=True)
        for members in (members[~np.isnan(amounts[members])] for members in accounts):
            amounts[members] = round_to_sum(amounts[members], decimals)
        rows[column] = amounts
    return rows


def _totals(sites: pd.DataFrame) -> list[float]:
    """A revenue that is known for only some of the energy is none."""
    settled = sites[sites["periods"] > 0]
    energy, revenue, cost = (
        round(float(settled[x].sum(skipna=False, min_count=1)), _AMOUNTS[x])
        for x in ("energy_mwh", "revenue", "imbalance_cost")
    )
    return [energy, revenue, cost, cost / energy if energy > 0 else np.nan]


def _counts(book: Book, month: str) -> dict[tuple[object, object], list[int]]:
    """By account and currency: the periods that are settled for all its sites, and the others."""
    query = """
        SELECT account, currency, sum(lacking = 0), sum(lacking > 0) FROM settled_periods
        WHERE day GLOB ? AND is_due GROUP BY account, currency"""
    return {(name, currency): counts for name, currency, *counts in book.rows(query, f"{month}-*")}


def _periods(book: Book, month: str) -> pd.DataFrame:
    rows = book.frame(
        """
        SELECT account AS "group", day AS delivery_day, start AS valid_time, sold AS bid_mwh,
            metered AS metered_mwh, imbalance AS imbalance_mwh, price AS price_day_ahead, revenue,
            cost AS imbalance_cost, unsold, currency, lacking AS unsettled_sites
        FROM settled_periods WHERE day GLOB ? ORDER BY account, start""",
        f"{month}-*",
    )
    rows = rows.astype(dict.fromkeys(rows.columns[3:9], float) | {"unsold": bool})
    return rows.assign(valid_time=_times(rows["valid_time"]))


def _gaps(book: Book, month: str) -> pd.DataFrame:
    """One that goes on past midnight is one."""
    spans: list[list[Any]] = []
    query = """
        SELECT account, site, lacks, start, end, periods FROM gaps WHERE day GLOB ?
        ORDER BY account, site, start"""
    for *whose, start, end, periods in book.rows(query, f"{month}-*"):
        if spans and spans[-1][:3] == whose and spans[-1][4] == start:
            spans[-1][4:] = end, spans[-1][5] + periods
        else:
            spans.append([*whose, start, end, periods])
    rows = pd.DataFrame(spans, columns=["account", "site", "lacks", "start", "end", "periods"])
    return rows.assign(start=_times(rows["start"]), end=_times(rows["end"]))


def _changes(sites: pd.DataFrame, closed: Statement) -> pd.DataFrame:
    numbers = [*_AMOUNTS, *_COUNTS]
    message = [
        x.set_index(_KEYS)[numbers] * -1 for x in (closed.sites, closed.corrections) if len(x)
    ]
    change = (
        pd.concat([sites.set_index(_KEYS)[numbers], *message]).groupby(_KEYS).sum().round(_AMOUNTS)
    )
    change[list(_AMOUNTS)] += 0.0
    return change[change.any(axis=1)].reset_index()[STATEMENT_COLUMNS]


def _table(book: Book, path: str, columns: list[str]) -> pd.DataFrame:
    content = book.file(path)
    return as_frame(read_rows(content)) if content else pd.DataFrame(columns=columns)


def _times(seconds: pd.Series) -> pd.DatetimeIndex:
    return Periods(seconds.to_numpy(float), 0).times
