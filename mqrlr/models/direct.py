"""What all direct forecasters share: quantiles lead by lead, joined into paths by a copula."""

from abc import abstractmethod
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from mqrlr.arrays import Floats
from mqrlr.data.history import History
from mqrlr.models.covariates import Rows, stale_columns
from mqrlr.models.forecaster import Forecaster, Parameters, Prediction, Setup, varying_window
from mqrlr.scenarios.hours_copula import HoursCopula
from mqrlr.scenarios.quantile_function import invert, probability_below, repaired

Fits = TypeVar("Fits")

_COPULA_FORECASTS = 1000
_COPULA_ROWS = 100_000  # Bounds the memory at the longest horizons.
# After a gap this long, the coming hours' errors hang together as after any longer one.
_COPULA_GAP = 6


class Direct(Forecaster, Generic[Fits]):
    """`Fits` is the model's estimate. It grows when a gap calls for a longer lead."""

    #: The levels that the model works on, which include the range of those asked for.
    _levels: Floats
    _roughness: ClassVar[float] = 1.0

    def __init__(self, setup: Setup, parameters: Parameters) -> None:
        super().__init__(setup, parameters)
        self._levels = setup.levels
        self._copulas: dict[tuple[int, int], HoursCopula] = {}

    @abstractmethod
    def _no_fits(self) -> Fits: ...

    @abstractmethod
    def _quantiles(self, fits: Fits, training: History, rows: Rows) -> Floats:
        """(rows, levels). What `fits` lacks for these rows is first estimated on `training`."""

    @abstractmethod
    def _to_json(self, fits: Fits) -> Any: ...

    @abstractmethod
    def _from_json(self, stored: Any) -> Fits: ...

    def _shortfalls(self, history: History, rows: Rows) -> tuple[str, ...]:
        return stale_columns(history)

    def fit(self, history: History) -> None:
        varying_window(history, self.setup.options.window)
        fits = self._no_fits()
        self._quantiles(fits, history, Rows.for_forecast(history, self.setup.horizon))
        self._fits, self._hour, self._copulas = fits, history.issue_hour, {}

    def predict(self, history: History, uniforms: Floats) -> Prediction:
        steps, capacity = uniforms.shape[1], history.capacity
        training, rows = history.until(self._hour), Rows.for_forecast(history, steps)
        quantiles = repaired(self._quantiles(self._fits, training, rows), capacity, self.counts)
        key = (min(history.age, _COPULA_GAP), steps)
        if key not in self._copulas:
            self._copulas[key] = self._estimate_copula(training, *key)
        asked = np.broadcast_to(self.setup.levels[:, None], (len(self.setup.levels), steps))
        return Prediction(
            invert(quantiles, self._levels, asked.copy(), capacity).T,
            invert(quantiles, self._levels, self._copulas[key].couple(uniforms), capacity),
            self._shortfalls(history, rows),
        )

    def state(self) -> dict[str, Any]:
        return {"hour": self._hour, "fits": self._to_json(self._fits)}

    def restore(self, state: dict[str, Any]) -> None:
        self._fits, self._hour, self._copulas = self._from_json(state["fits"]), state["hour"], {}

    def _estimate_copula(self, training: History, gap: int, steps: int) -> HoursCopula:
        """From where the training hours fell in their own forecast distributions."""
        origins = np.flatnonzero(~np.isnan(training.power[: -gap - steps]))
        origins = origins[-min(_COPULA_FORECASTS, _COPULA_ROWS // steps) :]
        if not origins.size:
            return HoursCopula.estimate(np.full((1, steps), np.nan))
        leads = gap + 1 + np.arange(steps)
        rows = Rows(training.filled, origins.repeat(steps), np.tile(leads, len(origins)))
        quantiles = np.sort(self._quantiles(self._fits, training, rows)).clip(0, training.capacity)
        below = probability_below(quantiles, self._levels, rows.target, training.capacity)
        below[np.isnan(rows.target)] = np.nan
        return HoursCopula.estimate(below.round(6).reshape(-1, steps), self._roughness)
