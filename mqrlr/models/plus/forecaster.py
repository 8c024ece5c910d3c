"""MQR-LR+: direct fits by band of leads, each step from the best of what is known for it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import Any, Self

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.time_grid import TimeGrid
from mqrlr.models import pretrained
from mqrlr.models.covariates import stale_columns
from mqrlr.models.forecaster import (
    Coefficients,
    Lookback,
    Parameters,
    Penalties,
    Prediction,
    Setup,
    varying_window,
)
from mqrlr.models.mixture import mix_in
from mqrlr.models.physics.kinds import physics_of
from mqrlr.models.plus.band import Bands, widen
from mqrlr.models.plus.blending import blended_quantiles, quantiles_of_sites
from mqrlr.models.plus.calibration import Calibrated
from mqrlr.models.plus.derating import WATCHED, DeratingWatch
from mqrlr.models.plus.extremes import Extremes
from mqrlr.models.plus.fits import Fits, weather_shortfalls
from mqrlr.models.plus.from_power import fit_from_power
from mqrlr.models.plus.from_vendors import VendorModel, unused_notice
from mqrlr.models.plus.from_weather import WeatherModel
from mqrlr.models.plus.ranges import ranges_of
from mqrlr.models.plus.smoothing import half_widths, leads_around, smooth_leads
from mqrlr.models.samples import Samples
from mqrlr.models.weather.imputer import WeatherImputer
from mqrlr.regression.training_set import Penalty
from mqrlr.scenarios.loss_factors import FINE_LEVELS
from mqrlr.scenarios.quantile_function import at_every_step
from mqrlr.scenarios.steps_copula import StepsCopula
from mqrlr.spec.model import ModelSpec

#: Other levels are read off the quantile function, so 99 of them cost no more than 19.
_LEVELS = (0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.35, 0.5, 0.65, 0.75, 0.85, 0.9, 0.95, 0.975, 0.99)


class Plus(Calibrated[Fits]):
    """A step without a weather forecast falls back on fits that never used one."""

    uses_weather = uses_vendors = starts_without_readings = True

    def __init__(self, setup: Setup, parameters: Parameters) -> None:
        super().__init__(setup, parameters)
        beyond = setup.levels[(setup.levels < _LEVELS[0]) | (setup.levels > _LEVELS[-1])]
        self._levels = np.union1d(_LEVELS, beyond)

    @classmethod
    def candidates(cls, history: History, setup: Setup, penalties: Penalties) -> list[Parameters]:
        """No grid: the penalties are the same on every farm, in proportion to its capacity."""
        lam, gamma = setup.options.lam, setup.options.gamma
        lam = float(f"{cls.settings.lam_per_mw * history.capacity:.12g}") if lam is None else lam
        return [{"lam": lam, "gamma": cls.settings.gamma if gamma is None else gamma}]

    @classmethod
    def lookback(cls, options: ModelSpec, grid: TimeGrid) -> Lookback:
        context = pretrained.CONTEXT * grid.step if options.pretrained else timedelta(0)
        readings, weather = super().lookback(options, grid)
        return Lookback(max(readings, context), max(weather, WATCHED, context))

    @classmethod
    def rests_on_weather(cls, history: History, setup: Setup) -> bool:
        """Weather for half of the horizon is worth more than climatology for all of it."""
        if history.weather is None or "weather" not in setup.options.covariates:
            return False
        coming = history.issue + np.arange(setup.horizon)
        return bool(np.mean(~np.isnan(history.weather.lead_hours(coming[:1], coming))) >= 0.5)

    def fit(self, history: History) -> None:
        fits, usual = self._fit_without_derating(history)
        copula = self._estimate_copula(fits, usual) if fits.from_power else None
        self._adopt(fits, copula or StepsCopula.typical(history.grid.per_hour))
        self.correct(self.recalibrate(history))

    def recalibrate(self, history: History) -> Floats | None:
        """A generic curve is adjusted to its few readings already."""
        return super().recalibrate(history) if self._fits.from_power else None

    def predict(self, history: History, uniforms: Floats) -> Prediction:
        return self.predict_together([self], [history], [uniforms])[0]()

    @classmethod
    def predict_together(
        cls, forecasters: Sequence[Self], histories: Sequence[History], uniforms: Sequence[Floats]
    ) -> list[Callable[[], Prediction]]:
        fits, bands = [x._fits for x in forecasters], forecasters[0]._bands
        extremes = list(map(Extremes.of, fits, histories, uniforms))
        asked = [
            cls._samples_around(x.usual, y.shape[1])
            for x, y in zip(extremes, uniforms, strict=True)
        ]
        quantiles = quantiles_of_sites(bands, fits, asked)
        sites = zip(forecasters, quantiles, extremes, uniforms, strict=True)
        return [partial(x._with_paths, around, found, own) for x, around, found, own in sites]

    @classmethod
    def _samples_around(cls, history: History, steps: int) -> Samples:
        coming = Samples.for_forecast(history, steps)
        leads = leads_around(coming.lead, history, cls.settings)
        return Samples.of_paths(history, coming.origin[:1], leads)

    def _with_paths(self, around: Floats, extremes: Extremes, uniforms: Floats) -> Prediction:
        """`around` has the fits' quantiles for the coming steps, and for those next to them."""
        history = extremes.usual
        coming = Samples.for_forecast(history, uniforms.shape[1])
        (quantiles,) = self._smoothed(around[None], history, coming.origin[:1], coming.lead)
        quantiles, notices = self._marginals(quantiles, history, coming)
        quantiles = extremes.within_physics(quantiles, self._levels)
        usual = self._draw_paths(quantiles, (*notices, *extremes.notices), history, uniforms)
        usual = replace(usual, storm_chance=extremes.storm_chance)
        if not (extremes.deratings or extremes.stops):
            return usual
        fine = at_every_step(quantiles, self._levels, FINE_LEVELS, history.capacity)
        return mix_in(usual, fine, self.setup.levels, extremes.loss_factors(fine))

    def reaches(self, steps: int) -> bool:
        """The last band serves any lead, and a day's copula carries on as it ends."""
        bands = self._bands
        has_every_band = len(self._fits.from_power) in (0, bands.of(np.array([10**6]))[0] + 1)
        is_long = self.setup.horizon >= self.setup.grid.per_day
        return super().reaches(steps) or (has_every_band and is_long)

    def coefficients(self, history: History) -> Coefficients | None:
        weather = self._fits.from_weather
        models = [*(weather.with_power + weather.alone if weather else []), *self._fits.from_power]
        return Coefficients.of(models[0].fit, models[0].names, self._levels) if models else None

    @property
    def _bands(self) -> Bands:
        options, parameters = self.setup.options, self.parameters
        penalty = Penalty(parameters["lam"], parameters["gamma"], norm=options.smoothness)
        return Bands(self.setup, self.settings, self._levels, penalty, self.counts)

    @property
    def _least_bias(self) -> float:
        return self.settings.vendor_least_bias if self._fits.vendors else 0.0

    def _as_forecast(self, history: History) -> History:
        return Extremes.of(self._fits, history, np.full((1, 1), 0.5)).usual

    def _fit_without_derating(self, history: History) -> tuple[Fits, History]:
        watch, imputer = None, self._imputer(history)
        physics = physics_of(history)
        if (
            imputer
            and physics.is_watched(imputer)
            and (found := DeratingWatch.fit(history, imputer))
        ):
            watch, history = found
        name = self.setup.options.pretrained
        revision = name and pretrained.revision_if_there(name)
        fits = self._fit_leads(history)
        if history.vendors and fits.from_power:
            our_forecast, has_weather = partial(self._quantiles, fits), fits.imputer is not None
            vendors = VendorModel.fit(
                self._bands, history, self._reach, our_forecast, has_weather=has_weather
            )
            fits = replace(fits, vendors=vendors)
        storms = physics.storms(history, imputer) if imputer else None
        ranges = ranges_of(history, imputer if fits.from_weather else None)
        return replace(fits, watch=watch, revision=revision, storms=storms, ranges=ranges), history

    def _imputer(self, history: History) -> WeatherImputer | None:
        return (
            WeatherImputer.estimate(history) if "weather" in self.setup.options.covariates else None
        )

    def _fit_leads(self, history: History) -> Fits:
        grid, window = history.grid, self.setup.options.window
        reach = int(self._reach + half_widths(np.array([self._reach]), history, self.settings)[0])
        physics, imputer = physics_of(history), self._imputer(history)
        has_prior, informed = physics.has_prior(imputer), len(history.covered)
        if imputer and history.weather:
            valid = history.first + history.covered
            informed = int(np.sum(~np.isnan(history.weather.lead_hours(valid, valid))))
        share = has_prior * float(self.settings.generic_weight(informed / grid.steps(window)))
        from_weather = None
        if imputer and share < 1:
            varying_window(history, window)
            try:
                from_weather = WeatherModel.fit(self._bands, history, imputer, reach)
            except FitError:
                share = float(has_prior)
        generic = physics.prior(history, imputer) if share else None
        if generic and self.settings.generic_weight(len(history.covered) / grid.steps(window)) == 1:
            return Fits([], imputer, None, generic, 1.0)
        varying_window(history, window)
        try:
            from_power = fit_from_power(self._bands, history, reach, stands_in=bool(from_weather))
        except FitError:
            if not (generic and history.dark.size):
                raise
            return Fits([], imputer, None, generic, 1.0)  # A winter's days have few lit hours.
        return Fits(from_power, imputer, from_weather, generic if imputer else None, share)

    def _corrected(
        self, quantiles: Floats, history: History, samples: Samples
    ) -> tuple[Floats, tuple[Notice, ...]]:
        quantiles, shortfalls = super()._corrected(quantiles, history, samples)
        if not (name := self.setup.options.pretrained) or history.age >= history.grid.per_day:
            return self._with_mass_at_zero(quantiles, history), shortfalls
        try:
            theirs = pretrained.quantiles(
                name, self._fits.revision, history, len(quantiles), self._levels
            )
        except FitError as error:
            message = f"The pretrained model is left out. {error}"
            return quantiles, (*shortfalls, Notice.warning(Code.PRETRAINED_MISSING, message))
        weight = self.settings.pretrained_weight(samples.lead / history.grid.per_hour)[:, None]
        theirs = widen(theirs, self._levels, self.settings.pretrained_widening)
        ours = np.sort(quantiles).clip(0, history.capacity)
        return self._with_mass_at_zero((1 - weight) * ours + weight * theirs, history), shortfalls

    def _along_paths(self, fits: Fits, history: History, origins: Ints, leads: Ints) -> Floats:
        around = leads_around(leads, history, self.settings)
        quantiles = super()._along_paths(fits, history, origins, around)
        return self._smoothed(quantiles, history, origins, leads)

    def _smoothed(self, around: Floats, history: History, origins: Ints, leads: Ints) -> Floats:
        window = self.setup.options.window
        quantiles = smooth_leads(around, history, origins, leads, window, self.settings)
        return self._with_mass_at_zero(quantiles, history)

    def _with_mass_at_zero(self, quantiles: Floats, history: History) -> Floats:
        is_calm = (quantiles < self.settings.near_zero * history.capacity) & (self._levels <= 0.1)
        return np.where(is_calm, 0.0, quantiles)

    def _quantiles(self, fits: Fits, samples: Samples) -> Floats:
        return blended_quantiles(self._bands, [fits], samples)

    def _shortfalls(self, history: History, samples: Samples) -> tuple[Notice, ...]:
        stale = stale_columns(history) if "columns" in self.setup.options.covariates else ()
        vendors = self._fits.vendors
        lacking = (
            vendors.shortfalls(self._bands, samples)
            if vendors
            else map(unused_notice, history.vendors)
        )
        return (*stale, *weather_shortfalls(self._fits, samples), *lacking)

    def _state_of(self, fits: Fits) -> Any:
        return fits.state()

    def _fits_from(self, state: Any) -> Fits:
        return Fits.from_state(state)
