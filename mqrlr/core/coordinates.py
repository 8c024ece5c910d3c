"""A place on the Earth."""

from typing import NamedTuple


class Coordinates(NamedTuple):
    """Degrees north and east."""

    latitude: float
    longitude: float
