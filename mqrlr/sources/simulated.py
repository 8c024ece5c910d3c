"""A made-up farm, for the demo and the tests: wind with a daily cycle, through a power curve."""

from itertools import accumulate

import numpy as np
import pandas as pd

from mqrlr.core.arrays import Floats

SIMULATED_SITE = "Simulated farm"
SIMULATED_CAPACITY = 50.0

_CUT_IN, _RATED = 3.0, 12.5  # m/s


def simulate_farm(hours: int = 2400, seed: int = 0) -> pd.Series:
    """Simulated hourly MW of a 50 MW farm from 2025-01-01 UTC, with calms and full output."""
    rng = np.random.default_rng(seed)
    times = pd.date_range("2025-01-01", periods=hours, freq="h", tz="UTC", name="time")
    weather_systems = _red_noise(rng, hours, memory=0.97)
    gusts = _red_noise(rng, hours, memory=0.6) * np.exp(0.4 * _red_noise(rng, hours, memory=0.9))
    sea_breeze = np.cos(2 * np.pi * (np.arange(hours) - 16) / 24)
    speed = 8.0 + 2.3 * weather_systems + 0.6 * gusts + 1.5 * sea_breeze
    ramp = np.clip((speed - _CUT_IN) / (_RATED - _CUT_IN), 0, 1)
    power = SIMULATED_CAPACITY * ramp**2 * (3 - 2 * ramp)
    return pd.Series(power.round(3), times, name=SIMULATED_SITE)


def _red_noise(rng: np.random.Generator, hours: int, memory: float) -> Floats:
    shocks = rng.standard_normal(hours) * np.sqrt(1 - memory**2)
    return np.array(list(accumulate(shocks, lambda last, shock: memory * last + shock)))
