"""A place on the Earth."""

from typing import NamedTuple


class Position(NamedTuple):
    """Degrees north and east."""

    latitude: float
    longitude: float
