"""The notices of a ramp ahead, and of a distance from the bid. They follow from the run alone."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mqrlr.core.forecast import Forecast
from mqrlr.core.history import History
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site_forecast import SiteForecast
from mqrlr.core.sun import clear_ghi
from mqrlr.core.text.names import counted
from mqrlr.core.time_options import HOUR
from mqrlr.feed.plan import FeedPlan

RAMP_SPAN = 3 * HOUR
#: The best of so many days shows a solar plant's ordinary course, with its trackers and shadows.
DAYS_OF_SUN = 14
#: W/m² under which panels give their peak.
_FULL_SUN = 1000.0


def with_ramps(run: Forecast, plan: FeedPlan) -> Forecast:
    return run.with_notices(_ramps(run, plan))


def distances(run: Forecast, share: float) -> Iterator[Notice]:
    """Among the periods ahead, of the bids that can no longer be changed.

    Accounts do not net, so each of several has its own total.
    """
    position, sizes = run.position, {name: share * x.capacity for name, x in run.sites.items()}
    for account, rows in position.groupby("account", sort=False):
        if len(names := rows["site"].unique()) > 1:
            is_ahead = rows["valid_time"] >= run.issue_time
            rows = rows[is_ahead].fillna({"forecast_mw": rows["bid_mw"]})
            total = rows.groupby("valid_time", as_index=False)[["forecast_mw", "bid_mw"]].sum()
            whose = "total" if position["account"].nunique() == 1 else f"total of {account}"
            least = sum(sizes.get(name, 0.0) for name in names)
            yield from _farthest(total.assign(site=""), {"": least}, whose)
    yield from _farthest(position, sizes, "forecast")


def _ramps(run: Forecast, plan: FeedPlan) -> Iterator[Notice]:
    """The largest change of the mean, if it is large enough without the sun's part in it."""
    names: list[str | None] = [*run.sites]
    sites = list(run.sites.values())
    suns = np.array([_sun_course(site, plan.histories[name]) for name, site in run.sites.items()])
    if len(sites) > 1:
        names, sites, suns = [None, *names], [run.total, *sites], np.vstack([suns.sum(0), suns])
    means = np.array([site.mean for site in sites])
    least = plan.options.alert_ramp * np.array([site.capacity for site in sites])
    rows = np.flatnonzero((np.ptp(means, axis=1) >= least) & (least > 0))
    means, suns = means[rows], suns[rows]

    size, start, span = np.zeros(len(rows)), *np.zeros((2, len(rows)), dtype=int)
    for steps in range(1, min(plan.grid.steps(RAMP_SPAN) + 1, means.shape[1])):
        change, by_sun = (x[:, steps:] - x[:, :-steps] for x in (means, suns))
        beyond = np.abs(change - change.clip(by_sun.clip(max=0), by_sun.clip(min=0)))
        is_larger = beyond.max(axis=1) > size
        size[is_larger], span[is_larger] = beyond.max(axis=1)[is_larger], steps
        start[is_larger] = beyond.argmax(axis=1)[is_larger]

    times = [time.isoformat() for time in sites[0].valid_times]
    for found in np.flatnonzero(size >= least[rows]):
        name, first, last = names[rows[found]], start[found], start[found] + span[found]
        before, after = means[found, [first, last]]
        yield Notice.info(
            Code.RAMP,
            f"The {'power' if name else 'total'} is expected to "
            f"{'rise' if after > before else 'fall'} from {_mw(before)} at {times[first]} to "
            f"{_mw(after)} at {times[last]}.",
            name,
        )


def _sun_course(site: SiteForecast, history: History) -> Floats:
    """(steps,) MW that the panels make on a fine day."""
    grid, steps = history.grid, np.arange(len(site.quantiles))
    if history.plant.solar is None or history.position is None:
        return np.zeros(len(steps))
    if history.plant.wind:  # One meter does not show the panels' share, so it may be all.
        return site.capacity * clear_ghi(history.position, grid, site.issue + steps) / _FULL_SUN
    days = min(len(history.measured) // grid.per_day, DAYS_OF_SUN)
    recent = history.measured[len(history.measured) - days * grid.per_day :]
    best = np.fmax.reduce(recent.reshape(days, grid.per_day), initial=0.0)
    course: Floats = np.maximum(best[steps % grid.per_day], site.quantiles[:, -1])
    return course


def _farthest(position: pd.DataFrame, least: dict[str, float], what: str) -> Iterator[Notice]:
    """`least` has the MW that count, by site. The total has no name."""
    if position.empty:
        return
    distance = (position["forecast_mw"] - position["bid_mw"]).abs()
    far = position.assign(distance=distance)[
        (distance >= position["site"].map(least)) & (distance > 0)
    ]
    periods = far["site"].value_counts().to_dict()
    worst = far.sort_values("distance", ascending=False, kind="stable").drop_duplicates("site")
    columns = (worst[x] for x in ("site", "valid_time", "forecast_mw", "bid_mw"))
    for name, time, forecast, bid in zip(*columns, strict=True):
        yield Notice.info(
            Code.POSITION,
            f"The {what} is far from the bid in "
            f"{counted(periods[name], 'period')}, most at {time.isoformat()}: {_mw(forecast)} "
            f"against a bid of {_mw(bid)}.",
            name or None,
        )


def _mw(power: float) -> str:
    return f"{power:,.0f} MW" if power >= 100 else f"{round(power, 4):.3g} MW"
