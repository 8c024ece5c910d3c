"""What the attributes of a NetCDF variable say, by the CF conventions and by cfgrib's."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mqrlr.core.variable import Quantity, Timing
from mqrlr.io.grids import meaning
from mqrlr.io.grids.meaning import Level

_HECTOPASCALS = {"hpa": 1, "mb": 1, "mbar": 1, "millibar": 1, "millibars": 1, "pa": 0.01}
_METRES = {"m": 1, "meter": 1, "meters": 1, "metre": 1, "metres": 1, "km": 1000, "ft": 0.3048}
_VERTICAL = r"(?i)height.*|alt(itude)?|.*level.*|lev|plev|z|isobaric.*|hybrid.*|sigma.*|depth.*"
_STATISTICS = {"mean": "avg", "sum": "accum", "maximum": "max", "minimum": "min"}


def descriptions_of(variable: Any) -> list[str]:
    keys = ("standard_name", "long_name", "description")
    return [str(variable.attrs[key]) for key in keys if key in variable.attrs]


def quantity_of(variable: Any) -> Quantity:
    found = (meaning.quantity_in(text) for text in descriptions_of(variable))
    return next((x for x in found if x is not Quantity.OTHER), Quantity.OTHER)


def is_vertical(axis: Any) -> bool:
    is_marked = axis.attrs.get("axis") == "Z" or "positive" in axis.attrs
    has_pressures = str(axis.attrs.get("units")).lower() in _HECTOPASCALS
    return is_marked or has_pressures or bool(re.fullmatch(_VERTICAL, str(axis.name)))


def level_on(axis: Any, value: Any) -> Level:
    """The level that one value of a coordinate stands for."""
    name, unit = str(axis.name), str(axis.attrs.get("units", "")).lower()
    if axis.dtype.kind not in "fiu":
        return meaning.other_level(name, str(value))
    if name in ("heightAboveGround", "heightAboveSea"):  # cfgrib gives the second the unit "1".
        unit = "m"
    words = " ".join([name, *descriptions_of(axis)]).lower()
    if unit in _HECTOPASCALS or (not unit and name in ("pressure_level", "isobaricInhPa")):
        return meaning.isobaric(value * _HECTOPASCALS.get(unit, 1))
    # ICON calls the numbers of its model levels `height`.
    is_length = unit in _METRES or (not unit and bool(re.match("height|altitude", words)))
    is_other = re.search("generali[sz]ed|hybrid|depth|layer|geopotential|model", words)
    if is_length and is_vertical(axis) and not is_other and axis.attrs.get("positive") != "down":
        is_from_sea = re.search("sea|msl|altitude", words) and "ground" not in words
        place = meaning.above_sea if is_from_sea else meaning.above_ground
        return place(value * _METRES.get(unit, 1))
    return meaning.other_level(name, f"{value:g}")


def lone_level(variable: Any) -> Level:
    """The level of a variable that has no vertical axis."""
    # This comes first since a merge gives every variable the scalar coordinates of all.
    for text in descriptions_of(variable):
        if level := meaning.level_in(text):
            return level
    scalars = {name: x for name, x in variable.coords.items() if x.ndim == 0}
    stated = variable.attrs.get("GRIB_typeOfLevel")
    if stated in ("surface", "meanSea"):
        return meaning.SURFACE if stated == "surface" else meaning.SEA_LEVEL
    coordinate_names = (
        [stated] if stated else variable.encoding.get("coordinates", "").split() or scalars
    )
    axes = [
        scalars[name] for name in coordinate_names if name in scalars and is_vertical(scalars[name])
    ]
    if levels := [level_on(axis, axis.item()) for axis in axes]:
        return combined(levels)
    if stated and stated != "heightAboveGround":
        return meaning.other_level(stated)
    return Level()


def combined(levels: list[Level]) -> Level:
    if len(levels) == 1:
        return levels[0]
    text = ", ".join(level.text or f"{level.height:g} m" for level in levels)
    return Level(text=text, tag="_".join(level.tag for level in levels))


def statistic_of(variable: Any, time_names: list[str]) -> str:
    names = "|".join(map(re.escape, ["time", *time_names]))
    methods = str(variable.attrs.get("cell_methods", ""))
    if (method := re.search(rf"\b(?:{names}): (?:\w+: )*(\w+)", methods)) and method[1] != "point":
        return _STATISTICS.get(method[1], method[1])
    if re.search(r"(?i)accumulated|integral_of_\w+_wrt_time", " ".join(descriptions_of(variable))):
        return "accum"
    return str(variable.attrs.get("GRIB_stepType", "instant"))


def timing_of(
    variable: Any, statistic: str, stamps: NDArray[np.void], bounds: NDArray[np.int64] | None
) -> Timing:
    """`bounds` is (stamps, 2): the span that each value covers."""
    times = stamps["time"]
    if statistic == "instant":
        return Timing.INSTANT
    if bounds is not None:
        is_since_start = share_a_start(bounds) or (bounds[:, 0] == stamps["issue"]).all()
        if statistic == "accum" and is_since_start:
            return Timing.ACCUMULATED
        if (bounds[:, 1] == times).all():
            return Timing.MEAN_TO_STAMP
        return Timing.MEAN_FROM_STAMP if (bounds[:, 0] == times).all() else Timing.INSTANT
    words = " ".join(descriptions_of(variable)).lower()
    has_span = re.search(r"hour|\d ?h\b|minute|daily|previous|last", words)
    if statistic == "accum" and re.search("accumulated|since.* start", words) and not has_span:
        return Timing.ACCUMULATED
    # GRIB stamps a span at its end. Of any other, the middle is the guess that errs least.
    is_to_stamp = "GRIB_stepType" in variable.attrs or statistic == "accum"
    return Timing.MEAN_TO_STAMP if is_to_stamp else Timing.INSTANT


def share_a_start(bounds: NDArray[np.int64]) -> bool:
    return len(np.unique(bounds[:, 0])) < len(np.unique(bounds[:, 1]))
