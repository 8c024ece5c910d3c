"""What a farm can run, and what it may deliver: from columns of the data, and from outages."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.time_grid import TimeGrid


class Plan(NamedTuple):
    """MW at each step, at most the capacity."""

    #: Of the turbines that can run. The output scales with it.
    available: Floats
    #: The set-point. The output is cut off at it.
    limit: Floats


@dataclass(frozen=True, eq=False)
class Availability:
    """Spans of time, in seconds from 1970 UTC. Where they overlap, the lowest value holds."""

    starts: Floats
    ends: Floats
    #: MW; infinite where a span does not say.
    available: Floats
    limit: Floats
    #: Minus infinity for what was always known.
    announced: Floats

    @property
    def has_limits(self) -> bool:
        return bool(np.isfinite(self.limit).any())

    def known_at(self, seconds: float) -> Self:
        known = self.announced <= seconds
        return replace(self, **{name: values[known] for name, values in vars(self).items()})

    def all_known(self) -> Self:
        return replace(self, announced=np.full(len(self.announced), -np.inf))

    def joined(self, other: "Availability | None") -> Self:
        if other is None:
            return self
        return replace(self, **{k: np.append(x, vars(other)[k]) for k, x in vars(self).items()})

    def over(self, grid: TimeGrid, steps: range, capacity: float) -> Plan:
        """The mean over each of the `steps`."""
        bounds = np.arange(steps.start, steps.stop + 1.0) * grid.seconds
        near = np.flatnonzero((self.starts < bounds[-1]) & (self.ends > bounds[0]))
        starts, ends = (x[near].clip(bounds[0], bounds[-1]) for x in (self.starts, self.ends))
        edges = np.unique(np.concatenate([bounds, starts, ends]))
        first, last = np.searchsorted(edges, starts), np.searchsorted(edges, ends)
        span = np.arange(len(near)).repeat(last - first)
        piece = (
            first[span] + np.arange(len(span)) - (np.cumsum(last - first) - (last - first))[span]
        )
        step = np.searchsorted(bounds, edges[:-1], side="right") - 1

        def means(values: Floats) -> Floats:
            lowest = np.full(len(step), capacity)
            np.minimum.at(lowest, piece, values[near][span])
            mean = np.bincount(step, lowest * (np.diff(edges) / grid.seconds), len(steps))
            return np.where(mean > capacity * (1 - 1e-9), capacity, mean)

        return Plan(means(self.available), means(self.limit))
