"""MQR-LR+: a direct fit for each band of leads, on what is known for each step."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, starmap
from typing import Any, TypeAlias

import numpy as np
from scipy.special import ndtri

from mqrlr.core.arrays import Bools, Floats, Ints
from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.time_grid import TimeGrid
from mqrlr.models.covariates import Samples, stale_columns
from mqrlr.models.direct import Direct
from mqrlr.models.forecaster import Coefficients, Parameters, Penalties, Setup
from mqrlr.models.plus.band import BandModel, Inputs, uses_power
from mqrlr.models.plus.smoothing import half_widths, smoothed
from mqrlr.models.weather_covariates import has_weather
from mqrlr.regression.training_set import Penalty

#: None where too few training samples had a weather forecast at those leads.
Fits: TypeAlias = dict[Inputs, BandModel | None]

#: Other levels are read off the quantile function, so 99 of them cost no more than 19.
_LEVELS = (0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.35, 0.5, 0.65, 0.75, 0.85, 0.9, 0.95, 0.975, 0.99)
#: The hours ahead at which the bands end. The last serves all later leads too.
_BAND_ENDS = (1, 2, 4, 8, 16, 28, 48)
_LAM_PER_MW = 0.1
_GAMMA = 0.01
# Fits know nothing of their own error, nor of a change of season, and both grow with the lead.
# This is how much further from the median the 5% and 95% quantiles go a day ahead.
_WIDENING = 0.035
# The errors hold the forecast's own jitter from lead to lead, which a path must not get twice.
_HOURLY_ROUGHNESS = 0.65


class Plus(Direct[Fits]):
    """A step without a weather forecast falls back on fits that never used one."""

    uses_weather = True

    def __init__(self, setup: Setup, parameters: Parameters) -> None:
        super().__init__(setup, parameters)
        beyond = setup.levels[(setup.levels < _LEVELS[0]) | (setup.levels > _LEVELS[-1])]
        self._levels = np.union1d(_LEVELS, beyond)
        self._bands = _bands(setup.grid)
        self._roughness = _HOURLY_ROUGHNESS if setup.grid.per_hour == 1 else None

    @classmethod
    def candidates(cls, history: History, setup: Setup, penalties: Penalties) -> list[Parameters]:
        """No grid: the penalties are the same on every farm, in proportion to its capacity."""
        lam, gamma = setup.options.lam, setup.options.gamma
        lam = float(f"{_LAM_PER_MW * history.capacity:.12g}") if lam is None else lam
        return [{"lam": lam, "gamma": _GAMMA if gamma is None else gamma}]

    @classmethod
    def rests_on_weather(cls, history: History, setup: Setup) -> bool:
        return bool(_informed(setup, Samples.for_forecast(history, setup.horizon)).all())

    def reaches(self, steps: int) -> bool:
        """The last band serves any lead, and a day's copula carries on as it ends."""
        has_every_band = self._without_weather[-1] in self._fits
        return super().reaches(steps) or (
            has_every_band and self.setup.horizon >= self.setup.grid.per_day
        )

    def coefficients(self, history: History) -> Coefficients | None:
        fitted = {inputs: model for inputs, model in self._fits.items() if model}
        nearest = fitted[min(fitted, key=lambda inputs: (inputs.leads.start, not inputs.weather))]
        return Coefficients.of(nearest.fit, nearest.names, self._levels)

    @property
    def _with_weather(self) -> list[Inputs]:
        """In the last band the weather takes over. That fit learns from forecasts a day ahead."""
        day = self.setup.grid.per_day
        alone = Inputs(range(day, day + 1), power=False, weather=True)
        return [*(Inputs(leads, power=True, weather=True) for leads in self._bands[:-1]), alone]

    @property
    def _without_weather(self) -> list[Inputs]:
        power = uses_power(self.setup.options.covariates)
        return [Inputs(leads, power, weather=False) for leads in self._bands]

    def _band_of(self, leads: Ints) -> Ints:
        if not uses_power(self.setup.options.covariates):
            return np.full(len(leads), len(self._bands) - 1)
        return np.searchsorted([band.start for band in self._bands], leads, side="right") - 1

    def _fit_leads(self, history: History) -> Fits:
        """Fits share nothing, not even a counter, so they can run on threads."""
        from joblib import Parallel, delayed

        leads = np.arange(1, self._reach + 1)
        leads = np.arange(1, (leads + half_widths(leads, self.setup.grid)).max() + 1)
        bands = np.unique(self._band_of(leads)).tolist()
        needed = [self._without_weather[band] for band in bands]
        if history.weather is not None and "weather" in self.setup.options.covariates:
            needed += [self._with_weather[band] for band in bands]
            if self.setup.longest_gap:  # The weather alone carries it across a gap of any length.
                needed.append(self._with_weather[-1])
        counts = {inputs: Counter[str]() for inputs in needed}
        models = Parallel(require="sharedmem")(
            delayed(self._fit_band)(history, *item) for item in counts.items()
        )
        for own in counts.values():
            self.counts.update(own)
        return dict(zip(counts, models, strict=True))

    def _fit_band(self, history: History, inputs: Inputs, counts: Counter[str]) -> BandModel | None:
        options, parameters = self.setup.options, self.parameters
        penalty = Penalty(parameters["lam"], parameters["gamma"], norm=options.smoothness)
        try:
            return BandModel.estimate(history, inputs, options, self._levels, penalty, counts)
        except FitError:
            if not inputs.weather:
                raise
            return None

    def _along_paths(self, fits: Fits, history: History, origins: Ints, leads: Ints) -> Floats:
        def unsmoothed(leads: Ints) -> Floats:
            return Direct._along_paths(self, fits, history, origins, leads)

        return smoothed(unsmoothed, history, origins, leads, self.setup.options.window)

    def _quantiles(self, fits: Fits, samples: Samples) -> Floats:
        band, chosen = self._band_of(samples.lead), self.setup.options.covariates
        quantiles = np.zeros((len(samples.lead), len(self._levels)))

        def fill(wanted: Bools, inputs: Sequence[Inputs]) -> Bools:
            """Each wanted sample from its band's `inputs`. Returns those that have a fit."""
            filled = np.zeros_like(wanted)
            for number in np.unique(band[wanted]):
                key, own = inputs[number], wanted & (band == number)
                key = inputs[-1] if key.weather and key not in fits else key
                if model := fits.get(key):
                    quantiles[own] = model.quantiles(key, chosen, samples.take(own))
                    filled |= own
            return filled

        rest = ~fill(_informed(self.setup, samples), self._with_weather)
        if (fill(rest, self._without_weather) != rest).any():
            reach = max(inputs.leads[-1] for inputs in fits if not inputs.weather)
            raise FitError(f"It was trained for up to {self.setup.grid.spell(reach)} ahead.")
        quantiles[rest] = self._widened(quantiles[rest], samples.lead[rest])
        return quantiles

    def _widened(self, quantiles: Floats, leads: Ints) -> Floats:
        median = quantiles[:, self._levels == 0.5]
        hours = leads.clip(max=self._bands[-1].stop) / self.setup.grid.per_hour
        by_level = np.abs(ndtri(self._levels)) / ndtri(0.95)
        stretch: Floats = 1 + _WIDENING * np.outer(np.log1p(hours) / np.log1p(24), by_level)
        return median + stretch * (quantiles - median)

    def _shortfalls(self, history: History, samples: Samples) -> tuple[str, ...]:
        chosen = self.setup.options.covariates
        sentences = list(stale_columns(history)) if "columns" in chosen else []
        if any(inputs.weather for inputs in self._fits):
            if missing := np.count_nonzero(~has_weather(samples)):
                sentences.append(
                    f"{missing} of the {len(samples.lead)} {history.grid.noun}s have no weather "
                    "forecast, and rest on past power alone."
                )
            informed = (self._with_weather[x] for x in np.unique(self._band_of(samples.lead)))
            if any(self._fits.get(inputs, True) is None for inputs in informed):
                sentences.append("Past weather forecasts are too few to learn from at some leads.")
        return tuple(sentences)

    def _state_of(self, fits: Fits) -> Any:
        return [
            x._asdict() | {"leads": [x.leads.start, x.leads.stop], "model": model and model.state()}
            for x, model in fits.items()
        ]

    def _restored(self, state: Any) -> Fits:
        return {
            Inputs(range(*x["leads"]), x["power"], x["weather"]): x["model"]
            and BandModel.restored(x["model"])
            for x in state
        }


def _bands(grid: TimeGrid) -> list[range]:
    """Within the first hour too, each band is about twice as long as the one before."""
    early = [end for end in (1, 2, 4) if 2 * end <= grid.per_hour]
    ends = [0, *early, *(hours * grid.per_hour for hours in _BAND_ENDS)]
    return list(starmap(range, pairwise(end + 1 for end in ends)))


def _informed(setup: Setup, samples: Samples) -> Bools:
    return has_weather(samples) & ("weather" in setup.options.covariates)
