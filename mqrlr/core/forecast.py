"""A forecast as its users hold it: its sites, their totals, its tables and its notices."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Self

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.notices import Notice
from mqrlr.core.paths import summarise
from mqrlr.core.record import RunRecord
from mqrlr.core.reduction import herd
from mqrlr.core.site_forecast import PathSums, SiteForecast, total_of
from mqrlr.core.subjects import Kind
from mqrlr.core.text.names import match
from mqrlr.core.time_options import HOUR

POSITION_COLUMNS = [
    *("site", "delivery_day", "period", "local_time", "valid_time"),
    *("bid_mw", "forecast_mw", "metered_mw", "difference_mw"),
    "account",
]


@dataclass(frozen=True, eq=False)
class Forecast:
    """One run of the feed, from `mqrlr.forecast`, a trained model or `mqrlr.read_feed`.

    Attributes
    ----------
    sites
        By name.
    record
        All that is recorded of it besides its tables. `manifest` is the same as plain JSON.
    verification
        How recent runs scored, by site and horizon.
    folder
        Where it is published, if it is.
    unsent
        Why `publish_to` has not got it yet, if it has not. It is sent with a later run.
    bid
        For a run issued before its `gate`, what it offers as the bid: the same forecast up to the
        end of the delivery day, with every expected site. From `read_feed`, it is the bid that the
        feed keeps for that day, also after the gate.
    position
        The table of position.csv: what is sold for each day whose gate has closed, beside this
        forecast and the meter. `portfolio_position` is that of the total.
    money
        The table of money.csv: what the feed's bids have earned in this month and the last.
    settlement
        From `read_feed`: the last two months of settlement/, with each account's periods.
    firm
        The table of firm.csv: with `firm`, the MW that each account and the total can hold
        throughout each block. `firm_delivery` says how the feed's earlier offers fared.
    weather
        The table of weather.parquet: each provider's wind or irradiance, if the model used it.
    changes
        The table of changes.parquet: how the mean has changed since the last run of the feed and
        since the bid, by cause.
    """

    sites: Mapping[str, SiteForecast]
    record: RunRecord
    verification: pd.DataFrame = field(default_factory=pd.DataFrame)
    folder: Path | None = None
    unsent: str | None = None
    bid: "Forecast | None" = None
    #: By site, the share of the manifest's `counts`. A stored run has none.
    site_counts: Mapping[str, Counter[str]] = field(default_factory=dict)
    position: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=POSITION_COLUMNS))
    portfolio_position: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=POSITION_COLUMNS[1:-1])
    )
    money: pd.DataFrame = field(default_factory=pd.DataFrame)
    settlement: pd.DataFrame = field(default_factory=pd.DataFrame)
    firm: pd.DataFrame = field(default_factory=pd.DataFrame)
    firm_delivery: pd.DataFrame = field(default_factory=pd.DataFrame)
    weather: pd.DataFrame = field(default_factory=pd.DataFrame)
    changes: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The content of basis.npz, for the feed to keep. A stored run has none.
    snapshot: bytes | None = None
    #: Shared with the forecasts that are made from this one.
    _sums: PathSums = field(default_factory=PathSums)

    def __repr__(self) -> str:
        first, names = self._first, list(self.sites)
        grid, subject = first.grid, repr(names[0]) if len(names) == 1 else f"{len(names):,} sites"
        energy = sum(site.mean.sum() for site in self.sites.values()) / grid.per_hour
        lines = [
            f"<Forecast of {subject}, issued {self.issue_time.isoformat()}: {self.status}",
            f"{self.record.model}, {grid.spell(len(first.quantiles))} in steps of "
            f"{grid.spell(1)}, {len(first.paths):,} paths, {energy:,.6g} MWh expected",
        ]
        if bid := self.record.bid:
            lines.append(f"bid for {bid.delivery_day}: {bid.state}")
        if codes := Counter(notice.code for notice in self.notices):
            lines.append(f"notices: {', '.join(f'{n} {code}' for code, n in codes.items())}")
        return "\n  ".join([*lines, *([f"in {self.folder}"] if self.folder else [])]) + ">"

    def plot(self, site: str | None = None) -> Any:
        """A plotly figure of the forecast, over the wind or the irradiance that drove it.

        `site` names a site, a group or a technology. By default it is the total.
        """
        # By name, as pandas finds its plotting backend: what draws a run rests on this module.
        return resolve_name("mqrlr.reports.plotting:plot")(self, site)

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """The content of manifest.json."""
        return self.record.as_json()

    @property
    def issue_time(self) -> pd.Timestamp:
        return pd.Timestamp(self.record.issue_time)

    @property
    def status(self) -> str:
        """Either "ok" or "degraded". The `notices` say why."""
        return self.record.status

    @property
    def notices(self) -> tuple[Notice, ...]:
        """All that the run has to tell."""
        return self.record.notices

    def with_notices(self, notices: Iterable[Notice]) -> Self:
        return replace(self, record=self.record.with_notices(notices))

    def with_record(self, **changes: Any) -> Self:
        return replace(self, record=replace(self.record, **changes))

    def site(self, name: str | None = None) -> SiteForecast:
        """The site with this name. With one site, the name can be left out."""
        if name is None and len(self.sites) == 1:
            return self._first
        return self.sites[match(str(name), list(self.sites), "Forecast.site", "site")]

    @cached_property
    def total(self) -> SiteForecast:
        """The sum over the published sites, scenario by scenario."""
        return total_of(list(self.sites.values()), self._sums)

    def group(self, name: str) -> SiteForecast:
        """The sum over a group's published sites."""
        return self.group_totals[match(name, list(self.group_totals), "Forecast.group", "group")]

    @cached_property
    def group_totals(self) -> dict[str, SiteForecast]:
        """Of each group that has a published site."""
        return self._totals("group")

    @cached_property
    def technology_totals(self) -> dict[str, SiteForecast]:
        """Of "wind", "solar" and "hybrid", if the fleet has several of them."""
        return self._totals("technology")

    @property
    def is_fleet(self) -> bool:
        """Also while all sites but one are left out, so that a fleet's files do not come and go."""
        return self.record.whole.kind == "portfolio"

    @cached_property
    def has_limits(self) -> bool:
        """Whether any site has set-points, so that the possible power is published too."""
        return any(site.limited for site in self.sites.values())

    @property
    def possible(self) -> pd.DataFrame:
        """The table of possible.csv: `quantiles` as they would be without set-points."""
        sites = {
            name: site if possible is None else replace(site, quantiles=possible)
            for name, site in self.sites.items()
            for possible in [site.limits.possible_quantiles]
        }
        return replace(self, sites=sites).quantiles

    @property
    def quantiles(self) -> pd.DataFrame:
        """The table of quantiles.csv."""
        return quantile_table(self.sites)

    @property
    def portfolio(self) -> pd.DataFrame:
        """The table of portfolio.csv: the quantiles of the total."""
        return quantile_table({"": self.total}).drop(columns="site")

    @property
    def scenarios(self) -> pd.DataFrame:
        """The table of scenarios.parquet."""
        return _long({name: self._scenario_rows(x) for name, x in self.sites.items()})

    @property
    def summary(self) -> pd.DataFrame:
        """The table of summary.csv: the mean, the median and what can run, in MW."""
        return _long({name: self._summary_rows(x) for name, x in self.sites.items()})

    @property
    def portfolio_summary(self) -> pd.DataFrame:
        """The table of portfolio_summary.csv: `summary` of the total."""
        return _long({"": self._summary_rows(self.total)}).drop(columns="site")

    @property
    def day_ahead(self) -> pd.DataFrame:
        """The table of day_ahead.csv: each period of the next day on the market's clock."""
        return self._periods(self.sites, "site")

    @property
    def portfolio_day_ahead(self) -> pd.DataFrame:
        """The table of portfolio_day_ahead.csv: `day_ahead` of the total."""
        return pd.DataFrame(self._period_rows(self.total))

    @property
    def groups(self) -> pd.DataFrame:
        """The table of groups.csv: the quantiles of each group's total."""
        return quantile_table(dict(self._groups), "group")

    @property
    def groups_summary(self) -> pd.DataFrame:
        """The table of groups_summary.csv: `summary` of each group's total."""
        return _long({name: self._summary_rows(x) for name, x in self._groups}, "group")

    @property
    def groups_day_ahead(self) -> pd.DataFrame:
        """The table of groups_day_ahead.csv: `day_ahead` of each group's total."""
        return self._periods(dict(self._groups), "group")

    @property
    def technologies(self) -> pd.DataFrame:
        """The table of technologies.csv: the quantiles of each technology's total."""
        return quantile_table(dict(self._technologies), "technology")

    @property
    def technologies_summary(self) -> pd.DataFrame:
        """The table of technologies_summary.csv: `summary` of each technology's total."""
        return _long({k: self._summary_rows(x) for k, x in self._technologies}, "technology")

    @property
    def technologies_day_ahead(self) -> pd.DataFrame:
        """The table of technologies_day_ahead.csv: `day_ahead` of each technology's total."""
        return self._periods(dict(self._technologies), "technology")

    @cached_property
    def readings(self) -> pd.DataFrame:
        """The table of readings.parquet: the power of the last two days."""
        recent = {name: x.recent for name, x in self.sites.items() if x.recent is not None}
        past = self._first.issue + np.arange(-max(map(len, recent.values()), default=0), 0)
        columns = {
            "site": pd.Index(list(recent), dtype=str).repeat(len(past)),
            "time": self._first.grid.times(np.tile(past, len(recent))),
            "power_mw": np.ravel(list(recent.values())),
        }
        return pd.DataFrame(columns)

    def reduce(self, scenarios: int) -> Self:
        """The same forecast with a few of its scenarios, weighted to keep the total's risk."""
        paths = np.stack([site.paths for site in self.sites.values()], axis=1)
        kept, weights = herd(paths, self._first.probabilities, scenarios)
        sites = {
            name: replace(site, paths=site.paths[kept], probabilities=weights)
            for name, site in self.sites.items()
        }
        return replace(self, sites=sites, folder=None, bid=None)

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

    @property
    def _groups(self) -> Iterable[tuple[str, SiteForecast]]:
        if not self.group_totals:
            raise InputError("This forecast has no groups. Make it with --group, or [[groups]].")
        return self.group_totals.items()

    @property
    def _technologies(self) -> Iterable[tuple[str, SiteForecast]]:
        if not self.technology_totals:
            raise InputError("This forecast has one technology, whose total is the portfolio.")
        return self.technology_totals.items()

    def _totals(self, kind: Kind) -> dict[str, SiteForecast]:
        members = {
            part.name: [self.sites[site] for site in part.sites if site in self.sites]
            for part in self.record.parts
            if part.kind == kind
        }
        return {name: total_of(sites, self._sums) for name, sites in members.items() if sites}

    def _periods(self, forecasts: Mapping[str, SiteForecast], label: str) -> pd.DataFrame:
        return _stack({name: self._period_rows(x) for name, x in forecasts.items()}, label)

    def _period_rows(self, site: SiteForecast) -> dict[str, Any]:
        if not self.record.is_day_ahead:
            raise InputError("This forecast has no delivery day. Make it with --day-ahead ZONE.")
        grid, delivery = site.grid, site.grid.delivery(site.issue)
        steps, times = site.delivery_steps, grid.times(delivery)
        quantiles = zip(site.levels, site.quantiles[steps].T, strict=True)
        return {
            "delivery_day": grid.local_date(delivery.start).isoformat(),
            "period": np.arange(1, len(times) + 1),
            "local_time": times.tz_convert(grid.zone),
            "valid_time": times,
            "mean_mw": site.mean[steps],
            "mean_mwh": site.mean[steps] * (grid.step / HOUR),
            **{f"p{100 * level:.10g}": values for level, values in quantiles},
            "bid_mw": site.bid_mw,
            "bid_mwh": site.bid_mw * (grid.step / HOUR),
        }

    def _summary_rows(self, site: SiteForecast) -> dict[str, Any]:
        rows = {
            "valid_time": site.valid_times,
            "mean_mw": site.mean,
            "median_mw": site.median,
            "available_mw": site.available,
        }
        if self.has_limits:
            limit, possible, _ = site.limits
            rows |= {"limit_mw": limit, "possible_mw": possible}
        return rows

    @staticmethod
    def _scenario_rows(site: SiteForecast) -> dict[str, Any]:
        scenario, step = np.indices(site.paths.shape).reshape(2, -1)
        return {
            "valid_time": site.valid_times[step],
            "scenario": scenario,
            "probability": site.probabilities[scenario],
            "power_mw": site.paths.ravel(),
        }


def quantile_table(forecasts: Mapping[str, SiteForecast], label: str = "site") -> pd.DataFrame:
    rows = {
        name: {
            "valid_time": site.valid_times.repeat(len(site.levels)),
            "quantile": np.tile(site.levels, len(site.valid_times)),
            "power_mw": site.quantiles.ravel(),
        }
        for name, site in forecasts.items()
    }
    return _long(rows, label)


def _long(rows: Mapping[str, Mapping[str, Any]], label: str = "site") -> pd.DataFrame:
    table = _stack(rows, label)
    table.insert(1, "issue_time", table["valid_time"].iloc[0])
    return table


def _stack(rows: Mapping[str, Mapping[str, Any]], label: str) -> pd.DataFrame:
    """Each one's columns under the last one's. All have the same times."""
    first = next(iter(rows.values()))
    length = len(first["valid_time"])
    columns: dict[str, Any] = {label: pd.Index(list(rows)).repeat(length)}
    for name, values in first.items():
        if isinstance(values, pd.Index):
            columns[name] = values.take(np.tile(np.arange(length), len(rows)))
        elif isinstance(values, np.ndarray):
            columns[name] = np.concatenate([part[name] for part in rows.values()])
        else:
            columns[name] = values
    return pd.DataFrame(columns)
