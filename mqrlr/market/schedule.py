"""A bid as a grid operator takes it: a series for each site or group, in periods of its length."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.core.text.names import PORTFOLIO, listed
from mqrlr.core.time_grid import TimeGrid
from mqrlr.market.accounts import UNGROUPED
from mqrlr.market.codes import OF_TECHNOLOGY
from mqrlr.market.kept import KeptBid
from mqrlr.market.options import ScheduleOptions
from mqrlr.market.prices import regridded


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    eic: str | None
    business_type: str
    #: MW, rounded.
    power: Floats


@dataclass(frozen=True, eq=False)
class Schedule:
    day: date
    grid: TimeGrid
    series: list[Series]
    options: ScheduleOptions

    @property
    def energy(self) -> float:
        return sum(float(x.power.sum()) for x in self.series) / self.grid.per_hour

    @property
    def doubts(self) -> list[str]:
        alike = defaultdict(list)
        for series in self.series if self.options.has_parties else ():
            alike[series.eic, series.business_type].append(series.name)
        return [
            f"A grid operator cannot tell the series {listed(names)} apart. Give each its own EIC, "
            "or put them in one group."
            for names in alike.values()
            if len(names) > 1
        ]

    def table(self) -> pd.DataFrame:
        times = self.grid.times(self.grid.day(self.day))
        shared = {
            "delivery_day": self.day.isoformat(),
            "period": np.arange(1, len(times) + 1),
            "local_time": times.tz_convert(self.grid.zone),
            "valid_time": times,
        }
        return pd.concat(
            pd.DataFrame(
                {"series": x.name, "eic": x.eic or "", "business_type": x.business_type}
                | shared
                | {"bid_mw": x.power, "bid_mwh": (x.power / self.grid.per_hour).round(9)}
            )
            for x in self.series
        )


def schedule_of(
    bid: KeptBid,
    options: ScheduleOptions,
    technologies: Mapping[str, str],
    unsold: Mapping[str, Bools],
) -> Schedule:
    """`unsold` are each account's periods that cleared below the floor."""
    grid, members = TimeGrid(options.resolution, bid.grid.zone), _members(bid, options)
    grid.day(bid.day)  # Refuses a day that does not start on a period.
    if unknown := {*options.eic, *options.business_type} - {*members, *technologies}:
        raise InputError(
            f"The schedule has no series {listed(sorted(unknown))}. It has {listed(members)}."
        )
    sold = {
        name: bid.sites[name].power * ~unsold.get(account.name, np.False_)
        for account in bid.accounts
        for name in account.sites
    }
    shaped, series = _in_periods(sold, bid, grid), []
    for name, sites in members.items():
        first, *others = {technologies.get(site, "wind") for site in sites}
        kind = options.business_type.get(name, OF_TECHNOLOGY["hybrid" if others else first])
        power = rounded(np.sum([shaped[site] for site in sites], axis=0), options.decimals)
        series.append(Series(name, options.eic.get(name), kind, power))
    return Schedule(bid.day, grid, series, options)


def rounded(power: Floats, decimals: int) -> Floats:
    """Each up or down, so that the day's sum is kept. A value that is round already stays."""
    units = (power * 10**decimals).round(6)
    whole: Floats = np.floor(units)
    whole[np.argsort(whole - units, kind="stable")[: round(float((units - whole).sum()))]] += 1
    return whole / float(10**decimals) + 0.0


def _members(bid: KeptBid, options: ScheduleOptions) -> dict[str, list[str]]:
    """A site goes with its group, unless it has an EIC or a business type of its own."""
    members, named = defaultdict(list), {*options.eic, *options.business_type}
    for account in bid.accounts:
        is_one = account.name in named or account.name not in (PORTFOLIO, UNGROUPED)
        for site in account.sites:
            members[account.name if is_one and site not in named else site].append(site)
    return members


def _in_periods(sold: Mapping[str, Floats], bid: KeptBid, grid: TimeGrid) -> dict[str, Floats]:
    """Shorter periods lie on a line through their step's mean, so each step keeps its energy.

    The slope is van Leer's monotonised central one, which makes no new peak, and leaves 0 at 0.
    """
    power, (parts, rest) = np.array(list(sold.values())), divmod(bid.grid.seconds, grid.seconds)
    if rest or parts < 2:
        return dict(zip(sold, regridded(power, bid.grid.seconds, grid.seconds), strict=True))
    offsets, rows = (np.arange(parts) + 0.5) / parts - 0.5, {name: x for x, name in enumerate(sold)}
    rises = np.pad(np.diff(power), ((0, 0), (1, 1)), mode="edge")
    before, after = rises[:, :-1], rises[:, 1:]
    room = np.minimum(power, (np.array([bid.sites[x].high for x in sold]) - power).clip(0))
    sizes = [np.abs(before + after) / 2, 2 * np.abs(before), 2 * np.abs(after), room / offsets[-1]]
    slopes = np.where(before * after > 0, np.sign(after) * np.min(sizes, axis=0), 0.0)
    for group in (group for group in bid.limits if group.connection_limit):
        own = [rows[name] for name in group.sites if name in rows]
        spare = (group.connection_limit - power[own].sum(axis=0)).clip(0)
        swing = np.abs(slopes[own]).sum(axis=0) * offsets[-1]
        slopes[own] *= np.minimum(spare, swing) / swing.clip(1e-12)
    shaped = (power[..., None] + slopes[..., None] * offsets).clip(0).reshape(len(power), -1)
    return dict(zip(sold, shaped, strict=True))
