"""All that MQR-LR+ asks of a kind of plant. Nothing else in it knows which kind it has."""

from typing import Any, TypeAlias

import numpy as np

from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.variable import Quantity
from mqrlr.models.covariates import Columns
from mqrlr.models.physics import solar, wind
from mqrlr.models.physics.generic import GenericCurve
from mqrlr.models.physics.generic_array import GenericArray
from mqrlr.models.physics.storms import Storms
from mqrlr.models.samples import Samples
from mqrlr.models.weather.imputer import WeatherImputer
from mqrlr.models.weather.outlook import NOW, Outlook

Prior: TypeAlias = GenericCurve | GenericArray


class Physics:
    """A wind farm's."""

    def importance(self, samples: Samples) -> Floats | None:
        """What an error in each sample costs, unless all cost the same."""
        return None

    def spells(self, samples: Samples) -> Floats:
        """(spells, samples): how far each lies in a time of day that has errors of its own."""
        return np.zeros((0, len(samples.lead)))

    def other_scale(self, weather: Columns) -> tuple[Floats | float, Floats | float]:
        """The offset and the factor of the share that boosted quantiles learn."""
        return 0.0, 1.0

    def from_the_clock(self, samples: Samples) -> Columns:
        """Covariates that need neither readings nor weather."""
        return {}

    def from_weather(self, outlook: Outlook, history: History) -> Columns:
        return wind.from_outlook(outlook, history.grid)

    def has_prior(self, imputer: WeatherImputer | None) -> bool:
        """Whether it can be forecast before anything is learned."""
        return bool(imputer and imputer.speeds)

    def prior(self, history: History, imputer: WeatherImputer | None) -> Prior:
        assert imputer is not None
        return GenericCurve.fit(history, imputer)

    def is_watched(self, imputer: WeatherImputer) -> bool:
        """Whether its output follows one `resource`, so that a derating shows against it."""
        return bool(imputer.speeds)

    def resource(self, history: History, imputer: WeatherImputer, steps: Ints) -> Floats:
        """The newest forecast of past `steps`: of the hub's wind, or the index on the panels."""
        assert history.weather is not None
        return imputer.hub_speed(imputer.read(history.weather, steps, steps))

    def storms(self, history: History, imputer: WeatherImputer) -> Storms | None:
        return Storms.fit(history, imputer) if imputer.leads_with(Quantity.SPEED) else None

    def promised(self, history: History, steps: Ints) -> Floats:
        """The share of capacity that past `steps` should have had, whatever the weather; or NaN."""
        return np.full(len(steps), np.nan)


class _Solar(Physics):
    def importance(self, samples: Samples) -> Floats | None:
        return solar.clear_share(samples.history, samples.valid) + solar.FLOOR

    def spells(self, samples: Samples) -> Floats:
        return solar.low_sun(samples.history, samples.valid)

    def other_scale(self, weather: Columns) -> tuple[Floats | float, Floats | float]:
        """Under cloud a plant follows the light on the ground more than that on its panels.

        So these learners err in other ways than those of the index, above all in a new season.
        """
        panels, ground = weather["clear sky"], weather["clear sky on the ground"]
        offset = solar.FLOOR * solar.USUAL_INDEX / solar.HIGHEST_INDEX
        light = 0.65 * panels + 0.35 * ground + 0.08
        return offset / (panels + solar.FLOOR), light / (panels + solar.FLOOR)

    def from_the_clock(self, samples: Samples) -> Columns:
        return solar.from_the_sun(samples)

    def from_weather(self, outlook: Outlook, history: History) -> Columns:
        columns = _of_the_sky(outlook, history)
        change = (outlook.speed[:, NOW] - outlook.earlier_speed) / (
            columns["clear sky on the ground"] + solar.FLOOR
        )
        lead = outlook.lead_hours.clip(max=wind.LEARNED_HOURS)
        return columns | {"change from the run before": change, "lead of the weather": lead}

    def has_prior(self, imputer: WeatherImputer | None) -> bool:
        return True

    def prior(self, history: History, imputer: WeatherImputer | None) -> Prior:
        return GenericArray.fit(history, imputer)

    def is_watched(self, imputer: WeatherImputer) -> bool:
        return imputer.leads_with(Quantity.GLOBAL)

    def resource(self, history: History, imputer: WeatherImputer, steps: Ints) -> Floats:
        assert history.weather is not None
        return solar.index_on_panels(history, steps, imputer.leading(history.weather, steps, steps))

    def promised(self, history: History, steps: Ints) -> Floats:
        """Even the dullest sky lets some light through."""
        return solar.clear_share(history, steps)


class _Hybrid(Physics):
    """Nothing says how one meter's capacity divides, so it has no prior."""

    def from_the_clock(self, samples: Samples) -> Columns:
        history, valid = samples.history, samples.valid
        clear, before = solar.clear_share(history, np.array([valid, valid - samples.lead]))
        return {"clear sky": clear, "its rise since lag 1": clear - before}

    def from_weather(self, outlook: Outlook, history: History) -> Columns:
        sky = _of_the_sky(outlook, history)
        light = {f"{x} x clear sky": sky[x] * sky["clear sky"] for x in sky if "index" in x}
        return super().from_weather(outlook, history) | sky | light

    def has_prior(self, imputer: WeatherImputer | None) -> bool:
        return False

    def is_watched(self, imputer: WeatherImputer) -> bool:
        return False


_KINDS = {"wind": Physics(), "solar": _Solar(), "hybrid": _Hybrid()}


def physics_of(history: History) -> Physics:
    return _KINDS[history.plant.technology]


def restored_prior(state: dict[str, Any]) -> Prior:
    return GenericArray(**state) if "size" in state else GenericCurve(**state)


def _of_the_sky(outlook: Outlook, history: History) -> Columns:
    imputer = outlook.imputer
    around = dict(zip(imputer.names, outlook.around, strict=True))
    quantities = dict(zip(imputer.names, map(Quantity, imputer.quantities), strict=True))
    if len(imputer.hubs) > 1 and imputer.leads_with(Quantity.GLOBAL):
        together = "the providers together"
        around = {together: imputer.of_the_providers(outlook.around)} | around
        quantities[together] = Quantity.GLOBAL
    return solar.from_forecasts(around, quantities, history, outlook.valid)
