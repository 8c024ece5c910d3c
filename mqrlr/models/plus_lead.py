"""MQR-LR+ at one lead: which covariates it sees, and the fits whose mean it is."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from mqrlr.arrays import Floats, Ints
from mqrlr.data.history import History
from mqrlr.models import covariates
from mqrlr.models.covariates import Covariate, Rows, evaluate, training_rows, with_means_for_gaps
from mqrlr.models.learner import Learner
from mqrlr.models.options import ModelOptions
from mqrlr.models.regression import Penalty, QuantileFit, TrainingSet
from mqrlr.models.weather_covariates import weather

_FROM_POWER: dict[str, Sequence[Covariate]] = {
    "lags": [partial(covariates.lags, 3)],
    "harmonics": [covariates.harmonics_by_level],
    "splines": [covariates.splines],
    "volatility": [covariates.volatility],
    "profile": [covariates.profile],
    "columns": [partial(covariates.measured_columns, 2)],
}


def uses_power(chosen: Sequence[str]) -> bool:
    """Whether the `chosen` covariates look at recent measurements. Harmonics can do without."""
    return any(name in _FROM_POWER and name != "harmonics" for name in chosen)


class Inputs(NamedTuple):
    """What a fit forecasts from."""

    leads: range
    power: bool
    weather: bool

    def covariates(self, chosen: Sequence[str]) -> list[Covariate]:
        from_power = [x for name, group in _FROM_POWER.items() if name in chosen for x in group]
        from_power.append(partial(covariates.lead_terms, self.leads))
        selected = from_power * self.power + [weather] * self.weather
        # Something must be left when the weather, the only thing chosen, is missing.
        return selected + [covariates.harmonics] * ("harmonics" in chosen or not selected)


class Recipe(NamedTuple):
    """Spans are multiples of the window."""

    span: int
    half_life: float
    leaf: int
    #: A fit on all covariates, among which the adaptive LASSO selects.
    selecting: Sequence[int]
    #: Fits on the learned covariates alone.
    calibrating: Sequence[int]


# The wind's own statistics drift with the seasons. A power curve holds for years.
_ON_POWER = Recipe(span=9, half_life=2.8, leaf=12, selecting=[3], calibrating=[1, 6])
_ON_WEATHER = Recipe(span=24, half_life=24, leaf=5, selecting=[3], calibrating=[24])
_WITHOUT_LEARNER = (1, 3, 6)
# A longer span is thinned to this many windows of rows. Neighbouring hours say much the same.
_MOST_WINDOWS = 6
_CALIBRATING = Penalty(lam=0.3, gamma=0.003, adaptive=False)
_RIDGE_PER_LEAD = 10.0


@dataclass(frozen=True, eq=False)
class LeadModel:
    names: list[str]
    #: The mean of several fits' coefficients, which gives the mean of their quantiles.
    fit: QuantileFit
    learner: Learner | None

    @classmethod
    def estimate(
        cls,
        history: History,
        inputs: Inputs,
        options: ModelOptions,
        levels: Floats,
        penalty: Penalty,
        counts: Counter[str],
        stored: QuantileFit | None = None,
    ) -> Self:
        """With a `stored` fit, only the learner is grown again, to the same trees."""
        recipe, window = _ON_WEATHER if inputs.weather else _ON_POWER, options.window
        chosen = inputs.covariates(options.covariates)
        values, rows = training_rows(chosen, history, inputs.leads, recipe.span * window)
        names, learner = evaluate(chosen, rows.take(np.arange(1)))[0], None
        # Errors this many hours apart overlap, so the rows hold that much less evidence.
        overlap = min(inputs.leads[-1], 24)
        selecting = replace(penalty, lam=penalty.lam * overlap)
        plans = [(span, selecting, 0) for span in _WITHOUT_LEARNER]
        if "learned" in options.covariates:
            learner, learned = Learner.fit(
                values,
                rows.target / history.capacity,
                rows.valid_hour,
                half_life=recipe.half_life * window,
                ridge=_RIDGE_PER_LEAD * (1 if inputs.weather else overlap),
                leaf=recipe.leaf,
            )
            plans = [(span, selecting, 0) for span in recipe.selecting]
            plans += [(span, _CALIBRATING, len(names)) for span in recipe.calibrating]
            names, values = [*names, *learned], np.column_stack([values, *learned.values()])
        if stored is not None:
            return cls(names, stored, learner)

        fits = []
        for span, own, first in plans:
            recent = _evenly(len(values), span * window, _MOST_WINDOWS * window)
            training = TrainingSet(values[recent, first:], rows.target[recent], levels)
            fit = training.fit(own, counts=counts)
            fits.append(replace(fit, slopes=np.pad(fit.slopes, ((0, 0), (first, 0)))))
        mean = replace(
            fits[0],
            intercept=np.mean([fit.intercept for fit in fits], axis=0),
            slopes=np.mean([fit.slopes for fit in fits], axis=0),
        )
        return cls(names, mean, learner)

    def quantiles(self, inputs: Inputs, chosen: Sequence[str], rows: Rows) -> Floats:
        _, values = evaluate(inputs.covariates(chosen), rows)
        if self.learner is not None:
            learned = self.learner.predict(values, rows.valid_hour)
            values = np.column_stack([values, *learned.values()])
        return self.fit.predict(with_means_for_gaps(values, self.fit.centre))


def _evenly(rows: int, span: int, most: int) -> Ints:
    """At most `most` indices, spread evenly over the last `span` of the `rows`."""
    span = min(span, rows)
    return np.linspace(rows - span, rows - 1, min(span, most)).round().astype(np.int64)
