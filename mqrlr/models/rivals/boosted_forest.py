"""The boosted forest: the mean of LightGBM's quantiles and a quantile regression forest's.

From power alone it learns the change from the last value, with a model for each of several leads,
and interpolates between them. With weather it learns the power, with one model for all leads.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats, fill_nan
from mqrlr.models.covariates import Covariate, design_matrix, training_samples
from mqrlr.models.forecaster import Setup
from mqrlr.models.plus.calibration import Calibrated
from mqrlr.models.rivals.covariates import SimpleCurve, from_power, from_weather
from mqrlr.models.samples import Samples
from mqrlr.models.trees.boosting import BoostedTrees, Boosting, at_levels
from mqrlr.models.trees.forest import QuantileForest

BOOSTED_LEVELS = (0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95)
ON_POWER, ON_WEATHER = (Boosting(200, 12, 0.04), 8), (Boosting(300, 24, 0.04), 10)
_TREES, _MAX_FEATURES = 80, 0.4
_MODELLED_HOURS = (1, 2, 3, 4, 6, 8, 12, 18, 24, 36, 48)


class Blend(NamedTuple):
    boosted: BoostedTrees
    forest: QuantileForest
    #: The covariates' means, for those that a forecast lacks.
    means: Floats

    @classmethod
    def fit(cls, values: Floats, target: Floats, settings: tuple[Boosting, int]) -> Self:
        inputs, everything = (
            values.astype(np.float32, order="C"),
            np.ones((_TREES, len(values)), bool),
        )
        forest = QuantileForest.grow(
            inputs, target[:, None], everything, settings[1], _MAX_FEATURES
        )
        boosted = BoostedTrees.of_quantiles(inputs, target, BOOSTED_LEVELS, settings[0])
        return cls(boosted, forest, values.mean(axis=0))

    @classmethod
    def from_state(cls, state: list[Any]) -> Self:
        return cls(BoostedTrees(*state[0]), QuantileForest(*state[1]), state[2])

    def members(self, values: Floats, levels: Floats) -> tuple[Floats, Floats]:
        """LightGBM's quantiles and the forest's, each (rows, levels)."""
        inputs = fill_nan(values, self.means).astype(np.float32, order="C")
        boosted = at_levels(self.boosted.predict(inputs), BOOSTED_LEVELS, levels)
        return boosted, self.forest.predict(inputs, levels)[:, 2:]


def fit_lead(history: History, lead: int, setup: Setup) -> Blend:
    """On every step of as long a history as MQR-LR+ gets."""
    span = Calibrated.settings.learned.windows * setup.options.window
    values, samples = training_samples([from_power], history, range(lead, lead + 1), span)
    return Blend.fit(values, samples.target - samples.last, ON_POWER)


def fit_on_weather(history: History, reach: int, setup: Setup) -> tuple[Blend, SimpleCurve]:
    """Each hour is seen at a short lead, a middling one and a long one."""
    edges, span = (
        np.unique(np.linspace(0, reach, 4).astype(int)),
        Calibrated.settings.curve.windows * setup.options.window,
    )
    simple = SimpleCurve.fit(history)
    parts = [
        training_samples(
            _covariates(simple), history, range(low + 1, high + 1), span, history.grid.per_hour
        )
        for low, high in pairwise(edges)
    ]
    target = np.concatenate([samples.target for _, samples in parts])
    return Blend.fit(np.vstack([values for values, _ in parts]), target, ON_WEATHER), simple


def _covariates(simple: SimpleCurve | None) -> list[Covariate]:
    return [from_weather, simple.recent_errors] if simple else [from_weather]


@dataclass(frozen=True, eq=False)
class Blends:
    by_lead: dict[int, Blend]
    on_weather: Blend | None
    curve: SimpleCurve | None = None


class BoostedForest(Calibrated[Blends]):
    uses_weather = True

    @classmethod
    def rests_on_weather(cls, history: History, setup: Setup) -> bool:
        return bool(_has_weather(Samples.for_forecast(history, setup.horizon)).all())

    def fit(self, history: History) -> None:
        super().fit(history)
        self.correct(self.recalibrate(history))

    def reaches(self, steps: int) -> bool:
        return super().reaches(steps) or max(self._fits.by_lead) >= 2 * self.setup.grid.per_day

    def _fit_leads(self, history: History) -> Blends:
        grid, on_weather, simple = history.grid, None, None
        leads = sorted({1, min(2, grid.per_hour), *(x * grid.per_hour for x in _MODELLED_HOURS)})
        leads = leads[: int(np.searchsorted(leads, self._reach)) + 1]
        if history.weather is not None:
            leads = sorted({leads[0], leads[len(leads) // 2], leads[-1]})  # They only stand in.
            on_weather, simple = fit_on_weather(history, self._reach, self.setup)
        return Blends(
            {lead: fit_lead(history, lead, self.setup) for lead in leads}, on_weather, simple
        )

    def _quantiles(self, fits: Blends, samples: Samples) -> Floats:
        quantiles = np.zeros((len(samples.lead), len(self._levels)))
        informed = _has_weather(samples) & (fits.on_weather is not None)
        if fits.on_weather and informed.any():
            values = design_matrix(_covariates(fits.curve), samples.take(informed))[1]
            if values.shape[1] != len(fits.on_weather.means):
                raise FitError("The weather has other columns than in training.")
            quantiles[informed] = np.mean(fits.on_weather.members(values, self._levels), axis=0)
        for blend, corner in zip(fits.by_lead.values(), np.eye(len(fits.by_lead)), strict=True):
            weight = np.interp(samples.lead, list(fits.by_lead), corner) * ~informed
            if (is_used := weight > 0).any():
                values = design_matrix([from_power], chosen := samples.take(is_used))[1]
                changes = np.mean(blend.members(values, self._levels), axis=0)
                quantiles[is_used] += weight[is_used, None] * (chosen.last[:, None] + changes)
        return quantiles

    def _state_of(self, fits: Blends) -> Any:
        return vars(fits) | {"by_lead": list(fits.by_lead.items())}

    def _fits_from(self, state: Any) -> Blends:
        by_lead = {lead: Blend.from_state(blend) for lead, blend in state["by_lead"]}
        on_weather = state["on_weather"] and Blend.from_state(state["on_weather"])
        return Blends(by_lead, on_weather, state["curve"] and SimpleCurve(*state["curve"]))


def _has_weather(samples: Samples) -> Any:
    weather = samples.history.weather
    if weather is None:
        return np.zeros(len(samples.lead), dtype=bool)
    return ~np.isnan(weather.lead_hours(samples.issue, samples.valid))
