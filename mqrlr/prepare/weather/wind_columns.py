"""What the names of weather columns say: wind components, a speed, a direction, or none of them."""

import re
from collections.abc import Mapping

import numpy as np

from mqrlr.core.arrays import Floats
from mqrlr.core.names import words

_EASTWARD = {"u": "v", "ugrd": "vgrd", "eastward": "northward", "zonal": "meridional"}
_SPEED = {"speed", "windspeed", "ws", "wspd", "ff"}
_DIRECTION = {"direction", "winddirection", "dir", "wd", "wdir", "dd"}
_SINE, _COSINE = "sine of ", "cosine of "


def with_direction_as_vector(columns: Mapping[str, Floats]) -> dict[str, Floats]:
    """Degrees become a sine and a cosine, which can be averaged across north."""
    converted = {}
    for name, values in columns.items():
        if _DIRECTION.isdisjoint(_parts(name)):
            converted[name] = values
        else:
            converted[_SINE + name] = np.sin(np.radians(values))
            converted[_COSINE + name] = np.cos(np.radians(values))
    return converted


def speeds_and_others(columns: Mapping[str, Floats]) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The wind speeds, and the rest. A pair of components gives a speed and a direction."""
    by_parts = {_parts(name): name for name in columns}
    speeds, others, paired = {}, {}, set()
    for parts, name in by_parts.items():
        partner = by_parts.get(tuple(_EASTWARD.get(part, part) for part in parts), name)
        if partner != name:
            paired |= {name, partner}
            speed = speeds[f"speed of {name}, {partner}"] = np.hypot(
                columns[name], columns[partner]
            )
            others[f"direction: {name} / speed"] = columns[name] / np.maximum(speed, 1e-9)
            others[f"direction: {partner} / speed"] = columns[partner] / np.maximum(speed, 1e-9)
    for name in columns:
        if name not in paired:
            (others if _SPEED.isdisjoint(_parts(name)) else speeds)[name] = columns[name]
    return speeds, others


def _parts(name: str) -> tuple[str, ...]:
    return tuple(part for word in words(name) for part in re.findall(r"\d+|\D+", word))
