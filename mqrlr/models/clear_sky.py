"""Any model of a solar plant works on its clear-sky index, and never sees a night.

    index = (power + floor * usual) / (clear + floor)

`clear` is what the plant makes under a clear sky. The `floor` draws the index to its usual value at
dawn and dusk, where a plain ratio is noise. A model gets it scaled to [0, capacity].
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.plant import SolarFarm, as_entry, from_entry
from mqrlr.core.sun import is_dark
from mqrlr.core.vendor import Vendor
from mqrlr.models.forecaster import Coefficients, Forecaster, Prediction, Setup
from mqrlr.models.physics import panels as physics
from mqrlr.models.physics.solar import FLOOR, HIGHEST_INDEX, USUAL_INDEX, clear_share

#: This quantile of the days is followed over this many, beyond this share of change.
_CLEAR_DAYS, _FOLLOWED_DAYS, _STEADY = 0.85, 45, 0.08
#: Readings scatter this far above the inverters' limit.
_ABOVE_THE_LIMIT = 1.01


@dataclass(frozen=True, eq=False)
class ClearSky:
    panels: SolarFarm
    #: That which the index is scaled to.
    capacity: float
    #: Days since 1970, and the plant's size then over its usual one: growth, ageing and soiling.
    days: Ints
    sizes: Floats

    @classmethod
    def as_usual(cls, history: History) -> Self:
        """From what was stated alone."""
        panels = physics.as_stated(history)
        return cls(panels, history.capacity, np.zeros(1, dtype=np.int64), np.ones(1))

    @classmethod
    def fit(cls, history: History) -> Self:
        sky = replace(cls.as_usual(history), panels=physics.learn_panels(history))
        steps = history.first + history.usable
        clear = sky._clear(history, steps)
        is_high = clear > 0.5 * pd.Series(clear).groupby(steps // history.grid.per_day).transform(
            "max"
        )
        ratio = pd.Series(history.power[history.usable] / clear.clip(1e-9))[is_high & (clear > 0)]
        by_day = ratio.groupby(steps[ratio.index] // history.grid.per_day).quantile(0.75)
        if len(by_day) < _FOLLOWED_DAYS:
            return sky
        window = by_day.rolling(_FOLLOWED_DAYS, center=True).quantile(_CLEAR_DAYS).bfill().ffill()
        change = np.log(
            (window / max(float(np.quantile(by_day.tail(365), _CLEAR_DAYS)), 1e-9)).clip(0.1, 10)
        )
        sizes = np.exp(change - change.clip(-_STEADY, _STEADY)).to_numpy().round(4)
        return replace(sky, days=by_day.index.to_numpy(), sizes=sizes)

    def to_index(self, history: History) -> History:
        assert history.position is not None
        steps = np.arange(history.first, history.issue)
        clear, floor = self._clear(history, steps), self._floor(history, steps)
        is_night = is_dark(history.position, history.grid, steps)
        power = self._index(history.power, USUAL_INDEX, clear, floor)
        usual, scale = self._mean_of_the_last_day(history, clear), self.capacity / HIGHEST_INDEX
        bridged = self._index(history.bridged, usual, clear, floor)
        closing = history.closing
        return replace(
            history,
            power=np.where(is_night, np.nan, power),
            bridged=np.where(is_night & np.isnan(history.power), np.nan, bridged),
            coarse=history.coarse & ~is_night,
            capacity=self.capacity,
            closing=None if closing is None else closing * (scale / (clear + floor))[:, None],
            plant=self.panels,
            dark=is_night,
            vendors=tuple(self._vendor_to_index(vendor, history) for vendor in history.vendors),
        )

    def in_megawatts(self, prediction: Prediction, history: History) -> Prediction:
        assert history.position is not None
        steps = history.issue + np.arange(np.shape(prediction.paths)[1])
        clear, floor = self._clear(history, steps), self._floor(history, steps)
        limit = self.panels.inverter_limit_mw
        highest = min(
            history.capacity, _ABOVE_THE_LIMIT * limit * self.sizes[-1].clip(1) if limit else np.inf
        )
        highest = np.where(is_dark(history.position, history.grid, steps), 0.0, highest)

        def power(scaled: Floats) -> Floats:
            index = np.asarray(scaled) * HIGHEST_INDEX / self.capacity
            megawatts: Floats = (index * (clear + floor) - floor * USUAL_INDEX).clip(0, highest)
            return megawatts

        quantiles = power(np.transpose(prediction.quantiles)).T
        return replace(prediction, quantiles=quantiles, paths=power(prediction.paths))

    def state(self) -> dict[str, Any]:
        return vars(self) | {"panels": as_entry(self.panels)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        panels: dict[str, Any] = {"panels": from_entry(state["panels"])}
        return cls(**state | panels)

    def _vendor_to_index(self, vendor: Vendor, history: History) -> Vendor:
        if not len((runs := vendor.runs).valid):
            return vendor
        on_its_grid = replace(history, grid=runs.grid)
        clear, floor = self._clear(on_its_grid, runs.valid), self._floor(on_its_grid, runs.valid)
        columns = {k: self._index(x, USUAL_INDEX, clear, floor) for k, x in runs.columns.items()}
        return replace(vendor, runs=replace(runs, columns=columns))

    def _index(self, power: Floats, usual: Floats | float, clear: Floats, floor: Floats) -> Floats:
        index: Floats = (power + floor * usual) / (clear + floor)
        return (self.capacity / HIGHEST_INDEX * index).clip(0, self.capacity)

    def _clear(self, history: History, steps: Ints) -> Floats:
        return self._peak(history, steps) * clear_share(replace(history, plant=self.panels), steps)

    def _floor(self, history: History, steps: Ints) -> Floats:
        return FLOOR * self._peak(history, steps)

    def _peak(self, history: History, steps: Ints) -> Floats:
        sizes = np.interp(steps / history.grid.per_day, self.days + 0.5, self.sizes)
        return max(self.panels.peak_mw or 0.0, 1e-9) * sizes

    def _mean_of_the_last_day(self, history: History, clear: Floats) -> Floats:
        """The index of its energy; the usual one after a day without light or readings."""
        is_known = ~np.isnan(history.power)
        both = pd.DataFrame({"made": history.power, "clear": np.where(is_known, clear, np.nan)})
        made, possible = both.rolling(history.grid.per_day, 0).sum().to_numpy().round(9).T
        floor = 0.1 * self._floor(history, np.arange(history.first, history.issue))
        mean: Floats = (made + floor * USUAL_INDEX) / (possible + floor)
        return mean


def as_modelled(history: History) -> History:
    """The history as a model that is fitted now would see it."""
    return history if history.plant.wind else ClearSky.fit(history).to_index(history)


class OnClearSky(Forecaster):
    """A model of a solar plant: `inner`, on the index."""

    def __init__(self, inner: Forecaster) -> None:
        self._inner, self.parameters = inner, inner.parameters

    @property
    def setup(self) -> Setup:
        return self._inner.setup

    @setup.setter
    def setup(self, setup: Setup) -> None:
        self._inner.setup = setup

    @property
    def counts(self) -> Counter[str]:
        return self._inner.counts

    @counts.setter
    def counts(self, counts: Counter[str]) -> None:
        self._inner.counts = counts

    def fit(self, history: History) -> None:
        sky = ClearSky.fit(history)
        self._inner.fit(sky.to_index(history))
        self.sky = sky

    def predict(self, history: History, uniforms: Floats) -> Prediction:
        return self._in_megawatts(
            partial(self._inner.predict, self.sky.to_index(history), uniforms), history
        )

    @classmethod
    def predict_together(
        cls, forecasters: Sequence[Self], histories: Sequence[History], uniforms: Sequence[Floats]
    ) -> list[Callable[[], Prediction]]:
        sites = list(zip(forecasters, histories, strict=True))
        inner = [x._inner for x in forecasters]
        indices = [x.sky.to_index(history) for x, history in sites]
        begun = zip(sites, inner[0].predict_together(inner, indices, uniforms), strict=True)
        return [partial(x._in_megawatts, finish, history) for (x, history), finish in begun]

    def _in_megawatts(self, of_the_index: Callable[[], Prediction], history: History) -> Prediction:
        made = of_the_index()
        notices = (*made.notices, *physics.azimuth_notices(history, self.sky.panels))
        return self.sky.in_megawatts(replace(made, notices=notices), history)

    def state(self) -> dict[str, Any]:
        return {"clear_sky": self.sky.state(), "model": self._inner.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self.sky = ClearSky.from_state(state["clear_sky"])
        self._inner.restore(state["model"])

    def reaches(self, steps: int) -> bool:
        return self._inner.reaches(steps)

    def recalibrate(self, history: History) -> Floats | None:
        return self._inner.recalibrate(self.sky.to_index(history))

    def correct(self, calibration: Floats | None) -> None:
        self._inner.correct(calibration)

    def sic(self, history: History, horizon: int) -> float:
        return self._inner.sic(as_modelled(history), horizon)

    def coefficients(self, history: History) -> Coefficients | None:
        return self._inner.coefficients(self.sky.to_index(history))
