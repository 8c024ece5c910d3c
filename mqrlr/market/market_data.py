"""The prices and the trades that a job has read, and what they let a bid expect."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, timedelta, tzinfo
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from mqrlr.core.errors import MqrlrError
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.core.time_options import DAY, find_zone
from mqrlr.market.accounts import Account
from mqrlr.market.costs import ExpectedCosts, learned_costs
from mqrlr.market.delivery import is_below_floor
from mqrlr.market.periods import Periods, mean_over
from mqrlr.market.price_tables import read_prices
from mqrlr.market.prices import ANY_GROUP, Costs, Prices, Quotes
from mqrlr.market.settlement import unit_cost
from mqrlr.market.trades import read_trades
from mqrlr.spec.market import BEST
from mqrlr.spec.markets import MARKETS, ONE_PRICE
from mqrlr.spec.table import PricesSpec, TableSpec, TradesSpec

_STALE = 7 * DAY
#: Without a market, imbalance prices may be as late as any market's.
_LONGEST_DELAY = max(market.price_delay for market in MARKETS.values())


class PriceOutlook(NamedTuple):
    """What is known of some periods when they are bid."""

    periods: Periods
    costs: ExpectedCosts
    #: Where the day-ahead price is known to be below the floor.
    is_unsold: Bools
    notices: list[Notice]

    def of_some(self, chosen: Bools) -> Self:
        return self._replace(
            periods=self.periods._replace(starts=self.periods.starts[chosen]),
            costs=ExpectedCosts(*(x[chosen] for x in self.costs)),
            is_unsold=self.is_unsold[chosen],
        )


@dataclass(frozen=True, eq=False)
class MarketData:
    zone: tzinfo = UTC
    prices: Prices = field(default_factory=Prices)
    #: The user's own forecast of them. None if there is to be none.
    expected: Prices | None = None
    #: None if there is no such table, or it cannot be read.
    trades: pd.DataFrame | None = None
    #: What was assumed in reading, and what went wrong.
    notices: tuple[Notice, ...] = ()

    @classmethod
    def read(
        cls,
        spec: PricesSpec,
        of_the_power: TableSpec,
        zone_name: str | None,
        of_trades: TradesSpec | None = None,
        *,
        goes_on: bool = False,
    ) -> Self:
        """With `goes_on`, a table that cannot be read is a notice: it must stop no bid."""
        zone, notices, notes = find_zone(zone_name) if zone_name else None, [], list[str]()
        prices, expected, trades = Prices(), Prices(), None

        @contextmanager
        def reading(what: str, notice: Callable[[str], Notice]) -> Iterator[None]:
            try:
                yield
            except (MqrlrError, OSError) as error:
                if not goes_on:
                    raise
                notices.append(notice(f"The {what} were not read. {error}"))

        with reading("prices", partial(Notice.warning, Code.PRICES_MISSING)):
            prices = read_prices(spec.sources, spec, of_the_power, zone)
        with reading("expected prices", partial(Notice.warning, Code.PRICES_MISSING)):
            expected = read_prices(spec.expected, spec, of_the_power, zone, are_expected=True)
        with reading("trades", partial(Notice.error, Code.TRADES_FAILED)):
            if of_trades and of_trades.sources:
                trades = read_trades(of_trades, of_the_power, zone_name, notes)
        notices += [
            Notice.info(Code.INPUT_NOTE, x) for x in (*prices.notes, *expected.notes, *notes)
        ]
        expected_prices = expected if spec.expected else None
        return cls(zone or UTC, prices, expected_prices, trades, tuple(notices))

    def outlooks(
        self, accounts: Sequence[Account], periods: Periods, at: float
    ) -> dict[str, PriceOutlook]:
        """By account, from what had been published `at` a time in seconds."""
        alike, found = dict[object, PriceOutlook](), {}
        for account in accounts:
            key = account.terms, [x.key_of(account) for x in (self.prices, self.expected) if x]
            if (known_as := repr(key)) not in alike:
                alike[known_as] = self._outlook(account, periods, at)
            found[account.name] = alike[known_as]
        return found

    def is_unsold(self, account: Account, periods: Periods, at: float = np.inf) -> Bools:
        price = mean_over(self.prices.known("day_ahead", account, at), periods)
        return is_below_floor(price, account.terms)

    def settle_as_if(
        self, account: Account, periods: Periods, bid: Floats, possible: Floats
    ) -> pd.DataFrame:
        """Of MWh that were never really bid.

        The plant stops below the floor, and else delivers what was `possible`. The prices do not
        hold its impact yet.
        """
        quotes = self.prices.quotes(periods, account)
        bid, metered = np.where(
            is_below_floor(quotes.day_ahead, account.terms), 0.0, [bid, possible]
        )
        surplus = metered - bid
        cost = (
            unit_cost(surplus, quotes, account) * surplus + account.terms.price_impact * surplus**2
        )
        columns = {
            "bid_mwh": bid,
            "metered_mwh": metered,
            "imbalance_mwh": surplus,
            "price_day_ahead": quotes.day_ahead,
            "revenue": metered * quotes.day_ahead - cost,
            "imbalance_cost": cost + 0.0,
        }
        return pd.DataFrame(columns, periods.times.rename("valid_time"))

    def _outlook(self, account: Account, periods: Periods, at: float) -> PriceOutlook:
        terms, count = account.terms, len(periods.starts)
        quotes = (self.expected or Prices()).quotes(periods, account, at)
        costs = ExpectedCosts.stated(Costs.of(quotes, terms), quotes.day_ahead)
        fault, lacking = self._fault(account, at), np.count_nonzero(~costs.is_known)
        notices = [fault] if fault else []
        costs = costs.otherwise(ExpectedCosts.stated(Costs.constant(terms, count), np.zeros(count)))
        if terms.bid_rule == BEST and not (fault or costs.is_known.all()):
            if learned := learned_costs(self.prices, account, periods, at, self.zone):
                costs = costs.otherwise(learned)
            else:
                notices.append(self._nothing_learned(account))
        if terms.bid_rule == BEST and self.expected and lacking and not notices:
            message = (
                f"--expected-prices lacks {lacking} of the {count} periods, so --prices or the "
            )
            notices.append(Notice.warning(Code.PRICES_MISSING, f"{message}costs stand in."))
        return PriceOutlook(periods, costs, self.is_unsold(account, periods, at), notices)

    def _fault(self, account: Account, at: float) -> Notice | None:
        """Whatever the bid's rule, since the floor and the money rest on the prices too."""
        if not account.is_priced:
            return None
        if not self.prices.suit(account):
            stated, whose = self.prices.currency_of(account), self._whose(account)
            message = f"The prices{whose} are in {stated}, and not in {account.terms.currency}."
            return Notice.warning(
                Code.PRICES_MISSING, f"{message} Convert them, or give --currency."
            )
        newest = [self.prices.known(kind, account, at).starts[-1:] for kind in Quotes._fields]
        if not newest[0].size:
            message = f"There are no day-ahead prices{self._whose(account)}, so none moves the bid."
            return Notice.warning(Code.PRICES_MISSING, message)
        delay = _LONGEST_DELAY if account.terms.price_delay is None else account.terms.price_delay
        for kind, starts, allowed in (
            ("day-ahead", newest[0], _STALE),
            ("imbalance", np.concatenate(newest[1:]), _STALE + delay),
        ):
            if starts.size and (age := timedelta(seconds=at - starts.max())) > allowed:
                message = f"The newest {kind} prices{self._whose(account)} are {age.days} days old"
                return Notice.warning(Code.PRICES_STALE, f"{message}, so they do not move the bid.")
        return None

    def _nothing_learned(self, account: Account) -> Notice:
        """Under one price the bid would be the mean anyway."""
        terms = account.terms
        is_moot = terms.settlement_rule == ONE_PRICE and not terms.price_impact
        return (Notice.info if is_moot else Notice.warning)(
            Code.PRICES_MISSING,
            "No period of the last year has both a day-ahead and an imbalance price"
            f"{self._whose(account)}, so the bid is the mean.",
        )

    def _whose(self, account: Account) -> str:
        return f" for {account.name!r}" if self.prices.series.keys() - {ANY_GROUP} else ""
