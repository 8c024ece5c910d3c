"""The best bid and its settlement, for any forecast, ours or not."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.forecast import Forecast
from mqrlr.core.in_memory import InMemory
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.text.names import list_names
from mqrlr.core.time_options import DAY, HOUR
from mqrlr.market.accounts import Account
from mqrlr.market.bidding import Supply, bid_of, bids_of
from mqrlr.market.market_data import MarketData
from mqrlr.market.periods import Periods
from mqrlr.market.prices import ANY_GROUP
from mqrlr.market.rounding import round_down
from mqrlr.spec.market import MarketSpec
from mqrlr.spec.portfolio import SiteSpec
from mqrlr.spec.table import PricesSpec, TableSpec

_OF_PRICES = {"prices", "expected_prices", "short_cost", "long_cost"}


def best_bid(
    forecast: Forecast | pd.DataFrame,
    prices: Any = None,
    *,
    at: str | datetime | None = None,
    capacity: float | None = None,
    day_ahead: str | None = None,
    step: str | timedelta | None = None,
    **options: Any,
) -> pd.Series:
    """The bid with the highest expected revenue, from the prices that were known `at` a time.

    Parameters
    ----------
    forecast
        A run, or a frame of `valid_time`, `power_mw` and optionally `quantile`. Without that
        column, the values are means. A run is bid on its own terms, unless others are given.
    prices
        A frame or a file, as for `--prices`. It may hold later prices, which are not seen.
    at
        When the bid is made. By default the issue time, or a day before the first period.
    capacity
        The most MW to bid. By default what a run can deliver; a frame has no limit.
    day_ahead
        The zone of the market's clock. By default the run's, or that of `valid_time`.
    step
        The length of a frame's periods; by default the least distance between two, up to an hour.
    **options
        `market`, `price_impact`, `short_cost`, `long_cost`, `floor_price`, `bid_rule`,
        `expected_prices`, and those that say how to read prices.

    Returns
    -------
    Series
        MWh by `valid_time`: of a run, the total over its delivery day, or without one over all its
        steps. `attrs["notices"]` says so if prices were missing, and the mean is bid.

    Examples
    --------
    >>> forecast = pd.DataFrame({"quantile": [0.25, 0.5, 0.75], "power_mw": [10, 20, 40]})
    >>> forecast["valid_time"] = pd.Timestamp("2025-06-02 12:00Z")
    >>> best_bid(forecast, short_cost=45, long_cost=15).tolist()
    [10.0]
    """
    if capacity is not None and not capacity > 0:
        raise InputError(f"capacity cannot be {capacity!r}: give MW above 0.")
    stated, most = options | ({} if prices is None else {"prices": prices}), capacity or np.inf
    if isinstance(forecast, Forecast):
        periods, bid, notices = _of_run(forecast, stated, at, day_ahead)
    else:
        table, terms = _by_level(forecast), MarketSpec.checked(stated)
        periods, market = (
            _periods(table.index, step),
            _market(terms, day_ahead or _zone_of(table.index)),
        )
        issued = forecast["issue_time"].max() if "issue_time" in forecast else table.index[0] - DAY
        account = _account(ANY_GROUP, terms)
        outlook = market.outlooks([account], periods, _instant(at or issued))[account.name]
        ceiling = np.full(len(table), most)
        supply = Supply.of_quantiles(table.to_numpy(float), table.columns.to_numpy(float), ceiling)
        bid, notices = bid_of(supply, outlook, account.terms), outlook.notices
        if tick := account.terms.tick:
            bid = np.minimum(np.round(bid / tick) * tick, round_down(ceiling, tick)).round(12)
    energy = pd.Series(
        bid.clip(max=most) * periods.hours, periods.times.rename("valid_time"), name="bid_mwh"
    )
    if not np.isfinite(energy).all():
        raise InputError("These prices call for a bid without bounds. Give the capacity.")
    energy.attrs["notices"] = tuple(notices)
    return energy


def settle(
    bid_mwh: pd.Series,
    metered_mwh: pd.Series,
    prices: Any = None,
    price_impact: float = 0.0,
    *,
    group: str = ANY_GROUP,
    step: str | timedelta | None = None,
    **options: Any,
) -> pd.DataFrame:
    """What a bid earned.

    Parameters
    ----------
    bid_mwh, metered_mwh
        By the start of each period, on the same step. Times without a zone are in UTC.
    prices
        A frame or a file, as for `--prices`. Their step may be another.
    price_impact
        How far each MWh of imbalance moves its price against you.
    group
        Whose prices to take, if they have that column.
    step
        The length of the periods; by default the least distance between two, up to an hour.
    **options
        `short_cost` and `long_cost` in place of imbalance prices; and `floor_price`, below which
        nothing is sold and the plant is taken to have stopped.

    Returns
    -------
    DataFrame
        For each period of the bid, its `revenue`, and its `imbalance_cost`: what bidding the
        metered energy would have earned, less that. Both are NaN without a reading or a price.

    Examples
    --------
    >>> times = pd.date_range("2025-06-02 12:00Z", periods=2, freq="h")
    >>> prices = pd.DataFrame({"time": times, "price_day_ahead": 50, "price_imbalance": [80, 30]})
    >>> money = settle(pd.Series([10, 10], times), pd.Series([8, 13], times), prices)
    >>> money[["revenue", "imbalance_cost"]].values.tolist()
    [[340.0, 60.0], [590.0, 60.0]]
    """
    terms = MarketSpec.checked(options | {"prices": prices, "price_impact": price_impact})
    if not terms.can_settle:
        raise InputError("A settlement needs prices, or short_cost and long_cost.")
    bid, metered = _by_time(bid_mwh, "bid_mwh"), _by_time(metered_mwh, "metered_mwh")
    periods, market = _periods(bid.index, step), _market(terms, None)
    if (
        not step
        and min(len(bid), len(metered)) > 2
        and _periods(metered.index, None).seconds < periods.seconds
    ):
        raise InputError(
            "metered_mwh has shorter periods than bid_mwh. Sum it to those, or give their `step`."
        )
    account = _account(group, terms)
    if market.prices.series and market.prices.key_of(account) not in market.prices.series:
        raise InputError(
            f"The prices are for {list_names(market.prices.series)}. Name one as `group`."
        )
    return market.settle_as_if(
        account, periods, bid.to_numpy(float), metered.reindex(bid.index).to_numpy(float)
    )


def _account(name: str, options: MarketSpec, sites: tuple[str, ...] = ()) -> Account:
    return Account(name, sites, options.terms_of(name), is_priced=bool(options.prices.sources))


def _market(terms: MarketSpec, zone: str | None) -> MarketData:
    """A loop over a year's days reads its frame of prices once. A file may have changed."""
    sources = *terms.prices.sources, *terms.prices.expected
    are_frames = all(isinstance(source, InMemory) for source in sources)
    return (_read if are_frames else _read.__wrapped__)(terms, zone or "UTC")


@lru_cache(maxsize=2)
def _read(terms: MarketSpec, zone: str) -> MarketData:
    return MarketData.read(terms.prices, TableSpec(), zone)


def _terms_of(run: Forecast, stated: Mapping[str, Any]) -> MarketSpec:
    """The run's own, under what is `stated`. Other prices or costs replace all of its own."""
    settings = run.record.settings
    usual = MarketSpec().model_dump(mode="json")
    terms = {x: settings[x] for x in usual if settings.get(x, usual[x]) != usual[x]}
    if stated.keys() & _OF_PRICES:
        replaced = {*PricesSpec.settings(), *_OF_PRICES, "bid_rule", "floor_price"}
        terms = {name: x for name, x in terms.items() if name not in replaced}
    return MarketSpec.checked(terms | dict(stated))


def _of_run(
    run: Forecast, stated: Mapping[str, Any], at: str | datetime | None, zone: str | None
) -> tuple[Periods, Floats, list[Notice]]:
    if run.record.is_day_ahead and not (stated or at or zone):
        rows = run.portfolio_day_ahead
        notices = [x for x in run.notices if x.code in (Code.PRICES_MISSING, Code.PRICES_STALE)]
        periods = _periods(pd.Index(rows["valid_time"]), run.record.grid.step)
        return periods, rows["bid_mw"].to_numpy(), notices
    total = run.total
    steps = total.delivery_steps if run.record.is_day_ahead else slice(0, len(total.quantiles))
    periods = Periods.of(total.grid, range(total.issue + steps.start, total.issue + steps.stop))
    terms = _terms_of(run, stated)
    market = _market(terms, zone or run.record.settings["day_ahead"])
    accounts = [_account(name, terms, sites) for name, sites in run.record.accounts.items()]
    outlooks = market.outlooks(accounts, periods, _instant(at or run.issue_time))
    bids, notices = (
        bids_of(run, steps, accounts, outlooks),
        [x for outlook in outlooks.values() for x in outlook.notices],
    )
    return periods, np.sum(list(bids.values()), axis=0), list(dict.fromkeys(notices))


def _by_level(forecast: pd.DataFrame) -> pd.DataFrame:
    """MW by valid time, with a column for each level."""
    rows = forecast.reset_index() if forecast.index.name == "valid_time" else forecast
    if rows.empty or not {"valid_time", "power_mw"} <= {*rows}:
        raise InputError("The forecast needs rows of valid_time and power_mw, and takes quantile.")
    rows = rows.assign(
        valid_time=_times(rows["valid_time"], "valid_time"), quantile=rows.get("quantile", 0.5)
    )
    if not rows["quantile"].between(0, 1, inclusive="neither").all():
        raise InputError("The forecast's quantile must be a level between 0 and 1.")
    if rows.duplicated(["valid_time", "quantile"]).any():
        raise InputError(
            "The forecast has several values for one period. Give one site and one issue time."
        )
    table = rows.pivot(index="valid_time", columns="quantile", values="power_mw")
    if not (is_whole := np.isfinite(table.to_numpy(float)).all(axis=1)).all():
        raise InputError(f"The forecast lacks a value at {table.index[~is_whole][0]}.")
    return table


def _by_time(energy: pd.Series, name: str) -> pd.Series:
    if not isinstance(energy, pd.Series) or energy.empty:
        raise InputError(f"{name} must be a pandas Series of MWh by time.")
    if (times := _times(energy.index, name)).has_duplicates:
        raise InputError(f"{name} has {times[times.duplicated()][0]} more than once.")
    return energy.set_axis(times.tz_convert("UTC")).sort_index()


def _times(stamps: Any, name: str) -> pd.DatetimeIndex:
    if isinstance(stamps.dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(stamps)
    if not pd.api.types.is_numeric_dtype(stamps):
        with suppress(ValueError, TypeError):
            return pd.DatetimeIndex(pd.to_datetime(stamps, utc=True, format="ISO8601"))
    raise InputError(f"{name} needs times, such as 2025-06-02T12:00Z.")


def _instant(time: Any) -> float:
    return float(_times(pd.Index([time]), "at")[0].timestamp())


def _zone_of(times: pd.Index) -> str | None:
    return getattr(pd.DatetimeIndex(times).tz, "key", None)


def _periods(times: pd.Index, step: str | timedelta | None) -> Periods:
    starts = pd.DatetimeIndex(times).as_unit("s").astype("int64").to_numpy(float)
    if step:
        return Periods(starts, SiteSpec.checked({"step": step}).step.total_seconds())
    return Periods(starts, float(np.diff(starts).min(initial=HOUR.total_seconds())))
