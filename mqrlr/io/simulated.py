"""A made-up wind farm, solar plant and market, for the demo and the tests."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pandas as pd

from mqrlr.core.coordinates import Coordinates
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.sun import clear_ghi
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import MINUTE

SIMULATED_SITE = "Simulated farm"
SIMULATED_CAPACITY = 50.0
#: Flat panels in Andalusia.
SIMULATED_SOLAR, SIMULATED_PEAK = "Simulated solar plant", 30.0
SIMULATED_PLACE = Coordinates(37.4, -5.6)

_CUT_IN, _RATED = 3.0, 12.5  # m/s
_RUN_HOURS = 66


def simulate_farm(hours: int = 2400, seed: int = 0) -> pd.Series:
    """Simulated hourly MW of a 50 MW farm from 2025-01-01 UTC, with calms and full output.

    Parameters
    ----------
    hours
        The length of the series.
    seed
        Of the random numbers.

    Returns
    -------
    Series
        (hours,), indexed by time.

    Examples
    --------
    >>> simulate_farm(48).shape
    (48,)
    """
    rng = np.random.default_rng(seed)
    times = pd.date_range("2025-01-01", periods=hours, freq="h", tz="UTC", name="time")
    weather_systems = _red_noise(rng, hours, memory=0.97)
    gusts = _red_noise(rng, hours, memory=0.6) * np.exp(0.4 * _red_noise(rng, hours, memory=0.9))
    sea_breeze = np.cos(2 * np.pi * (np.arange(hours) - 16) / 24)
    speed = 8.0 + 2.3 * weather_systems + 0.6 * gusts + 1.5 * sea_breeze
    return pd.Series(_power(speed), times, name=SIMULATED_SITE)


class Operation(NamedTuple):
    """Tables as `--weather-file` and `--outages` take them."""

    power: pd.Series
    weather: pd.DataFrame
    outages: pd.DataFrame


def simulate_operation(now: pd.Timestamp, days: int = 75, seed: int = 0) -> Operation:
    """Quarter-hours up to `now`, two weather runs a day, and an outage on the next day."""
    rng, hour, quarter = np.random.default_rng(seed), pd.Timedelta("1h"), pd.Timedelta("15min")
    start = now.floor("D") - pd.Timedelta(days=days)
    hours = pd.date_range(start, now + (_RUN_HOURS + 1) * hour, freq=hour)
    wind = 8.0 + 2.6 * np.convolve(_red_noise(rng, len(hours), 0.97), np.ones(5) / 5, "same")
    wind += np.cos(2 * np.pi * (hours.hour.to_numpy() - 16) / 24)
    unforeseen, lead, runs = 0.8 * _red_noise(rng, len(hours), 0.8), np.arange(_RUN_HOURS), []
    for first in range(0, (now - start) // hour + 1, 12):
        speed = wind[first + lead] + (0.3 + lead / 60) * _red_noise(rng, len(lead), 0.9)
        times = {"issue_time": hours[first], "valid_time": hours[first + lead]}
        runs.append(pd.DataFrame(times | {"wind_speed_100m (m/s)": speed.clip(0).round(2)}))

    quarters = pd.date_range(start, now.floor(quarter), freq=quarter, inclusive="left", name="time")
    felt = np.interp(np.arange(len(quarters)) / 4 - 0.375, np.arange(len(hours)), wind + unforeseen)
    power = pd.Series(_power(felt + 0.3 * _red_noise(rng, len(quarters), 0.6)), quarters)
    down = now.floor("D") + 32 * hour
    outage = {"start": down, "end": down + 8 * hour, "available_mw": 0.4 * SIMULATED_CAPACITY}
    return Operation(power.rename(SIMULATED_SITE), pd.concat(runs), pd.DataFrame([outage]))


def simulate_solar(
    now: pd.Timestamp, days: int = 75, seed: int = 1
) -> tuple[pd.Series, pd.DataFrame]:
    """A solar plant's quarter-hours up to `now`, and two runs of irradiance a day."""
    rng, quarters = np.random.default_rng(seed), TimeGrid(15 * MINUTE)
    first = TimeGrid().index(now.floor("D")) - 24 * days
    hours = np.arange(first, TimeGrid().index(now) + _RUN_HOURS + 2)
    clearness, lead, runs = _red_noise(rng, len(hours), 0.94), np.arange(_RUN_HOURS), []
    for start in range(0, len(hours) - _RUN_HOURS - 1, 12):
        seen = clearness[start + lead] + (0.2 + lead / 150) * _red_noise(rng, len(lead), 0.9)
        ghi = _clear_sky_index(seen) * clear_ghi(SIMULATED_PLACE, TimeGrid(), hours[start + lead])
        valid = TimeGrid().times(hours[start + lead])
        runs.append(
            pd.DataFrame({"issue_time": valid[0], "valid_time": valid, "ghi": ghi.round(1)})
        )

    steps = np.arange(4 * first, quarters.index(now))
    felt = np.interp(steps / 4 - 0.375, hours, clearness) + 0.45 * _red_noise(rng, len(steps), 0.8)
    light = _clear_sky_index(felt) * clear_ghi(SIMULATED_PLACE, quarters, steps) / 1000
    times = quarters.times(steps).rename("time")
    power = pd.Series((SIMULATED_PEAK * light).round(3), times, name=SIMULATED_SOLAR)
    return power, pd.concat(runs)


def simulate_prices(now: pd.Timestamp, days: int = 75, seed: int = 2) -> pd.DataFrame:
    """Hourly, under two prices. The system is short more often than long, and then dearer."""
    rng, start = np.random.default_rng(seed), now.floor("D") - pd.Timedelta(days=days)
    times = pd.date_range(start, now.floor("h"), freq="h", inclusive="left")
    peaks = -np.cos(4 * np.pi * (times.hour.to_numpy() - 1) / 24)
    day_ahead = 70 + 18 * peaks + 20 * _red_noise(rng, len(times), 0.97)
    shortage = 8 + 30 * _red_noise(rng, len(times), 0.7)
    prices = {"price_day_ahead": day_ahead, "price_up": day_ahead + shortage.clip(0)}
    prices["price_down"] = day_ahead + shortage.clip(max=0)
    return pd.DataFrame(prices, times.rename("time")).round(2).reset_index()


def _clear_sky_index(clearness: Floats) -> Floats:
    index: Floats = 0.15 + 0.8 / (1 + np.exp(-2.5 * clearness - 1))
    return index


def _power(speed: Floats) -> Floats:
    ramp = np.clip((speed - _CUT_IN) / (_RATED - _CUT_IN), 0, 1)
    return np.round(SIMULATED_CAPACITY * ramp**2 * (3 - 2 * ramp), 3)


def _red_noise(rng: np.random.Generator, hours: int, memory: float) -> Floats:
    shocks = rng.standard_normal(hours) * np.sqrt(1 - memory**2)
    return np.array(list(accumulate(shocks, lambda last, shock: memory * last + shock)))
