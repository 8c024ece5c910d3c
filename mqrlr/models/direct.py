"""What all direct forecasters share: quantiles lead by lead, joined into paths by a copula."""

from abc import abstractmethod
from dataclasses import asdict
from typing import Any, Generic, TypeVar

import numpy as np

from mqrlr.core.history import History
from mqrlr.core.notices import Notice
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.time_options import HOUR
from mqrlr.models.covariates import stale_columns
from mqrlr.models.forecaster import (
    Forecaster,
    Parameters,
    Prediction,
    Setup,
    varying_window,
)
from mqrlr.models.samples import Samples
from mqrlr.scenarios.quantile_function import at_every_step, invert, probability_below, repair
from mqrlr.scenarios.steps_copula import StepsCopula

Fits = TypeVar("Fits")

# The copula is estimated from this many past forecasts, about an hour apart, of up to this many
# leads. That bounds time and memory at the longest horizons.
_COPULA_FORECASTS = 1000
_COPULA_LEADS = 100
# After a gap this long, the coming errors hang together as after any longer one.
_COPULA_GAP = 6 * HOUR
_ROUGHNESSES = np.linspace(0.1, 1.0, 7)


class Direct(Forecaster, Generic[Fits]):
    """`Fits` is the model's estimate for every lead that the horizon and a gap can call for."""

    def __init__(self, setup: Setup, parameters: Parameters) -> None:
        super().__init__(setup, parameters)
        #: The levels that the model works on, which include the range of those asked for.
        self._levels = setup.levels

    @property
    def _reach(self) -> int:
        return self.setup.horizon + self.setup.longest_gap

    def reaches(self, steps: int) -> bool:
        return steps <= self.setup.horizon

    @abstractmethod
    def _fit_leads(self, history: History) -> Fits: ...

    @abstractmethod
    def _quantiles(self, fits: Fits, samples: Samples) -> Floats:
        """(samples, levels). Raises `FitError` for a lead that `fits` does not reach."""

    @abstractmethod
    def _state_of(self, fits: Fits) -> Any: ...

    @abstractmethod
    def _fits_from(self, state: Any) -> Fits: ...

    def _along_paths(self, fits: Fits, history: History, origins: Ints, leads: Ints) -> Floats:
        """(origins, leads, levels)."""
        quantiles = self._quantiles(fits, Samples.of_paths(history, origins, leads))
        return quantiles.reshape(len(origins), len(leads), -1)

    def _shortfalls(self, history: History, samples: Samples) -> tuple[Notice, ...]:
        return stale_columns(history)

    def _corrected(
        self, quantiles: Floats, history: History, samples: Samples
    ) -> tuple[Floats, tuple[Notice, ...]]:
        """The quantiles of the steps from the issue time on, and what they had to do without."""
        return quantiles, self._shortfalls(history, samples)

    def fit(self, history: History) -> None:
        varying_window(history, self.setup.options.window)
        fits = self._fit_leads(history)
        self._adopt(fits, self._estimate_copula(fits, history))

    def predict(self, history: History, uniforms: Floats) -> Prediction:
        samples = Samples.for_forecast(history, uniforms.shape[1])
        (quantiles,) = self._along_paths(self._fits, history, samples.origin[:1], samples.lead)
        return self._draw_paths(*self._marginals(quantiles, history, samples), history, uniforms)

    def _marginals(
        self, quantiles: Floats, history: History, samples: Samples
    ) -> tuple[Floats, tuple[Notice, ...]]:
        quantiles, shortfalls = self._corrected(quantiles, history, samples)
        return repair(quantiles, history.capacity, self.counts), shortfalls

    def _draw_paths(
        self, quantiles: Floats, notices: tuple[Notice, ...], history: History, uniforms: Floats
    ) -> Prediction:
        leads = (min(history.age, history.grid.steps(_COPULA_GAP)), uniforms.shape[1])
        if leads not in self._copulas:
            self._copulas[leads] = self._copula.over(*leads)
        draws = self._copulas[leads].couple(uniforms)
        return Prediction(
            at_every_step(quantiles, self._levels, self.setup.levels, history.capacity),
            invert(quantiles, self._levels, draws, history.capacity),
            notices=notices,
        )

    def state(self) -> dict[str, Any]:
        return {"fits": self._state_of(self._fits), "copula": asdict(self._copula)}

    def restore(self, state: dict[str, Any]) -> None:
        self._adopt(self._fits_from(state["fits"]), StepsCopula(**state["copula"]))

    def _adopt(self, fits: Fits, copula: StepsCopula) -> None:
        self._fits, self._copula = fits, copula
        self._copulas: dict[tuple[int, int], StepsCopula] = {}

    def _estimate_copula(self, fits: Fits, history: History) -> StepsCopula:
        """From where the training steps fell in their own forecast distributions."""
        leads = np.arange(1, min(self.setup.horizon, _COPULA_LEADS) + 1)
        origins = history.usable[history.usable < len(history.power) - len(leads)]
        # One step more than an hour lets the origins go round the places in the hour.
        stride = history.grid.per_hour + (history.grid.per_hour > 1)
        origins = origins[::-stride][:_COPULA_FORECASTS][::-1]
        if not origins.size:
            return StepsCopula.estimate(np.full((1, len(leads)), np.nan))
        quantiles = np.sort(self._along_paths(fits, history, origins, leads))
        quantiles = quantiles.clip(0, history.capacity)
        observed = history.power[origins[:, None] + leads]
        below = probability_below(quantiles, self._levels, observed, history.capacity)
        copula = StepsCopula.estimate(np.where(np.isnan(observed), np.nan, below.round(6)))
        return self._as_rough_as(observed, quantiles, copula, history)

    def _as_rough_as(
        self, observed: Floats, quantiles: Floats, copula: StepsCopula, history: History
    ) -> StepsCopula:
        """So that one path from each past forecast changes as much as `observed` did."""
        real, per_hour = np.diff(observed), history.grid.per_hour
        known = ~np.isnan(real)
        if not known.any():
            return copula
        uniforms = np.random.default_rng(0).random(observed.shape)
        by_case = quantiles.reshape(observed.size, -1)

        def spread(roughness: float) -> float:
            draws = copula.with_roughness(roughness, per_hour).couple(uniforms).reshape(1, -1)
            paths = invert(by_case, self._levels, draws, history.capacity).reshape(observed.shape)
            return float(np.diff(paths)[known].std())

        spreads = np.maximum.accumulate(list(map(spread, _ROUGHNESSES)))
        roughness = float(np.interp(real[known].std(), spreads, _ROUGHNESSES))
        return copula.with_roughness(round(roughness, 3), per_hour)
