"""A solar plant's panels: what is stated of them, and what its readings say.

Their geometry is that under which a clear sky best fits the top of the readings.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from mqrlr.core.coordinates import Coordinates
from mqrlr.core.history import History
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.plant import SolarFarm
from mqrlr.core.sun import by_block, is_dark, on_panels, sky_of_steps
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import DAY

#: W/m² at which panels are rated.
STANDARD = 1000.0
#: MW under that, for each MW of a stated capacity, which may be the panels' or the inverters'.
_USUAL_PEAK = 0.85
_SPAN, _MOST_STEPS = 365 * DAY, 1500
#: Readings over so long have seen the sun high and low, and what is learned holds their altitude.
_EVERY_SUN = 183 * DAY
#: The level of the readings that is taken for a clear sky.
_CLEAR = 0.85
#: What is learned from this many days counts as much as what is usual.
_DAYS_OF_EVIDENCE = 4
#: Per radian squared from the usual geometry, as a share of the loss of one day's readings.
_ODDITY = 1.0
#: Inverters clip if the power stays this near its top, for this long, on this many days.
_FLAT, _CLIPPED_HOURS, _CLIPPED_DAYS = 0.005, 2.25, 3
#: Under these degrees of latitude, or of tilt, panels may as well face the pole.
_TROPICAL, _LEVEL = 15, 8
#: A stated azimuth is turned round if, over these hours of output, that leaves this much loss.
_HOURS_TO_TURN, _LOSS_IF_TURNED = 40, 0.93


def clear_light(panels: SolarFarm, coordinates: Coordinates, grid: TimeGrid, steps: Ints) -> Floats:
    """On the panels under a clear sky, as a share of STANDARD."""
    geometry = replace(panels, peak_mw=None, inverter_limit_mw=None)

    def block(part: Ints) -> Floats:
        sky = sky_of_steps(coordinates, grid, part, panels.altitude)
        light: Floats = on_panels(geometry, sky).mean(axis=1)
        return light / STANDARD

    return by_block(block, (geometry, coordinates), grid, steps)


def with_defaults(panels: SolarFarm, coordinates: Coordinates, capacity: float) -> SolarFarm:
    """With all that is not known filled in."""
    peak = panels.peak_mw or _USUAL_PEAK * capacity
    return replace(panels.with_orientation(coordinates.latitude), peak_mw=peak)


def as_stated(history: History) -> SolarFarm:
    """As usual in all else. A young plant is at the altitude of pvlib's map."""
    assert history.plant.solar is not None
    assert history.position is not None
    is_young = len(history.usable) < history.grid.steps(_EVERY_SUN)
    panels = replace(
        history.plant.solar, altitude=_altitude(history.position) if is_young else None
    )
    return with_defaults(panels, history.position, history.capacity)


@cache
def _altitude(coordinates: Coordinates) -> float:
    from pvlib.location import lookup_altitude

    return float(lookup_altitude(*coordinates))


def _faces_the_pole(panels: SolarFarm, coordinates: Coordinates) -> bool:
    """PVGIS and Open-Meteo count an azimuth from the south, so this is most often a mistake."""
    if panels.azimuth is None or abs(coordinates.latitude) < _TROPICAL:
        return False
    poleward = np.cos(np.radians(panels.azimuth)) * np.sign(coordinates.latitude)
    return bool(
        poleward > 0.5 and (panels.with_orientation(coordinates.latitude).tilt or 0) >= _LEVEL
    )


def azimuth_notices(history: History, fitted: SolarFarm) -> Iterator[Notice]:
    """Of panels that are said to face the pole, until their readings bear that out."""
    stated, grid = history.plant.solar, history.grid
    if not (stated and history.position and _faces_the_pole(stated, history.position)):
        return
    if fitted.azimuth != stated.azimuth:
        outcome = f"The readings fit {fitted.azimuth:g} far better, so that is used."
    elif np.count_nonzero(history.power > 0) < _HOURS_TO_TURN * grid.per_hour:
        outcome = "It is used as given, since too few readings can confirm it."
    else:
        return
    yield Notice.warning(
        Code.SUN_DISAGREES,
        f"With --azimuth {stated.azimuth:g} the panels face away from the equator. {outcome} An "
        "azimuth counts clockwise from north: 0 is north, and 180 is south.",
    )


def learn_panels(history: History) -> SolarFarm:
    """All that was not stated, from the last year's readings."""
    stated, coordinates, grid = history.plant.solar, history.position, history.grid
    assert stated is not None
    assert coordinates is not None
    usual = as_stated(history)
    steps = history.first + history.usable[-grid.steps(_SPAN) :]
    steps = steps[~is_dark(coordinates, grid, steps)]
    days = len(np.unique(steps // grid.per_day))
    power = history.power[steps - history.first]
    if np.count_nonzero(power > 0) <= 0.01 * len(power):
        return usual
    limit = _inverter_limit(power, steps // grid.per_day, grid)
    taken = np.unique((np.arange(_MOST_STEPS) * (1 + 5**0.5) / 2 % 1 * len(steps)).astype(int))
    may_turn = np.count_nonzero(power > 0) >= _HOURS_TO_TURN * grid.per_hour
    sky, power = sky_of_steps(coordinates, grid, steps[taken], usual.altitude), power[taken]

    @cache
    def loss_of(panels: SolarFarm) -> tuple[float, float]:
        return _fit_peak(on_panels(panels, sky).mean(axis=1) / STANDARD, power, limit)

    def cost(panels: SolarFarm) -> float:
        return loss_of(panels)[0] * (1 + _ODDITY * _angle(panels, usual) ** 2 / days)

    if may_turn and _faces_the_pole(stated, coordinates):
        turned = replace(usual, azimuth=((stated.azimuth or 0) + 180) % 360)
        usual = turned if loss_of(turned)[0] < _LOSS_IF_TURNED * loss_of(usual)[0] else usual
    best = usual
    for reach in (1.0, 1 / 3, 1 / 9):
        while (better := min(_around(best, stated, reach), key=cost)) != best:
            best = better
    weight = days**2 / (days**2 + _DAYS_OF_EVIDENCE**2)
    peak = weight * loss_of(best)[1] + (1 - weight) * _USUAL_PEAK * history.capacity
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
    tracker = replace(panels, tilt=0.0, azimuth=180.0, tracking="single-axis")
    return found + ([tracker] if stated == SolarFarm() and reach == 1 else [])


def _angle(panels: SolarFarm, usual: SolarFarm) -> float:
    """Radians between the ways that they face; for a tracker, as if it were half of one."""
    from pvlib import irradiance

    if panels.tracking != usual.tracking:
        return 0.5
    return float(np.radians(irradiance.aoi(panels.tilt, panels.azimuth, usual.tilt, usual.azimuth)))


def _fit_peak(light: Floats, power: Floats, limit: float | None) -> tuple[float, float]:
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
