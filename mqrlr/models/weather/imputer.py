"""How the weather's columns vary together, so that those present can stand in for those absent."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.sun import clear_ghi
from mqrlr.core.time_options import DAY
from mqrlr.core.variable import Quantity
from mqrlr.core.weather import AIR_DENSITY, Weather

_SPAN, _MOST_SAMPLES = 365 * DAY, 2000
_STANDARD_DENSITY = 1.225
#: The belief that providers are equally good counts as this many readings.
_EQUAL_ROWS = 50
#: W/m² that keep a ratio to the clear sky finite at dawn.
_DIM = 30.0


@dataclass(frozen=True, eq=False)
class WeatherImputer:
    names: list[str]
    speeds: list[str]
    #: The leading column of each of the site's own providers.
    hubs: list[str]
    mean: Floats
    covariance: Floats
    #: Of each name.
    quantities: list[str]
    #: Of each of the `hubs`, by how well it has foreseen the power.
    weights: Floats

    @classmethod
    def estimate(cls, history: History) -> Self | None:
        """None if there is no forecast at all. A column that has never had a value is left out."""
        weather, grid = history.weather, history.grid
        if weather is None:
            return None
        first = min(
            max(history.first, history.issue - grid.steps(_SPAN)), history.issue - grid.per_day
        )
        steps = np.arange(first, history.issue + grid.per_day, grid.per_hour)
        steps = steps[:: len(steps) // _MOST_SAMPLES | 1]
        columns = weather.newest(np.minimum(steps, history.issue), steps)
        columns = {name: x for name, x in columns.items() if not np.isnan(x).all()}
        if not (hubs := [runs.leading for runs in weather.of_the_site if runs.leading in columns]):
            return None
        values = np.array(list(columns.values()))
        mean, known = np.nanmean(values, axis=1), (~np.isnan(values)).astype(float)
        centred = np.nan_to_num(values - mean[:, None])
        covariance = centred @ centred.T / np.maximum(known @ known.T, 1)
        speeds = [name for runs in weather.providers for name in runs.speeds if name in columns]
        quantities = [weather.variables[name].quantity.value for name in columns]
        weights = _weights(history, steps, {name: columns[name] for name in hubs})
        return cls(list(columns), speeds, hubs, mean, covariance, quantities, weights)

    @property
    def directions(self) -> list[str]:
        """The sine and the cosine of the first direction, if there is one."""
        pairs = zip(self.names, self.quantities, strict=True)
        return [name for name, quantity in pairs if quantity == Quantity.DIRECTION][:2]

    def leads_with(self, quantity: Quantity) -> bool:
        return self.quantities[self.names.index(self.hubs[0])] == quantity

    def height_in(self, weather: Weather) -> float | None:
        """That of the wind which gets the power curve."""
        known = [weather.variables[name] for name in self.hubs if name in weather.variables]
        return known[0].height if known else None

    def read(self, weather: Weather, issues: Ints, valid: Ints) -> Floats:
        """(names, ...) as known at `issues`; NaN where none of the site's own providers had any."""
        newest, unknown = weather.newest(issues, valid), np.full(np.shape(issues + valid), np.nan)
        values = np.array([newest.get(x, unknown).ravel() for x in self.names])
        absent = np.isnan(values)
        is_covered = ~absent[self.rows_of(self.hubs)].all(axis=0)
        values[:, ~is_covered] = np.nan
        if (partial := np.flatnonzero(is_covered & absent.any(axis=0))).size:
            packed = np.ascontiguousarray(np.packbits(absent[:, partial], axis=0).T)
            kinds = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
            for kind in range(kinds.max() + 1):
                of_kind = partial[kinds == kind]
                values[:, of_kind] = self._impute(values[:, of_kind])
        return values.reshape(-1, *unknown.shape)

    def hub_speed(self, values: Floats) -> Floats:
        """The providers' mean, as the speed that carries as much power in standard air."""
        speed = self.of_the_providers(values)
        if AIR_DENSITY in self.names:
            speed = speed * np.cbrt(values[self.names.index(AIR_DENSITY)] / _STANDARD_DENSITY)
        return speed

    def leading(self, weather: Weather, issues: Ints, valid: Ints) -> Floats:
        """The providers' mean of the hub's wind, or of the irradiance, as they give it."""
        return self.of_the_providers(self.read(weather, issues, valid))

    def rows_of(self, names: list[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    def of_the_providers(self, values: Floats) -> Floats:
        mean: Floats = (values[self.rows_of(self.hubs)].T @ self.weights).T
        return mean

    def _impute(self, values: Floats) -> Floats:
        """The conditional means of a normal distribution. All columns lack the same rows."""
        absent, spread = np.isnan(values[:, 0]), np.sqrt(np.diag(self.covariance)) + 1e-9
        correlation = self.covariance / np.outer(spread, spread)
        among_present = correlation[np.ix_(~absent, ~absent)] + 0.02 * np.eye(np.sum(~absent))
        slopes = np.linalg.lstsq(among_present, correlation[np.ix_(~absent, absent)])[0].T
        scores = ((values - self.mean[:, None]) / spread[:, None])[~absent]
        values[absent] = self.mean[absent, None] + spread[absent, None] * (slopes @ scores).clip(
            -5, 5
        )
        return values


def _weights(history: History, steps: Ints, hubs: dict[str, Floats]) -> Floats:
    """Non-negative least squares, so that a poor provider cannot spoil a good one."""
    equal = np.full(len(hubs), 1 / len(hubs))
    if len(hubs) == 1 or not history.usable.size:
        return equal
    from scipy.optimize import nnls

    is_past = (steps >= history.first) & (steps < history.issue)
    values = np.transpose(list(hubs.values()))[is_past]
    if history.dark.size and history.position:  # The power is a clear-sky index.
        values /= clear_ghi(history.position, history.grid, steps[is_past])[:, None] + _DIM
    rows = np.column_stack([values, history.power[steps[is_past] - history.first]])
    rows = rows[~np.isnan(rows).any(axis=1)]
    if len(rows) < _EQUAL_ROWS:
        return equal
    rows -= rows.mean(axis=0)
    slopes = nnls(rows[:, :-1], rows[:, -1] / history.capacity)[0] + 1e-12
    trust = len(rows) / (len(rows) + _EQUAL_ROWS)
    weights: Floats = (trust * slopes / slopes.sum() + (1 - trust) * equal).round(6)
    return weights
