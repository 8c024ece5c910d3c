"""What stands at a site. A part that is None has not been stated, or not been learned yet."""

from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Literal, Self, TypeAlias

#: In metres, where none is stated.
USUAL_HUB_HEIGHT = 100.0

Technology: TypeAlias = Literal["wind", "solar", "hybrid"]
Tracking: TypeAlias = Literal["fixed", "single-axis"]


@dataclass(frozen=True)
class WindFarm:
    technology: ClassVar[Technology] = "wind"
    solar: ClassVar[None] = None

    #: In metres.
    hub_height: float | None = None
    #: The m/s at the hub at which the turbines stop.
    cut_out: float | None = None

    @property
    def wind(self) -> Self:
        return self


@dataclass(frozen=True)
class SolarFarm:
    technology: ClassVar[Technology] = "solar"
    wind: ClassVar[None] = None

    #: Degrees from the horizontal, and clockwise from north. A tracker's are those of its axis.
    tilt: float | None = None
    azimuth: float | None = None
    tracking: Tracking | None = None
    #: MW under 1,000 W/m² on the panels, and the most that the inverters pass. Both are learned.
    peak_mw: float | None = None
    inverter_limit_mw: float | None = None
    #: In metres: that of the clear sky under which they were learned. None is sea level.
    altitude: float | None = None

    @property
    def solar(self) -> Self:
        return self

    def with_orientation(self, latitude: float) -> Self:
        """What is not known filled in: towards the equator, at a tilt that suits the latitude."""
        tilt = 0 if self.tracking == "single-axis" else round(0.76 * min(abs(latitude), 45) + 3)
        return replace(
            self,
            tilt=tilt if self.tilt is None else self.tilt,
            azimuth=180.0 * (latitude >= 0) if self.azimuth is None else self.azimuth,
            tracking=self.tracking or "fixed",
        )


@dataclass(frozen=True)
class Hybrid:
    """Turbines and panels behind one meter."""

    technology: ClassVar[Technology] = "hybrid"

    wind: WindFarm
    solar: SolarFarm


Plant: TypeAlias = WindFarm | SolarFarm | Hybrid


def plant_of(technology: Technology | None, wind: WindFarm, solar: SolarFarm) -> Plant:
    plants: dict[str, Plant] = {"wind": wind, "solar": solar, "hybrid": Hybrid(wind, solar)}
    return plants[technology or "wind"]


def as_entry(plant: Plant) -> dict[str, Any]:
    """Ready for JSON."""
    parts = [asdict(part) for part in (plant.wind, plant.solar) if part]
    return {"technology": plant.technology} | {k: x for part in parts for k, x in part.items()}


def from_entry(entry: dict[str, Any]) -> Plant:
    """An empty one is a wind farm."""
    wind, solar = (
        {name: entry.get(name) for name in asdict(part)} for part in (WindFarm(), SolarFarm())
    )
    return plant_of(entry.get("technology"), WindFarm(**wind), SolarFarm(**solar))
