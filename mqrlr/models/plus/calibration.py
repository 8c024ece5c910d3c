"""A model corrects its quantiles by how its own forecasts of the last weeks scored.

Each level moves to where it should have been, in units of the forecast's width, and less far the
fewer days show it.
"""

from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from mqrlr.core.history import History
from mqrlr.core.notices import Notice
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import DAY, HOUR
from mqrlr.models.covariates import LONGEST_PROFILE
from mqrlr.models.direct import Direct, Fits
from mqrlr.models.forecaster import CALIBRATION_AGE, Lookback
from mqrlr.models.physics.kinds import physics_of
from mqrlr.models.plus.band import widen
from mqrlr.models.plus.settings import PlusSettings
from mqrlr.models.samples import Samples
from mqrlr.scenarios.quantile_function import at_every_step
from mqrlr.spec.model import ModelSpec

CALIBRATED_ON, _BETWEEN_FORECASTS = 21 * DAY, 5 * HOUR
#: What a recalibration reads, whatever else is known, so that an excerpt gives the same.
_READ = Lookback(LONGEST_PROFILE, 23 * DAY)
#: Hours ahead that are scored together.
_LEADS = ((0, 1, 2, 4), (7, 12), (18, 24, 33, 42))
#: The hours ahead at which each of those holds in full, and by which the last has faded.
_CENTRES, _FADED = (2, 9, 24), (48, 120)
#: At steps under an hour the first leads are calibrated as fitted, and far narrower than those that
#: they are scored with. So their shifts grow in over these hours.
_GROWN = 4
_NARROWEST, _FEWEST_CASES, _LEAST_WEIGHT = 0.03, 20, 0.2


class Calibrated(Direct[Fits]):
    settings: ClassVar[PlusSettings] = PlusSettings()
    calibrates_on = _READ
    _shifts: Floats | None = None

    @classmethod
    def lookback(cls, options: ModelSpec, grid: TimeGrid) -> Lookback:
        readings, weather = (span + CALIBRATION_AGE for span in _READ)
        return Lookback(max(readings, options.window), weather)

    def recalibrate(self, history: History) -> Floats | None:
        """(spans of leads and then any spells of the day, levels), in widths."""
        grid = history.grid
        recent = history.since(*(history.issue - grid.steps(span) for span in _READ))
        recent = self._as_forecast(recent).filled
        spans = [self._cases(recent, hours) for hours in _LEADS]
        samples = Samples.of(recent, *np.hstack(spans))
        if len(samples.lead) < _FEWEST_CASES:
            return None
        quantiles = np.sort(self._quantiles(self._fits, samples)).clip(0, recent.capacity)
        errors = (samples.target[:, None] - quantiles) / self._widths(quantiles, recent)
        parts = np.split(errors, np.cumsum([x.shape[1] for x in spans])[:-1])
        days = [len(np.unique(x[0])) * (_BETWEEN_FORECASTS / DAY) for x in spans]
        targets = [x.sum(axis=0) // grid.per_day for x in spans]
        shifts = list(map(self._shift, parts, targets, days, self.settings.half_shift_days))
        errors -= np.repeat(shifts, [len(x) for x in parts], axis=0)
        for weight in physics_of(recent).spells(samples):
            is_in, half = weight > _LEAST_WEIGHT, self.settings.half_spell_days
            day, in_full = samples.valid[is_in] // grid.per_day, errors[is_in] / weight[is_in, None]
            shifts.append(self._shift(in_full, day, len(np.unique(day)), half))
        return np.array(shifts).round(4)

    def correct(self, calibration: Floats | None) -> None:
        self._shifts = calibration

    def state(self) -> dict[str, Any]:
        return super().state() | {"shifts": self._shifts}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self._shifts = state["shifts"]

    @property
    def _least_bias(self) -> float:
        """In standard errors, the bias under which the median stays where it is."""
        return 0.0

    def _as_forecast(self, history: History) -> History:
        """Without what a forecast allows for in other ways, which must not count twice."""
        return history

    def _corrected(
        self, quantiles: Floats, history: History, samples: Samples
    ) -> tuple[Floats, tuple[Notice, ...]]:
        quantiles, shortfalls = super()._corrected(quantiles, history, samples)
        if self._shifts is None:
            return quantiles, shortfalls
        hours, bounded = samples.lead / history.grid.per_hour, np.sort(quantiles).clip(0)
        by_lead, by_spell = np.split(self._shifts, [len(_LEADS)])
        shifts = np.column_stack([np.interp(hours, _CENTRES, x) for x in by_lead.T])
        spells = physics_of(history).spells(samples)[: len(by_spell)]
        shifts += spells.T @ by_spell
        at_first = 1 if history.grid.per_hour == 1 else 0
        share = np.interp(hours, (0, _GROWN, *_FADED), [at_first, 1, 1, 0])
        shifts *= share[:, None] * self._widths(bounded, history)
        # A mass at zero is a calm, and no error of level.
        shifted = np.where(bounded > 0, bounded + shifts, 0.0)
        wider = widen(shifted, self._levels, self.settings.spell_widening * share * spells.sum(0))
        return np.minimum(wider, shifted), shortfalls

    def _cases(self, history: History, hours: tuple[int, ...]) -> Ints:
        """(2, cases): the origins and the leads of past forecasts whose outcome is known."""
        grid, steps = history.grid, len(history.power)
        leads = np.unique(np.maximum(np.array(hours) * grid.per_hour, 1))
        stride = grid.steps(_BETWEEN_FORECASTS) + (grid.per_hour > 1)
        origins = np.arange(
            steps - 2, max(steps - grid.steps(CALIBRATED_ON), grid.per_day), -stride
        )
        origins = origins[~np.isnan(history.states[origins])]
        cases = np.reshape(np.meshgrid(origins, leads[leads <= self._reach]), (2, -1))
        cases = cases[:, cases.sum(axis=0) < steps]
        targets = cases.sum(axis=0)
        is_scored = ~np.isnan(history.power[targets])
        if history.limited.any():
            is_scored &= ~history.limited[targets]
        known: Ints = cases[:, is_scored]
        return known

    def _shift(self, errors: Floats, day: Ints, days: float, half: float) -> Floats:
        """`day` is that of each case's target. A day's cases err together."""
        if len(errors) < _FEWEST_CASES:
            return np.zeros(len(self._levels))
        ranks = (ndtr(self.settings.tails * ndtri(self._levels)) * len(errors)).astype(np.int64)
        shift: Floats = np.sort(errors, axis=0)[ranks.clip(max=len(errors) - 1)].diagonal()
        bias, error = np.interp(0.5, self._levels, shift), errors.mean(axis=1)
        by_day = np.bincount(day - day.min(), error - error.mean())
        noise = self._least_bias * np.linalg.norm(by_day) / len(error)
        shift = shift - bias * min(noise**2 / (bias**2 + 1e-12), 1)
        return shift * days / (days + half)

    def _widths(self, quantiles: Floats, history: History) -> Floats:
        """(rows, 1)."""
        edges = at_every_step(quantiles, self._levels, np.array([0.1, 0.9]), history.capacity)
        widths: Floats = np.diff(edges) + _NARROWEST * history.capacity
        return widths
