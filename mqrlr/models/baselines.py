"""Persistence and climatology: what a model must beat to be worth its trouble."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.time_grid import TimeGrid
from mqrlr.models.forecaster import Forecaster, Lookback, Prediction, Setup, gap_to_simulate
from mqrlr.scenarios.quantile_function import invert, repair, within_bounds
from mqrlr.scenarios.steps_copula import StepsCopula
from mqrlr.spec.model import ModelSpec

_FINE_LEVELS = (np.arange(100) + 0.5) / 100


class _Empirical(Forecaster):
    """A point forecast plus the errors that it made, lead by lead, in the training window."""

    @classmethod
    def lookback(cls, options: ModelSpec, grid: TimeGrid) -> Lookback:
        return Lookback(options.window)

    def fit(self, history: History) -> None:
        window = history.window(self.setup.options.window)
        if not window.size:
            raise FitError("There is no usable reading to learn from.")
        origins = {"origins": history.states[-len(window) :]} if history.dark.size else {}
        self.restore({"window": window} | origins)

    def predict(self, history: History, uniforms: Floats) -> Prediction:
        key = (gap_to_simulate(history), uniforms.shape[1])
        if key not in self._by_leads:
            self._by_leads[key] = self._describe_errors(*key)
        at_levels, fine, copula = self._by_leads[key]
        point, capacity = self._point(history.states[-1 - history.age]), history.capacity
        fine = within_bounds(point + fine, capacity)
        return Prediction(
            repair(point + at_levels, capacity, self.counts),
            invert(fine, _FINE_LEVELS, copula.couple(uniforms), capacity),
        )

    def state(self) -> dict[str, Any]:
        return self._state

    def restore(self, state: dict[str, Any]) -> None:
        self._state, self._window = state, np.array(state["window"], dtype=float)
        self._origins = np.array(state.get("origins", self._window), dtype=float)
        self._by_leads: dict[tuple[int, int], tuple[Floats, Floats, StepsCopula]] = {}

    @abstractmethod
    def _point(self, last: Floats) -> Floats: ...

    @abstractmethod
    def _errors(self, ahead: Floats) -> Floats:
        """Errors at each lead, from the power `ahead` of each step of the window."""

    def _describe_errors(self, gap: int, steps: int) -> tuple[Floats, Floats, StepsCopula]:
        padded = np.append(self._window[1:], np.full(gap + steps, np.nan))
        errors = self._errors(sliding_window_view(padded, gap + steps)[:, gap:])
        if np.isnan(errors).all(axis=0).any():
            raise FitError("The training window is shorter than the horizon.")
        both = np.nanquantile(errors, np.append(_FINE_LEVELS, self.setup.levels), axis=0).T
        fine, at_levels = map(np.ascontiguousarray, np.hsplit(both, [len(_FINE_LEVELS)]))
        return at_levels, fine, StepsCopula.estimate(errors[:: self.setup.grid.per_hour])


class Persistence(_Empirical):
    """The last value, plus the window's changes over as long a time."""

    def _point(self, last: Floats) -> Floats:
        return last

    def _errors(self, ahead: Floats) -> Floats:
        changes: Floats = ahead - self._origins[:, None]
        return changes


class Climatology(_Empirical):
    """The window's quantiles, whatever the last value."""

    def _point(self, last: Floats) -> Floats:
        return np.zeros_like(last)

    def _errors(self, ahead: Floats) -> Floats:
        # Wrapping round gives every lead the whole window.
        steps = np.add.outer(np.arange(len(ahead)), np.arange(ahead.shape[1]))
        return self._window.take(steps, mode="wrap")


def from_usual_power(
    usual: Sequence[float], setup: Setup, capacity: float, uniforms: Floats
) -> Prediction:
    """Climatology without a window: from the power at evenly spaced levels, from 0 to 1."""
    levels, power = np.linspace(0, 1, len(usual)), np.minimum(usual, capacity)
    steps = uniforms.shape[1]
    coupled = StepsCopula.typical(setup.grid.per_hour).over(0, steps).couple(uniforms)
    quantiles = np.tile(np.interp(setup.levels, levels, power), (steps, 1))
    return Prediction(quantiles, np.interp(coupled, levels, power))
