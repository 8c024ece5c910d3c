"""The forecast of one site or of a total, and the questions that it answers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property, reduce
from operator import is_
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # Loads scipy.stats on first use, which a run of the feed then does without.
from numpy.typing import ArrayLike

from mqrlr.core.errors import InputError
from mqrlr.core.levels import require_reliability
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.paths import median, summarise, weighted_quantiles
from mqrlr.core.time_grid import TimeGrid


class Limited(NamedTuple):
    """A site's set-points in MW, and what it could produce without them."""

    limit: Floats  # (steps,), the capacity where there is none
    possible_mean: Floats  # (steps,)
    #: (steps, levels). None for a total, since quantiles do not add.
    possible_quantiles: Floats | None = None


@dataclass(frozen=True, eq=False)
class SiteForecast:
    """One site, or a total. Probabilities are read off the scenario paths. Power is in MW.

    Attributes
    ----------
    levels
        (levels,) increasing, inside (0, 1).
    quantiles
        (steps, levels)
    paths
        (scenarios, steps)
    probabilities
        (scenarios,) adding up to 1.
    last_power
        Of the step before the first valid one; NaN if it is not known.
    """

    grid: TimeGrid
    #: The index of the first valid step.
    issue: int
    levels: Floats
    quantiles: Floats
    paths: Floats
    probabilities: Floats
    capacity: float
    last_power: float
    #: The MW able to run at each step, if that is stated.
    planned: Floats | None = None
    limited: Limited | None = None
    #: The power of the last days before the issue time, NaN where unknown.
    recent: Floats | None = None
    #: The MW bid for each period of the delivery day, if that is not the mean.
    offer: Floats | None = None

    def __repr__(self) -> str:
        grid, mean = self.grid, self.mean
        return (
            f"<SiteForecast from {grid.iso(self.issue)}: {grid.spell(len(mean))} in steps of "
            f"{grid.spell(1)}, {len(self.levels)} quantiles, {len(self.paths):,} paths\n"
            f"  mean {mean.min():.4g} to {mean.max():.4g} of {self.capacity:.6g} MW, and "
            f"{mean.sum() / grid.per_hour:,.6g} MWh in all>"
        )

    @property
    def delivery_steps(self) -> slice:
        """The next day on the market's clock, among its steps."""
        day = self.grid.delivery(self.issue)
        return slice(day.start - self.issue, day.stop - self.issue)

    @property
    def bid_mw(self) -> Floats:
        """Of a day-ahead forecast, for each period of the delivery day."""
        return self.mean[self.delivery_steps] if self.offer is None else self.offer

    @property
    def available(self) -> Floats:
        """The MW able to run at each step."""
        return np.full(len(self.quantiles), self.capacity) if self.planned is None else self.planned

    @property
    def limits(self) -> Limited:
        """`limited`, also where there are no set-points."""
        return self.limited or Limited(np.full(len(self.mean), self.capacity), self.mean)

    @cached_property
    def valid_times(self) -> pd.DatetimeIndex:
        """The start of each step, in UTC."""
        return self.grid.times(self.issue + np.arange(len(self.quantiles)))

    @cached_property
    def mean(self) -> Floats:
        """The expected power at each step. Unlike quantiles, the means of sites add up."""
        return (self.probabilities @ self.paths).clip(0, self.paths.max(axis=0))

    @property
    def median(self) -> Floats:
        """(steps,), from the quantiles if 0.5 is among their levels, else from the paths."""
        return median(self.quantiles, self.levels, self.paths, self.probabilities)

    def cdf(self, power: ArrayLike) -> pd.DataFrame:
        """P(output <= power): a row for each valid time, a column for each of `power`."""
        points = np.array(power, dtype=float, ndmin=1)
        below = [self.probabilities @ (self.paths <= point) for point in points]
        return pd.DataFrame(np.transpose(below).clip(0, 1), self.valid_times, points)

    def density(self, power: ArrayLike) -> pd.DataFrame:
        """A Gaussian kernel density per MW, reflected at the bounds; laid out like `cdf`."""
        points = np.array(power, dtype=float, ndmin=1)
        spread = summarise(self.paths, self.probabilities)["standard deviation"]
        silverman = 0.9 * spread * np.sum(self.probabilities**2) ** 0.2
        width = np.maximum(silverman, 0.005 * self.capacity)
        mirrored = np.array([self.paths, -self.paths, 2 * self.capacity - self.paths])
        kernels = scipy.stats.norm(mirrored, width)
        heights = [self.probabilities @ kernels.pdf(x).sum(axis=0) for x in points]
        inside = (points >= 0) & (points <= self.capacity)
        return pd.DataFrame(np.transpose(heights) * inside, self.valid_times, points)

    def probability_above(self, power: float) -> pd.Series:
        """P(output > power) at each valid time."""
        return (1 - self.cdf(power).iloc[:, 0]).rename("probability")

    def ramp_probability(self, change: float, hours: float = 1) -> pd.Series:
        """The chance that the output has risen by `change` or more over the last `hours`.

        A negative `change` asks for a fall. NaN where the ramp would start before the last step
        observed.
        """
        if hours <= 0 or change == 0:
            raise InputError("A ramp needs a change other than 0, over at least one step.")
        steps = self.grid.whole_steps(timedelta(minutes=round(60 * hours)), "A ramp")
        past = np.full((len(self.paths), steps), np.nan)
        past[:, -1] = self.last_power
        moved = self.paths - np.hstack([past, self.paths])[:, :-steps]
        chance = self.probabilities @ (np.sign(change) * moved >= abs(change))
        known = ~np.isnan(moved[0])
        return pd.Series(np.where(known, chance, np.nan), self.valid_times, name="probability")

    def firm_power(self, reliability: float = 0.9, hours: float = 4) -> pd.Series:
        """The MW that every step of a block reaches, with the probability `reliability`.

        It has a value for the start of each whole block of so many `hours`. Blocks follow the
        market's clock, or else UTC.
        """
        require_reliability(reliability, len(self.paths))
        blocks = self.blocks(timedelta(hours=hours))
        lowest = (self.paths[:, np.asarray(block) - self.issue].min(axis=1) for block in blocks)
        risk = (1 - reliability) * (1 - 1e-9)  # 1 - 0.95 is a little over 0.05.
        firm = [
            np.quantile(x, risk, weights=self.probabilities, method="inverted_cdf") for x in lowest
        ]
        starts = self.grid.times([block.start for block in blocks]).rename("start")
        return pd.Series(firm, starts, float, "firm_mw")

    def blocks(self, length: timedelta) -> list[range]:
        """The steps of each whole block that it covers."""
        return self.grid.blocks(range(self.issue, self.issue + len(self.quantiles)), length)


class PathSums:
    """Each sum of sites' paths is made once, since a fleet's paths come to gigabytes."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, int], tuple[list[Floats], Floats]] = {}

    def of(self, sites: Sequence[SiteForecast], parts: Sequence[Floats] = ()) -> Floats:
        """`parts` are the sums of some of them each, if those are at hand."""
        paths = [site.paths for site in sites]
        known = self._known.get(key := (id(paths[0]), len(paths)))
        if known is None or not all(map(is_, known[0], paths)):
            known = self._known[key] = paths, reduce(np.add, parts or paths)
        return known[1]


def total_of(sites: Sequence[SiteForecast], sums: PathSums | None = None) -> SiteForecast:
    """Their sum, scenario by scenario."""
    first = sites[0]
    if len(sites) == 1:
        return first
    paths = (sums or PathSums()).of(sites)
    limited = None
    if any(site.limited for site in sites):
        limited = Limited(*np.sum([site.limits[:2] for site in sites], axis=0))
    recent = [site.recent for site in sites if site.recent is not None]
    has_offer = any(site.offer is not None for site in sites)
    return replace(
        first,
        quantiles=weighted_quantiles(paths, first.probabilities, first.levels),
        paths=paths,
        capacity=sum(site.capacity for site in sites),
        last_power=sum(site.last_power for site in sites),
        planned=np.sum([site.available for site in sites], axis=0),
        limited=limited,
        recent=np.sum(recent, axis=0) if len(recent) == len(sites) else None,
        offer=np.sum([site.bid_mw for site in sites], axis=0) if has_offer else None,
    )
