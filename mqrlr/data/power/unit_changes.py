"""Stretches of readings on another scale than the rest, as when an export turns from MW to kW."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mqrlr.core.notices import Code
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.site import Doubt, Readings
from mqrlr.core.time_grid import TimeGrid
from mqrlr.io.text.dates import HOUR_SECONDS

#: No extension of a farm is this large and this sudden. A smaller jump may be one.
CERTAIN = 30.0
_NOTABLE = 4.0
_SHRUNK = 500.0
_HELD_HOURS, _DAY, _WEEK = 3, 24, 168


@dataclass(frozen=True)
class Jump:
    #: Seconds from 1970. `end` is infinite if the readings have not come back.
    start: float
    end: float
    #: The stretch's highest level over that of the rest.
    factor: float

    @property
    def is_certain(self) -> bool:
        return not 1 / CERTAIN < self.factor < CERTAIN

    def in_words(self, grid: TimeGrid) -> str:
        ratio = max(self.factor, 1 / self.factor)
        size = 1000 if 200 < ratio < 2500 else float(f"{ratio:.1g}")  # The wind blurs the ratio.
        finding = f"the level {'jumps' if self.factor > 1 else 'drops'} about {size:,.0f}-fold"
        finding += f" at {grid.iso(int(self.start) // grid.seconds)}"
        if self.is_certain:
            return (
                f"{finding}, as when the unit changes. Those readings are left out: convert them."
            )
        return f"{finding}. Check the unit, and if the farm has grown, give --capacity."

    def doubt(self, grid: TimeGrid) -> Doubt:
        """What may be an extension is taken for one after a week."""
        end = self.end if self.is_certain else min(self.end, self.start + _WEEK * HOUR_SECONDS)
        return Doubt(Code.UNIT_CHANGE, "T" + self.in_words(grid)[1:], self.start, end)


def find_jumps(power: Readings, capacity: float | None) -> list[Jump]:
    """Only readings that are positive and new show a scale. Each hour's highest stands for it."""
    telling = power.take((power.values > 0) & (np.diff(power.values, prepend=np.nan) != 0))
    if not len(telling.values):
        return []
    firsts = np.flatnonzero(np.diff(np.floor(telling.starts / HOUR_SECONDS), prepend=np.nan) != 0)
    starts, hourly = telling.starts[firsts], np.maximum.reduceat(telling.values, firsts)
    padded = np.append(np.zeros(_HELD_HOURS - 1), hourly)
    held = np.min([padded[lag : lag + len(hourly)] for lag in range(_HELD_HOURS)], axis=0)
    level = capacity or _level_before_a_jump(hourly, held)
    ends = np.append(starts[1:], np.inf)

    jumps = []
    for first, last in _stretches(np.flatnonzero(hourly > 2 * level), _DAY):
        is_all = first < _DAY and len(hourly) - last <= _DAY
        factor = held[first : last + 1].max() / level
        if not is_all and factor >= (CERTAIN if capacity else _NOTABLE):
            end = np.inf if len(hourly) - last <= _DAY else ends[last]
            opening = hourly[first : last + 1][: 2 * _WEEK]  # A new farm goes on growing.
            jumps.append(Jump(starts[first], end, np.quantile(opening, 0.9) / level))
    for first, last in _stretches(np.flatnonzero(hourly < level / _SHRUNK), 1):
        segment, is_abrupt = (
            hourly[first : last + 1],
            first > 0 and hourly[first - 1] > 0.05 * level,
        )
        if (6 if is_abrupt else 2 * _DAY) <= len(segment) < len(
            hourly
        ) and segment.max() > level / 20_000:
            span = (power.starts >= starts[first]) & (power.starts <= starts[last])
            if np.mean(power.values[span] > 0) > 0.7 and _is_like_wind(segment):
                jumps.append(Jump(starts[first], ends[last], segment.max() / level))
    return jumps


def _level_before_a_jump(hourly: Floats, held: Floats) -> float:
    """The highest level held, up to a week before the first sudden rise."""
    highest, hours = np.maximum.accumulate(held), np.arange(len(held))
    if len(held) <= 2 * _DAY:
        return float(highest[-1]) or np.inf
    earlier = np.minimum(np.maximum(hours - _WEEK, 2 * _DAY), hours)
    # A young series has not shown its range, so it takes a far larger rise.
    needed = np.where(earlier < 2 * _WEEK, 3 * CERTAIN, _NOTABLE)
    for threshold in (np.maximum(needed, CERTAIN), needed):
        for hour in np.flatnonzero(held > threshold * highest[earlier])[:1]:
            before = earlier[hour]
            if _is_like_wind(hourly[:before]):
                # In light wind a small jump sets records one by one, and none of those may count.
                record = _NOTABLE if threshold[hour] >= CERTAIN else 1.0
                onset = before + np.argmax(hourly[before:] > record * highest[before])
                return float(highest[onset - 1]) or np.inf
    return float(highest[-1]) or np.inf


def _is_like_wind(values: Floats) -> bool:
    """Varied and persistent, unlike the noise of a meter at a farm that stands still."""
    if len(np.unique(values)) < min(0.7 * len(values), 30) or len(values) < 6:
        return False
    return len(values) < _DAY or bool(np.corrcoef(values[1:], values[:-1])[0, 1] > 0.5)


def _stretches(positions: Ints, longest_gap: int) -> Iterator[tuple[int, int]]:
    firsts = positions[np.diff(positions, prepend=-np.inf) > longest_gap]
    lasts = positions[np.diff(positions, append=np.inf) > longest_gap]
    return zip(firsts.tolist(), lasts.tolist(), strict=True)
