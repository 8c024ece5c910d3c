"""Covariates from the sun's course, and from forecasts of irradiance and cloud."""

from collections.abc import Mapping

import numpy as np

from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.plant import SolarFarm
from mqrlr.core.sun import clear_ghi, on_panels, sky_at
from mqrlr.core.variable import Quantity
from mqrlr.models.covariates import Columns
from mqrlr.models.physics.panels import STANDARD, clear_light, with_defaults
from mqrlr.models.samples import Samples
from mqrlr.models.weather.outlook import HOURS_AROUND, NOW

#: Of the clear-sky index: the most that a bright cloud's edge gives, and its value in the dark.
HIGHEST_INDEX, USUAL_INDEX = 1.4, 0.7
#: As a share of the plant's peak. See `mqrlr.models.clear_sky`.
FLOOR = 0.05
#: The same for irradiance, in W/m².
_DIM = 30.0
_KNOTS = (0.3, 0.6, 0.85)
#: In kW/m² from a clear sky: under the first the sun is low, and over the second it is high.
_LOW_SUN = (0.12, 0.3)
INDEX = "index on the panels"


def panels_of(history: History) -> SolarFarm:
    assert history.plant.solar is not None
    assert history.position is not None
    return with_defaults(history.plant.solar, history.position, history.capacity)


def clear_share(history: History, steps: Ints) -> Floats:
    """The power under a clear sky, over the plant's peak."""
    assert history.position is not None
    panels = panels_of(history)
    return _within_the_limit(panels, clear_light(panels, history.position, history.grid, steps))


def low_sun(history: History, valid: Ints) -> Floats:
    """(2, steps): 1 under a low sun in the morning and in the evening, and 0 under a high one.

    Shade from the next row, frost and fog come then, and in winter more than a summer's fit knows.
    """
    course = _course(history, valid)
    is_morning = course["hour angle"] < 0
    is_low = np.interp(course["clear sky on the ground"], _LOW_SUN, (1, 0))
    is_low *= np.minimum(course["clear sky"] / FLOOR, 1)  # In less light, shade hardly shows.
    return np.array([is_low * is_morning, is_low * ~is_morning])


def from_the_sun(samples: Samples) -> Columns:
    """Without weather: the clear sky at the step, and at the last reading."""
    history, valid = samples.history, samples.valid
    clear, before = clear_share(history, np.array([valid, valid - samples.lead]))
    known = clear / (clear + FLOOR)
    columns = _course(history, valid) | {"clear sky at lag 1": before}
    return columns | {"light x lag 1": known * np.sqrt(before) * samples.last / history.capacity}


def from_forecasts(
    around: Mapping[str, Floats], quantities: Mapping[str, Quantity], history: History, valid: Ints
) -> Columns:
    """`around` has each column as (cases, HOURS_AROUND). The first irradiance is the site's own."""
    hours = valid[:, None] + HOURS_AROUND * history.grid.per_hour
    clear = _clear_ghi(history, hours)
    columns = _course(history, valid)

    def index(light: Floats, reach: int, shift: int = 0) -> Floats:
        near = slice(NOW + shift - reach, NOW + shift + reach + 1)
        ratio: Floats = (light[:, near].mean(axis=1) + _DIM * USUAL_INDEX) / (
            clear[:, near].mean(axis=1) + _DIM
        )
        return ratio

    lights = [name for name in around if quantities[name] == Quantity.GLOBAL]
    for name, values in around.items():
        if (quantity := quantities[name]).follows_the_sun:
            columns |= {f"{name}, index of {2 * x + 1} h": index(values, x) for x in (0, 2)}
        elif quantity in (Quantity.TILTED, Quantity.RADIATION, Quantity.SPREAD):
            columns |= {name: values[:, NOW], f"{name}, index": index(values, 1)}
        elif quantity.is_water:
            columns |= {
                f"root of {name}, {2 * x + 1} h": np.sqrt(_mean(values, x).clip(0))
                for x in (0, 1, 3)
            }
        elif quantity in (Quantity.CLOUD, Quantity.HUMIDITY):
            columns |= {f"{name}, mean of {2 * x + 1} h": _mean(values, x) for x in (0, 1, 3)}
        elif quantity == Quantity.TEMPERATURE:  # A clear day has a wide range.
            columns |= {name: values[:, NOW], f"{name}, range of 13 h": np.ptp(values, axis=1)}
        else:
            columns[name] = values[:, NOW]
    if not lights:
        return columns
    near = around[lights[0]].clip(0)
    columns |= {f"index, {x:+} h": index(near, 0, x) for x in (-2, -1, 1, 2)}
    columns |= {f"index of {2 * x + 1} h": index(near, x) for x in (1, 5)}
    columns["spread of the index over 5 h"] = np.std(
        [index(near, 0, x) for x in range(-2, 3)], axis=0
    )
    columns[INDEX] = on_the_panels = index_on_panels(history, valid, near[:, NOW])
    smooth = (on_the_panels + index(near, 1)) / 2
    return columns | {f"index above {knot}": (smooth - knot).clip(0) for knot in _KNOTS}


def index_on_panels(history: History, valid: Ints, ghi: Floats) -> Floats:
    """The clear-sky index that a global irradiance promises."""
    assert history.position is not None
    panels, grid = panels_of(history), history.grid
    sky = sky_at(history.position, (valid + 0.5) * grid.seconds, panels.altitude)
    at_the_middle = ghi * (sky.ghi + 1) / (_clear_ghi(history, valid) + 1)
    forecast, clear = (
        _within_the_limit(panels, on_panels(panels, sky, x) / STANDARD)
        for x in (at_the_middle, sky.ghi)
    )
    index: Floats = ((forecast + FLOOR * USUAL_INDEX) / (clear + FLOOR)).clip(0, HIGHEST_INDEX)
    return np.where(np.isnan(ghi), np.nan, index)


def _clear_ghi(history: History, steps: Ints) -> Floats:
    assert history.position is not None
    return clear_ghi(history.position, history.grid, steps, panels_of(history).altitude)


def _course(history: History, valid: Ints) -> Columns:
    assert history.position is not None
    grid, clear = history.grid, clear_share(history, valid)
    on_the_ground = _clear_ghi(history, valid) / STANDARD
    day = (valid + 0.5) / grid.per_day
    noon = 2 * np.pi * ((day + history.position.longitude / 360) % 1 - 0.5)
    return {
        "clear sky": clear,
        "its share of the index": clear / (clear + FLOOR),
        "clear sky on the ground": on_the_ground,
        "panels over ground": (clear + FLOOR) / (on_the_ground + FLOOR),
        "hour angle": noon,
        "declination": np.sin(2 * np.pi * (day - 79) / 365.2422),
    }


def _within_the_limit(panels: SolarFarm, share: Floats) -> Floats:
    if panels.inverter_limit_mw and panels.peak_mw:
        return share.clip(max=panels.inverter_limit_mw / panels.peak_mw)
    return share


def _mean(values: Floats, reach: int) -> Floats:
    mean: Floats = values[:, NOW - reach : NOW + reach + 1].mean(axis=1)
    return mean
