"""The last look at a forecast before anyone gets it. It trusts no model, and no step before it."""

from collections.abc import Container

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.forecast import Forecast
from mqrlr.core.history import History
from mqrlr.core.site_forecast import SiteForecast
from mqrlr.core.sun import is_dark
from mqrlr.feed.plan import FeedPlan

#: Of the capacity, for rounding.
_TOLERANCE = 1e-9


def fault_of(forecast: SiteForecast, history: History) -> str | None:
    """What is wrong with one site's forecast, if anything is."""
    quantiles, paths, slack = forecast.quantiles, forecast.paths, _TOLERANCE * history.capacity
    if not (np.isfinite(quantiles).all() and np.isfinite(paths).all()):
        return "holds NaN or infinity"
    if (np.diff(quantiles) < -slack).any():
        return "has quantiles that cross"
    highest = np.maximum(quantiles[:, -1], paths.max(axis=0))
    if min(quantiles.min(), paths.min()) < -slack or highest.max() > history.capacity + slack:
        return "leaves the range from 0 to the capacity"
    if history.plant.wind is None and history.position:
        steps = history.issue + np.arange(len(quantiles))
        if highest[is_dark(history.position, history.grid, steps)].any():
            return "produces at night"
    if (plan := history.plan(len(quantiles))) and (highest > np.minimum(*plan) + slack).any():
        return "exceeds what can run, or a set-point"
    if (offer := forecast.offer) is not None:
        most = np.minimum(*plan)[forecast.delivery_steps] if plan else history.capacity
        if not ((offer >= 0) & (offer <= most + slack)).all():
            return "has a bid that it cannot deliver"
    return None


def require_sound(forecast: Forecast, plan: FeedPlan, checked: Container[object] = ()) -> None:
    """For a run or a bid, after all fallbacks. Raises `FitError`, so that the last one stands.

    `checked` has the sites' forecasts that passed in their shards, and are unchanged since.
    """
    faults = [
        f"the forecast of {name} {fault}"
        for name, site in forecast.sites.items()
        if site not in checked and (fault := fault_of(site, plan.histories[name]))
    ]
    unaccounted = plan.known.keys() - forecast.sites.keys() - forecast.record.failures.keys()
    faults += [f"{name} is expected, and neither forecast nor named" for name in unaccounted]
    totals = [*map(forecast.group_totals.get, (x.name for x in plan.groups)), forecast.total]
    for group, total in zip(plan.limits, totals, strict=True):
        if not (sites := [forecast.sites[name] for name in group.sites if name in forecast.sites]):
            continue
        slack = _TOLERANCE * sum(site.capacity for site in sites)
        if total is None or not np.allclose(total.mean, sum(x.mean for x in sites), 0, slack):
            faults.append(f"the sites of {group.name} do not add up to its total")
        elif (
            max(np.max(x) for x in (total.paths, total.quantiles, total.offer) if x is not None)
            > (group.connection_limit or np.inf) + slack
        ):
            faults.append(f"{group.name} exceeds its connection limit")
    if faults:
        raise FitError(f"The run is not published, because {'; '.join(faults[:3])}.")
