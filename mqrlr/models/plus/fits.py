"""All that a training of MQR-LR+ estimates, and what a forecast from it has to do without."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from mqrlr.core.notices import Code, Notice
from mqrlr.core.text.names import list_names
from mqrlr.models.physics.kinds import Prior, restored_prior
from mqrlr.models.physics.storms import Storms
from mqrlr.models.plus.band import BandModel
from mqrlr.models.plus.derating import DeratingWatch
from mqrlr.models.plus.from_vendors import VendorModel
from mqrlr.models.plus.from_weather import LEAD_MARGIN_HOURS, WeatherModel
from mqrlr.models.plus.ranges import Ranges, beyond_training
from mqrlr.models.samples import Samples
from mqrlr.models.weather.imputer import WeatherImputer


@dataclass(frozen=True, eq=False)
class Fits:
    #: By band of leads. Empty for a farm that is too young.
    from_power: list[BandModel]
    imputer: WeatherImputer | None = None
    from_weather: WeatherModel | None = None
    generic: Prior | None = None
    #: The generic curve's weight beside the farm's own.
    generic_share: float = 0.0
    watch: DeratingWatch | None = None
    #: Of the pretrained model's weights.
    revision: str | None = None
    storms: Storms | None = None
    ranges: Ranges = field(default_factory=dict)
    vendors: VendorModel | None = None

    def state(self) -> dict[str, Any]:
        plain = {name: getattr(self, name) for name in ("imputer", "generic", "storms")}
        return {name: part and asdict(part) for name, part in plain.items()} | {
            "from_power": [model.state() for model in self.from_power],
            "from_weather": self.from_weather and self.from_weather.state(),
            "generic_share": self.generic_share,
            "watch": self.watch and self.watch.state(),
            "revision": self.revision,
            "ranges": self.ranges,
            "vendors": self.vendors and self.vendors.state(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        imputer = state["imputer"] and WeatherImputer(**state["imputer"])
        return cls(
            list(map(BandModel.from_state, state["from_power"])),
            imputer,
            state["from_weather"] and WeatherModel.from_state(imputer, state["from_weather"]),
            state["generic"] and restored_prior(state["generic"]),
            state["generic_share"],
            state["watch"] and DeratingWatch.from_state(state["watch"]),
            state["revision"],
            state["storms"] and Storms(**state["storms"]),
            state["ranges"],
            state["vendors"] and VendorModel.from_state(state["vendors"]),
        )


def weather_shortfalls(fits: Fits, samples: Samples) -> Iterator[Notice]:
    history, grid, issue = samples.history, samples.grid, samples.issue[:1]
    yield from beyond_training(fits.ranges, history, len(samples.lead))
    if fits.generic and not fits.from_weather:
        adjusted = f"adjusted to {grid.spell(len(history.usable))} of readings"
        lacking = "history with weather" if fits.imputer else "history"
        yield Notice.warning(
            Code.GENERIC_CURVE,
            f"There is too little {lacking} for the farm's own curve, so a generic farm curve "
            f"stands in, {adjusted if history.usable.size else 'with no readings yet'}.",
        )
    if fits.imputer is None:
        if history.weather and history.weather.of_the_site:
            yield Notice.warning(
                Code.WEATHER_UNUSED,
                "The model was trained without weather, and ignores it. Train again with the "
                "weather, and with it among the --covariates.",
            )
        return
    weather, steps = history.weather, f"of the {len(samples.lead)} {grid.noun}s"
    if weather and weather.of_the_site and not set(fits.imputer.hubs) & set(weather.columns):
        yield Notice.warning(
            Code.WEATHER_UNUSED,
            f"The model was trained on {list_names(fits.imputer.hubs)}, and the weather has "
            f"{list_names(weather.columns)}, so it is ignored. Train again, or give the same "
            "columns.",
        )
    lead = weather.lead_hours(issue, samples.valid) if weather else samples.lead * np.nan
    if missing := np.count_nonzero(np.isnan(lead)):
        yield Notice.warning(
            Code.WEATHER_MISSING,
            f"{missing} {steps} have no weather forecast. A short gap is interpolated, and the "
            f"rest rests on {'past power' if fits.from_power else 'the usual wind'} alone.",
        )
    if weather and len(fits.imputer.hubs) > 1 and not np.isnan(lead[0]):
        newest = weather.newest(issue, samples.valid[:1])
        for name in fits.imputer.hubs:
            if np.isnan(newest.get(name, np.nan)).all():
                message = f"The provider of {name!r} has stopped, and the others stand in."
                yield Notice.warning(Code.WEATHER_MISSING, message)
    seen = fits.from_weather.seen_alone if fits.from_weather else np.inf
    if beyond := np.count_nonzero(lead > seen + LEAD_MARGIN_HOURS):
        yield Notice.warning(
            Code.WEATHER_FAR,
            f"{beyond} {steps} have weather at leads beyond the {seen:.0f} h that training saw, "
            "and are widened towards climatology.",
        )
