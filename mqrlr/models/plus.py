"""MQR-LR+: a direct fit for each band of leads, on what is known for each hour."""

from collections import Counter
from collections.abc import Iterable, Sequence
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
_INFORMED = (*(Inputs(leads, power=True, weather=True) for leads in _BANDS[:-1]), _WEATHER_ALONE)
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
    def rests_on_weather(cls, history: History, setup: Setup) -> bool:
        return bool(_with_weather(setup, Rows.for_forecast(history, setup.horizon)).all())

    def coefficients(self, history: History) -> Coefficients | None:
        fitted = {inputs: model for inputs, model in self._fits.models.items() if model}
        nearest = fitted[min(fitted, key=_rank)]
        return Coefficients.of(nearest.fit, nearest.names, self._levels)

    def _no_fits(self) -> _Fits:
        return _Fits()

    def _quantiles(self, fits: _Fits, training: History, rows: Rows) -> Floats:
        band = np.searchsorted([leads.start for leads in _BANDS], rows.lead, side="right") - 1
        chosen = self.setup.options.covariates
        if not uses_power(chosen):
            band[:] = len(_BANDS) - 1
        quantiles = np.zeros((len(rows.lead), len(self._levels)))

        def fill(wanted: Bools, inputs: Sequence[Inputs]) -> Bools:
            """Each wanted row from its band's `inputs`. Returns the rows that have a fit."""
            own_rows = {inputs[x]: wanted & (band == x) for x in np.unique(band[wanted])}
            self._fit_missing(fits, training, own_rows)
            filled = np.zeros_like(wanted)
            for key, own in own_rows.items():
                if model := fits.models[key]:
                    quantiles[own] = model.quantiles(key, chosen, rows.take(own))
                    filled |= own
            return filled

        rest = ~fill(_with_weather(self.setup, rows), _INFORMED)
        fill(rest, [Inputs(leads, uses_power(chosen), weather=False) for leads in _BANDS])
        quantiles[rest] = self._widened(quantiles[rest], rows.lead[rest])
        return quantiles

    def _widened(self, quantiles: Floats, leads: Ints) -> Floats:
        median = quantiles[:, self._levels == 0.5]
        by_lead = np.log1p(leads.clip(max=_BANDS[-1].stop)) / np.log1p(24)
        by_level = np.abs(ndtri(self._levels)) / ndtri(0.95)
        stretch: Floats = 1 + _WIDENING * np.outer(by_lead, by_level)
        return median + stretch * (quantiles - median)

    def _fit_missing(self, fits: _Fits, training: History, needed: Iterable[Inputs]) -> None:
        """Fits share nothing, not even a counter, so they can run on threads."""
        missing = {inputs: Counter[str]() for inputs in needed if inputs not in fits.models}
        if not missing:
            return
        models = Parallel(require="sharedmem")(
            delayed(self._estimate)(training, inputs, fits.stored.get(inputs), counts)
            for inputs, counts in missing.items()
        )
        fits.models.update(zip(missing, models, strict=True))
        for counts in missing.values():
            self.counts.update(counts)

    def _estimate(
        self, training: History, inputs: Inputs, stored: QuantileFit | None, counts: Counter[str]
    ) -> LeadModel | None:
        options, parameters = self.setup.options, self.parameters
        penalty = Penalty(parameters["lam"], parameters["gamma"], norm=options.smoothness)
        try:
            return LeadModel.estimate(
                training, inputs, options, self._levels, penalty, counts, stored
            )
        except FitError:
            if not inputs.weather:
                raise
            return None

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
