"""A solar plant in general: the light on its panels, and what its readings say of them.

Their geometry is that under which a clear sky best fits the top of the readings.
"""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.plant import SolarFarm
from mqrlr.core.position import Position
from mqrlr.core.sun import Sky, by_block, is_dark, sky_of_steps
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import DAY

#: W/m² at which panels are rated.
STANDARD = 1000.0
#: MW under that, for each MW of a stated capacity, which may be the panels' or the inverters'.
_USUAL_PEAK = 0.85
_SPAN, _MOST_STEPS = 365 * DAY, 1500
#: The level of the readings that is taken for a clear sky.
_CLEAR = 0.85
#: What is learned from this many days counts as much as what is usual.
_DAYS_OF_EVIDENCE = 4
#: Per radian squared from the usual geometry, as a share of the loss of one day's readings.
_ODDITY = 1.0
#: Inverters clip if the power stays this near its top, for this long, on this many days.
_FLAT, _CLIPPED_HOURS, _CLIPPED_DAYS = 0.005, 2.25, 3


def on_panels(panels: SolarFarm, sky: Sky, ghi: Floats | None = None) -> Floats:
    """In W/m², under the clear sky or else under `ghi`, which Erbs's model splits."""
    from pvlib import iam, irradiance, tracking

    tilt, azimuth, zenith = panels.tilt, panels.azimuth, sky.zenith.clip(max=89.9)
    if panels.tracking == "single-axis":
        turned = tracking.singleaxis(zenith.ravel(), sky.azimuth.ravel(), max_angle=55, gcr=0.35)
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


def clear_light(panels: SolarFarm, position: Position, grid: TimeGrid, steps: Ints) -> Floats:
    """On the panels under a clear sky, as a share of STANDARD."""
    geometry = SolarFarm(panels.tilt, panels.azimuth, panels.tracking)

    def block(own: Ints) -> Floats:
        light: Floats = on_panels(geometry, sky_of_steps(position, grid, own)).mean(axis=1)
        return light / STANDARD

    return by_block(block, (geometry, position), grid, steps)


def as_usual(panels: SolarFarm, position: Position, capacity: float) -> SolarFarm:
    """What is not known filled in: towards the equator, at a tilt that suits the latitude."""
    return replace(
        panels,
        tilt=round(0.76 * min(abs(position.latitude), 45) + 3)
        if panels.tilt is None
        else panels.tilt,
        azimuth=180.0 * (position.latitude >= 0) if panels.azimuth is None else panels.azimuth,
        tracking=panels.tracking or "fixed",
        peak_mw=panels.peak_mw or _USUAL_PEAK * capacity,
    )


def learned(history: History) -> SolarFarm:
    """All that was not stated, from the last year's readings."""
    stated, position, grid = history.plant.solar, history.position, history.grid
    assert stated is not None
    assert position is not None
    usual = as_usual(stated, position, history.capacity)
    steps = history.first + history.usable[-grid.steps(_SPAN) :]
    steps = steps[~is_dark(position, grid, steps)]
    days = len(np.unique(steps // grid.per_day))
    power = history.power[steps - history.first]
    if np.count_nonzero(power > 0) <= 0.01 * len(power):
        return usual
    limit = _inverter_limit(power, steps // grid.per_day, grid)
    taken = np.unique((np.arange(_MOST_STEPS) * (1 + 5**0.5) / 2 % 1 * len(steps)).astype(int))
    sky, power = sky_of_steps(position, grid, steps[taken]), power[taken]

    @cache
    def judged(panels: SolarFarm) -> tuple[float, float]:
        loss, peak = _fitted(on_panels(panels, sky).mean(axis=1) / STANDARD, power, limit)
        return loss * (1 + _ODDITY * _angle(panels, usual) ** 2 / days), peak

    best = usual
    for reach in (1.0, 1 / 3, 1 / 9):
        while (better := min(_around(best, stated, reach), key=judged)) != best:
            best = better
    weight = days**2 / (days**2 + _DAYS_OF_EVIDENCE**2)
    peak = weight * judged(best)[1] + (1 - weight) * _USUAL_PEAK * history.capacity
    return replace(best, peak_mw=float(f"{peak:.6g}"), inverter_limit_mw=limit)


def _around(panels: SolarFarm, stated: SolarFarm, reach: float) -> list[SolarFarm]:
    """`panels` first, and then its neighbours in all that is open."""
    assert panels.tilt is not None
    assert panels.azimuth is not None
    found = [panels]
    if panels.tracking == "fixed":
        tilts = [0] if stated.tilt is not None else [-18, 0, 18]
        turns = (
            [0]
            if stated.azimuth is not None
            else [-90, -45, 0, 45, 90][reach < 1 : 5 - (reach < 1)]
        )
        found += [
            replace(
                panels,
                tilt=float(np.clip(panels.tilt + round(reach * x), 0, 90)),
                azimuth=(panels.azimuth + round(reach * y)) % 360,
            )
            for x, y in product(tilts, turns)
            if x or y
        ]
    is_open = stated == SolarFarm() and reach == 1
    return found + ([replace(panels, tracking="single-axis")] if is_open else [])


def _angle(panels: SolarFarm, usual: SolarFarm) -> float:
    """Radians between the ways that they face; for a tracker, as if it were half of one."""
    from pvlib import irradiance

    if panels.tracking != usual.tracking:
        return 0.5
    return float(np.radians(irradiance.aoi(panels.tilt, panels.azimuth, usual.tilt, usual.azimuth)))


def _fitted(light: Floats, power: Floats, limit: float | None) -> tuple[float, float]:
    """The least pinball loss at _CLEAR of the light times a peak, and that peak."""
    peak = 1.0
    is_free = np.full(len(light), True)
    for _ in range(
        4 if limit else 1
    ):  # Where a clear sky would clip, the peak makes no difference.
        ratio = (power / light.clip(1e-6))[is_free]
        peak = float(
            np.quantile(ratio, _CLEAR, weights=light[is_free] + 1e-9, method="inverted_cdf")
        )
        if (below := peak * light < (limit or np.inf)).any():
            is_free = below
    error = power - np.minimum(peak * light, limit or np.inf)
    return float(np.maximum(_CLEAR * error, (_CLEAR - 1) * error).mean()), peak


def _inverter_limit(power: Floats, day: Ints, grid: TimeGrid) -> float | None:
    """The sun's own noon is as flat for about an hour, and a clipped one for longer."""
    top = float(np.quantile(power, 0.998))
    hours = np.unique(day[np.abs(power / top - 1) < _FLAT], return_counts=True)[1] / grid.per_hour
    return (
        top
        if np.count_nonzero(hours >= _CLIPPED_HOURS) >= max(_CLIPPED_DAYS, len(hours) / 3)
        else None
    )
