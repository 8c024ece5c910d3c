"""A site's readings as money is settled on them. No flag for training has a say."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from mqrlr.core.numerics.arrays import Bools, Floats
from mqrlr.core.site import ASLEEP_BELOW, Readings, Site
from mqrlr.core.time_grid import TimeGrid
from mqrlr.data.time.resampling import JITTER
from mqrlr.market.periods import Periods, mean_over

#: A reading this many times the plant's size is an error code, or in another unit.
_GARBLED = 10


def meter_of(site: Site) -> Readings:
    """At their own step, in MW. One that is known to be no reading is infinite."""
    assert site.recording is not None
    power = site.recording.power
    is_garbled = np.abs(power.values) > _GARBLED * site.capacity[-1]
    if is_garbled.any():  # The capacity may be stated too small.
        is_garbled &= np.abs(power.values) > _GARBLED * np.median(power.values[power.values != 0])
    for start, end in site.recording.other_units:
        is_garbled |= (start <= power.starts) & (power.starts < end)
    return replace(power, values=np.where(is_garbled, np.inf, power.values))


def metered_power(meter: Readings, periods: Periods) -> Floats:
    """MW; NaN unless a period has all of its readings. A longer reading is spread evenly."""
    return mean_over(meter, periods, least_cover=1 - JITTER)


def is_asleep(site: Site, periods: Periods) -> Bools:
    """Where a solar plant's logger may be off, so that no reading means no output."""
    grid = TimeGrid(timedelta(seconds=periods.seconds))
    steps = (periods.starts // periods.seconds).astype(np.int64)
    return replace(site, grid=grid).is_dark(steps, ASLEEP_BELOW)


def delivered_power(site: Site, periods: Periods) -> Floats:
    """MW, as the meter has them, and 0 where it sleeps."""
    power = metered_power(meter_of(site), periods)
    return np.where(np.isfinite(power), power, np.where(is_asleep(site, periods), 0.0, np.nan))
