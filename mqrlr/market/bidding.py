"""The bid with the highest expected revenue, and how sites share a bid that is made for all.

With m the metered energy, a bid b earns what a perfect bid would, less

    short * max(b - m, 0) + long * max(m - b, 0) + impact * (m - b)^2.

With F the distribution function of m, the expected loss is least where

    (short + long) * F(b) - long + 2 * impact * (b - mean) = 0.

Where one side gains what the other costs, that is all or nothing: a speculation. So a bid leaves
the mean only as far as the costs are penalties, or the impact is material.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mqrlr.core.forecast import Forecast
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.paths import weighted_quantiles
from mqrlr.core.site_forecast import SiteForecast, total_of
from mqrlr.market.accounts import Account
from mqrlr.market.costs import MATERIAL, ExpectedCosts
from mqrlr.market.market_data import MarketData, PriceOutlook
from mqrlr.market.periods import Periods
from mqrlr.market.rounding import apportion
from mqrlr.scenarios.quantile_function import at_every_step
from mqrlr.spec.market import BEST, MEAN, Terms, level_of

_FINE = (np.arange(200) + 0.5) / 200
#: An error that costs nothing on one side is still no reason to bid nothing, or all.
_EDGE = 0.01
#: A site's share is rounded to no more than this part of the smallest site's capacity.
_FINEST_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Supply:
    """What a site or a group may deliver in some periods, in MW."""

    mean: Floats
    #: The most that it can deliver.
    ceiling: Floats
    #: From levels to (periods, levels). None if the mean is all that is known.
    quantiles: Callable[[Floats], Floats] | None = None

    @classmethod
    def of_paths(cls, forecast: SiteForecast, steps: slice, ceiling: Floats) -> Self:
        """At its own levels it is what was published, and between them it follows the paths."""
        padded = np.pad(forecast.quantiles[steps], ((0, 0), (1, 1)), constant_values=(0, np.inf))
        known = np.pad(forecast.levels, 1, constant_values=(-1, 2))

        def quantiles(levels: Floats) -> Floats:
            levels = levels.round(9)
            found = weighted_quantiles(forecast.paths[:, steps], forecast.probabilities, levels)
            below = np.searchsorted(known.round(9), levels, side="right") - 1
            return found.clip(padded[:, below], padded[:, np.searchsorted(known.round(9), levels)])

        return cls(forecast.mean[steps], ceiling, quantiles)

    @classmethod
    def of_quantiles(
        cls, values: Floats, levels: Floats, ceiling: Floats, mean: Floats | None = None
    ) -> Self:
        """`values` are (periods, levels)."""
        if len(levels) == 1:
            return cls(values[:, 0], ceiling)

        def quantiles(wanted: Floats) -> Floats:
            found = at_every_step(np.sort(values), levels, wanted, np.inf)
            return np.minimum(found, ceiling[:, None])

        return cls(quantiles(_FINE).mean(axis=1) if mean is None else mean, ceiling, quantiles)

    def at(self, levels: Floats) -> Floats:
        """Each period's quantile at its own level."""
        if self.quantiles is None:
            return self.mean
        distinct, place = np.unique(levels, return_inverse=True)
        return self.quantiles(distinct)[np.arange(len(levels)), place]


def bid_of(supply: Supply, outlook: PriceOutlook, terms: Terms) -> Floats:
    """MW for each period, before any tick. Unknown costs give the mean."""
    bid, costs = supply.mean, outlook.costs
    if level := level_of(terms.bid_rule or MEAN):
        bid = supply.at(np.full(len(bid), level))
    elif terms.bid_rule == BEST and costs.is_known.any():
        known = ExpectedCosts(*np.nan_to_num(costs))
        best = _without_impact(supply, known)
        if impact := terms.price_impact * outlook.periods.hours:
            spread = MATERIAL * (np.abs(known.short) + np.abs(known.long))
            weight = (2 * impact * supply.mean / np.maximum(spread, 1e-300)).clip(0, 1)
            best = (1 - weight) * best + weight * _with_impact(supply, known, impact)
        bid = np.where(costs.is_known, best, bid)
    return np.where(outlook.is_unsold, 0.0, bid.clip(0, supply.ceiling))


def bids_of(
    forecast: Forecast,
    steps: slice,
    accounts: Sequence[Account],
    outlooks: Mapping[str, PriceOutlook],
) -> dict[str, Floats]:
    """MW by site. Each account is bid from its joint paths, and its sites add up to that."""
    places, sites = {name: x for x, name in enumerate(forecast.sites)}, [*forecast.sites.values()]

    def rows_of(names: Iterable[str]) -> Ints:
        return np.array([places[name] for name in names if name in places], dtype=np.int64)

    present = [(account, rows) for account in accounts if len(rows := rows_of(account.sites))]
    bids = np.zeros((len(sites), steps.stop - steps.start))
    for account, rows in present:
        members = [sites[row] for row in rows]
        bid = bid_of(supply_of(members, steps), outlooks[account.name], account.terms)
        bids[rows] = bid if len(members) == 1 else _shared_out(bid, members, steps)
    limits = [
        (rows_of(x.sites), x.connection_limit) for x in forecast.record.limits if x.connection_limit
    ]
    for rows, most in limits:
        bids[rows] *= most / np.maximum(bids[rows].sum(axis=0), most)
    for account, rows in present:
        if tick := account.terms.tick:
            finest = _FINEST_SHARE * min(sites[row].capacity or np.inf for row in rows)
            unit = tick / 10 ** np.ceil(np.log10(max(tick / finest, 1)))
            totals = np.round(bids[rows].sum(axis=0) / tick) * tick
            ceilings = np.array([_ceiling_of(sites[row], steps) for row in rows])
            bids[rows] = apportion(bids, rows, totals, (tick, unit), ceilings, limits)
    return dict(zip(places, bids, strict=True))


def with_bids(
    forecast: Forecast, accounts: Sequence[Account], market: MarketData, at: float
) -> Forecast:
    """For a day-ahead forecast, with the prices that were known `at` a time in seconds."""
    first = next(iter(forecast.sites.values()))
    outlooks = market.outlooks(
        accounts, Periods.of(first.grid, first.grid.delivery(first.issue)), at
    )
    forecast = forecast.with_notices(x for outlook in outlooks.values() for x in outlook.notices)
    terms = [account.terms for account in accounts]
    if all(x.bid_rule == MEAN and x.floor_price is None and not x.tick for x in terms):
        return forecast
    bids = bids_of(forecast, first.delivery_steps, accounts, outlooks)
    return replace(forecast, sites={x: replace(forecast.sites[x], offer=bids[x]) for x in bids})


def supply_of(sites: Sequence[SiteForecast], steps: slice) -> Supply:
    ceiling = np.sum([_ceiling_of(site, steps) for site in sites], axis=0)
    return Supply.of_paths(total_of(sites), steps, ceiling)


def _without_impact(supply: Supply, costs: ExpectedCosts) -> Floats:
    edge = np.maximum(costs.edge, _EDGE)
    levels = (costs.long / np.maximum(costs.short + costs.long, 1e-12)).clip(edge, 1 - edge)
    return costs.penalty_share * supply.at(levels) + (1 - costs.penalty_share) * supply.mean


def _with_impact(supply: Supply, costs: ExpectedCosts, impact: float) -> Floats:
    """F is flat between two quantiles, so the slope there has a root of its own."""
    width, mean = (costs.short + costs.long).clip(0)[:, None], supply.mean[:, None]
    corners = supply.quantiles(_FINE) if supply.quantiles and width.any() else mean
    below = np.linspace(0, 1, corners.shape[1] + 1)
    roots = mean + (costs.long[:, None] - width * below) / (2 * impact)
    best: Floats = np.minimum(roots, np.column_stack([corners, supply.ceiling])).max(axis=1)
    if supply.quantiles is None or not costs.edge.any():
        return best
    low, high = (supply.at(x.clip(_EDGE, 1 - _EDGE)) for x in (costs.edge, 1 - costs.edge))
    within = best.clip(np.minimum(low, supply.mean), np.maximum(high, supply.mean))
    return np.where(costs.edge > 0, within, best)


def _ceiling_of(site: SiteForecast, steps: slice) -> Floats:
    """What can run and may be delivered; nothing where no path delivers, as at night."""
    most = np.minimum(site.available, site.limits.limit)[steps]
    return np.where(_highest(site, steps) > 0, most, 0.0)


def _shared_out(bid: Floats, sites: Sequence[SiteForecast], steps: slice) -> Floats:
    """(sites, periods). All move together from 0 to their means, their highest paths, and on."""
    stages = np.array([[x.mean[steps], _highest(x, steps), _ceiling_of(x, steps)] for x in sites])
    stages = np.maximum.accumulate(np.minimum(stages, stages[:, -1:]), axis=1)
    rises = np.diff(stages, axis=1, prepend=0)
    reached, rise = stages.sum(axis=0), rises.sum(axis=0)
    taken = (1 - (reached - bid) / np.maximum(rise, 1e-12)).clip(0, 1)
    shares: Floats = np.minimum((taken * rises).sum(axis=1), stages[:, -1])
    return shares


def _highest(site: SiteForecast, steps: slice) -> Floats:
    highest: Floats = np.maximum(site.paths[:, steps].max(axis=0), site.quantiles[steps, -1])
    return highest
