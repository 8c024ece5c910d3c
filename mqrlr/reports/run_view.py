"""One site or total of a run, as every figure of it sees it, in memory or from its files."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from mqrlr.core.forecast import Forecast
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.record import RunRecord
from mqrlr.core.site_forecast import SiteForecast
from mqrlr.core.subjects import Subject
from mqrlr.core.text.names import key
from mqrlr.core.time_grid import TimeGrid
from mqrlr.reports.wording import titles_of, without_unit, zone_in

_PATHS_DRAWN = 12
#: Headers that say what a column holds, and not whose it is.
_NO_NAMES = ("power", "activepower", "energy", "generation", "production", "output", "value")


class Sum(NamedTuple):
    """Of some sites, by time."""

    #: NaN unless all of them have a value.
    whole: pd.Series
    #: Of those that have one, and how many they are.
    partial: pd.Series
    sites: pd.Series
    #: The sites that lack a value at a time when another has one.
    lacking: list[str]

    @classmethod
    def of(cls, rows: pd.DataFrame, time: str, column: str) -> Self:
        """Every site has a row at every time."""
        if rows.empty:
            nothing = pd.Series(index=pd.DatetimeIndex([], tz="UTC"), dtype=float)
            return cls(nothing, nothing, nothing, [])
        by_time = rows.groupby(time)[column]
        partial, count = by_time.sum(min_count=1), by_time.count()
        is_lacking = rows[column].isna() & (by_time.transform("count") > 0)
        lacking = list(rows.loc[is_lacking, "site"].unique())
        return cls(partial.where(count == by_time.size()), partial, count, lacking)


@dataclass(frozen=True, eq=False)
class RunView:
    record: RunRecord
    subject: Subject
    zone: tzinfo
    #: By a table's name, the subject's rows: its own "summary" and "quantiles", and those of its
    #: sites in "readings", "weather", "changes" and "position"; and all of "firm" and
    #: "firm_delivery". Empty if the run has no such.
    rows: Callable[[str], pd.DataFrame]
    paths: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    def of(cls, run: Forecast, subject: Subject) -> Self:
        total = total_in(run, subject)
        alone = replace(run, sites={subject.name: total})

        def rows(name: str) -> pd.DataFrame:
            if name in ("summary", "quantiles"):
                return pd.DataFrame(getattr(alone, name))
            table: pd.DataFrame = getattr(run, name)
            is_all = "site" not in table or subject.kind == "portfolio"
            return table if is_all else table[table["site"].isin(subject.sites)]

        zone = zone_in(run.record.settings)
        return cls(run.record, subject, zone, rows, total.paths[:_PATHS_DRAWN])

    @property
    def grid(self) -> TimeGrid:
        return self.record.grid

    @property
    def issue_time(self) -> pd.Timestamp:
        return pd.Timestamp(self.record.issue_time)

    @cached_property
    def sites(self) -> list[str]:
        return self.record.published(self.subject)

    @cached_property
    def capacities(self) -> dict[str, float]:
        return {name: self.record.sites[name].capacity_mw for name in self.sites}

    @property
    def capacity(self) -> float:
        return sum(self.capacities.values())

    @cached_property
    def summary(self) -> pd.DataFrame:
        return self.rows("summary").set_index("valid_time")

    @cached_property
    def quantiles(self) -> pd.DataFrame:
        """By time, with a column for each level."""
        rows = self.rows("quantiles")
        return rows.pivot(index="valid_time", columns="quantile", values="power_mw")

    @cached_property
    def readings(self) -> Sum:
        return Sum.of(self.rows("readings"), "time", "power_mw")

    @cached_property
    def changes(self) -> pd.DataFrame:
        return self.rows("changes")

    @cached_property
    def position(self) -> pd.DataFrame:
        return self.rows("position")


def total_in(run: Forecast, subject: Subject) -> SiteForecast:
    if subject.kind == "portfolio":
        return run.total
    if subject.kind == "site":
        return run.sites[subject.name]
    return (run.group_totals if subject.kind == "group" else run.technology_totals)[subject.name]


def title_of(subject: Subject, record: RunRecord) -> str:
    """A total says how many of its sites it has."""
    if subject.kind == "site":
        lone = record.sites.get(subject.name) if subject == record.whole else None
        if lone and key(without_unit(subject.name)) in _NO_NAMES:
            return f"Plant of {lone.capacity_mw:.4g} MW"
        if without_unit(subject.name) == subject.name:
            return subject.name
        return titles_of([*record.sites, *record.failures, subject.name])[subject.name]
    expected, published = len(subject.sites), len(record.published(subject))
    count = f"{expected:,}" if published == expected else f"{published:,} of {expected:,}"
    sites = f"{count} site" if expected == 1 else f"{count} sites"
    if subject.kind == "portfolio":
        return f"Total of {sites}"
    return f"{subject.name if subject.kind == 'group' else subject.name.capitalize()}, {sites}"
