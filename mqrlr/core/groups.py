"""Sites that are settled together, or that share a grid connection."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.paths import empirical_quantiles
from mqrlr.core.site_forecast import SiteForecast


@dataclass(frozen=True)
class Group:
    name: str
    sites: tuple[str, ...]
    #: The most MW that they can deliver together.
    connection_limit: float | None = None


def within_limits(
    sites: Mapping[str, SiteForecast], groups: Iterable[Group]
) -> dict[str, SiteForecast]:
    """Each path's excess over a limit is shared out in proportion, so the sites still add up."""
    capped = dict(sites)
    for group in groups:
        members = [name for name in group.sites if name in capped]
        if members and (limit := group.connection_limit):
            total = reduce(np.add, (capped[name].paths for name in members))
            share = limit / np.maximum(total, limit)
            capped |= {name: _scale_down(capped[name], share, limit) for name in members}
    return capped


def _scale_down(site: SiteForecast, share: Floats, limit: float) -> SiteForecast:
    """A quantile that the limit does not move stays the model's own, free of sampling noise."""
    paths = np.minimum(site.paths * share, limit)
    before, after = (empirical_quantiles(x, site.levels) for x in (site.paths, paths))
    quantiles = np.where(after < before, np.minimum(after, site.quantiles), site.quantiles)
    in_order = np.minimum.accumulate(quantiles[:, ::-1], axis=1)[:, ::-1]
    return replace(site, paths=paths, quantiles=np.minimum(in_order, limit))
