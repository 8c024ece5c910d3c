"""SARIMA with a daily season, estimated and filtered by statsmodels.

The filter's cost grows with the cube of the season, so at steps under an hour the daily cycle is a
few harmonics instead, fitted by least squares, and an ARIMA without a season models the rest.
"""

import warnings
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import ndtri
from statsmodels.tsa.statespace.sarimax import SARIMAX

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.time_grid import TimeGrid
from mqrlr.models.forecaster import (
    Forecaster,
    Parameters,
    Penalties,
    Prediction,
    Setup,
    varying_window,
)
from mqrlr.models.sarima.orders import Orders, conditional_fit, search_orders
from mqrlr.scenarios.quantile_function import repair, within_bounds

_MAX_ITERATIONS = 200
_HARMONICS = 4


@dataclass(frozen=True, eq=False)
class _Estimate:
    """Coefficients for the standardised power, and the Kalman filter's state at `end`."""

    end: int
    centre: float
    #: MW of each daily harmonic.
    cycle: Floats
    spread: float
    coefficients: Floats
    variance: float
    state_mean: Floats
    state_covariance: Floats


class Sarima(Forecaster):
    """Gaussian quantiles and paths, clipped to the bounds. The filter skips missing steps."""

    _estimate: _Estimate

    @classmethod
    def candidates(cls, history: History, setup: Setup, penalties: Penalties) -> list[Parameters]:
        power = varying_window(history, setup.options.window)
        series = _standardised(_without_cycle(power, history)[0])
        return [search_orders(series, _season(setup.grid))._asdict()]

    def fit(self, history: History) -> None:
        power, cycle = _without_cycle(varying_window(history, self.setup.options.window), history)
        centre, spread = float(np.nanmean(power)), float(np.nanstd(power))
        series = _standardised(power)
        try:
            coefficients, variance = self._maximise_likelihood(series)
            filtered = self._model(series).filter([*coefficients, variance], return_ssm=True)
        except (np.linalg.LinAlgError, ValueError) as error:
            raise FitError(f"SARIMA could not be estimated: {error}") from error
        if not (np.isfinite(filtered.llf) and variance > 0):
            raise FitError("SARIMA's likelihood is not finite.")
        state = filtered.predicted_state[:, -1], filtered.predicted_state_cov[..., -1].copy()
        self._estimate = _Estimate(
            history.issue, centre, cycle, spread, coefficients, variance, *state
        )

    def predict(self, history: History, uniforms: Floats) -> Prediction:
        mean, covariance = self._joint_normal(history, uniforms.shape[1])
        deviation = np.sqrt(np.diag(covariance))
        quantiles = mean[:, None] + np.outer(deviation, ndtri(self.setup.levels))
        paths = mean + ndtri(uniforms) @ np.linalg.cholesky(covariance).T
        return Prediction(
            repair(quantiles, history.capacity, self.counts),
            within_bounds(paths, history.capacity),
        )

    def state(self) -> dict[str, Any]:
        return asdict(self._estimate)

    def restore(self, state: dict[str, Any]) -> None:
        fields: dict[str, Any] = {
            name: np.array(x) if isinstance(x, list) else x for name, x in state.items()
        }
        self._estimate = _Estimate(**fields)

    def _model(self, series: Floats, **options: Any) -> SARIMAX:
        orders = Orders(**self.parameters)
        return SARIMAX(
            series,
            order=(orders.ar, orders.differences, orders.ma),
            seasonal_order=(orders.seasonal_ar, 0, orders.seasonal_ma, _season(self.setup.grid)),
            **options,
        )

    def _maximise_likelihood(self, series: Floats) -> tuple[Floats, float]:
        model = self._model(series, concentrate_scale=True)
        # The Chandrasekhar recursions halve the time, but cannot skip a missing step.
        model.ssm.filter_chandrasekhar = not (np.isnan(series).any() or model.k_diff)
        starts = [conditional_fit(series, Orders(**self.parameters), _season(self.setup.grid))[0]]
        if hasattr(self, "_estimate"):
            starts.append(self._estimate.coefficients)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Convergence is counted below instead.
            fitted = model.fit(
                max(starts, key=model.loglike),
                maxiter=_MAX_ITERATIONS,
                factr=1e10,  # Stop when the log-likelihood gains under about 0.002 a step.
                disp=False,
                cov_type="none",
                low_memory=True,
            )
        self.counts.update(unconverged_fits=int(not fitted.mle_retvals["converged"]))
        return fitted.params, float(fitted.scale)

    def _joint_normal(self, history: History, steps: int) -> tuple[Floats, Floats]:
        """Mean and covariance of the next `steps`, in MW."""
        estimate = self._estimate
        unseen = history.power[max(estimate.end - history.first, 0) :]
        indices = history.issue + np.arange(-len(unseen), steps)
        cycle = _harmonics(indices, history.grid) @ estimate.cycle
        unseen = unseen - cycle[:-steps]
        model = self._model(np.append((unseen - estimate.centre) / estimate.spread, np.nan))
        model.ssm.initialize_known(estimate.state_mean, estimate.state_covariance)
        filtered = model.filter([*estimate.coefficients, estimate.variance], return_ssm=True)

        loadings = np.empty((steps, model.k_states))  # Of each coming step on the present state.
        loadings[0] = model["design"]
        for step in range(1, steps):
            loadings[step] = loadings[step - 1] @ model["transition"]
        impulse = np.append(0.0, loadings[:-1] @ model["selection"])
        shocks = toeplitz(impulse, np.zeros(steps))
        covariance = loadings @ filtered.predicted_state_cov[..., -2] @ loadings.T
        covariance += estimate.variance * shocks @ shocks.T + 1e-12 * np.eye(steps)
        mean = loadings @ filtered.predicted_state[:, -2]
        mean = estimate.centre + cycle[-steps:] + estimate.spread * mean
        return mean, estimate.spread**2 * covariance


def _season(grid: TimeGrid) -> int:
    return grid.per_day if grid.per_hour == 1 else 0


def _harmonics(indices: Ints, grid: TimeGrid) -> Floats:
    """(indices, terms), with no terms where the model has a season."""
    multiples = np.arange(1, 1 if _season(grid) else _HARMONICS + 1)
    angles = np.outer(2 * np.pi * (indices % grid.per_day) / grid.per_day, multiples)
    return np.hstack([np.sin(angles), np.cos(angles)])


def _without_cycle(window: Floats, history: History) -> tuple[Floats, Floats]:
    """The window's power less its daily harmonics, and their sizes."""
    terms = _harmonics(history.issue + np.arange(-len(window), 0), history.grid)
    known = ~np.isnan(window)
    cycle = np.linalg.lstsq(terms[known], window[known] - window[known].mean())[0].astype(float)
    return window - terms @ cycle, cycle


def _standardised(power: Floats) -> Floats:
    """Rounded, so that one farm in two units takes the same path to the optimum."""
    return np.round((power - float(np.nanmean(power))) / float(np.nanstd(power)), 8)
