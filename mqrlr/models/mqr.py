"""The paper's forecaster: MQR-LR on lags of the power. MQR-B1 and MQR-B2 set penalties to 0."""

from functools import partial
from typing import Any

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Floats, fill_nan
from mqrlr.core.paths import empirical_quantiles
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import HOUR
from mqrlr.models import covariates
from mqrlr.models.covariates import Covariate, design_matrix
from mqrlr.models.direct import Direct
from mqrlr.models.forecaster import (
    Coefficients,
    Forecaster,
    Lookback,
    Parameters,
    Penalties,
    Prediction,
    Setup,
    gap_to_simulate,
    varying_window,
)
from mqrlr.models.samples import Samples
from mqrlr.regression.training_set import Penalty, QuantileFit, TrainingSet
from mqrlr.scenarios.draws import preceded_by_gap
from mqrlr.scenarios.quantile_function import repair, within_bounds
from mqrlr.scenarios.recursion import simulate
from mqrlr.spec.model import ModelSpec

_CALIBRATED = 4 * HOUR
_TOO_NARROW = (
    "Beyond a few hours, the intervals of mqr-lr are too narrow, as are its variants': it repeats "
    "a one-step fit, whose small faults add up. mqr-lr-plus is calibrated at those leads."
)


class _OnLags(Forecaster):
    """The regression that both strategies rest on."""

    @classmethod
    def candidates(cls, history: History, setup: Setup, penalties: Penalties) -> list[Parameters]:
        return [{"lam": lam, "gamma": gamma} for lam, gamma in penalties]

    @classmethod
    def lookback(cls, options: ModelSpec, grid: TimeGrid) -> Lookback:
        return Lookback(max(options.window, options.lags * grid.step))

    @classmethod
    def caveats(cls, setup: Setup) -> list[Notice]:
        is_far = setup.horizon > setup.grid.steps(_CALIBRATED)
        if is_far and setup.options.strategy == "recursive":
            return [Notice.info(Code.MODEL_NOTE, _TOO_NARROW)]
        return []

    def sic(self, history: History, horizon: int) -> float:
        return self._training_set(history, horizon).sic(self._fit_lead(history, horizon, None))

    @property
    def _covariates(self) -> list[Covariate]:
        lags = self.setup.options.lags
        return [partial(covariates.lags, lags), partial(covariates.measured_columns, 1)]

    def _training_set(self, history: History, lead: int) -> TrainingSet:
        shared, key = self.setup.shared, (history.issue, lead)
        if key not in shared:
            window = self.setup.options.window
            leads = range(lead, lead + 1)
            values, samples = covariates.training_samples(self._covariates, history, leads, window)
            shared[key] = TrainingSet(values, samples.target, self.setup.levels)
        return shared[key]

    def _fit_lead(self, history: History, lead: int, previous: QuantileFit | None) -> QuantileFit:
        lam, gamma = self.parameters["lam"], self.parameters["gamma"]
        penalty = Penalty(lam, gamma, norm=self.setup.options.smoothness)
        return self._training_set(history, lead).fit(penalty, previous, self.counts)

    def _coefficients_of(self, history: History, fit: QuantileFit) -> Coefficients:
        names, _ = design_matrix(self._covariates, Samples.for_forecast(history, 1))
        return Coefficients.of(fit, names, self.setup.levels)


class Mqr(_OnLags):
    """One fit for the next step; later steps by simulation. Measured columns hold their value."""

    _fit: QuantileFit

    @classmethod
    def create(cls, setup: Setup, parameters: Parameters) -> Forecaster:
        return (DirectMqr if setup.options.strategy == "direct" else cls)(setup, parameters)

    def fit(self, history: History) -> None:
        varying_window(history, self.setup.options.window)
        self._fit = self._fit_lead(history, 1, getattr(self, "_fit", None))

    def predict(self, history: History, uniforms: Floats) -> Prediction:
        fit, levels, lags = self._fit, self.setup.levels, self.setup.options.lags
        _, values = design_matrix(self._covariates, Samples.for_forecast(history, 1))
        latest = fill_nan(values[0], fit.centre)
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
            quantiles[:1] = repair(fit.predict(latest[None]), capacity, self.counts)
        return Prediction(quantiles, paths, notices=covariates.stale_columns(history))

    def state(self) -> dict[str, Any]:
        return self._fit.state()

    def restore(self, state: dict[str, Any]) -> None:
        self._fit = QuantileFit.from_state(state)

    def coefficients(self, history: History) -> Coefficients:
        return self._coefficients_of(history, self._fit)


class DirectMqr(_OnLags, Direct[dict[int, QuantileFit]]):
    """A fit of its own for each lead."""

    def coefficients(self, history: History) -> Coefficients:
        return self._coefficients_of(history, self._fits[min(self._fits)])

    def _fit_leads(self, history: History) -> dict[int, QuantileFit]:
        previous = getattr(self, "_fits", {})
        return {x: self._fit_lead(history, x, previous.get(x)) for x in range(1, self._reach + 1)}

    def _quantiles(self, fits: dict[int, QuantileFit], samples: Samples) -> Floats:
        _, values = design_matrix(self._covariates, samples)
        quantiles = np.empty((len(values), len(self._levels)))
        # A long gap is shortened by whole days, as in the recursion, to bound the fits it needs.
        day, beyond = self.setup.grid.per_day, np.maximum(samples.lead - max(fits), 0)
        leads = samples.lead + day * (-beyond // day)
        if beyond.any() and max(fits) < 3 * day:
            raise FitError(f"It was trained for up to {self.setup.grid.spell(max(fits))} ahead.")
        for lead in np.unique(leads).tolist():
            known = fill_nan(values[leads == lead], fits[lead].centre)
            quantiles[leads == lead] = fits[lead].predict(known)
        return quantiles

    def _state_of(self, fits: dict[int, QuantileFit]) -> Any:
        return [fit.state() for fit in fits.values()]

    def _fits_from(self, state: Any) -> dict[int, QuantileFit]:
        return dict(enumerate(map(QuantileFit.from_state, state), start=1))
