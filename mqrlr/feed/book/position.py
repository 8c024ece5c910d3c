"""The position: what each account has sold for a day, beside the newest forecast and the meter."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from mqrlr.core.forecast import Forecast
from mqrlr.core.numerics.arrays import Bools, Floats, Ints, fill_nan
from mqrlr.core.paths import weighted_quantiles
from mqrlr.core.record import Balance
from mqrlr.core.time_grid import TimeGrid
from mqrlr.feed.book.entries import Entries
from mqrlr.market.accounts import Account
from mqrlr.market.delivery import DeliveryDay
from mqrlr.market.intraday import trades_of
from mqrlr.market.market_data import MarketData
from mqrlr.market.periods import Periods, resample

_INTERVAL = (0.05, 0.95)


class Trading(NamedTuple):
    market: MarketData
    #: In seconds: the present, and the start of the last period that can no longer be traded.
    now: float
    closed_until: float


def with_position(
    run: Forecast,
    entries: Entries,
    days: Sequence[DeliveryDay],
    retired: Collection[str],
    trading: Trading | None,
) -> Forecast:
    """For `days` whose gates have closed."""
    if not days:
        return run
    sites, totals, balances = [], [], list[Balance]()
    for day in days:
        rows = _Rows.of(run, day, entries, retired)
        balances += [rows.balance(run, account, retired) for account in day.accounts]
        sites.append(rows.table())
        totals.append(rows.total())
        if trading:
            trades = rows.trades(run, trading, retired)
            sites[-1]["trade_mw"], totals[-1]["trade_mw"] = trades.ravel(), trades.sum(0).round(6)
    return replace(
        run.with_record(position=tuple(balances)),
        position=pd.concat(sites, ignore_index=True),
        portfolio_position=pd.concat(totals, ignore_index=True),
    )


@dataclass(frozen=True, eq=False)
class _Rows:
    """One day in the run's steps. The arrays are (sites, steps), in MW."""

    day: DeliveryDay
    grid: TimeGrid
    steps: Periods
    #: From the issue time, in steps. Below 0 is the past.
    leads: Ints
    is_ahead: Bools
    sold: Floats
    #: The share of each step in which the site delivers to its account.
    runs: Floats
    #: Its part of what its account sells.
    shares: Floats
    forecast: Floats
    metered: Floats

    @classmethod
    def of(
        cls, run: Forecast, day: DeliveryDay, entries: Entries, retired: Collection[str]
    ) -> Self:
        """A retired site will deliver nothing."""
        first, sales = next(iter(run.sites.values())), entries.sales(day)
        grid = first.grid
        indices = range(int(day.start // grid.seconds), int(day.end // grid.seconds))
        steps, leads = Periods.of(grid, indices), np.array(indices) - first.issue
        is_ahead = (leads >= 0) & (leads < len(first.quantiles))
        sold, runs, shares, forecast = np.full((4, len(day.sites), len(leads)), np.nan)
        for account in day.accounts:
            sale, rows = sales[account.name], day.rows_of(account)
            sold[rows] = resample(sale.shares * sale.power, sale.periods, steps, 0.0)
            shares[rows] = resample(sale.shares, sale.periods, steps, 0.0)
            runs[rows] = resample(
                (sale.is_member & ~sale.is_stopped).astype(float), sale.periods, steps, 0.0
            )
        for row, name in enumerate(day.sites):
            if name in run.sites:
                forecast[row, is_ahead] = (
                    run.sites[name].mean[leads[is_ahead]] * runs[row, is_ahead]
                )
            elif name in retired:
                forecast[row, is_ahead] = 0.0
        is_member = steps.ends > np.array([site.since for site in day.sites.values()])[:, None]
        metered = np.where(is_member, resample(entries.meters(day), day.periods, steps), 0.0)
        metered[:, leads >= 0] = np.nan
        return cls(day, grid, steps, leads, is_ahead, sold, runs, shares, forecast, metered)

    def balance(self, run: Forecast, account: Account, retired: Collection[str]) -> Balance:
        """A site that is not forecast is taken to deliver what was sold."""
        rows, ahead, hours = self.day.rows_of(account), self.is_ahead, self.steps.hours
        weights = run.total.probabilities
        surplus = np.zeros(len(weights))
        for row, name in zip(rows, account.sites, strict=True):
            if name in run.sites:
                surplus += run.sites[name].paths[:, self.leads[ahead]] @ self.runs[row, ahead]
            if name in run.sites or name in retired:
                surplus -= self.sold[row, ahead].sum()
        low, high = weighted_quantiles(surplus[:, None] * hours, weights, _INTERVAL)[0].tolist()
        absent = [name for name in account.sites if name not in run.sites]
        return Balance(
            delivery_day=self.day.date,
            account=account.name,
            bid_mwh=float(self.sold[rows].sum() * hours),
            metered_difference_mwh=float(np.nansum(self.metered[rows] - self.sold[rows]) * hours),
            to_sell_mwh=float(weights @ surplus * hours),
            to_sell_low_mwh=low,
            to_sell_high_mwh=high,
            not_forecast=[name for name in absent if name not in retired],
            retired=[name for name in absent if name in retired],
        )

    def trades(self, run: Forecast, trading: Trading, retired: Collection[str]) -> Floats:
        """Each account's, shared among its sites as the book will share the deal."""
        trades = np.zeros(self.sold.shape)
        outlooks = trading.market.outlooks(self.day.accounts, self.steps, trading.now)
        for account in self.day.accounts:
            rows, outlook = self.day.rows_of(account), outlooks[account.name]
            whole = trades_of(run, account, outlook, self.sold[rows], trading.closed_until, retired)
            trades[rows] = self.shares[rows] * whole
        return trades.round(9) + 0.0

    def table(self) -> pd.DataFrame:
        homes = {name: account.name for account in self.day.accounts for name in account.sites}
        table, count = self._table(self.sold, self.forecast, self.metered), len(self.leads)
        table.insert(0, "site", np.repeat(list(self.day.sites), count))
        return table.assign(account=np.repeat([homes[name] for name in self.day.sites], count))

    def total(self) -> pd.DataFrame:
        expected = np.where(np.isnan(self.forecast) & self.is_ahead, self.sold, self.forecast)
        return self._table(
            *(x.sum(axis=0, keepdims=True) for x in (self.sold, expected, self.metered))
        )

    def _table(self, sold: Floats, forecast: Floats, metered: Floats) -> pd.DataFrame:
        places = np.tile(np.arange(len(self.leads)), len(sold))
        times = self.steps.times.take(places)
        return pd.DataFrame(
            {
                "delivery_day": self.day.date.isoformat(),
                "period": places + 1,
                "local_time": times.tz_convert(self.grid.zone),
                "valid_time": times,
                "bid_mw": sold.ravel(),
                "forecast_mw": forecast.ravel(),
                "metered_mw": metered.ravel(),
                "difference_mw": (fill_nan(metered, forecast) - sold).ravel(),
            }
        )
