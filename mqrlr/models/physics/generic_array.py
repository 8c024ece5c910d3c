"""The clear-sky index of a solar plant of which little is known, and how readings adjust it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.time_options import DAY
from mqrlr.core.variable import Quantity
from mqrlr.models.physics.solar import (
    FLOOR,
    HIGHEST_INDEX,
    USUAL_INDEX,
    clear_share,
    index_on_panels,
)
from mqrlr.models.samples import Samples
from mqrlr.models.weather.imputer import WeatherImputer
from mqrlr.models.weather.widening import skill_left

# From six plants in Canberra and Hebei, a day ahead: the index by its forecast and by level.
_LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
_FORECASTS = np.array([0.15, 0.35, 0.55, 0.75, 0.9, 1.05])
_INDEX = np.array(
    [
        [0.0, 0.03, 0.09, 0.15, 0.28, 0.74, 0.91],
        [0.03, 0.08, 0.22, 0.34, 0.57, 0.91, 1.08],
        [0.06, 0.15, 0.34, 0.53, 0.77, 1.0, 1.13],
        [0.06, 0.19, 0.49, 0.72, 0.88, 1.03, 1.13],
        [0.14, 0.37, 0.74, 0.89, 0.97, 1.07, 1.14],
        [0.25, 0.5, 0.86, 0.94, 1.01, 1.11, 1.18],
    ]
)
#: Without a forecast.
_ANY_DAY = np.array([0.04, 0.15, 0.53, 0.84, 0.96, 1.08, 1.17])
#: The standard deviation of the logarithm of the plant's size before any reading, the days that
#: halve its variance, and what is left for the errors of its geometry.
_FIRST_DOUBT, _DAYS_OF_EVIDENCE, _LEAST_DOUBT = 0.15, 3.0, 0.04
_AT_DUSK, _DUSK_DOUBT = 1.5, 0.5
_ERROR_MEMORY_HOURS = 2.5
_SPAN = 30 * DAY


@dataclass(frozen=True)
class GenericArray:
    #: The index over what the table gives, and the standard deviation of its logarithm.
    size: float
    doubt: float

    @classmethod
    def fit(cls, history: History, imputer: WeatherImputer | None) -> Self:
        samples = Samples.for_training(history, range(1, 2), _SPAN)
        if not len(samples.lead):
            return cls(1.0, _FIRST_DOUBT)
        days = len(samples.lead) / history.grid.per_day * 2
        weight, light = (
            days / (days + _DAYS_OF_EVIDENCE),
            clear_share(history, samples.valid) + 1e-9,
        )
        quantiles, trust = cls(1.0, 0.0)._unconditional(imputer, samples, np.arange(0.05, 1, 0.1))
        index = samples.target * HIGHEST_INDEX / history.capacity
        ratio = (light * trust) @ index / max((light * trust) @ quantiles.mean(axis=1), 1e-9)
        size = 1 + weight * (np.clip(ratio, 0.6, 1.4) - 1) if trust.any() else 1.0
        return cls(float(size), float(np.hypot(_FIRST_DOUBT * np.sqrt(1 - weight), _LEAST_DOUBT)))

    def quantiles(
        self, imputer: WeatherImputer | None, samples: Samples, levels: Floats
    ) -> tuple[Floats, Floats]:
        """(samples, levels) on the history's scale, and the trust in each sample's weather."""
        history = samples.history
        index, trust = self._unconditional(imputer, samples, levels)
        at_origin = Samples.of(history, samples.origin - 1, np.ones_like(samples.lead))
        promised = self._unconditional(imputer, at_origin, np.array([0.5]))[0][:, 0]
        error = samples.last * HIGHEST_INDEX / history.capacity - promised
        light = clear_share(history, at_origin.valid)
        memory = 0.95 * np.exp(-samples.lead / history.grid.per_hour / _ERROR_MEMORY_HOURS)
        memory = (memory * light / (light + FLOOR) * ~np.isnan(error))[:, None]
        median = np.array([np.interp(0.5, levels, row_values) for row_values in index])[:, None]
        index = (
            median
            + memory * np.nan_to_num(error)[:, None]
            + np.sqrt(1 - memory**2) * (index - median)
        )
        return index * history.capacity / HIGHEST_INDEX, trust

    def _unconditional(
        self, imputer: WeatherImputer | None, samples: Samples, levels: Floats
    ) -> tuple[Floats, Floats]:
        history, skill = samples.history, np.zeros(len(samples.lead))
        by_level, trust = np.tile(_ANY_DAY, (len(skill), 1)), skill
        if imputer and history.weather and imputer.leads_with(Quantity.GLOBAL):
            hours = samples.valid + history.grid.per_hour * np.array([[0], [-1], [1]])
            ghi = imputer.leading(history.weather, samples.issue, hours)
            present, before, after = (
                index_on_panels(history, x, y) for x, y in zip(hours, ghi, strict=True)
            )
            forecast = np.where(
                np.isnan(before + after), present, (2 * present + before + after) / 4
            )
            trust = 1.0 - np.isnan(forecast)
            lead = history.weather.lead_hours(samples.issue, samples.valid)
            skill = trust * skill_left(np.nan_to_num(lead), 24) ** 2
            table = [np.interp(np.nan_to_num(forecast), _FORECASTS, x) for x in _INDEX.T]
            by_level += skill[:, None] * (np.transpose(table) - by_level)
        median, scores = by_level[:, [len(_LEVELS) // 2]], ndtri(_LEVELS)
        spread = np.hypot(by_level - median, self.doubt * np.minimum(by_level, 1) * scores)
        by_level = self.size * (median + np.sign(scores) * spread).clip(0)
        weights = np.array([np.interp(ndtri(levels), scores, x) for x in np.eye(len(scores))])
        clear = clear_share(history, samples.valid)[:, None]
        # The table is of the plain ratio. At a low sun the panels' geometry is in more doubt, and
        # those six plants made more than the clear sky has it.
        dim = FLOOR / (clear + FLOOR)
        plain = by_level @ weights * (1 + _AT_DUSK * dim**2) + _DUSK_DOUBT * dim * ndtri(levels)
        return (clear * plain.clip(0) + FLOOR * USUAL_INDEX) / (clear + FLOOR), trust
