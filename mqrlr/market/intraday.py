"""What to trade now, so that an account has sold what it would bid on its newest forecast."""

from collections.abc import Collection
from math import lcm

import numpy as np

from mqrlr.core.forecast import Forecast
from mqrlr.core.numerics.arrays import Floats
from mqrlr.market.accounts import Account
from mqrlr.market.bidding import Supply, bid_of, supply_of
from mqrlr.market.market_data import PriceOutlook

#: A difference under this share of the forecast's standard deviation is noise. It was chosen on
#: HEFTCom's 2023, by `benchmarks/intraday.py`.
NOISE = 0.25
#: Of what can be delivered. A forecast that is nearly certain is no reason for a tiny deal.
_SMALLEST_DEAL = 0.005
_ONE_DEVIATION = np.array([0.16, 0.84])


def trades_of(
    run: Forecast,
    account: Account,
    outlook: PriceOutlook,
    sold: Floats,
    closed_until: float,
    retired: Collection[str] = (),
    noise: float = NOISE,
) -> Floats:
    """MW to sell in each step of the `outlook`'s day, of which its sites have `sold` so much.

    Periods that start by a time in seconds are closed. A site that the model did not forecast is
    taken to deliver what it sold, since a stand-in knows less than the bid did.
    """
    steps, terms, first = outlook.periods, account.terms, next(iter(run.sites.values()))
    forecast = {x for x in account.sites if x in run.sites and _is_the_models(run, x)}
    sold = sold[[name in forecast or name in retired for name in account.sites]].sum(axis=0)
    leads = (steps.starts // steps.seconds).astype(np.int64) - first.issue
    is_ahead = (leads >= 0) & (leads < len(first.quantiles))
    if not is_ahead.any():
        return np.zeros(len(leads))

    supply, ahead = Supply(*np.zeros((2, is_ahead.sum()))), leads[is_ahead]
    if sites := [run.sites[name] for name in account.sites if name in forecast]:
        supply = supply_of(sites, slice(ahead[0], ahead[-1] + 1))
    low, high = (supply.at(np.full(len(ahead), level)) for level in _ONE_DEVIATION)
    # The day-ahead bid leans with its impact on the price. Now that lean is only a cost.
    neutral = terms.model_copy(update={"price_impact": 0.0})
    wanted, band = np.full((2, len(leads)), np.nan)
    wanted[is_ahead] = bid_of(supply, outlook.of_some(is_ahead), neutral)
    band[is_ahead] = np.maximum(noise * (high - low) / 2, _SMALLEST_DEAL * supply.ceiling)
    wanted[(steps.starts <= closed_until) | outlook.is_unsold] = np.nan

    period = terms.settlement_period.total_seconds() if terms.settlement_period else steps.seconds
    together = lcm(int(period), int(steps.seconds)) // int(steps.seconds)
    gap, band = np.reshape([wanted - sold, band], (2, -1, together)).mean(axis=2)
    trades = np.where(np.abs(gap) > band, gap, 0.0).repeat(together)
    return np.round(trades / terms.tick) * terms.tick if terms.tick else trades


def _is_the_models(run: Forecast, site: str) -> bool:
    return run.record.sites[site].model == run.record.model
