"""The bid with the highest expected revenue, and how sites share a bid that is made for all.

With m the metered energy, a bid b earns what a perfect bid would, less

    short * max(b - m, 0) + long * max(m - b, 0) + impact * (m - b)^2.

With F the distribution function of m, the expected loss is least where

    (short + long) * F(b) - long + 2 * impact * (b - mean) = 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.paths import weighted_quantiles
from mqrlr.core.site_forecast import SiteForecast
from mqrlr.market.costs import Costs
from mqrlr.market.options import BEST, level_of
from mqrlr.scenarios.quantile_function import at_every_step

_FINE = (np.arange(200) + 0.5) / 200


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
        own = np.pad(forecast.quantiles[steps], ((0, 0), (1, 1)), constant_values=(0, np.inf))
        known = np.pad(forecast.levels, 1, constant_values=(-1, 2))

        def quantiles(levels: Floats) -> Floats:
            levels = levels.round(9)
            found = weighted_quantiles(forecast.paths[:, steps], forecast.probabilities, levels)
            below = np.searchsorted(known.round(9), levels, side="right") - 1
            return found.clip(own[:, below], own[:, np.searchsorted(known.round(9), levels)])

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


def bid_by(rule: str, supply: Supply, costs: Costs, impact: float) -> Floats:
    """MW. `impact` is per MW of a period's imbalance. Unknown costs give the mean."""
    bid = supply.mean
    if level := level_of(rule):
        bid = supply.at(np.full(len(bid), level))
    elif rule == BEST and costs.is_known.any():
        stated = Costs(*np.nan_to_num(costs))
        best = _with_impact(supply, stated, impact) if impact else _without_impact(supply, stated)
        bid = np.where(costs.is_known, best, bid)
    return bid.clip(0, supply.ceiling)


def _without_impact(supply: Supply, costs: Costs) -> Floats:
    """Under a single price the optimum is all or nothing, which is speculation: bid the mean."""
    width = costs.short + costs.long
    has_two_prices = width > 1e-9
    levels = (costs.long / np.where(has_two_prices, width, 1.0)).clip(0, 1)
    return np.where(has_two_prices, supply.at(levels), supply.mean)


def _with_impact(supply: Supply, costs: Costs, impact: float) -> Floats:
    """F is flat between two quantiles, so the slope there has a root of its own."""
    width, mean = (costs.short + costs.long).clip(0)[:, None], supply.mean[:, None]
    corners = supply.quantiles(_FINE) if supply.quantiles and width.any() else mean
    below = np.linspace(0, 1, corners.shape[1] + 1)
    roots = mean + (costs.long[:, None] - width * below) / (2 * impact)
    best: Floats = np.minimum(roots, np.column_stack([corners, supply.ceiling])).max(axis=1)
    return best


def ceiling_of(site: SiteForecast, steps: slice) -> Floats:
    """What can run and may be delivered; nothing where no path delivers, as at night."""
    most = np.minimum(site.available, site.limits.limit)[steps]
    return np.where(_highest(site, steps) > 0, most, 0.0)


def shared_out(bid: Floats, sites: Sequence[SiteForecast], steps: slice) -> Floats:
    """(sites, periods). All move together from 0 to their means, their highest paths, and on."""
    stages = np.array([[x.mean[steps], _highest(x, steps), ceiling_of(x, steps)] for x in sites])
    stages = np.maximum.accumulate(np.minimum(stages, stages[:, -1:]), axis=1)
    rises = np.diff(stages, axis=1, prepend=0)
    reached, rise = stages.sum(axis=0), rises.sum(axis=0)
    taken = (1 - (reached - bid) / np.maximum(rise, 1e-12)).clip(0, 1)
    shares: Floats = np.minimum((taken * rises).sum(axis=1), stages[:, -1])
    return shares


def _highest(site: SiteForecast, steps: slice) -> Floats:
    highest: Floats = np.maximum(site.paths[:, steps].max(axis=0), site.quantiles[steps, -1])
    return highest
