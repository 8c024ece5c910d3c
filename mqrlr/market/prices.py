"""Prices per MWh, each with the time at which it became known."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import gcd
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site import Readings, Revisions
from mqrlr.core.time_grid import TimeGrid

#: The key of the prices that hold for every group that has none of its own.
ANY_GROUP = ""
#: Sums over years lose their last digits, and a price must equal a floor that it is written as.
_DECIMALS = 6


class Periods(NamedTuple):
    """Equally long spans. Their starts are in seconds from 1970 UTC."""

    starts: Floats
    seconds: float

    @classmethod
    def of(cls, grid: TimeGrid, steps: range) -> Self:
        return cls(np.asarray(steps, dtype=float) * grid.seconds, grid.seconds)

    @property
    def hours(self) -> float:
        return self.seconds / 3600

    @property
    def times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.starts.astype("datetime64[s]"), tz="UTC").as_unit("us")


class Quotes(NamedTuple):
    """For each period, or NaN. Under a single imbalance price, `up` and `down` are equal."""

    day_ahead: Floats
    #: What a shortfall pays, and what a surplus earns.
    up: Floats
    down: Floats

    def otherwise(self, other: "Quotes") -> "Quotes":
        return Quotes(*np.where(np.isnan(self), other, self))


@dataclass(frozen=True, eq=False)
class Prices:
    #: By group, and then by the field of `Quotes`.
    series: Mapping[str, Mapping[str, Revisions]] = field(default_factory=dict)
    #: How they were read.
    notes: tuple[str, ...] = ()

    def quotes(self, periods: Periods, group: str = ANY_GROUP, at: float = np.inf) -> Quotes:
        """As they were known `at` a time in seconds."""
        return Quotes(*(_means(self.known(kind, group, at), periods) for kind in Quotes._fields))

    def known(self, kind: str, group: str, at: float) -> Readings:
        found = self.series.get(group, {}).get(kind) or self.series.get(ANY_GROUP, {}).get(kind)
        return found.as_of(at) if found else Readings(*np.zeros((3, 0)))

    def facts(self) -> list[tuple[str, str]]:
        return [
            (f"Price {kind.replace('_', ' ')} {group}".strip(), _described(prices.as_of(np.inf)))
            for group, kinds in self.series.items()
            for kind, prices in kinds.items()
        ]

    def key_of(self, group: str) -> str:
        """Groups with the same key have the same prices."""
        return group if group in self.series else ANY_GROUP


def regridded(power: Floats, seconds: float, wanted: float) -> Floats:
    """The mean MW in periods of `wanted` seconds, along the last axis."""
    common = gcd(int(seconds), int(wanted))
    fine = power.repeat(int(seconds) // common, axis=-1)
    means: Floats = fine.reshape(*power.shape[:-1], -1, int(wanted) // common).mean(axis=-1)
    return means


def _described(prices: Readings) -> str:
    first, last = Periods(prices.starts[[0, -1]], 0).times
    steps = " and ".join(f"{x / 60:g}" for x in np.unique(prices.lengths))
    return (
        f"{len(prices.starts):,} periods of {steps} min, {first.isoformat()} to {last.isoformat()};"
        f" from {prices.values.min():g} to {prices.values.max():g}, mean {prices.values.mean():.2f}"
    )


def _means(prices: Readings, periods: Periods) -> Floats:
    """NaN for a period that the prices do not cover whole."""
    starts, ends = periods.starts, periods.starts + periods.seconds
    stops = np.minimum(prices.starts + prices.lengths, np.append(prices.starts, np.inf)[1:])
    near = (stops > starts.min(initial=np.inf)) & (prices.starts < ends.max(initial=-np.inf))
    if not near.any():
        return np.full(len(starts), np.nan)
    edges = np.column_stack([prices.starts[near], stops[near]])
    shares = np.diff(edges)[:, 0] / periods.seconds

    def over_each(amounts: Floats) -> Floats:
        running = np.cumsum(np.column_stack([0 * amounts, amounts]))
        before, after = (np.interp(x, edges.ravel(), running) for x in (starts, ends))
        total: Floats = (after - before).round(_DECIMALS)
        return total

    return np.where(over_each(shares) == 1, over_each(shares * prices.values[near]), np.nan)
