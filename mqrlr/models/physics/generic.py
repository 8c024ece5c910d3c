"""The power curve of a farm of which little is known, and how its first readings adjust it.

The wind that the farm feels is the forecast times a factor of its own, plus a normal error. The
readings weigh a grid of factors and sizes of error by Bayes's rule. The spread of the factor that
remains widens the forecast, so it is honest on the first day.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtri

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.time_options import DAY
from mqrlr.models.physics.turbines import SHARES, SPEEDS, error_of, farm_of, shear
from mqrlr.models.samples import Samples
from mqrlr.models.weather.imputer import WeatherImputer
from mqrlr.models.weather.outlook import NOW, Outlook
from mqrlr.models.weather.widening import skill_left

#: The standard deviation of the factor's logarithm, before any reading.
_FIRST_DOUBT = 0.13
#: A forecast's errors last, so this many hourly readings count as one.
_HOURS_PER_EVIDENCE = 14
_ERROR_MEMORY_HOURS = 5.0
_FACTORS = np.exp(np.linspace(-0.7, 1.0, 69))[:, None]
_NOISES = np.exp(np.linspace(-0.6, 0.6, 7))
_USUAL_SPEED, _USUAL_SPREAD = 6.5, 3.0
_SPAN = 90 * DAY
_CALM, _FULL = 0.02, 0.9


@dataclass(frozen=True)
class GenericCurve:
    factor: float
    #: The standard deviation of the factor's logarithm.
    doubt: float
    #: The error of the forecast wind, against the usual one.
    noise: float

    @classmethod
    def fit(cls, history: History, imputer: WeatherImputer) -> Self:
        assert history.weather is not None
        height = imputer.height_in(history.weather)
        usual = shear(height, farm_of(history).hub_height)
        doubt = _FIRST_DOUBT * (1 if height and 50 < height < 200 else 2)
        # Student's t, since now and then a site is nothing like its forecast.
        belief = (
            -2.5 * np.log1p((np.log(_FACTORS / usual) / doubt) ** 2 / 3)
            - (np.log(_NOISES) / 0.2) ** 2 / 2
        )
        samples = Samples.for_training(history, range(1, 2), _SPAN, history.grid.per_hour)
        if len(samples.lead):
            speed, share = (
                _smooth_speed(_outlook(imputer, samples)),
                samples.target / history.capacity,
            )
            belief += _log_likelihood(speed[speed >= 0], share[speed >= 0]) / _HOURS_PER_EVIDENCE
        belief = np.exp(belief - belief.max())
        belief /= belief.sum()
        mean = (belief * np.log(_FACTORS)).sum()
        spread = np.sqrt((belief * (np.log(_FACTORS) - mean) ** 2).sum() + 0.03**2)
        return cls(float(np.exp(mean)), float(spread), float((belief * _NOISES).sum()))

    def quantiles(
        self, imputer: WeatherImputer | None, samples: Samples, levels: Floats
    ) -> tuple[Floats, Floats]:
        """(samples, levels) in MW, and the trust in each sample's weather."""
        if imputer is None or samples.history.weather is None:
            raise FitError("A farm this young cannot be forecast without weather.")
        history, outlook = samples.history, _outlook(imputer, samples)
        skill = outlook.trust * skill_left(np.nan_to_num(outlook.lead_hours), 24)
        speed = self.factor * np.nan_to_num(_smooth_speed(outlook))
        variance = (self.noise * error_of(speed)) ** 2 + (self.doubt * speed) ** 2
        variance = skill**2 * variance + (1 - skill**2) * _USUAL_SPREAD**2
        speed = _USUAL_SPEED + skill * (speed - _USUAL_SPEED)

        at_origin = Samples.of(history, samples.origin - 1, np.ones_like(samples.lead))
        promised = self.factor * _smooth_speed(_outlook(imputer, at_origin))
        felt = np.interp(samples.last / history.capacity, SHARES, SPEEDS)
        # At either bound, the wind may have been further out.
        felt = np.where(
            felt < 3.2,
            np.fmin(felt, promised),
            np.where(felt > 11.5, np.fmax(felt, promised), felt),
        )
        is_known = ~np.isnan(promised + samples.last)
        memory = (
            is_known * 0.95 * np.exp(-samples.lead / history.grid.per_hour / _ERROR_MEMORY_HOURS)
        )
        speed += memory * np.where(is_known, felt - promised, 0.0)
        speeds = speed[:, None] + np.outer(np.sqrt(variance * (1 - memory**2)), ndtri(levels))
        return history.capacity * np.interp(speeds, SPEEDS, SHARES), outlook.trust


def _outlook(imputer: WeatherImputer, samples: Samples) -> Outlook:
    history = samples.history
    assert history.weather is not None
    return Outlook.of(imputer, history.weather, samples.issue, samples.valid, history.issue)


def _smooth_speed(outlook: Outlook) -> Floats:
    speed: Floats = outlook.speed[:, NOW - 2 : NOW + 3] @ (np.array([1, 2, 3, 2, 1]) / 9)
    return speed


def _log_likelihood(forecast: Floats, share: Floats) -> Floats:
    """(factors, noises). Near a bound, a reading only says that the wind was beyond it."""
    speed = _FACTORS[..., None] * forecast
    spread = _NOISES[:, None] * error_of(speed)
    score = (np.interp(share.clip(_CALM, _FULL), SHARES, SPEEDS) - speed) / spread
    each = -(score**2) / 2 - np.log(spread)
    each[..., share <= _CALM] = log_ndtr(score[..., share <= _CALM])
    each[..., share >= _FULL] = log_ndtr(-score[..., share >= _FULL])
    total: Floats = each.sum(axis=-1)
    return total
