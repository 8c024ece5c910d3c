"""Weather columns brought to one set of units and checked, with the hub's wind first."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.plant import Technology
from mqrlr.core.text.names import spell_count
from mqrlr.core.variable import Quantity, Variable
from mqrlr.core.weather import AIR_DENSITY, Fields
from mqrlr.data.weather.headers import bare, components, parts_of

#: Metres a second in one of each.
SPEED_UNITS = {"m/s": 1.0, "km/h": 1 / 3.6, "kn": 1852 / 3600, "mph": 0.44704}

_FASTEST = 75.0
_MARKERS = (999.0, 999.9, 999.99, 9999.0, 9999.9, 99999.0)
_FROZEN_ROWS = 48
#: Values that are enough to show a column's scale.
_SAMPLE = 5000
_GAS_CONSTANT, _SEA_LEVEL_HPA = 287.05, 1013.25
_NOT_OF_THE_AIR = {"dew", "dewpoint", "apparent", "feels", "soil", "skin", "sea", "wet", "vapour"}
_NOT_OF_THE_AIR |= {"vapor", "module", "panel", "nacelle", "msl", "mslp", "prmsl"}


def standardise(
    raw: Mapping[str, Floats],
    variables: Mapping[str, Variable],
    unit: str | None,
    hub_height: float | None,
    remarks: list[str],
    technology: Technology = "wind",
) -> Fields:
    """The columns that models see, the hub's speed first. Without `hub_height`, that is the first.

    A pair of components becomes a speed and a direction. A direction becomes a sine and a cosine,
    which can be averaged across north.
    """
    pairs, fields = components(variables), dict[str, tuple[Floats, Variable]]()

    def in_metres(header: str, lowest: float = 0.0) -> Floats:
        return _in_metres(header, raw[header], unit, variables[header].unit, remarks, lowest)

    for header, values in raw.items():
        name, variable = bare(header), variables[header]
        quantity = variable.quantity
        if quantity.is_velocity:
            variable = replace(variable, unit=unit or variable.unit or "m/s")
        if header in pairs:
            other, angle = (
                bare(pairs[header]),
                replace(variable, quantity=Quantity.DIRECTION, unit=""),
            )
            east, north = in_metres(header, -_FASTEST), in_metres(pairs[header], -_FASTEST)
            speed = np.hypot(east, north)
            fields[f"speed of {name}, {other}"] = speed, replace(variable, quantity=Quantity.SPEED)
            fields[f"direction: {name} / speed"] = east / np.maximum(speed, 1e-9), angle
            fields[f"direction: {other} / speed"] = north / np.maximum(speed, 1e-9), angle
        elif header in pairs.values():
            continue
        elif quantity == Quantity.DIRECTION:
            radians = np.radians(_within(header, values, -360, 360, "direction", remarks))
            fields[f"sine of {name}"] = np.sin(radians), variable
            fields[f"cosine of {name}"] = np.cos(radians), variable
        elif quantity in (Quantity.SPEED, Quantity.GUST):
            fields[name] = in_metres(header), variable
        elif quantity == Quantity.TEMPERATURE:
            fields[name] = _celsius(header, values, remarks), variable
        elif quantity == Quantity.PRESSURE:
            fields[name] = _hectopascals(header, values, remarks), variable
        elif quantity == Quantity.CLOUD and technology != "wind":
            fields[name] = _cloud_share(header, values, remarks), variable
        else:
            fields[name] = _without_markers(header, values, remarks), variable
    if technology != "solar":
        fields |= _air_density(fields)
    speeds = [name for name, (_, x) in fields.items() if x.quantity == Quantity.SPEED]
    speeds.sort(key=lambda name: _distance_from_hub(fields[name][1], hub_height))
    if speeds and fields[speeds[0]][1].is_aloft:
        remarks.append(f"{speeds[0]!r} is far above any hub, and gets the power curve as named.")
    order = dict.fromkeys([*speeds, *fields])
    return Fields({x: fields[x][0] for x in order}, {x: fields[x][1] for x in order})


def _distance_from_hub(speed: Variable, hub_height: float | None) -> tuple[bool, float]:
    """An unknown height comes after all known ones, but one of 2 m feels only the ground."""
    if hub_height is None:
        return speed.is_aloft, 0.0
    if speed.height is None:
        return speed.is_aloft, 1000.0
    return speed.is_aloft, abs(speed.height - hub_height) + (2000 if speed.height < 5 else 0)


def _air_density(
    fields: Mapping[str, tuple[Floats, Variable]],
) -> dict[str, tuple[Floats, Variable]]:
    def near_the_ground(quantity: Quantity) -> list[str]:
        """The last of them is used."""
        names = [name for name, (_, x) in fields.items() if x.quantity == quantity]
        names = [name for name in names if not fields[name][1].is_aloft]
        # At height 0 a temperature is the ground's own.
        names.sort(key=lambda x: quantity == Quantity.PRESSURE or fields[x][1].height != 0)
        return sorted(names, key=lambda name: _NOT_OF_THE_AIR.isdisjoint(parts_of(name)))

    temperatures, pressures = map(near_the_ground, (Quantity.TEMPERATURE, Quantity.PRESSURE))
    if not temperatures:
        return {}
    celsius, variable = fields[temperatures[-1]]
    pascals = 100 * (fields[pressures[-1]][0] if pressures else _SEA_LEVEL_HPA)
    density = pascals / (_GAS_CONSTANT * (celsius + 273.15))
    return {AIR_DENSITY: (density, replace(variable, quantity=Quantity.DENSITY, unit="kg/m³"))}


def _in_metres(
    header: str, values: Floats, stated: str | None, written: str, remarks: list[str], lowest: float
) -> Floats:
    if (unit := stated or written or "m/s") != "m/s":
        remarks.append(f"{header!r} was converted from {unit} to m/s.")
    elif not (stated or written) and _typical(np.abs(values)) > 16:
        remarks.append(f"{header!r} names no unit, and looks too fast for m/s. See --weather-unit.")
    if stated and written and stated != written:
        remarks.append(f"{header!r} says {written}, but --weather-unit {stated} was used.")
    is_marker = ((values == 99.9) | (values == 99.99)) & (np.mean(values > 80) < 0.01)
    speed = np.where(is_marker, np.inf, values) * SPEED_UNITS[unit]
    # Zeros are left to the checks of each issue, which tell the run of them.
    changes = np.flatnonzero((speed[1:] != speed[:-1]) | (speed[1:] == 0))
    lengths = np.diff(changes, prepend=-1, append=len(speed) - 1)
    if 0 < 2 * lengths[lengths >= _FROZEN_ROWS].sum() < len(speed):
        frozen = (lengths >= _FROZEN_ROWS).repeat(lengths)
        remarks.append(
            f"{spell_count(frozen.sum(), 'frozen value')} of {header!r} were read as missing."
        )
        speed[frozen] = np.nan
    return _within(header, speed, lowest, _FASTEST, "speed", remarks)


def _cloud_share(header: str, values: Floats, remarks: list[str]) -> Floats:
    """From a share, eighths or percent."""
    values = _within(header, values, -0.01, 100.5, "cloud cover", remarks)
    highest = np.nanmax(np.append(values, 0))
    is_in_eighths = "okta" in header.lower() or (7 <= highest <= 9 and "%" not in header)
    return (values / (8 if is_in_eighths else 100 if highest > 1.01 or "%" in header else 1)).clip(
        0, 1
    )


def _without_markers(header: str, values: Floats, remarks: list[str]) -> Floats:
    is_marker = np.isin(values, _MARKERS) & (_typical(np.abs(values)) < 100)
    is_marker &= (values > 1000) | ~np.any((values > 900) & (values < 999))  # As irradiance may be.
    return _within(header, np.where(is_marker, np.inf, values), -1e30, 1e30, "value", remarks)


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
            f"{spell_count(impossible.sum(), f'impossible {noun}')} in {header!r} read as missing."
        )
    return np.where(impossible, np.nan, values)


def _typical(values: Floats) -> float:
    known = values[~np.isnan(values)]
    known = known[:: len(known) // _SAMPLE | 1]
    return float(np.median(known)) if known.size else 0.0
