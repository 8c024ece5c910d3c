"""What a farm can run, and what it may deliver: from columns of the data, and from outages."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from mqrlr.core.numerics.arrays import Bools, Floats, Ints
from mqrlr.core.text.names import key, list_names, plain
from mqrlr.core.time_grid import TimeGrid


class Plan(NamedTuple):
    """MW at each step, at most the capacity."""

    #: Of the turbines that can run. The output scales with it.
    available: Floats
    #: The set-point. The output is cut off at it.
    limit: Floats


@dataclass(frozen=True, eq=False)
class Availability:
    """Spans of time, in seconds from 1970 UTC.

    Where they overlap, the lowest value holds, and the losses of different units add up.
    """

    starts: Floats
    ends: Floats
    #: MW; infinite where a span does not say.
    available: Floats
    limit: Floats
    #: MW that cannot run, and the number of the generating unit that has lost them.
    lost: Floats
    unit: Floats
    #: 1 where the span gives shares of the capacity in place of MW.
    is_share: Floats
    #: Minus infinity for what was always known.
    announced: Floats
    #: When a revision took its place; infinite while it stands.
    withdrawn: Floats

    @classmethod
    def of(cls, starts: Floats, ends: Floats, **stated: Floats) -> Self:
        usual = dict.fromkeys(("available", "limit", "withdrawn"), np.inf) | {"announced": -np.inf}
        usual |= dict.fromkeys(("lost", "unit", "is_share"), 0.0)
        return cls(starts, ends, **{k: np.full(len(starts), x) for k, x in usual.items()} | stated)

    @property
    def has_limits(self) -> bool:
        return bool(np.isfinite(self.limit).any())

    def take(self, spans: Ints | Bools) -> Self:
        return replace(self, **{name: values[spans] for name, values in vars(self).items()})

    def known_at(self, seconds: float) -> Self:
        known = self.take(self.announced <= seconds)
        return replace(
            known, withdrawn=np.where(known.withdrawn > seconds, np.inf, known.withdrawn)
        )

    def all_known(self) -> Self:
        standing = self.take(np.isposinf(self.withdrawn))
        return replace(standing, announced=np.full(len(standing.starts), -np.inf))

    def merge(self, other: "Availability | None") -> Self:
        if other is None:
            return self
        return replace(self, **{k: np.append(x, vars(other)[k]) for k, x in vars(self).items()})

    def over(self, grid: TimeGrid, steps: range, capacity: float) -> Plan:
        """The mean over each of the `steps`."""
        bounds = np.arange(steps.start, steps.stop + 1.0) * grid.seconds
        is_near = (self.starts < bounds[-1]) & (self.ends > bounds[0])
        near = np.flatnonzero(is_near & np.isposinf(self.withdrawn))
        starts, ends = (x[near].clip(bounds[0], bounds[-1]) for x in (self.starts, self.ends))
        edges = np.unique(np.concatenate([bounds, starts, ends]))
        first, last = np.searchsorted(edges, starts), np.searchsorted(edges, ends)
        step = np.searchsorted(bounds, edges[:-1], side="right") - 1
        scale = np.where(self.is_share[near] > 0, capacity or 1.0, 1.0)

        def means(values: Floats, most: Floats | float) -> Floats:
            lowest = np.minimum(_lowest(first, last, values[near] * scale, len(step)), most)
            mean = np.bincount(step, lowest * (np.diff(edges) / grid.seconds), len(steps))
            return np.where(mean > capacity * (1 - 1e-9), capacity, mean)

        left = np.full(len(step), float(capacity))
        if self.lost[near].any():
            # Each unit gets a stretch of one long line, so that only its own spans overlap.
            offset = np.unique(self.unit[near], return_inverse=True)[1] * len(edges)
            marks, places = np.unique(np.append(offset + first, offset + last), return_inverse=True)
            lost = np.minimum(self.lost[near] * scale, capacity)
            worst = -_lowest(places[: len(near)], places[len(near) :], -lost, len(marks)).clip(
                max=0
            )
            changes = np.bincount(marks % len(edges), np.diff(worst, prepend=0), len(edges))
            left = (left - changes.cumsum()[:-1]).clip(0)
            left[left < 1e-9 * capacity] = 0
        return Plan(means(self.available, left), means(self.limit, capacity))


@dataclass(frozen=True, eq=False)
class Outages:
    """One list, for any number of sites."""

    all: Availability
    #: Each site's spans by its key, with those of every site under ""; None if no site is named.
    groups: dict[str, Ints] | None = None
    #: The table's own spelling of each key.
    names: dict[str, str] = field(default_factory=dict)
    input_hash: str = ""

    def of(self, *names: str) -> Availability:
        return self.all if self.groups is None else self.all.take(self.rows_of("", *names))

    def rows_of(self, *names: str) -> Ints:
        grouped = [self.groups.get(x, ()) for x in set(map(site_key, names))] if self.groups else []
        return np.sort(np.concatenate([(), *grouped])).astype(np.int64)

    def of_no_site(self, names: Collection[str], aliases: Collection[str] = ()) -> list[str]:
        """A sentence on the table's sites that are none of these, if there are any."""
        known = set(map(site_key, ["", *names, *aliases]))
        if others := [name for site, name in self.names.items() if site not in known]:
            here = list_names(dict.fromkeys(names))
            return [f"The outages of {list_names(others)} are for no site here, of {here}."]
        return []


def site_key(name: str) -> str:
    """WF-11 is wf 11, and not WF-1.1."""
    return key(re.sub(r"(?<=\d)[\W_]+(?=\d)", "dot", plain(name)))


def _lowest(first: Ints, last: Ints, values: Floats, length: int) -> Floats:
    """At each position, of the spans from `first` to before `last` that cover it; else infinity.

    Two blocks whose length is a power of 2 cover a span. Blocks pass their value on to their
    halves, so the work does not grow with the overlaps.
    """
    lowest, powers = np.full(length, np.inf), np.frexp(last - first)[1] - 1
    for power in range(powers[values < np.inf].max(initial=-1), -1, -1):
        size, has_size = 2**power, powers == power
        lowest[size:] = np.minimum(lowest[size:], lowest[:-size])
        for starts in (first[has_size], last[has_size] - size):
            np.minimum.at(lowest, starts, values[has_size])
    return lowest
