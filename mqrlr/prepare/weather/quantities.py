"""Weather columns as their names describe them, brought to one set of units and checked."""

import re
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.text.names import words
from mqrlr.sources.text.cells import counted

#: Metres a second in one of each.
SPEED_UNITS = {"m/s": 1.0, "km/h": 1 / 3.6, "kn": 1852 / 3600, "mph": 0.44704}
USUAL_HUB_HEIGHT = 100.0
AIR_DENSITY = "air density"

_SPELLINGS = {
    "km/h": r"km ?(?:/|_|p|per)? ?h(?:r|our)?(?:\W*1)?|kph",
    "kn": r"kn|kts?|knots?",
    "mph": r"mph|mp/h|mi/h",
    "m/s": r"m ?(?:/|_|p)? ?s(?:\W*1)?",
}
_ON_UNITS = re.compile(r"(?im)^.*(?:\bunit|speed|geschwindigkeit).*$")
_NORTHWARD = {"u": "v", "ugrd": "vgrd", "eastward": "northward", "zonal": "meridional", "x": "y"}
_SPEED = {"speed", "windspeed", "ws", "wspd", "ff", "si", "wind", "windgeschwindigkeit"}
_GUST = {"gust", "gusts", "windgusts", "fg"}
_DIRECTION = {"direction", "winddirection", "dir", "wd", "wdir", "dd", "windrichtung"}
_TEMPERATURE = {"temperature", "temp", "t", "tmp", "tas"}
_PRESSURE = {"pressure", "pres", "sp", "msl", "mslp", "prmsl", "ps"}
_FASTEST = 75.0
_MARKERS = (999.0, 999.9, 999.99, 9999.0, 9999.9, 99999.0)
_FROZEN_ROWS = 48
_GAS_CONSTANT, _SEA_LEVEL_HPA = 287.05, 1013.25


def bare(header: str) -> str:
    """A name without its unit, so that it stays the same if the unit changes."""
    return re.sub(r"\s*[(\[](?![^)\]]*\d\d)[^)\]]*[)\]]\s*$", "", header) or header


def is_weather(name: str, names: list[str]) -> bool:
    """Whether it is worth using unasked: wind, temperature or pressure."""
    parts = set(_parts(bare(name)))
    is_power = bool(parts & {"power", "mw", "kw", "generation"})
    is_known = bool(parts & (_SPEED | _DIRECTION | _TEMPERATURE | _PRESSURE))
    return name in _components(names) or (is_known and not is_power)


def height_of(name: str) -> float | None:
    found = [int(x) for x in re.findall(r"\d+", name.partition(" [")[0]) if 10 <= int(x) <= 500]
    return float(found[0]) if found else None


def standardised(
    raw: Mapping[str, Floats],
    unit: str | None,
    hub_height: float | None,
    remarks: list[str],
    preamble: str = "",
) -> tuple[dict[str, Floats], tuple[str, ...]]:
    """The columns that models see, and the names of the speeds among them, the hub's first.

    A pair of components becomes a speed and a direction. A direction becomes a sine and a cosine,
    which can be averaged across north.
    """
    pairs, speeds, others = _components(list(raw)), {}, {}
    temperature = pressure = None
    in_metres = partial(_in_metres, stated=unit, preamble=preamble, remarks=remarks)
    for header, values in raw.items():
        name, parts = bare(header), set(_parts(bare(header)))
        if header in pairs:
            if (northward := pairs[header]) != header:
                east, north = (in_metres(x, raw[x], lowest=-_FASTEST) for x in (header, northward))
                speed = speeds[f"speed of {name}, {bare(northward)}"] = np.hypot(east, north)
                others[f"direction: {name} / speed"] = east / np.maximum(speed, 1e-9)
                others[f"direction: {bare(northward)} / speed"] = north / np.maximum(speed, 1e-9)
        elif parts & _DIRECTION:
            degrees = _within(header, values, -360, 360, "direction", remarks)
            others[f"sine of {name}"] = np.sin(np.radians(degrees))
            others[f"cosine of {name}"] = np.cos(np.radians(degrees))
        elif parts & (_SPEED | _GUST):
            (others if parts & _GUST else speeds)[name] = in_metres(header, values)
        elif parts & _TEMPERATURE:
            temperature = others[name] = _celsius(header, values, remarks)
        elif parts & _PRESSURE:
            pressure = others[name] = _hectopascals(header, values, remarks)
        else:
            is_marker = np.isin(values, _MARKERS) & (_typical(np.abs(values)) < 100)
            others[name] = _within(
                header, np.where(is_marker, np.inf, values), -1e30, 1e30, "value", remarks
            )
    if temperature is not None:
        pascals = 100 * (_SEA_LEVEL_HPA if pressure is None else pressure)
        others[AIR_DENSITY] = pascals / (_GAS_CONSTANT * (temperature + 273.15))
    order = list(speeds)
    if hub_height is not None:
        order.sort(key=lambda name: abs((height_of(name) or hub_height) - hub_height))
    return {name: speeds[name] for name in order} | others, tuple(order)


def _components(names: list[str]) -> dict[str, str]:
    """Each eastward component's northward one, which stands for itself."""
    by_parts, pairs = {_parts(bare(name)): name for name in names}, dict[str, str]()
    for parts, name in by_parts.items():
        partner = by_parts.get(tuple(_NORTHWARD.get(part, part) for part in parts), name)
        if partner != name and parts != ("x",):
            pairs |= {name: partner, partner: partner}
    return pairs


def _speed_unit_in(text: str) -> str | None:
    """None unless it names exactly one."""
    patterns = ((x, rf"(?<![a-z\d])(?:{pattern})(?![a-z])") for x, pattern in _SPELLINGS.items())
    named = [unit for unit, pattern in patterns if re.search(pattern, text.lower())]
    return named[0] if len(named) == 1 else None


def _in_metres(
    header: str,
    values: Floats,
    stated: str | None,
    preamble: str,
    remarks: list[str],
    lowest: float = 0.0,
) -> Floats:
    written = _speed_unit_in(header) or _speed_unit_in(" ".join(_ON_UNITS.findall(preamble)))
    if (unit := stated or written or "m/s") != "m/s":
        remarks.append(f"{header!r} was converted from {unit} to m/s.")
    elif not (stated or written) and _typical(np.abs(values)) > 16:
        remarks.append(f"{header!r} names no unit, and looks too fast for m/s. See --weather-unit.")
    if stated and written and stated != written:
        remarks.append(f"{header!r} says {written}, but --weather-unit {stated} was used.")
    is_marker = np.isin(values, (99.9, 99.99)) & (np.mean(values > 80) < 0.01)
    speed = np.where(is_marker, np.inf, values) * SPEED_UNITS[unit]
    repeats = (
        pd.Series(speed).groupby(np.cumsum(np.diff(speed, prepend=np.nan) != 0)).transform("size")
    )
    if 0 < (frozen := repeats.to_numpy() >= _FROZEN_ROWS).mean() < 0.5:
        remarks.append(
            f"{counted(frozen.sum(), 'frozen value')} of {header!r} were read as missing."
        )
        speed[frozen] = np.nan
    return _within(header, speed, lowest, _FASTEST, "speed", remarks)


def _celsius(header: str, values: Floats, remarks: list[str]) -> Floats:
    if re.search(r"°F|\bdeg ?F|[(\[]F[)\]]|fahrenheit", header, re.IGNORECASE):
        values = (values - 32) / 1.8
    elif _typical(values) > 150:
        values = values - 273.15
    return _within(header, values, -90, 60, "temperature", remarks)


def _hectopascals(header: str, values: Floats, remarks: list[str]) -> Floats:
    """Pa, hPa, kPa and bar lie so far apart that the values tell."""
    factor = 10.0 ** np.round(np.log10(950 / max(_typical(values), 1e-9)))
    return _within(header, values * factor, 500, 1100, "pressure", remarks)


def _within(
    header: str, values: Floats, lowest: float, highest: float, noun: str, remarks: list[str]
) -> Floats:
    impossible = (values < lowest) | (values > highest)
    if impossible.any():
        remarks.append(
            f"{counted(impossible.sum(), f'impossible {noun}')} in {header!r} read as missing."
        )
    return np.where(impossible, np.nan, values)


def _typical(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if known.size else 0.0


def _parts(name: str) -> tuple[str, ...]:
    return tuple(part for word in words(name) for part in re.findall(r"\d+|\D+", word))
