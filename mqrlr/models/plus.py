"""MQR-LR+: a direct fit for each band of leads, on what is known for each hour."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise, starmap
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from scipy.special import ndtri

from mqrlr.arrays import Bools, Floats, Ints
from mqrlr.data.history import History
from mqrlr.errors import FitError
from mqrlr.models.covariates import Rows, stale_columns
from mqrlr.models.direct import Direct
from mqrlr.models.forecaster import Coefficients, Parameters, Penalties, Setup
from mqrlr.models.plus_lead import Inputs, LeadModel, uses_power
from mqrlr.models.regression import Penalty, QuantileFit
from mqrlr.models.weather_covariates import has_weather

#: Other levels are read off the quantile function, so 99 of them cost no more than 19.
_LEVELS = (0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.35, 0.5, 0.65, 0.75, 0.85, 0.9, 0.95, 0.975, 0.99)
#: One fit serves each band of leads, and the last serves all later leads too.
_BANDS = tuple(starmap(range, pairwise((1, 2, 3, 5, 9, 17, 29, 49))))
#: Where the weather takes over entirely. Its fit learns from forecasts made a day ahead.
_WEATHER_ALONE = Inputs(range(24, 25), power=False, weather=True)
_LAM_PER_MW = 0.1
_GAMMA = 0.01
# Fits know nothing of their own error, nor of a change of season, and both grow with the lead.
# This is how much further from the median the 5% and 95% quantiles go a day ahead.
_WIDENING = 0.035


@dataclass(eq=False)
class _Fits:
    #: None where too few training hours had a weather forecast at that lead.
    models: dict[Inputs, LeadModel | None] = field(default_factory=dict)
    stored: dict[Inputs, QuantileFit] = field(default_factory=dict)


class Plus(Direct[_Fits]):
    """An hour without a weather forecast falls back on fits that never used one."""

    # The errors hold the forecast's own jitter from lead to lead, which a path must not get twice.
    _roughness = 0.65

    def __init__(self, setup: Setup, parameters: Parameters) -> None:
        super().__init__(setup, parameters)
        beyond = setup.levels[(setup.levels < _LEVELS[0]) | (setup.levels > _LEVELS[-1])]
        self._levels = np.union1d(_LEVELS, beyond)

    @classmethod
    def candidates(cls, history: History, setup: Setup, penalties: Penalties) -> list[Parameters]:
        """No grid: the penalties are the same on every farm, in proportion to its capacity."""
        lam, gamma = setup.options.lam, setup.options.gamma
        lam = float(f"{_LAM_PER_MW * history.capacity:.12g}") if lam is None else lam
        return [{"lam": lam, "gamma": _GAMMA if gamma is None else gamma}]

    @classmethod
    def needs_no_recent_power(cls, history: History, setup: Setup) -> bool:
        return bool(_with_weather(setup, Rows.for_forecast(history, setup.horizon)).all())

    def coefficients(self, history: History) -> Coefficients | None:
        fitted = {inputs: model for inputs, model in self._fits.models.items() if model}
        nearest = fitted[min(fitted, key=_rank)]
        return Coefficients.of(nearest.fit, nearest.names, self._levels)

    def _no_fits(self) -> _Fits:
        return _Fits()

    def _quantiles(self, fits: _Fits, training: History, rows: Rows) -> Floats:
        band = np.searchsorted([leads.start for leads in _BANDS], rows.lead, side="right") - 1
        if not uses_power(self.setup.options.covariates):
            band[:] = len(_BANDS) - 1
        needed = np.unique(band)
        results = Parallel(require="sharedmem")(
            delayed(self._band_quantiles)(fits, training, rows.take(band == index), _BANDS[index])
            for index in needed
        )
        quantiles = np.zeros((len(rows.lead), len(self._levels)))
        for index, (own, counts) in zip(needed, results, strict=True):
            quantiles[band == index] = own
            self.counts.update(counts)
        return quantiles

    def _band_quantiles(
        self, fits: _Fits, training: History, rows: Rows, leads: range
    ) -> tuple[Floats, Counter[str]]:
        """Bands share no fit and no counter, so they can run on threads."""
        chosen, counts = self.setup.options.covariates, Counter[str]()
        quantiles = np.zeros((len(rows.lead), len(self._levels)))
        informed = _WEATHER_ALONE if leads is _BANDS[-1] else Inputs(leads, True, True)
        served = _with_weather(self.setup, rows)
        if served.any() and (model := self._model(fits, training, informed, counts)):
            quantiles[served] = model.quantiles(informed, chosen, rows.take(served))
        else:
            served[:] = False
        blind, rest = Inputs(leads, uses_power(chosen), False), rows.take(~served)
        if not served.all() and (model := self._model(fits, training, blind, counts)):
            quantiles[~served] = self._widened(model.quantiles(blind, chosen, rest), rest.lead)
        return quantiles, counts

    def _widened(self, quantiles: Floats, leads: Ints) -> Floats:
        median = quantiles[:, self._levels == 0.5]
        by_lead = np.log1p(leads.clip(max=_BANDS[-1].stop)) / np.log1p(24)
        by_level = np.abs(ndtri(self._levels)) / ndtri(0.95)
        stretch: Floats = 1 + _WIDENING * np.outer(by_lead, by_level)
        return median + stretch * (quantiles - median)

    def _model(
        self, fits: _Fits, training: History, inputs: Inputs, counts: Counter[str]
    ) -> LeadModel | None:
        if inputs not in fits.models:
            options = self.setup.options
            penalty = Penalty(
                self.parameters["lam"], self.parameters["gamma"], norm=options.smoothness
            )
            try:
                fits.models[inputs] = LeadModel.estimate(
                    training,
                    inputs,
                    options,
                    self._levels,
                    penalty,
                    counts,
                    fits.stored.get(inputs),
                )
            except FitError:
                if not inputs.weather:
                    raise
                fits.models[inputs] = None
        return fits.models[inputs]

    def _shortfalls(self, history: History, rows: Rows) -> tuple[str, ...]:
        sentences = (
            list(stale_columns(history)) if "columns" in self.setup.options.covariates else []
        )
        if history.weather is not None and "weather" in self.setup.options.covariates:
            if missing := np.count_nonzero(~has_weather(rows)):
                sentences.append(
                    f"{missing} of the {len(rows.lead)} hours have no weather forecast, and rest "
                    "on past power alone."
                )
            if None in self._fits.models.values():
                sentences.append("Past weather forecasts are too few to learn from at some leads.")
        return tuple(sentences)

    def _to_json(self, fits: _Fits) -> Any:
        fitted = fits.stored | {inputs: x.fit for inputs, x in fits.models.items() if x}
        return [
            x._asdict() | {"leads": [x.leads.start, x.leads.stop], "fit": fit.to_json()}
            for x, fit in sorted(fitted.items(), key=lambda item: _rank(item[0]))
        ]

    def _from_json(self, stored: Any) -> _Fits:
        keys = [Inputs(range(*x["leads"]), x["power"], x["weather"]) for x in stored]
        fits = [QuantileFit.from_json(x["fit"]) for x in stored]
        return _Fits(stored=dict(zip(keys, fits, strict=True)))


def _rank(inputs: Inputs) -> tuple[int, bool]:
    return inputs.leads.start, not inputs.weather


def _with_weather(setup: Setup, rows: Rows) -> Bools:
    return has_weather(rows) & ("weather" in setup.options.covariates)
