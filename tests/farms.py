"""Small made-up farms, and settings under which every model runs in a moment."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from mqrlr import simulate_farm
from mqrlr.core.time_grid import TimeGrid
from mqrlr.data.flags import assess
from mqrlr.models.forecaster import Setup
from mqrlr.models.registry import MODELS
from mqrlr.scenarios.draws import standard_normals, stratify
from mqrlr.spec.model import ModelSpec

CAPACITY = 50.0
HOURLY = TimeGrid()
FIRST_HOUR = HOURLY.index(pd.Timestamp("2025-01-01", tz="UTC"))
SMALL = {"window": 240, "lags": 6, "quantiles": (0.05, 0.25, 0.5, 0.75, 0.95)}
SMALL_FLAGS = ["--window", "240", "--lags", "6", "--quantiles", "0.05,0.25,0.5,0.75,0.95"]


def farm(hours=500, seed=0, name="farm"):
    return simulate_farm(hours, seed).rename(name)


def fine_farm(days=20, step="15min", seed=0, start="2025-01-01", name="farm"):
    """The simulated farm between its hours, with gusts of its own at each step."""
    times = pd.date_range(
        start, periods=days * (pd.Timedelta("1D") // pd.Timedelta(step)), freq=step, tz="UTC"
    )
    hours = (times - times[0]) / pd.Timedelta("1h")
    smooth = np.interp(hours, np.arange(24 * days), farm(24 * days, seed))
    gusts = lfilter([1], [1, -0.7], np.random.default_rng(seed).normal(0, 0.7, len(times)))
    return pd.Series((smooth + gusts).clip(0, CAPACITY), times.rename("time"), name=name)


def site_of(power, capacity=CAPACITY, columns=None, **options):
    site = assess("farm", HOURLY, FIRST_HOUR, np.asarray(power), capacity=capacity, **options)
    return replace(site, columns=columns or {})


def history_of(power, capacity=CAPACITY, **options):
    return site_of(power, capacity, **options).history(FIRST_HOUR + len(power))


def uniforms(steps, scenarios=400):
    return stratify(standard_normals(0, 0, "test", scenarios, steps))


def fitted(model, history, steps=4, longest_gap=0, **options):
    setup = Setup(ModelSpec(**SMALL | options), history.grid, steps, longest_gap)
    kind = MODELS[model].forecaster
    penalties = [(history.capacity / 50, 0.1)]
    forecaster = kind.create(setup, kind.candidates(history, setup, penalties)[0])
    forecaster.fit(history)
    return forecaster


def windy_table(hours=700, seed=0):
    """Power that follows a wind forecast, which past power says little about."""
    rng = np.random.default_rng(seed)
    speed = np.abs(7 + 6 * np.convolve(rng.normal(size=hours + 3), np.ones(4) / 4, "valid"))
    angle = rng.uniform(0, 2 * np.pi, hours)
    power = CAPACITY * np.clip((speed + rng.normal(0, 0.4, hours) - 3) / 9, 0, 1) ** 2
    times = pd.date_range("2025-01-01", periods=hours, freq="h", tz="UTC", name="time")
    columns = {"power": power, "u100": speed * np.sin(angle), "v100": speed * np.cos(angle)}
    return pd.DataFrame(columns, times)
