"""Where the sun is, and what it gives to the ground and to panels. pvlib loads on first use."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mqrlr.core.coordinates import Coordinates
from mqrlr.core.numerics.arrays import Bools, Floats, Ints
from mqrlr.core.plant import SolarFarm
from mqrlr.core.time_grid import TimeGrid

#: Linke's turbidity of a clean day. A site's own haze goes into what is learned of it.
_TURBIDITY = 3.0
#: In metres. Any higher, Ineichen's sky would be brighter than space.
_HIGHEST = 4000.0
#: A mean over a step is of instants this many seconds apart.
_SAMPLED = 900
_YEAR_DAYS, _DAY_SECONDS, _BLOCK_DAYS = 365.2422, 86_400, 32


class Sky(NamedTuple):
    """Angles in degrees, the azimuth clockwise from north. Irradiances in W/m²."""

    zenith: Floats
    azimuth: Floats
    #: Above the atmosphere, facing the sun.
    extraterrestrial: Floats
    ghi: Floats
    dni: Floats
    dhi: Floats


def sky_at(coordinates: Coordinates, seconds: Floats, altitude: float | None = None) -> Sky:
    """At instants from 1970 UTC. Spencer's series place the sun within a third of a degree."""
    from pvlib import atmosphere, clearsky, irradiance, solarposition

    day = (seconds / _DAY_SECONDS + 0.3) % _YEAR_DAYS + 0.5
    declination = solarposition.declination_spencer71(day)
    minutes = seconds % _DAY_SECONDS / 60 + solarposition.equation_of_time_spencer71(day)
    hour_angle = np.radians((minutes / 4 + coordinates.longitude) % 360 - 180)
    latitude = np.radians(coordinates.latitude)
    zenith = solarposition.solar_zenith_analytical(latitude, hour_angle, declination)
    with np.errstate(invalid="ignore", divide="ignore"):
        azimuth = solarposition.solar_azimuth_analytical(latitude, hour_angle, declination, zenith)
        zenith, extra = np.degrees(zenith), irradiance.get_extra_radiation(day)
        metres = min(altitude or 0.0, _HIGHEST)
        airmass = atmosphere.get_relative_airmass(zenith) * atmosphere.alt2pres(metres) / 101_325
        clear = clearsky.ineichen(zenith, airmass, _TURBIDITY, metres, extra)
    light = (np.nan_to_num(clear[name]) for name in ("ghi", "dni", "dhi"))
    return Sky(zenith, np.nan_to_num(np.degrees(azimuth), nan=180), extra, *light)


def sky_of_steps(
    coordinates: Coordinates, grid: TimeGrid, steps: Ints, altitude: float | None
) -> Sky:
    """(steps, samples) at instants that are spread evenly over each step."""
    samples = -(-grid.seconds // _SAMPLED)
    instants: Floats = 1.0 * steps[:, None] + (np.arange(samples) + 0.5) / samples
    return sky_at(coordinates, instants * grid.seconds, altitude)


def on_panels(panels: SolarFarm, sky: Sky, ghi: Floats | None = None) -> Floats:
    """In W/m², under the clear sky or else under `ghi`, which Erbs's model splits."""
    from pvlib import iam, irradiance, tracking

    tilt, azimuth, zenith = panels.tilt, panels.azimuth, sky.zenith.clip(max=89.9)
    if panels.tracking == "single-axis":
        turned = tracking.singleaxis(
            zenith.ravel(), sky.azimuth.ravel(), tilt, azimuth, max_angle=55, gcr=0.35
        )
        tilt, azimuth = (
            np.nan_to_num(turned[name]).reshape(zenith.shape)
            for name in ("surface_tilt", "surface_azimuth")
        )
    dni, dhi = sky.dni, sky.dhi
    if ghi is not None:
        parts = irradiance.erbs(ghi, zenith, 100)  # The day only scales the clearness by 3%.
        dni, dhi = parts["dni"], parts["dhi"]
    angle = irradiance.aoi(tilt, azimuth, zenith, sky.azimuth)
    beam = dni * np.cos(np.radians(angle)).clip(0) * iam.ashrae(angle)
    diffuse = irradiance.haydavies(
        tilt, azimuth, dhi, dni, sky.extraterrestrial, zenith, sky.azimuth
    )
    ground = irradiance.get_ground_diffuse(tilt, sky.ghi if ghi is None else ghi, albedo=0.2)
    light: Floats = np.nan_to_num(beam + diffuse + ground)
    return light


def by_block(block: Callable[[Ints], Floats], key: object, grid: TimeGrid, steps: Ints) -> Floats:
    """`block` at `steps` of any shape. It is worked out a month at a time, and kept under `key`."""
    if not steps.size:
        return np.zeros(steps.shape)
    length = _BLOCK_DAYS * grid.per_day
    numbers = range(int(steps.min()) // length, int(steps.max()) // length + 1)
    months = []
    for number in numbers:
        if not (kept := _slot((key, grid.seconds, number))):
            kept.append(block(number * length + np.arange(length)))
        months.append(kept[0])
    values: Floats = np.concatenate(months)[steps - numbers.start * length]
    return values


@lru_cache(maxsize=2048)
def _slot(key: object) -> list[Floats]:
    return []


def clear_ghi(
    coordinates: Coordinates, grid: TimeGrid, steps: Ints, altitude: float | None = None
) -> Floats:
    """The mean on the ground over each step, in W/m²."""

    def block(part: Ints) -> Floats:
        mean: Floats = sky_of_steps(coordinates, grid, part, altitude).ghi.mean(axis=1)
        return mean

    return by_block(block, ("ghi", coordinates, altitude), grid, steps)


def is_dark(coordinates: Coordinates, grid: TimeGrid, steps: Ints, elevation: float = 0.0) -> Bools:
    """Whether the sun stays under `elevation` degrees throughout each step."""

    def block(part: Ints) -> Floats:
        zenith = sky_at(coordinates, (part[:, None] + np.array([0, 0.5, 1])) * grid.seconds).zenith
        highest: Floats = 90 - zenith.min(axis=1)
        return highest

    return by_block(block, ("elevation", coordinates), grid, steps) < elevation
