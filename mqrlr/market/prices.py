"""Prices per MWh, each with the time at which it became known, and what an imbalance costs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from math import gcd
from typing import NamedTuple, Self

import numpy as np

from mqrlr.core.numerics.arrays import Bools, Floats, fill_nan
from mqrlr.core.site import NO_READINGS, Readings, Revisions
from mqrlr.core.text.names import spell_count
from mqrlr.core.time_options import STEPS
from mqrlr.core.units import are_one_currency
from mqrlr.market.accounts import Account
from mqrlr.market.periods import Periods, mean_over
from mqrlr.spec.market import Terms
from mqrlr.spec.markets import ONE_PRICE, TWO_PRICES, WORSE_PRICE, market_called

#: The key of the prices that hold for every account that has none of its own.
ANY_GROUP = ""
_CALLED = {"day_ahead": "day ahead", "imbalance": "up and down"}


class Quotes(NamedTuple):
    """For each period, or NaN."""

    day_ahead: Floats
    imbalance: Floats
    #: What a shortfall pays, and what a surplus earns.
    up: Floats
    down: Floats


class Costs(NamedTuple):
    """For each period, what a MWh too little and a MWh too much cost beside the day-ahead price.

    Under a single imbalance price they add up to 0. NaN where nothing is known.
    """

    short: Floats
    long: Floats

    @classmethod
    def of(cls, quotes: Quotes, terms: Terms) -> Self:
        up, down = RULES[terms.settlement_rule or TWO_PRICES](quotes)
        return cls(up - quotes.day_ahead, quotes.day_ahead - down)

    @classmethod
    def constant(cls, terms: Terms, periods: int) -> Self:
        stated = np.array([terms.short_cost, terms.long_cost], dtype=float)
        return cls(*stated[:, None].repeat(periods, axis=1))

    @property
    def is_known(self) -> Bools:
        return ~np.isnan(self.short + self.long)

    def otherwise(self, other: "Costs") -> "Costs":
        return Costs(*np.where(self.is_known, self, other))


def _one_price(quotes: Quotes) -> tuple[Floats, Floats]:
    """Most such markets once had two, and their past is settled as it was."""
    return fill_nan(quotes.imbalance, quotes.up), fill_nan(quotes.imbalance, quotes.down)


def _two_prices(quotes: Quotes) -> tuple[Floats, Floats]:
    return fill_nan(quotes.up, quotes.imbalance), fill_nan(quotes.down, quotes.imbalance)


def _worse_price(quotes: Quotes) -> tuple[Floats, Floats]:
    """No imbalance does better than the day-ahead price."""
    up, down = _two_prices(quotes)
    return np.maximum(up, quotes.day_ahead), np.minimum(down, quotes.day_ahead)


#: By the rule of settlement: what a shortfall pays, and what a surplus earns.
RULES = {ONE_PRICE: _one_price, TWO_PRICES: _two_prices, WORSE_PRICE: _worse_price}


@dataclass(frozen=True, eq=False)
class Prices:
    #: By group, and then by the field of `Quotes`; or "intraday", which no decision may see.
    series: Mapping[str, Mapping[str, Revisions]] = field(default_factory=dict)
    #: By group, where its table states one.
    currencies: Mapping[str, str] = field(default_factory=dict)
    #: How they were read.
    notes: tuple[str, ...] = ()

    def key_of(self, account: Account) -> str:
        """The group whose prices hold for it: one of its name, or else of its market's."""
        if account.name in self.series:
            return account.name
        market = account.terms.market
        return next((x for x in self.series if market and market_called(x) == market), ANY_GROUP)

    def currency_of(self, account: Account) -> str | None:
        """A code, or a sign that stands for several."""
        return self.currencies.get(self.key_of(account)) or self.currencies.get(ANY_GROUP)

    def suit(self, account: Account) -> bool:
        """Prices in another currency are none."""
        return are_one_currency(self.currency_of(account), account.terms.currency)

    def known(self, kind: str, account: Account, at: float = np.inf) -> Readings:
        """As they were known `at` a time in seconds."""
        of_account, shared = (self.series.get(x, {}) for x in (self.key_of(account), ANY_GROUP))
        found = (of_account.get(kind) or shared.get(kind)) if self.suit(account) else None
        return found.as_of(at) if found else NO_READINGS

    def has(self, kind: str) -> bool:
        return any(kind in kinds for kinds in self.series.values())

    def quotes(self, periods: Periods, account: Account, at: float = np.inf) -> Quotes:
        return Quotes(*(mean_over(self.known(x, account, at), periods) for x in Quotes._fields))

    def step_of(self, account: Account, start: float, end: float) -> int:
        """In seconds, that of its finest prices between two times; an hour if there are none."""
        known = [self.known(kind, account) for kind in Quotes._fields]
        lengths = np.concatenate([x.lengths[(x.starts >= start) & (x.starts < end)] for x in known])
        return gcd(3600, *(int(x) for x in np.unique(lengths) if timedelta(seconds=x) in STEPS))

    def facts(self) -> list[tuple[str, str]]:
        return [
            (f"Price {_CALLED.get(kind, kind)} {group}".strip(), _describe(prices.as_of(np.inf)))
            for group, kinds in self.series.items()
            for kind, prices in kinds.items()
        ]


def _describe(prices: Readings) -> str:
    first, last = Periods(prices.starts[[0, -1]], 0).times
    steps = " and ".join(f"{x / 60:g}" for x in np.unique(prices.lengths))
    return (
        f"{spell_count(len(prices.starts), 'period')} of {steps} min, "
        f"{first.isoformat()} to {last.isoformat()};"
        f" from {prices.values.min():g} to {prices.values.max():g}, mean {prices.values.mean():.2f}"
    )
