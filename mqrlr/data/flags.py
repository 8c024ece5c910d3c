"""Flag bad steps, using only what was known at the time.

Element t of every result depends on steps up to t alone, so a backtest sees what a live forecast
would have seen: a frozen run or an outage is flagged from the step when it becomes recognisable.
Every threshold is a share of the capacity or a duration, so neither unit nor step matters.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Bools, Floats, Ints
from mqrlr.core.site import FLAGS, Site
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import DAY, HOUR

#: Readings this far outside [0, capacity] are the farm's own consumption or a generous rating.
TOLERANCE = 0.05
#: Below this the farm stands still. Calms do that too, but seldom for a whole day.
IDLE = 0.005
OUTAGE = DAY
OUTAGE_IN_DAYLIGHT = 12 * HOUR
#: Inverters that clip hold a solar plant at its highest reading, to the last digit.
CLIPPING = 0.97
FROZEN = 6 * HOUR
#: Rounded readings repeat by chance. Pairs of a resolution and how long it takes instead.
FROZEN_IF_ROUNDED = ((0.004, 12 * HOUR), (0.04, DAY))
#: A storm holds a farm at its limit, to the last digit.
FULL_OUTPUT = 0.9
FROZEN_AT_FULL_OUTPUT = 3 * DAY

# With no stated capacity, a spike is a multiple of the highest level that was held for a while.
# A young series has not shown its range, so nothing is a spike on the first day, and little is
# in the first week.
_HELD, _WEEK = 3 * HOUR, 7 * DAY
_WILD_SPIKE, _SPIKE = 10.0, 2.0
# Spans, and the share of their readings that must exceed a stated capacity to cast doubt on it.
_OVER_CAPACITY = ((30 * DAY, 0.02, "30 days"), (2 * DAY, 0.05, "2 days"))
# Lets a reading that sits on a threshold fall on the same side in every unit.
_ROUNDING = 1e-9


class Daylight(NamedTuple):
    """Of a solar plant, for each step."""

    is_dark: Bools
    #: Whether the sun is so low that its inverters may be off.
    is_dim: Bools


def assess(
    name: str,
    grid: TimeGrid,
    first: int,
    measured: ArrayLike,
    *,
    capacity: float | None = None,
    shown_capacity: float = 0.0,
    unavailable: Bools | None = None,
    coarse: Bools | None = None,
    other_unit: Bools | None = None,
    keep_flagged: bool = False,
    daylight: Daylight | None = None,
) -> Site:
    """Flag unbroken MW (NaN where missing) and derive the power to train on.

    Small negatives are flagged but used, as 0: leaving them out would remove the calms. Other
    flagged steps are left out, or with `keep_flagged` clipped to [0, capacity] and used. A `coarse`
    step has only its share of a longer reading, so it is never a target.

    A solar plant's nights are 0, whatever was read in them, and whether or not anything was.
    """
    series = np.array(measured, dtype=np.float64)
    series[np.isinf(series)] = np.nan
    present = ~np.isnan(series)
    readings = series[present]  # Runs carry on across gaps.
    unavailable, coarse, other_unit = (
        np.zeros_like(present) if x is None else x for x in (unavailable, coarse, other_unit)
    )
    if capacity is None:
        credible = np.where(other_unit[present], 0.0, readings)
        limit, out_of_range = _infer_capacity(credible, grid, shown_capacity)
    else:
        limit = np.full(len(readings), float(capacity))
        out_of_range = _above(readings, (1 + TOLERANCE) * limit)
        out_of_range |= _above(-readings, TOLERANCE * limit)
    idle = ~_above(readings, IDLE * limit)
    is_out = _run_length(idle) >= grid.steps(OUTAGE)
    is_frozen = ~idle & _is_frozen(readings, limit, grid)
    if daylight:
        is_lit = ~daylight.is_dim[present]
        is_out = np.zeros_like(idle)
        is_out[is_lit] = _run_length(idle[is_lit]) >= grid.steps(OUTAGE_IN_DAYLIGHT)
        is_frozen &= ~(
            is_lit & (readings >= CLIPPING * np.maximum.accumulate(readings * ~out_of_range))
        )
    problems = {
        "unavailable": unavailable[present],
        "unit_change": other_unit[present],
        "out_of_range": out_of_range,
        "outage": is_out,
        "frozen": is_frozen,
        "coarse": coarse[present],
        "negative": readings < 0,
    }
    code = FLAGS.index
    flags = np.full(len(series), code("missing"), dtype=np.uint8)
    flags[present] = np.select(list(problems.values()), list(map(code, problems)), code("ok"))

    known_capacity = np.append(capacity or 0.0, limit)[np.cumsum(present)]
    is_sound = (flags == code("ok")) | (flags == code("negative"))
    usable = present & ~coarse & ~other_unit if keep_flagged else is_sound
    power = np.where(usable, np.clip(series, 0, known_capacity), np.nan)
    if daylight:
        is_night = daylight.is_dark | (daylight.is_dim & ~present)
        flags[is_night], power[is_night] = code("night"), 0.0
    return Site(name, grid, first, series, flags, power, known_capacity)


def doubt_about_unit(measured: Floats, capacity: float) -> str | None:
    """A sentence for the user if the readings, taken together, do not fit the stated capacity."""
    readings = measured[~np.isnan(measured)]
    over = np.mean(_above(readings, np.array((1 + TOLERANCE) * capacity)))
    highest = readings.max()
    if over > 0.02:
        finding = f"{over:.0%} of the readings exceed the capacity of {capacity:g} MW"
    elif 0 < highest < 0.05 * capacity:
        finding = f"no reading reaches 5% of the capacity of {capacity:g} MW"
    else:
        return None
    return (
        f"{finding} (the highest is {highest:.4g} MW), so the unit looks wrong. "
        "Check --unit and --capacity."
    )


def over_capacity(site: Site, issue: int) -> Iterator[Notice]:
    """Forecasts stop at a stated capacity, so they are too low if recent readings exceed it."""
    if not (capacity := site.recording and site.recording.capacity):
        return
    for span, least, period in _OVER_CAPACITY:
        recent = slice(
            max(issue - site.grid.steps(span) - site.first, 0), max(issue - site.first, 0)
        )
        readings = site.measured[recent][~site.flagged("unit_change")[recent]]
        over = readings[_above(readings, np.array((1 + TOLERANCE) * capacity))]
        count = np.count_nonzero(~np.isnan(readings))
        if len(over) >= max(least * count, site.grid.steps(_HELD)):
            yield Notice.warning(
                Code.OVER_CAPACITY,
                f"{len(over) / count:.0%} of the readings of the last {period} exceed the "
                f"capacity of {capacity:g} MW, up to {over.max():.4g} MW. The forecast stops at "
                "the capacity. Check --capacity and --unit.",
            )
            return


def _above(values: Floats, threshold: Floats) -> Bools:
    return values > threshold * (1 + _ROUNDING)


def _run_length(holds: Bools) -> Ints:
    """For how many elements in a row, up to each one, the condition has held."""
    count = np.arange(1, len(holds) + 1)
    return count - np.maximum.accumulate(np.where(holds, 0, count))


def _repeats(readings: Floats) -> Bools:
    return np.abs(np.diff(readings, prepend=np.nan)) <= _ROUNDING * np.abs(readings)


def _is_frozen(readings: Floats, capacity: Floats, grid: TimeGrid) -> Bools:
    repeats = _repeats(readings)
    changes = np.where(repeats, np.nan, np.abs(np.diff(readings, prepend=np.nan)))
    resolution = np.fmin.accumulate(changes)
    needed = np.full(len(readings), grid.steps(FROZEN))
    for rounding, longer in FROZEN_IF_ROUNDED:
        needed[_above(resolution, rounding * capacity)] = grid.steps(longer)
    needed[_above(readings, FULL_OUTPUT * capacity)] = grid.steps(FROZEN_AT_FULL_OUTPUT)
    return _run_length(repeats) + 1 >= needed


def _infer_capacity(readings: Floats, grid: TimeGrid, shown: float) -> tuple[Floats, Bools]:
    """The highest credible reading so far (0 until one is positive), and the incredible ones."""
    telling = (readings > 0) & ~_repeats(readings)  # A stuck error code holds no level.
    seen = np.cumsum(telling)
    lowest = pd.Series(readings[telling]).rolling(grid.steps(_HELD)).min()
    level = np.append(0.0, lowest.cummax().fillna(0))[seen]
    if shown:
        level, seen = np.maximum(level, shown), seen + grid.steps(_WEEK) + 1

    first_day, mature = seen <= grid.per_day, seen > grid.steps(_WEEK)
    spike = ~first_day & _above(readings, np.where(mature, _SPIKE, _WILD_SPIKE) * level)
    capacity = np.maximum.accumulate(np.where(spike | first_day, 0.0, np.maximum(readings, 0)))
    # The first day is taken on trust, and judged again once there is a level to judge it by.
    trusted = np.maximum(readings[first_day], 0)
    ranked = np.sort(np.append(trusted, 0.0))
    credible = ranked[np.searchsorted(ranked, _WILD_SPIKE * (1 + _ROUNDING) * level, "right") - 1]
    credible[first_day] = np.maximum.accumulate(trusted)
    capacity = np.maximum(capacity, credible).clip(shown)

    far_below_zero = _above(-readings, np.where(mature, TOLERANCE, 1.0) * capacity)
    return capacity, spike | (~first_day & far_below_zero)
