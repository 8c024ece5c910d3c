"""A day's bid as it is kept: what the position, the settlement and the schedule start from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mqrlr.core.forecast import Forecast
from mqrlr.core.groups import Group
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.time_grid import TimeGrid
from mqrlr.market.accounts import accounts_of, limits_in
from mqrlr.market.prices import Periods


class SiteBid(NamedTuple):
    """MW in each period."""

    power: Floats
    #: Its highest quantile, and so no more than could run.
    high: Floats


@dataclass(frozen=True, eq=False)
class KeptBid:
    day: date
    #: On the market's clock.
    grid: TimeGrid
    #: The groups, and then all sites together.
    limits: list[Group]
    #: MW by account.
    totals: Mapping[str, Floats]
    #: A month's settlement needs the totals alone, and a fleet's rows take long to read.
    load_sites: Callable[[], Mapping[str, SiteBid]]

    @classmethod
    def of(cls, bid: Forecast) -> Self:
        first = next(iter(bid.sites.values()))
        sites = {
            name: SiteBid(site.bid_mw.copy(), site.quantiles[first.delivery_steps, -1].copy())
            for name, site in bid.sites.items()
        }
        day = first.grid.local_date(first.issue + first.delivery_steps.start)
        return cls.of_sites(day, first.grid, limits_in(bid.manifest, sites), sites)

    @classmethod
    def of_sites(
        cls, day: date, grid: TimeGrid, limits: list[Group], sites: Mapping[str, SiteBid]
    ) -> Self:
        totals = {
            account.name: np.sum([sites[name].power for name in account.sites], axis=0)
            for account in accounts_of(limits)
        }
        return cls(day, grid, limits, totals, lambda: sites)

    @cached_property
    def sites(self) -> Mapping[str, SiteBid]:
        return self.load_sites()

    @cached_property
    def accounts(self) -> list[Group]:
        return accounts_of(self.limits)

    @property
    def periods(self) -> Periods:
        return Periods.of(self.grid, self.grid.day(self.day))

    def steps_on(self, grid: TimeGrid) -> range:
        """A feed's step may have changed since the bid."""
        own = self.grid.day(self.day)
        return range(*(grid.index(self.grid.time(x)) for x in (own.start, own.stop)))
