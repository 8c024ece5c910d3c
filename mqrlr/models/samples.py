"""The forecasts that a model is trained on or asked for, of one site or of several."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from itertools import chain, pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Bools, Floats, Ints
from mqrlr.core.numerics.compiled import compiled
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import HOUR

# Multiples of these spread evenly over [0, 1), in step with no time of day, nor with each other.
_GOLDEN_RATIO, _SILVER_RATIO = (1 + 5**0.5) / 2, 1 + 2**0.5
# This far ahead, the error dwarfs what the power does within an hour.
_LEAD_FOR_COARSE_TARGETS = 4 * HOUR


class Histories(tuple[History, ...]):
    """Of sites with the same grid and the same kinds of readings. Their series lie end to end."""

    @cached_property
    def edges(self) -> Ints:
        """Where each site's part of a series starts, and where the last one ends."""
        return np.cumsum([0, *(len(x.power) for x in self)])

    @cached_property
    def bridged(self) -> Floats:
        return np.concatenate([x.bridged for x in self])

    @cached_property
    def exogenous(self) -> dict[str, Floats]:
        return join_columns([dict(x.exogenous) for x in self])

    @cached_property
    def closing(self) -> Floats | None:
        given = [x.closing for x in self if x.closing is not None]
        return np.concatenate(given) if given else None


@dataclass(frozen=True, eq=False)
class Samples:
    """One forecast per element: of a `site`, from its row `origin`, for the step `lead` after it.

    They are in order of site. A covariate reads measurements through the methods here, which all
    end at the origin.
    """

    histories: Histories
    site: Ints
    origin: Ints
    lead: Ints

    @classmethod
    def of(cls, history: History, origin: Ints, lead: Ints) -> Self:
        return cls(Histories([history]), np.zeros_like(origin), origin, lead)

    @classmethod
    def of_sites(cls, parts: Sequence[Self]) -> Self:
        """Each of the `parts` is one site's."""
        site = np.arange(len(parts)).repeat([len(x.lead) for x in parts])
        origin, lead = np.hstack([[x.origin, x.lead] for x in parts])
        return cls(Histories(x.history for x in parts), site, origin, lead)

    @classmethod
    def for_training(
        cls, history: History, leads: range, window: timedelta, stride: int = 1
    ) -> Self:
        """The window's usable steps, each as it looked one of the `leads` earlier.

        Of each `stride` steps one is taken, since neighbours say much the same.
        """
        targets = history.covered
        if leads.start > history.grid.steps(_LEAD_FOR_COARSE_TARGETS):
            targets = np.union1d(targets, np.flatnonzero(history.coarse))
        if history.limited.any():
            targets = targets[~history.limited[targets]]
        targets = targets[-history.grid.steps(window) :]
        if history.dark.size:
            targets = targets[~history.dark[targets]]
        stretch, place = np.divmod(history.first + targets, stride)
        taken = place == (stretch * _SILVER_RATIO % 1 * stride).astype(np.int64)
        lead = leads.start + (stretch[taken] * _GOLDEN_RATIO % 1 * len(leads)).astype(np.int64)
        return cls.of(history, targets[taken] - lead, lead)

    @classmethod
    def for_forecast(cls, history: History, steps: int) -> Self:
        """The coming steps, from the last usable one."""
        origin = np.array([len(history.power) - 1 - history.age])
        return cls.of_paths(history, origin, history.age + 1 + np.arange(steps))

    @classmethod
    def of_paths(cls, history: History, origins: Ints, leads: Ints) -> Self:
        """All `leads` from the first origin, then all from the next."""
        return cls.of(history.filled, origins.repeat(len(leads)), np.tile(leads, len(origins)))

    def take(self, chosen: Ints | Bools) -> Self:
        return type(self)(self.histories, self.site[chosen], self.origin[chosen], self.lead[chosen])

    def by_site(self) -> Iterator[tuple[int, slice, Self]]:
        """Each site's number, its place among the samples, and those samples."""
        for site, rows in rows_by_site(self.site):
            yield site, rows, self.of(self.histories[site], self.origin[rows], self.lead[rows])

    @property
    def history(self) -> History:
        """Fails for several sites, so that none can be given another's."""
        (history,) = self.histories
        return history

    @property
    def grid(self) -> TimeGrid:
        return self.histories[0].grid

    @property
    def capacity(self) -> Floats:
        return by_row([x.capacity for x in self.histories], self.site)

    @property
    def target(self) -> Floats:
        history, row = self.history, self.origin + self.lead
        target: Floats = np.where(history.coarse, history.bridged, history.power)[row]
        return target

    @cached_property
    def valid(self) -> Ints:
        first: Ints = by_row([x.first for x in self.histories], self.site)
        return first + self.origin + self.lead

    @property
    def issue(self) -> Ints:
        """When the forecast is made: after the origin, or now if the readings stopped there."""
        is_coming = self.valid >= self.history.issue
        return np.where(is_coming, self.history.issue, self.valid - self.lead + 1)

    @cached_property
    def last(self) -> Floats:
        return self.recent(1)[:, 0]

    def recent(self, steps: int, values: Floats | None = None) -> Floats:
        """(samples, steps) of the power or of `values`, newest first."""
        return self._at(self.origin[:, None] - np.arange(steps), values)

    def recent_mean(self, steps: int, values: Floats | None = None) -> Floats:
        """The mean of `recent` over its known values, without building that table."""
        values = np.asarray(self.histories.bridged if values is None else values, float)
        edges = self.histories.edges
        return np.concatenate(
            [
                _trailing_means(values[edges[site] : edges[site + 1]], self.origin[rows], steps)
                for site, rows in rows_by_site(self.site)
            ]
        )

    def days_back(self, days: int, shift: Ints | int = 0, values: Floats | None = None) -> Floats:
        """(samples, days) of the power at the target's time of day less `shift`, newest first."""
        day = self.grid.per_day
        newest = self.origin - (-self.lead % day) - shift
        return self._at(newest[:, None] - day * np.arange(days), values)

    def _at(self, rows: Ints, values: Floats | None) -> Floats:
        values = self.histories.bridged if values is None else values
        places = self.histories.edges[self.site, None] + rows
        return np.where(rows >= 0, values.take(places, mode="clip"), np.nan)


def by_row(of_sites: ArrayLike, site: Ints) -> NDArray[Any]:
    """Each row's own, of values that are given for each site."""
    return np.asarray(of_sites).take(site, axis=0)


def rows_by_site(site: Ints) -> list[tuple[int, slice]]:
    """Of the sites that have any."""
    spans = pairwise([0, *np.bincount(site).cumsum().tolist()])
    return [(number, slice(start, end)) for number, (start, end) in enumerate(spans) if start < end]


def join_columns(parts: Sequence[dict[str, Floats]]) -> dict[str, Floats]:
    """The rows of several sites, which all have the same columns."""
    return {name: np.concatenate([x[name] for x in parts]) for name in dict.fromkeys(chain(*parts))}


@compiled
def _trailing_means(values: Floats, origins: Ints, steps: int) -> Floats:
    """Over the known values of the `steps` up to each origin; NaN, from 0 / 0, without any."""
    first = max(origins.min() + 1 - steps, 0)
    sums, counts = np.zeros(len(values) + 1 - first), np.zeros(len(values) + 1 - first)
    for row in range(len(values) - first):
        is_known = not np.isnan(values[first + row])
        sums[row + 1] = sums[row] + (values[first + row] if is_known else 0.0)
        counts[row + 1] = counts[row] + is_known
    means = np.empty(len(origins))
    for case in range(len(origins)):
        end = min(max(origins[case] + 1 - first, 0), len(sums) - 1)
        start = max(end - steps, 0)
        means[case] = (sums[end] - sums[start]) / (counts[end] - counts[start])
    return means
