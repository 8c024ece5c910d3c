"""The paper's forecaster: MQR-LR on lags of the power. MQR-B1 and MQR-B2 set penalties to 0."""

from functools import partial
from typing import Any

import numpy as np

from mqrlr.arrays import Floats
from mqrlr.data.history import History
from mqrlr.models import covariates
from mqrlr.models.covariates import Covariate, Rows, evaluate, with_means_for_gaps
from mqrlr.models.direct import Direct
from mqrlr.models.forecaster import (
    Coefficients,
    Forecaster,
    Parameters,
    Penalties,
    Prediction,
    Setup,
    gap_to_simulate,
    varying_window,
)
from mqrlr.models.regression import Penalty, QuantileFit, TrainingSet
from mqrlr.scenarios.draws import preceded_by_gap
from mqrlr.scenarios.quantile_function import empirical_quantiles, repaired, within_bounds
from mqrlr.scenarios.recursion import simulate


class _OnLags(Forecaster):
    """The regression that both strategies rest on."""

    @classmethod
    def candidates(cls, history: History, setup: Setup, penalties: Penalties) -> list[Parameters]:
        return [{"lam": lam, "gamma": gamma} for lam, gamma in penalties]

    def sic(self, history: History, horizon: int) -> float:
        return self._training_set(history, horizon).sic(self._fit_lead(history, horizon, None))

    @property
    def _covariates(self) -> list[Covariate]:
        lags = self.setup.options.lags
        return [partial(covariates.lags, lags), partial(covariates.measured_columns, 1)]

    def _training_set(self, history: History, lead: int) -> TrainingSet:
        shared, key = self.setup.shared, (history.issue_hour, lead)
        if key not in shared:
            window = self.setup.options.window
            leads = range(lead, lead + 1)
            values, rows = covariates.training_rows(self._covariates, history, leads, window)
            shared[key] = TrainingSet(values, rows.target, self.setup.levels)
        return shared[key]

    def _fit_lead(self, history: History, lead: int, previous: QuantileFit | None) -> QuantileFit:
        lam, gamma = self.parameters["lam"], self.parameters["gamma"]
        penalty = Penalty(lam, gamma, norm=self.setup.options.smoothness)
        return self._training_set(history, lead).fit(penalty, previous, self.counts)

    def _described(self, history: History, fit: QuantileFit) -> Coefficients:
        names, _ = evaluate(self._covariates, Rows.for_forecast(history, 1))
        return Coefficients.of(fit, names, self.setup.levels)


class Mqr(_OnLags):
    """One fit for the next hour; later hours by simulation. Measured columns hold their value."""

    _fit: QuantileFit

    @classmethod
    def create(cls, setup: Setup, parameters: Parameters) -> Forecaster:
        return (DirectMqr if setup.options.strategy == "direct" else cls)(setup, parameters)

    def fit(self, history: History) -> None:
        varying_window(history, self.setup.options.window)
        self._fit = self._fit_lead(history, 1, getattr(self, "_fit", None))

    def predict(self, history: History, uniforms: Floats) -> Prediction:
        fit, levels, lags = self._fit, self.setup.levels, self.setup.options.lags
        _, values = evaluate(self._covariates, Rows.for_forecast(history, 1))
        latest = with_means_for_gaps(values[0], fit.centre)
        gap, capacity = gap_to_simulate(history), history.capacity
        paths = simulate(
            fit.intercept + fit.slopes[:, lags:] @ latest[lags:],
            fit.slopes[:, :lags],
            latest[:lags],
            levels,
            preceded_by_gap(uniforms, gap),
            capacity,
            self.counts,
        )
        paths = within_bounds(paths[:, gap:], capacity)
        quantiles = empirical_quantiles(paths, levels)
        if gap == 0:
            quantiles[:1] = repaired(fit.predict(latest[None]), capacity, self.counts)
        return Prediction(quantiles, paths, covariates.stale_columns(history))

    def state(self) -> dict[str, Any]:
        return self._fit.to_json()

    def restore(self, state: dict[str, Any]) -> None:
        self._fit = QuantileFit.from_json(state)

    def coefficients(self, history: History) -> Coefficients:
        return self._described(history, self._fit)


class DirectMqr(_OnLags, Direct[dict[int, QuantileFit]]):
    """A fit of its own for each lead."""

    def coefficients(self, history: History) -> Coefficients:
        return self._described(history, self._fits[min(self._fits)])

    def _no_fits(self) -> dict[int, QuantileFit]:
        return {}

    def _quantiles(self, fits: dict[int, QuantileFit], training: History, rows: Rows) -> Floats:
        _, values = evaluate(self._covariates, rows)
        quantiles = np.empty((len(values), len(self._levels)))
        # A long gap is shortened by whole days, as in the recursion, to bound the fits it needs.
        longest = self.setup.horizon + 72
        leads = rows.lead - 24 * (np.maximum(rows.lead - longest + 23, 0) // 24)
        for lead in np.unique(leads).tolist():
            if lead not in fits:
                previous = getattr(self, "_fits", {}).get(lead)
                fits[lead] = self._fit_lead(training, lead, previous)
            known = with_means_for_gaps(values[leads == lead], fits[lead].centre)
            quantiles[leads == lead] = fits[lead].predict(known)
        return quantiles

    def _to_json(self, fits: dict[int, QuantileFit]) -> Any:
        return {str(lead): fit.to_json() for lead, fit in fits.items()}

    def _from_json(self, stored: Any) -> dict[int, QuantileFit]:
        return {int(lead): QuantileFit.from_json(fit) for lead, fit in stored.items()}
