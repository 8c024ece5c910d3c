"""The covariates of the boosted forest: those that contest winners gave their trees."""

from typing import NamedTuple, Self

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats, fill_nan
from mqrlr.core.variable import Quantity
from mqrlr.models.covariates import Columns, known_mean, lags
from mqrlr.models.physics import solar
from mqrlr.models.physics.kinds import physics_of
from mqrlr.models.plus.curve import RECENT, recent_errors
from mqrlr.models.samples import Samples
from mqrlr.models.weather.outlook import HOURS_AROUND, NOW

_HOURS_AROUND = np.arange(-4, 5)
_BINS = 20


class SimpleCurve(NamedTuple):
    """The mean share of capacity by the forecast wind, or the forecast light on the panels."""

    forecasts: Floats
    shares: Floats

    @classmethod
    def fit(cls, history: History) -> Self:
        forecast, share = _forecast_of_each_step(history, 0), history.power / history.capacity
        known = np.flatnonzero(~np.isnan(forecast + share))
        if len(known) < _BINS:
            raise FitError("Past weather forecasts are too few to learn from.")
        bins = np.array_split(known[np.argsort(forecast[known], kind="stable")], _BINS)
        return cls(*(np.array([x[rows].mean() for rows in bins]) for x in (forecast, share)))

    def recent_errors(self, samples: Samples) -> Columns:
        """Those that MQR-LR+ has of its own curve."""
        history = samples.history
        first = max(int(samples.origin.min()) - history.grid.steps(RECENT), 0)
        errors = history.power / history.capacity
        errors[first:] -= np.interp(_forecast_of_each_step(history, first), *self)
        return recent_errors(errors, samples)


def _forecast_of_each_step(history: History, first: int) -> Floats:
    assert history.weather is not None
    steps, provider = (
        history.first + np.arange(first, len(history.power)),
        history.weather.of_the_site[0],
    )
    forecast = history.weather.newest(steps, steps)[provider.leading]
    return forecast if history.plant.wind else solar.index_on_panels(history, steps, forecast)


def from_power(samples: Samples) -> Columns:
    """Levels are given less the last value, as the target is."""
    grid, last = samples.grid, samples.last
    recent = samples.recent(grid.per_day + 1)
    change = -np.diff(recent)
    columns = lags(6, samples) | {"last change": change[:, 0], "change before": change[:, 1]}
    columns |= _clock(samples) | physics_of(samples.history).from_the_clock(samples)
    for hours in (3, 6, 24):
        columns[f"mean change, {hours} h"] = known_mean(np.abs(change[:, : hours * grid.per_hour]))
    for hours in (1, 3, 6, 12, 24, 72, 168)[grid.per_hour == 1 :]:
        columns[f"mean, {hours} h"] = samples.recent_mean(hours * grid.per_hour) - last
    for hours in (6, 24):
        span = recent[:, : hours * grid.per_hour]
        columns[f"highest, {hours} h"] = np.fmax.reduce(span, axis=1) - last
        columns[f"lowest, {hours} h"] = np.fmin.reduce(span, axis=1) - last
    at_hour = samples.days_back(28)
    to_hour = at_hour - samples.days_back(28, samples.lead)
    for days in (1, 3, 7, 14, 28):
        columns[f"mean at this hour, {days} d"] = known_mean(at_hour[:, :days], last) - last
        columns[f"mean change to this hour, {days} d"] = known_mean(to_hour[:, :days], 0.0)
    return columns


def from_weather(samples: Samples) -> Columns:
    history, grid = samples.history, samples.grid
    columns = _of_the_wind(samples) if history.plant.wind else {}
    columns |= _of_the_sun(samples) if history.plant.solar else {}
    columns |= lags(3, samples)
    columns |= {f"mean, {x} d": samples.recent_mean(x * grid.per_day) for x in (1, 14)}
    if history.exogenous:
        others_last = np.hstack([samples.recent(1, x) for x in history.exogenous.values()])
        columns["last mean of the other columns"] = known_mean(others_last, samples.last)
    season = 2 * np.pi * samples.valid / (365.25 * grid.per_day)
    waves = {"season, sine": np.sin(season), "season, cosine": np.cos(season)}
    return columns | _clock(samples) | waves | {"lead": samples.lead.astype(float)}


def _of_the_sun(samples: Samples) -> Columns:
    """Those that MQR-LR+ has."""
    history, weather = samples.history, samples.history.weather
    assert weather is not None
    hours = samples.valid[:, None] + HOURS_AROUND * history.grid.per_hour
    around = weather.newest(samples.issue[:, None], hours)
    around = {name: fill_nan(x, x[:, [NOW]]) for name, x in around.items()}
    quantities = {name: variable.quantity for name, variable in weather.variables.items()}
    return solar.from_forecasts(around, quantities, history, samples.valid) | solar.from_the_sun(
        samples
    )


def _of_the_wind(samples: Samples) -> Columns:
    """The first speed is the site's own. The others are other heights', and the neighbours'."""
    history, grid = samples.history, samples.grid
    assert history.weather is not None
    issue, valid = samples.issue, samples.valid
    around = history.weather.newest(issue[:, None], valid[:, None] + _HOURS_AROUND * grid.per_hour)
    now, provider = len(_HOURS_AROUND) // 2, history.weather.of_the_site[0]
    columns = {name: values[:, now] for name, values in around.items()}
    speed = around[provider.leading]
    speed = fill_nan(speed, speed[:, [now]])
    for name in provider.named(Quantity.DIRECTION):
        columns[f"{name} x speed"] = columns[name] * speed[:, now]
    columns |= {f"speed, {x:+} h": speed[:, now + x] for x in _HOURS_AROUND if x}
    for reach in (1, 2, 4):
        span = speed[:, now - reach : now + reach + 1]
        columns[f"speed, mean of {2 * reach + 1} h"] = span.mean(axis=1)
    previous = history.weather.newest(history.weather.last_arrival(issue) - 1, valid)[
        provider.leading
    ]
    columns["speed in the previous run"] = fill_nan(previous, speed[:, now])
    at_issue = history.weather.newest(issue, issue)[provider.leading]
    columns["change in speed"] = np.nan_to_num(speed[:, now] - at_issue)
    return columns


def _clock(samples: Samples) -> Columns:
    grid = samples.grid
    angle = 2 * np.pi * (samples.valid % grid.per_day) / grid.per_day
    place = {"place in the hour": (samples.valid % grid.per_hour).astype(float)}
    return {"sine": np.sin(angle), "cosine": np.cos(angle)} | (place if grid.per_hour > 1 else {})
