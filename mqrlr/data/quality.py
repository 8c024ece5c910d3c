"""Flag bad hours, using only what was known at the time.

Element t of every result depends on hours up to t alone, so a backtest sees what a live forecast
would have seen: a frozen run or an outage is flagged from the hour when it becomes recognisable.
Every threshold is a share of the capacity, so the unit does not matter.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mqrlr.arrays import Bools, Floats, Ints
from mqrlr.data.site import Site

#: Readings this far outside [0, capacity] are the farm's own consumption or a generous rating.
TOLERANCE = 0.05
#: Below this the farm stands still. Calms do that too, but seldom for a whole day.
IDLE = 0.005
OUTAGE_HOURS = 24
FROZEN_HOURS = 6
#: Coarse readings repeat by chance. Pairs of a resolution and the hours that it takes instead.
FROZEN_HOURS_IF_COARSE = ((0.004, 12), (0.04, 24))
#: A storm holds a farm at its limit, to the last digit.
FULL_OUTPUT = 0.9
FROZEN_HOURS_AT_FULL_OUTPUT = 72

# With no stated capacity, a spike is a multiple of the highest level held for three readings.
# A young series has not shown its range, so nothing is a spike on the first day, and little is
# in the first week.
_FIRST_DAY, _FIRST_WEEK = 24, 168
_WILD_SPIKE, _SPIKE = 10.0, 2.0
# Lets a reading that sits on a threshold fall on the same side in every unit.
_ROUNDING = 1e-9


def assess(
    name: str,
    first_hour: int,
    measured: ArrayLike,
    *,
    capacity: float | None = None,
    unavailable: ArrayLike | None = None,
    keep_flagged: bool = False,
    columns: Mapping[str, Floats] | None = None,
) -> Site:
    """Flag unbroken hourly MW (NaN where missing) and derive the power to train on.

    Small negatives are flagged but used, as 0: leaving them out would remove the calms. Other
    flagged hours are left out, or with `keep_flagged` clipped to [0, capacity] and used.
    """
    hourly = np.array(measured, dtype=np.float64)
    hourly[np.isinf(hourly)] = np.nan
    present = ~np.isnan(hourly)
    readings = hourly[present]  # Runs carry on across gaps.
    if capacity is None:
        limit, out_of_range = _infer_capacity(readings)
    else:
        limit = np.full(len(readings), float(capacity))
        out_of_range = _above(readings, (1 + TOLERANCE) * limit)
        out_of_range |= _above(-readings, TOLERANCE * limit)
    idle = ~_above(readings, IDLE * limit)
    excluded = np.zeros(len(hourly), bool) if unavailable is None else np.asarray(unavailable, bool)
    problems = {
        "unavailable": excluded[present],
        "out_of_range": out_of_range,
        "outage": _run_length(idle) >= OUTAGE_HOURS,
        "frozen": ~idle & _frozen(readings, limit),
        "negative": readings < 0,
    }
    flags = np.full(len(hourly), "missing", dtype="U12")
    flags[present] = np.select(list(problems.values()), list(problems), default="ok")

    known_capacity = np.append(capacity or 0.0, limit)[np.cumsum(present)]
    usable = present if keep_flagged else np.isin(flags, ("ok", "negative"))
    power = np.where(usable, np.clip(hourly, 0, known_capacity), np.nan)
    return Site(name, first_hour, hourly, flags, power, known_capacity, dict(columns or {}))


def doubt_about_unit(measured: Floats, capacity: float) -> str | None:
    """A sentence for the user if the readings, taken together, do not fit the stated capacity."""
    readings = measured[~np.isnan(measured)]
    over = np.mean(_above(readings, np.array((1 + TOLERANCE) * capacity)))
    highest = readings.max()
    if over > 0.02:
        finding = f"{over:.0%} of the hours exceed the capacity of {capacity:g} MW"
    elif 0 < highest < 0.05 * capacity:
        finding = f"no hour reaches 5% of the capacity of {capacity:g} MW"
    else:
        return None
    return (
        f"{finding} (the highest is {highest:.4g} MW), so the unit looks wrong. "
        "Check --unit and --capacity."
    )


def _above(values: Floats, threshold: Floats) -> Bools:
    return values > threshold * (1 + _ROUNDING)


def _run_length(holds: Bools) -> Ints:
    """For how many elements in a row, up to each one, the condition has held."""
    count = np.arange(1, len(holds) + 1)
    return count - np.maximum.accumulate(np.where(holds, 0, count))


def _repeats(readings: Floats) -> Bools:
    return np.abs(np.diff(readings, prepend=np.nan)) <= _ROUNDING * np.abs(readings)


def _frozen(readings: Floats, capacity: Floats) -> Bools:
    repeats = _repeats(readings)
    changes = np.where(repeats, np.nan, np.abs(np.diff(readings, prepend=np.nan)))
    resolution = np.fmin.accumulate(changes)
    hours = np.full(len(readings), FROZEN_HOURS)
    for coarseness, longer in FROZEN_HOURS_IF_COARSE:
        hours[_above(resolution, coarseness * capacity)] = longer
    hours[_above(readings, FULL_OUTPUT * capacity)] = FROZEN_HOURS_AT_FULL_OUTPUT
    return _run_length(repeats) + 1 >= hours


def _infer_capacity(readings: Floats) -> tuple[Floats, Bools]:
    """The highest credible reading so far (0 until one is positive), and the incredible ones."""
    telling = (readings > 0) & ~_repeats(readings)  # A stuck error code holds no level.
    seen = np.cumsum(telling)
    held = pd.Series(readings[telling]).rolling(3).min().cummax().fillna(0).to_numpy()
    level = np.append(0.0, held)[seen]

    first_day, mature = seen <= _FIRST_DAY, seen > _FIRST_WEEK
    spike = ~first_day & _above(readings, np.where(mature, _SPIKE, _WILD_SPIKE) * level)
    capacity = np.maximum.accumulate(np.where(spike | first_day, 0.0, np.maximum(readings, 0)))
    # The first day is taken on trust, and judged again once there is a level to judge it by.
    trusted = np.maximum(readings[first_day], 0)
    ranked = np.sort(np.append(trusted, 0.0))
    credible = ranked[np.searchsorted(ranked, _WILD_SPIKE * (1 + _ROUNDING) * level, "right") - 1]
    credible[first_day] = np.maximum.accumulate(trusted)
    capacity = np.maximum(capacity, credible)

    far_below_zero = _above(-readings, np.where(mature, TOLERANCE, 1.0) * capacity)
    return capacity, spike | (~first_day & far_below_zero)
