"""What a run finds that may need a decision: a storm, a ramp, or a distance from the bid."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from mqrlr.core.forecast import Forecast
from mqrlr.core.history import History
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site_forecast import SiteForecast
from mqrlr.core.sun import clear_ghi
from mqrlr.core.text.names import spell_count
from mqrlr.core.time_options import HOUR
from mqrlr.feed.plan import FeedPlan
from mqrlr.models.physics.storms import STORM_CHANCE
from mqrlr.notifying.alerts import NEARLY, AlertKey, Finding

Findings = Iterator[tuple[AlertKey, Finding]]

RAMP_SPAN = 3 * HOUR
#: The best of so many days shows a solar plant's ordinary course, with its trackers and shadows.
DAYS_OF_SUN = 14
#: W/m² under which panels give their peak.
_FULL_SUN = 1000.0
#: A small chance of a stop doubles or halves with each weather run. So a storm's alert ends only
#: under the first chance, and a rise up to the second is no news.
_STORM_OVER, _SLIGHT_STORM = 0.03, 0.25


def with_ramps(run: Forecast, plan: FeedPlan) -> Forecast:
    return run.with_notices(_notices(_ramps(run, plan, 1.0)))


def distances(run: Forecast, share: float) -> Iterator[Notice]:
    return _notices(_distances(run, share, 1.0))


def findings(
    run: Forecast, plan: FeedPlan, storm_chances: Mapping[str, float]
) -> dict[AlertKey, Finding]:
    """The storms, ramps and distances, also those that are nearly large enough for a notice."""
    distances = _distances(run, plan.options.alert_position, NEARLY)
    return dict([*_storms(run, storm_chances), *_ramps(run, plan, NEARLY), *distances])


def _storms(run: Forecast, chances: Mapping[str, float]) -> Findings:
    texts = {notice.site: notice.text for notice in run.notices if notice.code == Code.STORM}
    for name, chance in chances.items():
        if chance >= _STORM_OVER:
            text = texts.get(name, f"The chance of a stop in strong wind is {chance:.0%}.")
            finding = Finding(text, chance / STORM_CHANCE, max(chance, _SLIGHT_STORM))
            yield AlertKey(Code.STORM, name), finding


def _notices(found: Findings) -> Iterator[Notice]:
    return (Notice.info(Code(x.code), finding.text, x.of or None) for x, finding in found)


def _distances(run: Forecast, share: float, ratio: float) -> Findings:
    """Among the periods ahead, of the bids that can no longer be changed.

    Accounts do not net, so each of several has its own total.
    """
    position, sizes = run.position, {name: share * x.capacity for name, x in run.sites.items()}
    hours = run.record.grid.step / HOUR
    for account, rows in position.groupby("account", sort=False):
        if len(names := rows["site"].unique()) > 1:
            is_ahead = rows["valid_time"] >= run.issue_time
            rows = rows[is_ahead].fillna({"forecast_mw": rows["bid_mw"]})
            total = rows.groupby("valid_time", as_index=False)[["forecast_mw", "bid_mw"]].sum()
            whose = "total" if position["account"].nunique() == 1 else f"total of {account}"
            least = sum(sizes.get(name, 0.0) for name in names)
            yield from _farthest(total.assign(site=""), {"": least}, whose, ratio, hours)
    yield from _farthest(position, sizes, "forecast", ratio, hours)


def _ramps(run: Forecast, plan: FeedPlan, ratio: float) -> Findings:
    """The largest change of the mean, if it is large enough without the sun's part in it."""
    names: list[str | None] = [*run.sites]
    sites = list(run.sites.values())
    suns = np.array([_sun_course(site, plan.histories[name]) for name, site in run.sites.items()])
    if len(sites) > 1:
        names, sites, suns = [None, *names], [run.total, *sites], np.vstack([suns.sum(0), suns])
    means = np.array([site.mean for site in sites])
    least = plan.options.alert_ramp * np.array([site.capacity for site in sites])
    rows = np.flatnonzero((np.ptp(means, axis=1) >= ratio * least) & (least > 0))
    means, suns = means[rows], suns[rows]

    size, start, span = np.zeros(len(rows)), *np.zeros((2, len(rows)), dtype=int)
    for steps in range(1, min(plan.grid.steps(RAMP_SPAN) + 1, means.shape[1])):
        change, by_sun = (x[:, steps:] - x[:, :-steps] for x in (means, suns))
        beyond = np.abs(change - change.clip(by_sun.clip(max=0), by_sun.clip(min=0)))
        is_larger = beyond.max(axis=1) > size
        size[is_larger], span[is_larger] = beyond.max(axis=1)[is_larger], steps
        start[is_larger] = beyond.argmax(axis=1)[is_larger]

    times = [time.isoformat() for time in sites[0].valid_times]
    for found in np.flatnonzero(size >= ratio * least[rows]):
        name, first, last = names[rows[found]], start[found], start[found] + span[found]
        before, after = means[found, [first, last]]
        steepness = float(size[found] / least[rows[found]])
        yield (
            AlertKey(Code.RAMP, name or ""),
            Finding(
                f"The {'power' if name else 'total'} is expected to "
                f"{'rise' if after > before else 'fall'} from {_mw(before)} at {times[first]} to "
                f"{_mw(after)} at {times[last]}.",
                steepness,
                steepness,
            ),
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


def _farthest(
    position: pd.DataFrame, least: dict[str, float], what: str, ratio: float, hours: float
) -> Findings:
    """`least` has the MW that count, by site. The total has no name."""
    if position.empty:
        return
    distance = (position["forecast_mw"] - position["bid_mw"]).abs()
    rows = position.assign(ratio=distance / position["site"].map(least).clip(lower=1e-9))
    # The energy at stake. It starts above 0, so that one more period is not far worse.
    sizes = 2 + hours * (rows["ratio"] - 0.5).clip(lower=0).groupby(rows["site"]).sum()
    periods = rows.loc[rows["ratio"] >= 1, "site"].value_counts().to_dict()
    worst = rows[rows["ratio"] >= ratio].sort_values("ratio", ascending=False, kind="stable")
    for x in worst.drop_duplicates("site").to_dict("records"):
        text = (
            f"The {what} is far from the bid in "
            f"{spell_count(periods.get(x['site'], 1), 'period')}, most at "
            f"{x['valid_time'].isoformat()}: {_mw(x['forecast_mw'])} against a bid of "
            f"{_mw(x['bid_mw'])}."
        )
        yield AlertKey(Code.POSITION, x["site"]), Finding(text, x["ratio"], sizes[x["site"]])


def _mw(power: float) -> str:
    return f"{power:,.0f} MW" if power >= 100 else f"{round(power, 4):.3g} MW"
