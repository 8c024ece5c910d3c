"""Covariates from weather forecasts: speeds, directions and the terms of a power curve."""

import numpy as np

from mqrlr.core.arrays import Bools, Floats
from mqrlr.models.covariates import Columns, Samples, known_mean
from mqrlr.prepare.weather.wind_columns import speeds_and_others

# A forecast is often right about the wind and wrong about its hour, so the hours around count.
_AROUND = np.arange(-6, 7)
_NOW = 6
_SPEEDS_IN_DETAIL = 1
# In m/s: roughly where turbines start, climb fastest, and reach their rating.
_POWER_CURVE = ((3.0, 7.0), (7.0, 10.0), (10.0, 13.0))


def has_weather(samples: Samples) -> Bools:
    """Whether a forecast of each sample's step existed when the sample was issued."""
    if samples.history.weather is None:
        return np.zeros(len(samples.lead), dtype=bool)
    columns = samples.history.weather.newest(samples.issue, samples.valid)
    return ~np.isnan(next(iter(columns.values())))


def weather(samples: Samples) -> Columns:
    """Every column at the step, and the first speed in detail: name the hub's height first."""
    forecasts = samples.history.weather
    assert forecasts is not None
    # Many samples ask the same of the same forecast, so each distinct question is answered once.
    issued = forecasts.last_issue(samples.issue)
    questions = issued * (samples.valid.max() + 1) + samples.valid
    _, distinct, place = np.unique(questions, return_index=True, return_inverse=True)
    issued, valid = issued[distinct], samples.valid[distinct]
    around = valid[:, None] + _AROUND * samples.history.grid.per_hour
    columns = _from_hours_around(forecasts.newest(issued[:, None], around))
    return {name: values[place] for name, values in columns.items()}


def _from_hours_around(around: Columns) -> Columns:
    speeds, others = speeds_and_others(around)
    columns = {name: values[:, _NOW] for name, values in (speeds | others).items()}
    for rank, (name, speed) in enumerate(speeds.items()):
        speed = np.where(np.isnan(speed), speed[:, [_NOW]], speed)
        columns[f"{name}, mean of 3 h"] = _mean(speed, 1)
        if rank < _SPEEDS_IN_DETAIL:
            columns |= _in_detail(name, speed)
    return columns


def _in_detail(name: str, speed: Floats) -> Columns:
    columns = {f"{name}, {shift:+} h": speed[:, _NOW + shift] for shift in (-3, -2, 1, 2, 3)}
    columns |= {f"{name}, mean of {2 * reach + 1} h": _mean(speed, reach) for reach in (3, 6)}
    columns[f"{name}, spread over 7 h"] = speed[:, _NOW - 3 : _NOW + 4].std(axis=1)
    for low, high in _POWER_CURVE:
        columns[f"{name}, from {low:g} to {high:g} m/s"] = _mean(speed, 1).clip(low, high)
    return columns


def _mean(values: Floats, reach: int) -> Floats:
    return known_mean(values[:, _NOW - reach : _NOW + reach + 1])
