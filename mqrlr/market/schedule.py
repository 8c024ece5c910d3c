"""What was sold, as a grid operator takes it: the plants' series, and the sale of them."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.text.names import PORTFOLIO
from mqrlr.core.time_options import STEPS
from mqrlr.market.accounts import UNGROUPED, Account
from mqrlr.market.delivery import DeliveryDay, Sales
from mqrlr.market.periods import Periods, resample
from mqrlr.market.rounding import apportion, round_to_sum
from mqrlr.spec.codes import OF_TECHNOLOGY
from mqrlr.spec.market import ScheduleOptions


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    eic: str | None
    business_type: str
    #: MW, rounded.
    power: Floats


@dataclass(frozen=True, eq=False)
class Schedule:
    """Of one account on one day."""

    day: DeliveryDay
    account: Account
    options: ScheduleOptions
    periods: Periods
    series: list[Series]
    #: MW sold, rounded. The series add up to it, unless that is more than they can deliver.
    sold: Floats

    @property
    def energy(self) -> float:
        return sum(float(x.power.sum()) for x in self.series) * self.periods.hours

    @property
    def unbalanced(self) -> int:
        """The periods in which more is sold than can be delivered, or more bought than sold."""
        production = np.sum([x.power for x in self.series], axis=0)
        return int(np.count_nonzero(~np.isclose(production, self.sold, rtol=0, atol=1e-9)))

    def table(self) -> pd.DataFrame:
        count, times = len(self.series), self.periods.times
        power, each = np.concatenate([x.power for x in self.series]), len(times)
        times = times.take(np.tile(np.arange(each), count))
        return pd.DataFrame(
            {
                "series": np.repeat([x.name for x in self.series], each),
                "eic": np.repeat([x.eic or "" for x in self.series], each),
                "business_type": np.repeat([x.business_type for x in self.series], each),
                "delivery_day": self.day.date.isoformat(),
                "period": np.tile(np.arange(1, each + 1), count),
                "local_time": times.tz_convert(self.day.grid.zone),
                "valid_time": times,
                "bid_mw": power,
                "bid_mwh": (power * self.periods.hours).round(9),
                "account": self.account.name,
            }
        )


def schedules_of(day: DeliveryDay, sales: Mapping[str, Sales]) -> list[Schedule]:
    """Of each account that is to have one. Accounts can share a connection, and so its room."""
    accounts = [(account, account.schedule) for account in day.accounts if account.schedule]
    if not accounts:
        return []
    members = [_members(account, options) for account, options in accounts]
    every = [sites for of_account in members for sites in of_account.values()]
    limits = [
        (np.flatnonzero([inside.issuperset(sites) for sites in every]), group.connection_limit)
        for group in day.limits
        if group.connection_limit and (inside := set(group.sites))
    ]
    fine = Periods.between(day.start, day.steps.ends[-1], STEPS[0].total_seconds())
    sold = {
        name: resample(
            of_account.shares[row] * of_account.power, of_account.periods, fine, outside=0.0
        )
        for account, _ in accounts
        for of_account in [sales[account.name]]
        for row, name in enumerate(account.sites)
    }
    wanted = np.array([np.sum([sold[name] for name in sites], axis=0) for sites in every])
    ceilings = np.array([sum(day.sites[x].capacity for x in sites) for sites in every])[:, None]
    power, rows_of = (
        wanted.clip(0, ceilings),
        np.split(np.arange(len(every)), np.cumsum([*map(len, members)])[:-1]),
    )
    for rows in rows_of:  # What one plant cannot deliver of a sale, the others may.
        spare, short = ceilings[rows] - power[rows], (wanted[rows] - power[rows]).sum(axis=0)
        power[rows] += spare * (short / spare.sum(axis=0).clip(1e-12)).clip(0, 1)
    for rows, most in limits:
        power[rows] *= most / np.maximum(power[rows].sum(axis=0), most)

    schedules = []
    for (account, options), of_account, rows in zip(accounts, members, rows_of, strict=True):
        grid = replace(day.grid, step=options.resolution or day.grid.step)
        periods, unit = Periods.of(grid, grid.day(day.date)), 10.0**-options.decimals
        coarse, total = (
            resample(power, fine, periods),
            resample(wanted[rows].sum(0), fine, periods),
        )
        totals = round_to_sum(coarse[rows].sum(axis=0), options.decimals)
        room = np.broadcast_to(ceilings[rows], coarse[rows].shape)
        shares = apportion(coarse, rows, totals, (unit, unit), room, limits)
        is_short = np.abs(total - coarse[rows].sum(axis=0)) > 1e-6
        traded = np.where(is_short, total, shares.sum(axis=0)).round(options.decimals)
        series = [
            Series(name, options.eic.get(name), _business_type(day, name, sites, options), row)
            for (name, sites), row in zip(of_account.items(), shares, strict=True)
        ]
        schedules.append(Schedule(day, account, options, periods, series, traded))
        power[rows] = resample(shares, periods, fine)
    return schedules


def unknown_series(accounts: Sequence[Account], others: Collection[str]) -> list[str]:
    """The names that have codes in a schedule, and are no account, site or one of the `others`."""
    known = {*others, *(name for account in accounts for name in (account.name, *account.sites))}
    tables = [account.schedule for account in accounts if account.schedule]
    return sorted({name for x in tables for name in (*x.eic, *x.business_type)} - known)


def _members(account: Account, options: ScheduleOptions) -> dict[str, list[str]]:
    """A site goes with its account, unless it has an EIC or a business type of its own."""
    members, named = defaultdict(list), {*options.eic, *options.business_type}
    is_one = account.name in named or account.name not in (PORTFOLIO, UNGROUPED)
    for site in account.sites:
        members[account.name if is_one and site not in named else site].append(site)
    return members


def _business_type(day: DeliveryDay, name: str, sites: list[str], options: ScheduleOptions) -> str:
    first, *others = {day.sites[site].technology for site in sites}
    return options.business_type.get(name, OF_TECHNOLOGY["hybrid" if others else first])
