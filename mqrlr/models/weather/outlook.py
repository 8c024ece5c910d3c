"""The weather that forecasts rest on, with its gaps bridged, and the trust in each step."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mqrlr.core.numerics.arrays import Floats, Ints, fill_nan
from mqrlr.core.sun import clear_ghi
from mqrlr.core.time_options import HOUR
from mqrlr.core.variable import Quantity
from mqrlr.core.weather import Weather
from mqrlr.models.weather.imputer import WeatherImputer

#: A forecast is often right about the wind and wrong about its hour, so the hours around count.
HOURS_AROUND = np.arange(-6, 7)
NOW = 6

#: Hours from the nearest forecast at which trust has fallen to 1/e: between two, and past the last.
_BETWEEN, _BEYOND = 12.0, 3.0
_LEAST_TRUST = 0.03
#: Under this share of the clear sky's peak, a ratio to it is mostly noise.
_LIT = 0.3
_MARGIN = 24 * HOUR


@dataclass(frozen=True, eq=False)
class Outlook:
    """One case for each pair of an issue time and a step."""

    imputer: WeatherImputer
    valid: Ints
    #: (names, cases, hours around); NaN where there is no forecast.
    around: Floats
    #: The hub's speed in the run before, or else in this one.
    earlier_speed: Floats
    #: From the weather's own issue time.
    lead_hours: Floats
    #: 1 where a forecast exists, less in a gap, and 0 where nothing can be said.
    trust: Floats

    @classmethod
    def of(
        cls, imputer: WeatherImputer, weather: Weather, issues: Ints, valid: Ints, now: int
    ) -> Self:
        """Gaps are bridged in the newest outlook from `now` on. Nothing is learned from a gap."""
        hours = HOURS_AROUND * weather.grid.per_hour
        around = imputer.read(weather, issues[:, None], valid[:, None] + hours)
        lead, trust = weather.lead_hours(issues, valid), 1.0 - np.isnan(around[0, :, NOW])
        coming = np.flatnonzero((valid >= now) & (issues == issues.max()))
        if not trust[coming].all():
            margin = weather.grid.steps(_MARGIN)
            steps = np.arange(valid[coming].min() - margin, valid[coming].max() + margin + 1)
            values, leads, trusted = _bridge_gaps(imputer, weather, issues[coming[:1]], steps)
            place = valid[coming] - steps[0]
            around[:, coming] = values[:, place[:, None] + hours]
            lead[coming], trust[coming] = leads[place], trusted[place]
        around = fill_nan(around, around[..., [NOW]])
        earlier = imputer.hub_speed(imputer.read(weather, weather.last_arrival(issues) - 1, valid))
        earlier = fill_nan(earlier, imputer.hub_speed(around[..., NOW]))
        return cls(imputer, valid, around, earlier, lead, trust)

    @property
    def speed(self) -> Floats:
        """(cases, hours around) at the hub."""
        return self.imputer.hub_speed(self.around)


def _bridge_gaps(
    imputer: WeatherImputer, weather: Weather, issue: Ints, steps: Ints
) -> tuple[Floats, Floats, Floats]:
    """Values, leads and trust at each of the `steps`."""
    values, lead = imputer.read(weather, issue, steps), weather.lead_hours(issue, steps)
    known = np.flatnonzero(~np.isnan(values[0]))
    if not known.size:
        return values, lead, np.zeros(len(steps))
    place = np.arange(len(steps))
    following = np.searchsorted(known, place)
    to_next, from_last = (
        np.append(known, np.inf)[following] - place,
        place - np.append(-np.inf, known)[following],
    )
    hours = np.minimum(to_next, from_last) / weather.grid.per_hour
    is_between = (to_next + from_last) <= weather.grid.steps(_MARGIN) + 1
    trust = np.where(is_between, np.exp(-((hours / _BETWEEN) ** 2)), np.exp(-hours / _BEYOND))
    values = np.array([np.interp(place, known, x[known]) for x in values])
    lead, gaps = np.interp(place, known, lead[known]), np.setdiff1d(place, known)
    if coordinates := next(
        (runs.coordinates for runs in weather.of_the_site if runs.coordinates), None
    ):
        # A day that is missing lies between two nights, which say nothing of its light.
        clear = clear_ghi(coordinates, weather.grid, steps)
        lit = known[clear[known] > _LIT * clear.max()]
        for row, quantity in zip(values, imputer.quantities, strict=True):
            if lit.size and Quantity(quantity).follows_the_sun:
                row[gaps] = clear[gaps] * np.interp(gaps, lit, row[lit] / clear[lit])
    values[:, trust < _LEAST_TRUST] = np.nan
    return values, lead, np.where(trust < _LEAST_TRUST, 0.0, trust)
