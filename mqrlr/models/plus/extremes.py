"""What MQR-LR+'s fits cannot have learned: deratings, standstills, storms and snow."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mqrlr.core.history import History
from mqrlr.core.notices import Notice
from mqrlr.core.numerics.arrays import Floats
from mqrlr.models.mixture import chance_of_a_stop
from mqrlr.models.physics.snow import snow_cover, snow_notices
from mqrlr.models.physics.storms import Storms, stop_chances, storm_notices
from mqrlr.models.plus.fits import Fits
from mqrlr.models.standstill import find_standstill, idle_steps
from mqrlr.scenarios.loss_factors import LossFactor


@dataclass(frozen=True, eq=False)
class Extremes:
    #: The history as it would have been without a derating.
    usual: History
    deratings: list[LossFactor]
    #: A storm, snow and a standstill, which the fits may foresee in part.
    stops: list[LossFactor]
    storms: Storms | None
    #: At the hub, for the coming steps.
    wind: Floats
    storm_chance: float
    notices: list[Notice]

    @classmethod
    def of(cls, fits: Fits, history: History, uniforms: Floats) -> Self:
        imputer, weather, steps = fits.imputer, history.weather, uniforms.shape[1]
        usual, storms, notices = history, None, list[Notice]()
        deratings, stops = list[LossFactor](), list[LossFactor]()
        wind, chances, promised = np.zeros(steps + 1), np.zeros(steps), None
        if imputer and weather:
            storms = fits.storms
            if fits.watch:
                change, usual = fits.watch.observe(history, imputer)
                if change.factor != 1:
                    deratings.append(change.loss_factor(history, uniforms))
                    notices.append(change.notice(history))
        if imputer and storms:
            storms = storms.with_new_storms(usual, imputer)
            wind, counted = storms.wind(history, imputer, steps)
            if storm := storms.loss_factor(usual, counted, uniforms):
                stops.append(storm)
                notices += storm_notices(history, wind[1:], chances := stop_chances(storm))
            if idle := idle_steps(history):
                promised = storms.promised(history, imputer, np.array(idle))
        if imputer and history.plant.wind is None and (cover := snow_cover(history, uniforms)):
            stops.append(cover)
            notices += snow_notices(history, cover)
        if standstill := find_standstill(history, promised):
            stops.append(standstill.loss_factor(history, uniforms))
            notices += standstill.notices(history)
        return cls(usual, deratings, stops, storms, wind[1:], float(chances.max()), notices)

    def within_physics(self, quantiles: Floats, levels: Floats) -> Floats:
        if self.storms is None:
            return quantiles
        return self.storms.beyond_the_seen(quantiles, levels, self.wind, self.usual.capacity)

    def loss_factors(self, fine: Floats) -> list[LossFactor]:
        foreseen = chance_of_a_stop(fine, self.usual.capacity)
        return [*self.deratings, *(stop.beyond(foreseen) for stop in self.stops)]
