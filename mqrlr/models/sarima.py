"""SARIMA with a daily season, estimated and filtered by statsmodels."""

import warnings
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import ndtri
from statsmodels.tsa.statespace.sarimax import SARIMAX

from mqrlr.arrays import Floats
from mqrlr.data.history import History
from mqrlr.errors import FitError
from mqrlr.models.forecaster import (
    Forecaster,
    Parameters,
    Penalties,
    Prediction,
    Setup,
    varying_window,
)
from mqrlr.models.sarima_orders import SEASON, Orders, conditional_fit, search_orders
from mqrlr.scenarios.quantile_function import repaired, within_bounds

_MAX_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class _Estimate:
    """Coefficients for the standardised power, and the Kalman filter's state at `hour`."""

    hour: int
    centre: float
    spread: float
    coefficients: Floats
    variance: float
    state_mean: Floats
    state_covariance: Floats


class Sarima(Forecaster):
    """Gaussian quantiles and paths, clipped to the bounds. The filter skips missing hours."""

    _estimate: _Estimate

    @classmethod
    def candidates(cls, history: History, setup: Setup, penalties: Penalties) -> list[Parameters]:
        power = varying_window(history, setup.options.window)
        return [search_orders(_standardised(power))._asdict()]

    def fit(self, history: History) -> None:
        power = varying_window(history, self.setup.options.window)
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
            history.issue_hour, centre, spread, coefficients, variance, *state
        )

    def predict(self, history: History, uniforms: Floats) -> Prediction:
        mean, covariance = self._joint_normal(history, uniforms.shape[1])
        deviation = np.sqrt(np.diag(covariance))
        quantiles = mean[:, None] + np.outer(deviation, ndtri(self.setup.levels))
        paths = mean + ndtri(uniforms) @ np.linalg.cholesky(covariance).T
        return Prediction(
            repaired(quantiles, history.capacity, self.counts),
            within_bounds(paths, history.capacity),
        )

    def state(self) -> dict[str, Any]:
        return {name: np.asarray(x).tolist() for name, x in asdict(self._estimate).items()}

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
            seasonal_order=(orders.seasonal_ar, 0, orders.seasonal_ma, SEASON),
            **options,
        )

    def _maximise_likelihood(self, series: Floats) -> tuple[Floats, float]:
        model = self._model(series, concentrate_scale=True)
        # The Chandrasekhar recursions halve the time, but cannot skip a missing hour.
        model.ssm.filter_chandrasekhar = not (np.isnan(series).any() or model.k_diff)
        starts = [conditional_fit(series, Orders(**self.parameters))[0]]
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
        """Mean and covariance of the next `steps` hours, in MW."""
        estimate = self._estimate
        unseen = history.power[max(estimate.hour - history.first_hour, 0) :]
        model = self._model(np.append((unseen - estimate.centre) / estimate.spread, np.nan))
        model.ssm.initialize_known(estimate.state_mean, estimate.state_covariance)
        filtered = model.filter([*estimate.coefficients, estimate.variance], return_ssm=True)

        loadings = np.empty((steps, model.k_states))  # Of each coming hour on the present state.
        loadings[0] = model["design"]
        for step in range(1, steps):
            loadings[step] = loadings[step - 1] @ model["transition"]
        impulse = np.append(0.0, loadings[:-1] @ model["selection"])
        shocks = toeplitz(impulse, np.zeros(steps))
        covariance = loadings @ filtered.predicted_state_cov[..., -2] @ loadings.T
        covariance += estimate.variance * shocks @ shocks.T + 1e-12 * np.eye(steps)
        mean = loadings @ filtered.predicted_state[:, -2]
        return estimate.centre + estimate.spread * mean, estimate.spread**2 * covariance


def _standardised(power: Floats) -> Floats:
    """Rounded, so that one farm in two units takes the same path to the optimum."""
    return np.round((power - float(np.nanmean(power))) / float(np.nanstd(power)), 8)
