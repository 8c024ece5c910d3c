"""A market's terms and its prices: what a bid can expect, and how it is settled."""

from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from mqrlr.core.errors import MqrlrError
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.core.time_options import DAY, find_zone
from mqrlr.market.bidding import Supply, bid_by
from mqrlr.market.costs import LOOKBACK, Costs, expected_costs
from mqrlr.market.options import BEST, MarketOptions
from mqrlr.market.prices import Periods, Prices
from mqrlr.market.reading import read_prices
from mqrlr.market.settlement import earned
from mqrlr.prepare.data_options import DataOptions

STALE = 7 * DAY


class Prospect(NamedTuple):
    """What is known of some periods when they are bid."""

    periods: Periods
    costs: Costs
    #: Where the day-ahead price is known to be below the floor.
    is_unsold: Bools
    #: Why the costs of some periods are unknown.
    lack: Notice | None


@dataclass(frozen=True, eq=False)
class Market:
    terms: MarketOptions = field(default_factory=MarketOptions)
    zone: tzinfo = UTC
    prices: Prices = field(default_factory=Prices)
    expected: Prices = field(default_factory=Prices)
    #: What went wrong in reading.
    notices: tuple[Notice, ...] = ()

    @classmethod
    def read(
        cls,
        options: MarketOptions,
        of_the_power: DataOptions,
        zone_name: str | None,
        *,
        goes_on: bool = False,
    ) -> Self:
        """With `goes_on`, prices that cannot be read are a notice: they must stop no bid."""
        zone = find_zone(zone_name) if zone_name else None
        terms, found, notices = MarketOptions.within(options), [], []
        for sources, are_expected in ((terms.prices, False), (terms.expected_prices, True)):
            try:
                prices = read_prices(sources, terms, of_the_power, zone, are_expected=are_expected)
            except (MqrlrError, OSError) as error:
                if not goes_on:
                    raise
                prices = Prices()
                notices.append(
                    Notice.warning(Code.PRICES_MISSING, f"The prices were not read. {error}")
                )
            notices += [Notice.info(Code.INPUT_NOTE, note) for note in prices.notes]
            found.append(prices)
        return cls(terms, zone or UTC, found[0], found[1], tuple(notices))

    def key_of(self, group: str) -> tuple[str, str]:
        """Groups with the same key have the same prospects."""
        return self.prices.key_of(group), self.expected.key_of(group)

    def prospect(self, group: str, periods: Periods, at: float) -> Prospect:
        """From what had been published `at` a time in seconds."""
        costs, lack = Costs.of(self.expected.quotes(periods, group, at)), None
        if (constant := self._constant(periods)) is not None:
            costs = costs.otherwise(constant)
        elif not costs.is_known.all():
            learned, lack = self._learned(group, periods, at)
            costs = costs.otherwise(learned)
        if self.terms.expected_prices and not lack:
            lack = self._unexpected(group, periods, at)
        return Prospect(periods, costs, self.is_unsold(group, periods, at), lack)

    def bid(self, supply: Supply, prospect: Prospect, rule: str | None = None) -> Floats:
        """MW for each period."""
        impact = self.terms.price_impact * prospect.periods.hours
        bid = bid_by(rule or self.terms.rule, supply, prospect.costs, impact)
        return np.where(prospect.is_unsold, 0.0, bid)

    def notices_of(self, prospect: Prospect) -> list[Notice]:
        return [prospect.lack] if prospect.lack and self.terms.rule == BEST else []

    def is_unsold(self, group: str, periods: Periods, at: float = np.inf) -> Bools:
        if self.terms.floor_price is None:
            return np.zeros(len(periods.starts), dtype=bool)
        return self.prices.quotes(periods, group, at).day_ahead < self.terms.floor_price

    def settle(
        self, group: str, periods: Periods, bid: Floats, metered: Floats, at: float = np.inf
    ) -> pd.DataFrame:
        """Of MWh that were sold, and metered."""
        quotes, constant = self.prices.quotes(periods, group, at), self._constant(periods)
        costs = Costs.of(quotes)
        if constant is not None and not self._has_imbalance_prices(group):
            costs = constant
        revenue, cost = earned(bid, metered, quotes.day_ahead, costs, self.terms.price_impact)
        if self.terms.prices:
            cost = np.where(np.isnan(revenue), np.nan, cost)
        columns = {
            "bid_mwh": bid,
            "metered_mwh": metered,
            "imbalance_mwh": metered - bid,
            "price_day_ahead": quotes.day_ahead,
            "revenue": revenue,
            "imbalance_cost": cost,
        }
        return pd.DataFrame(columns, periods.times.rename("valid_time"))

    def settle_as_if(
        self, group: str, periods: Periods, bid: Floats, possible: Floats
    ) -> pd.DataFrame:
        """As if the plant had stopped below the floor, and else delivered what was `possible`."""
        is_unsold = self.is_unsold(group, periods)
        return self.settle(group, periods, *np.where(is_unsold, 0.0, [bid, possible]))

    def _constant(self, periods: Periods) -> Costs | None:
        short, long = self.terms.short_cost, self.terms.long_cost
        return (
            None
            if short is None or long is None
            else Costs.constant(short, long, len(periods.starts))
        )

    def _has_imbalance_prices(self, group: str) -> bool:
        return bool(len(self.prices.known("up", group, np.inf).starts))

    def _learned(self, group: str, periods: Periods, at: float) -> tuple[Costs, Notice | None]:
        last = periods.starts[0] + (at - periods.starts[0]) // periods.seconds * periods.seconds
        back = np.arange(LOOKBACK.total_seconds() // periods.seconds, 0, -1)
        then = Periods(last - back * periods.seconds, periods.seconds)
        past, unknown = Costs.of(self.prices.quotes(then, group, at)), np.nan * periods.starts
        whose = f" for {group!r}" if len(self.prices.series) > 1 else ""
        if not past.is_known.any():
            told = f"No period of the last year has both a day-ahead and an imbalance price{whose}"
            lack = Notice.warning(Code.PRICES_MISSING, f"{told}, so the bid is the mean.")
        elif (age := at - then.starts[past.is_known][-1]) > STALE.total_seconds():
            told = f"The newest prices{whose} are {age // DAY.total_seconds():.0f} days old"
            lack = Notice.warning(Code.PRICES_STALE, f"{told}, so the bid is the mean.")
        else:
            return expected_costs(past, then, periods, self.zone), None
        return Costs(unknown, unknown), lack

    def _unexpected(self, group: str, periods: Periods, at: float) -> Notice | None:
        if lacking := np.count_nonzero(
            ~Costs.of(self.expected.quotes(periods, group, at)).is_known
        ):
            told = f"--expected-prices lacks {lacking} of the {len(periods.starts)} periods"
            return Notice.warning(
                Code.PRICES_MISSING, f"{told}, so --prices or the costs stand in."
            )
        return None
