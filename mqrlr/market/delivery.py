"""A delivery day as it was sold: its terms, and each account's sales in each period."""

import datetime
from dataclasses import dataclass, replace
from functools import cached_property
from math import gcd
from typing import Self

import numpy as np
import pandas as pd

from mqrlr.core.groups import Group
from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.core.time_options import DAY, Instant
from mqrlr.core.trading_day import Gate, MarketGrid
from mqrlr.market.accounts import Account
from mqrlr.market.periods import Periods, resample
from mqrlr.market.trades import DAY_AHEAD
from mqrlr.spec.market import Terms


@dataclass(frozen=True)
class SiteTerms:
    capacity: float
    technology: str
    #: Seconds from 1970 UTC before which its output is not the account's.
    since: float = 0.0


@dataclass(frozen=True)
class DeliveryDay:
    """The terms that hold for a day, whatever the settings say later."""

    date: datetime.date
    #: The feed's step, the market's clock and the day's start on it, as settings write them.
    clock: tuple[str, str, str | None]
    gate: Instant
    #: Seconds from 1970 UTC. That is where the next day starts, even on a clock that has changed.
    end: float
    #: The length of a settlement period, for an account whose terms state none.
    seconds: int
    accounts: tuple[Account, ...]
    sites: dict[str, SiteTerms]
    #: Those with a connection limit.
    limits: tuple[Group, ...]

    @cached_property
    def grid(self) -> MarketGrid:
        return MarketGrid.of(*self.clock)

    @property
    def start(self) -> float:
        return self.grid.start_of(self.date).timestamp()

    @property
    def daily_gate(self) -> Gate:
        return Gate(self.grid, self.gate.astimezone(self.grid.zone).time())

    @property
    def month(self) -> str:
        return f"{self.date:%Y-%m}"

    @property
    def steps(self) -> Periods:
        """Those of its bid."""
        return Periods.of(self.grid, self.grid.day(self.date))

    @cached_property
    def periods(self) -> Periods:
        """The longest of which every account's are made."""
        seconds = gcd(*(int(self.periods_of(account).seconds) for account in self.accounts))
        return Periods.between(self.start, self.end, seconds)

    def periods_of(self, account: Account) -> Periods:
        stated = account.terms.settlement_period
        return Periods.between(
            self.start, self.end, stated.total_seconds() if stated else self.seconds
        )

    def rows_of(self, account: Account) -> list[int]:
        """The places of its sites among all."""
        return [self._places[name] for name in account.sites]

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.sites)}

    def joined_by(self, newer: "DeliveryDay", since: float) -> Self:
        """With what it lacks of `newer` terms: sites that have come `since`, and schedules."""
        come = {
            x: replace(site, since=since) for x, site in newer.sites.items() if x not in self.sites
        }
        accounts = {account.name: account for account in self.accounts}
        for account in newer.accounts:
            old = accounts.get(account.name) or replace(account, sites=())
            if sites := (*old.sites, *(name for name in account.sites if name in come)):
                accounts[old.name] = replace(
                    old, sites=sites, schedule=old.schedule or account.schedule
                )
        return replace(self, accounts=tuple(accounts.values()), sites=self.sites | come)

    def on(self, other: datetime.date) -> Self:
        """The same terms for another day, as they hold for one whose gate was missed."""
        closes = self.daily_gate.closes(other)
        return replace(
            self, date=other, gate=closes, end=self.grid.start_of(other + DAY).timestamp()
        )


@dataclass(frozen=True, eq=False)
class Sales:
    """One account's, in its settlement periods of one day."""

    periods: Periods
    #: MW sold, less what was bought back.
    power: Floats
    #: (sites, periods): each site's part of that.
    shares: Floats
    #: What the trades have earned beyond the day-ahead price.
    premium: Floats
    #: Where the price is below the floor and nothing is sold, so that the plants stop.
    is_stopped: Bools
    #: (sites, periods): whether the site belongs to the account yet.
    is_member: Bools


def sales_of(
    day: DeliveryDay, account: Account, bids: Floats, trades: pd.DataFrame, price: Floats
) -> Sales:
    """From its sites' `bids`, (sites, steps), its own `trades`, and its periods' day-ahead price.

    A sale is shared as the bid was, or by capacity where nothing was bid.
    """
    periods, sites = day.periods_of(account), [day.sites[name] for name in account.sites]
    bids = resample(bids, day.steps, periods, outside=0.0)
    is_member = periods.ends > np.array([site.since for site in sites])[:, None]
    sizes = np.array([site.capacity or 1.0 for site in sites])[:, None]
    by_size = np.where(is_member.any(axis=0), is_member, True) * sizes
    weights = np.where(bids.sum(axis=0) > 0, bids, by_size)

    starts, ends, power, paid = (
        trades[["start", "end", "power_mw", "price"]].to_numpy(float).T[..., None]
    )
    cover = np.minimum(ends, periods.ends) - np.maximum(starts, periods.starts)
    cover = cover.clip(0) / periods.seconds
    cleared = cover[(trades["product"] == DAY_AHEAD).to_numpy()].sum(axis=0).clip(max=1)
    is_unsold = is_below_floor(price, account.terms)
    sold = bids.sum(axis=0) * ~is_unsold * (1 - cleared) + (cover * power).sum(axis=0)
    premium = np.nansum(cover * power * periods.hours * (paid - price), axis=0)
    is_stopped = is_unsold & (sold.round(9) <= 0)
    return Sales(periods, sold, weights / weights.sum(axis=0), premium, is_stopped, is_member)


def is_below_floor(price: Floats, terms: Terms) -> Bools:
    return price < (-np.inf if terms.floor_price is None else terms.floor_price)
