"""A forecast as its users hold it: quantiles and scenario paths, and the questions they answer."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property, reduce
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import scipy  # Loads scipy.stats on first use, which a run of the feed then does without.
from numpy.typing import ArrayLike

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.paths import fast_forward, median, summarise, weighted_quantiles
from mqrlr.core.text.names import match
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import HOUR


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

    @property
    def available(self) -> Floats:
        """The MW able to run at each step."""
        return np.full(len(self.quantiles), self.capacity) if self.planned is None else self.planned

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


@dataclass(frozen=True, eq=False)
class Forecast:
    """One run of the feed, from `mqrlr.forecast`, a trained model or `mqrlr.read_feed`.

    Attributes
    ----------
    sites
        By name.
    manifest
        The content of manifest.json.
    verification
        How recent runs scored, by site and horizon.
    folder
        Where it is published, if it is.
    unsent
        Why `publish_to` has not got it yet, if it has not. It is sent with a later run.
    """

    sites: Mapping[str, SiteForecast]
    manifest: Mapping[str, Any]
    verification: pd.DataFrame = field(default_factory=pd.DataFrame)
    folder: Path | None = None
    unsent: str | None = None

    @property
    def issue_time(self) -> pd.Timestamp:
        return pd.Timestamp(str(self.manifest["issue_time"]))

    @property
    def status(self) -> str:
        """Either "ok" or "degraded". The manifest's `reason` says why."""
        return str(self.manifest["status"])

    def site(self, name: str | None = None) -> SiteForecast:
        """The site with this name. With one site, the name can be left out."""
        if name is None and len(self.sites) == 1:
            return self._first
        return self.sites[match(str(name), list(self.sites), "Forecast.site", "site")]

    @cached_property
    def total(self) -> SiteForecast:
        """The sum over the published sites, scenario by scenario."""
        if len(self.sites) == 1:
            return self._first
        sites = self.sites.values()
        paths = reduce(np.add, (site.paths for site in sites))
        return replace(
            self._first,
            quantiles=weighted_quantiles(paths, self._first.probabilities, self._first.levels),
            paths=paths,
            capacity=sum(site.capacity for site in sites),
            last_power=sum(site.last_power for site in sites),
            planned=np.sum([site.available for site in sites], axis=0),
            limited=Limited(*np.sum([_limits(x)[:2] for x in sites], axis=0))
            if self.has_limits
            else None,
        )

    @cached_property
    def has_limits(self) -> bool:
        """Whether any site has set-points, so that the possible power is published too."""
        return any(site.limited for site in self.sites.values())

    @property
    def possible(self) -> pd.DataFrame:
        """The table of possible.csv: `quantiles` as they would be without set-points."""
        sites = {name: replace(x, quantiles=_limits(x)[2]) for name, x in self.sites.items()}
        return replace(self, sites=sites).quantiles

    @property
    def quantiles(self) -> pd.DataFrame:
        """The table of quantiles.csv."""
        return self._long({name: self._quantile_rows(x) for name, x in self.sites.items()})

    @property
    def portfolio(self) -> pd.DataFrame:
        """The table of portfolio.csv: the quantiles of the total."""
        return self._long({"": self._quantile_rows(self.total)}).drop(columns="site")

    @property
    def scenarios(self) -> pd.DataFrame:
        """The table of scenarios.parquet."""
        return self._long({name: self._scenario_rows(x) for name, x in self.sites.items()})

    @property
    def summary(self) -> pd.DataFrame:
        """The table of summary.csv: the mean, the median and what can run, in MW."""
        return self._long({name: self._summary_rows(x) for name, x in self.sites.items()})

    @property
    def portfolio_summary(self) -> pd.DataFrame:
        """The table of portfolio_summary.csv: `summary` of the total."""
        return self._long({"": self._summary_rows(self.total)}).drop(columns="site")

    @property
    def day_ahead(self) -> pd.DataFrame:
        """The table of day_ahead.csv: each period of the next day on the market's clock."""
        frames = [{"site": name, **self._period_rows(x)} for name, x in self.sites.items()]
        return pd.concat(map(pd.DataFrame, frames), ignore_index=True)

    @property
    def portfolio_day_ahead(self) -> pd.DataFrame:
        """The table of portfolio_day_ahead.csv: `day_ahead` of the total."""
        return pd.DataFrame(self._period_rows(self.total))

    def reduce(self, scenarios: int) -> Self:
        """The same forecast with a few weighted scenarios, chosen over all sites at once."""
        paths = np.stack([site.paths for site in self.sites.values()], axis=1)
        kept, weights = fast_forward(paths, self._first.probabilities, scenarios)
        sites = {
            name: replace(site, paths=site.paths[kept], probabilities=weights)
            for name, site in self.sites.items()
        }
        return replace(self, sites=sites, folder=None)

    def reduction_loss(self, reduced: "Forecast") -> pd.DataFrame:
        """What `reduced` lost of the total's mean, spread and tails, in MW over the steps."""
        before, after = (summarise(x.total.paths, x.total.probabilities) for x in (self, reduced))
        rows = {
            name: [
                before[name].mean(),
                after[name].mean(),
                np.abs(after[name] - before[name]).max(),
            ]
            for name in before
        }
        columns = ["full_mw", "reduced_mw", "largest_error_mw"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    @property
    def _first(self) -> SiteForecast:
        return next(iter(self.sites.values()))

    def _long(self, rows: dict[str, dict[str, Any]]) -> pd.DataFrame:
        frames = [
            pd.DataFrame({"site": name, "issue_time": self._first.valid_times[0], **columns})
            for name, columns in rows.items()
        ]
        return pd.concat(frames, ignore_index=True)

    def _period_rows(self, site: SiteForecast) -> dict[str, Any]:
        if not self.manifest["settings"].get("day_ahead"):
            raise InputError("This forecast has no delivery day. Make it with --day-ahead ZONE.")
        grid, delivery = site.grid, site.grid.delivery(site.issue)
        steps, times = np.asarray(delivery) - site.issue, grid.times(delivery)
        quantiles = zip(site.levels, site.quantiles[steps].T, strict=True)
        return {
            "delivery_day": grid.local_date(delivery.start).isoformat(),
            "period": np.arange(1, len(steps) + 1),
            "local_time": times.tz_convert(grid.zone),
            "valid_time": times,
            "mean_mw": site.mean[steps],
            "mean_mwh": site.mean[steps] * (grid.step / HOUR),
            **{f"p{100 * level:.10g}": values for level, values in quantiles},
        }

    def _summary_rows(self, site: SiteForecast) -> dict[str, Any]:
        rows = {
            "valid_time": site.valid_times,
            "mean_mw": site.mean,
            "median_mw": site.median,
            "available_mw": site.available,
        }
        if self.has_limits:
            limit, possible, _ = _limits(site)
            rows |= {"limit_mw": limit, "possible_mw": possible}
        return rows

    @staticmethod
    def _quantile_rows(site: SiteForecast) -> dict[str, Any]:
        return {
            "valid_time": site.valid_times.repeat(len(site.levels)),
            "quantile": np.tile(site.levels, len(site.valid_times)),
            "power_mw": site.quantiles.ravel(),
        }

    @staticmethod
    def _scenario_rows(site: SiteForecast) -> dict[str, Any]:
        scenario, step = np.indices(site.paths.shape).reshape(2, -1)
        return {
            "valid_time": site.valid_times[step],
            "scenario": scenario,
            "probability": site.probabilities[scenario],
            "power_mw": site.paths.ravel(),
        }


def _limits(site: SiteForecast) -> tuple[Floats, Floats, Floats]:
    """`Limited`, also for a site that has no set-points."""
    limit, mean, quantiles = site.limited or (
        np.full(len(site.mean), site.capacity),
        site.mean,
        None,
    )
    return limit, mean, site.quantiles if quantiles is None else quantiles
