"""What a wind farm does in winds that it has seldom or never seen.

Turbines stop when the true wind passes their cut-out, which is seldom known, and the forecast is 3
to 4 m/s off there. So the cut-out has a prior, which the farm's own storms overrule in either
direction by Bayes's rule, and the chance of a stop averages over both doubts.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from mqrlr.core.history import History
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Floats, Ints, fill_nan, quantiles_of
from mqrlr.models.physics.turbines import SHARES, SPEEDS, error_of, farm_of, shear
from mqrlr.models.weather.imputer import WeatherImputer
from mqrlr.scenarios.draws import generator
from mqrlr.scenarios.loss_factors import NEGLIGIBLE, LossFactor, lasting_ranks, spare_normals

#: The m/s at which half of the farm has stopped. The last is a farm that never does.
_CUT_OUTS = np.append(np.arange(12.0, 40.1, 0.5), 100.0)
#: Older turbines stop at 25 m/s, and newer ones ramp down from there to about 32.
_USUAL_CUT_OUT, _USUAL_DOUBT, _STATED_DOUBT = 27.0, 2.5, 0.7
#: The prior's share for a farm that never stops, and for any cut-out at all.
_NEVER, _ANY = 0.06, 0.02
#: Turbines start again this far below their cut-out, in m/s.
_RESTART = 3.0
#: The shares of the farm that may run, and the m/s past the cut-out that lie between them.
_RUNNING, _MARGINS = np.array([0.0, 0.25, 0.5, 0.75, 1.0]), np.array([1.0, 0.3, -0.3, -1.0])
#: A forecast's error in a storm lasts, so this many hourly readings count as one.
_HOURS_PER_EVIDENCE, _MEMORY_HOURS = 4, 16
#: Of the variance of that error, the share that farms in one storm have in common.
_SHARED = 0.7
#: How often a farm is at under half of its output in strong wind for other reasons.
_DOWN_ANYWAY = 0.04
#: The wind at which a farm is at its rating, and the m/s past the seen that physics takes over in.
RATED, _HANDOVER = 14.0, 4.0
#: Output in strong wind, over its top, by level. Turbines trip, and some are always down.
_AVAILABLE = ([0.01, 0.05, 0.25, 0.5, 0.75, 0.95], [0.3, 0.65, 0.88, 0.95, 0.98, 1.0])
_FEWEST_HOURS, _HOURS_TO_LEARN, _HOURS_FOR_A_TOP, _MOST_HOURS = 120, 6, 24, 400
#: From this chance of a stop on, the wind counts as a storm.
STORM_CHANCE = 0.1
_PAST_HOURS, _SMOOTHING = 12, np.array([1, 2, 3, 2, 1]) / 9


@dataclass(frozen=True, eq=False)
class Storms:
    #: The wind at the hub over the forecast's.
    factor: float
    #: The strongest wind at the hub that the farm's curve has learned from.
    seen: float
    #: The index up to which it knows the readings.
    until: int
    #: (hours, 2) the wind and the share of capacity in its windiest hours.
    windiest: Floats

    @classmethod
    def fit(cls, history: History, imputer: WeatherImputer) -> Self:
        assert history.weather is not None
        forecast, share = _hourly(history, imputer, history.first)
        known, height = ~np.isnan(forecast + share), imputer.height_in(history.weather)
        factor, seen = shear(height, farm_of(history).hub_height), RATED
        if known.sum() >= _FEWEST_HOURS:
            if (height or 0) < 50:
                factor = _factor_of(forecast[known], share[known])
            # Below its rating, a farm's own slope holds a little further.
            winds = np.sort(factor * forecast[known])
            seen = float(max(winds[-_HOURS_TO_LEARN], min(winds[-1] + 1, RATED)))
        return cls(factor, seen, history.issue, _windiest(factor * forecast, share))

    def with_new_storms(self, history: History, imputer: WeatherImputer) -> Self:
        """With the storms since its training."""
        if history.issue <= self.until:
            return self
        forecast, share = _hourly(history, imputer, max(self.until, history.first))
        windiest = _windiest(self.factor * forecast, share, self.windiest)
        return replace(self, until=history.issue, windiest=windiest)

    @cached_property
    def _top(self) -> float:
        if len(self.windiest) < _HOURS_FOR_A_TOP:
            return 1.0
        return quantiles_of(self.windiest[:, 1], np.array([0.95])).item()

    def wind(self, history: History, imputer: WeatherImputer, steps: int) -> tuple[Floats, Floats]:
        """At the hub from the last step on: as forecast, and as it counts for a stop."""
        assert history.weather is not None
        per_hour = history.grid.per_hour
        hours = history.issue + per_hour * np.arange(-_PAST_HOURS, steps // per_hour + 3)
        hourly = self.factor * _smooth(
            imputer.leading(history.weather, np.array([history.issue]), hours)
        )
        wanted = history.issue + np.arange(-1, steps)
        return _at(wanted, hours, hourly), _at(wanted, hours, _since_the_peak(hourly))

    def promised(self, history: History, imputer: WeatherImputer, steps: Ints) -> Floats:
        """The share of capacity in past `steps`; 0 where the wind was so strong as to stop it."""
        assert history.weather is not None
        wind = self.factor * imputer.leading(history.weather, steps, steps)
        is_storm = ndtr(_past_cut_out(_since_the_peak(wind))) @ self._belief(history)
        return np.where(is_storm > STORM_CHANCE, 0.0, np.interp(wind, SPEEDS, SHARES))

    def beyond_the_seen(
        self, quantiles: Floats, levels: Floats, speed: Floats, capacity: float
    ) -> Floats:
        """A learned curve gives way to that of a farm whose turbines keep running."""
        weight = ((speed - self.seen) / _HANDOVER).clip(0, 1)[:, None]
        if not weight.any():
            return quantiles
        felt = speed[:, None] + np.outer(error_of(speed), ndtri(levels))
        running = self.windiest[self.windiest[:, 1] >= self._top / 2, 1][-4 * _HOURS_FOR_A_TOP :]
        available = np.interp(levels, *_AVAILABLE) * np.interp(levels, [0.5, 0.95], [self._top, 1])
        if running.size:
            evidence = len(running) / (len(running) + _HOURS_FOR_A_TOP)
            available = (
                np.interp(levels, [0.75, 0.95], [evidence, 0])
                * (quantiles_of(running, levels) - available)
                + available
            )
        physical = np.sort(np.minimum(np.interp(felt, SPEEDS, SHARES), available))
        blended: Floats = (1 - weight) * quantiles + weight * capacity * physical
        return blended

    def loss_factor(self, history: History, speed: Floats, uniforms: Floats) -> LossFactor | None:
        """`speed` counts for a stop, from the last step on. None if no stop is in sight."""
        belief = self._belief(history)
        if (ndtr(_past_cut_out(speed.max(keepdims=True) + 1)) @ belief).item() < NEGLIGIBLE:
            return None
        past = np.array([ndtr(_past_cut_out(speed - x)) @ belief for x in (0, *_MARGINS)]).T
        scores, memory = ndtri(past.clip(1e-9, 1 - 1e-9)), _MEMORY_HOURS * history.grid.per_hour
        mean, variance = self._last_error(history, scores[0, 0])
        kept = np.exp(-np.arange(1, len(speed)) / memory)[:, None]
        below = ndtr((scores[1:, 1:] + kept * mean) / np.sqrt(1 - kept**2 * (1 - variance)))
        chances = np.diff(below, prepend=0, append=1)
        return LossFactor(_RUNNING, chances, shared_ranks(history, uniforms, "storm", 1, memory))

    def _belief(self, history: History) -> Floats:
        speed, share = self.windiest.T
        stopped = _DOWN_ANYWAY + (1 - 2 * _DOWN_ANYWAY) * ndtr(_past_cut_out(speed))
        each = np.where((share < self._top / 2)[:, None], stopped, 1 - stopped)
        evidence = np.log(each).sum(axis=0) / _HOURS_PER_EVIDENCE
        belief: Floats = _prior(farm_of(history).cut_out) * np.exp(evidence - evidence.max())
        return belief / float(belief.sum())

    def _last_error(self, history: History, score: float) -> tuple[float, float]:
        """The mean and variance of a normal error, given whether the last reading shows a stop."""
        if history.age or not history.usable.size or score < ndtri(STORM_CHANCE):
            return 0.0, 1.0
        side = 1 if history.power[-1] < self._top * history.capacity / 2 else -1
        hazard = float(np.exp(-(score**2) / 2 - log_ndtr(side * score)) / np.sqrt(2 * np.pi))
        return side * hazard, 1 - hazard * (hazard + side * score)


def shared_ranks(history: History, uniforms: Floats, event: str, shift: int, memory: int) -> Floats:
    """For a loss factor that strikes a fleet's sites together."""
    shared = generator(0, history.issue, f"\0{event}").standard_normal(uniforms.shape[::-1]).T
    independent = spare_normals(uniforms, shift)
    return lasting_ranks(np.sqrt(_SHARED) * shared + np.sqrt(1 - _SHARED) * independent, memory)


def stop_chances(loss_factor: LossFactor) -> Floats:
    """By step. A stop is half of the farm or more."""
    chances: Floats = loss_factor.chances @ (loss_factor.factors <= 0.5)
    return chances


def storm_notices(history: History, speed: Floats, chances: Floats) -> Iterator[Notice]:
    if (likely := np.flatnonzero(chances >= STORM_CHANCE)).size:
        first, end = (history.grid.iso(history.issue + x) for x in (likely[0], likely[-1] + 1))
        advice = "" if farm_of(history).cut_out else " --cut-out can say when the turbines stop."
        yield Notice.info(
            Code.STORM,
            f"The wind at the hub may reach {speed.max():.0f} m/s. From {first} to {end} the "
            f"chance of a stop is up to {chances.max():.0%}, which the forecast includes.{advice}",
        )


def _hourly(history: History, imputer: WeatherImputer, first: int) -> tuple[Floats, Floats]:
    """The forecast wind and the share of capacity, once an hour from the index `first`."""
    assert history.weather is not None
    hours = np.arange(first, history.issue, history.grid.per_hour)
    wind = imputer.leading(history.weather, hours, hours) if hours.size else np.zeros(0)
    return _smooth(wind), history.power[hours - history.first] / history.capacity


def _windiest(wind: Floats, share: Floats, earlier: Floats | None = None) -> Floats:
    hours = np.column_stack([_since_the_peak(wind), share])[(wind >= RATED) & ~np.isnan(share)]
    hours = hours if earlier is None else np.vstack([earlier, hours])
    windiest: Floats = hours[np.argsort(hours[:, 0], kind="stable")][-_MOST_HOURS:]
    return windiest


@cache
def _prior(stated: float | None) -> Floats:
    centre, doubt = (stated, _STATED_DOUBT) if stated else (_USUAL_CUT_OUT, _USUAL_DOUBT)
    bell = np.exp(-(((_CUT_OUTS.clip(max=60) - centre) / doubt) ** 2) / 2) + 1e-300
    anywhere = np.where(_CUT_OUTS < 20, 0.1, 1.0)
    never = np.where(_CUT_OUTS[-1] > _CUT_OUTS, 0.0, _ANY / 4 if stated else _NEVER)
    prior: Floats = bell / bell.sum() + _ANY * anywhere / anywhere.sum() + never
    return prior


def _past_cut_out(speed: Floats) -> Floats:
    """(speeds, cut-outs) in standard deviations of the forecast's error."""
    scores: Floats = (speed[:, None] - _CUT_OUTS) / error_of(speed.clip(0))[:, None]
    return scores


def _since_the_peak(hourly: Floats) -> Floats:
    """A falling wind counts as its peak until it is low enough for a restart. A gap is a calm."""
    counted = fill_nan(hourly).tolist()
    for hour in range(1, len(counted)):
        counted[hour] = max(counted[hour], min(counted[hour - 1], counted[hour] + _RESTART))
    return np.array(counted)


def _factor_of(forecast: Floats, share: Floats) -> float:
    """That which gives the generic curve the farm's own upper quartile."""
    felt = np.interp(np.quantile(share, 0.75).clip(0.1, 0.9), SHARES, SPEEDS)
    return float(np.clip(felt / max(np.quantile(forecast, 0.75), 1e-9), 0.8, 2.0))


def _smooth(hourly: Floats) -> Floats:
    """A forecast is often right about a storm, and wrong about its hour."""
    if not hourly.size:
        return hourly
    reach = len(_SMOOTHING) // 2
    total, weight = (
        np.convolve(x, _SMOOTHING)[reach:-reach] for x in (fill_nan(hourly), ~np.isnan(hourly))
    )
    return np.where(np.isnan(hourly), np.nan, total / np.maximum(weight, 1e-9))


def _at(steps: Ints, hours: Ints, hourly: Floats) -> Floats:
    return np.interp(steps, hours, fill_nan(hourly))
