"""What stands at a site, as far as the user has said."""

from dataclasses import dataclass
from typing import TypeAlias

#: In metres, where none is stated.
USUAL_HUB_HEIGHT = 100.0


@dataclass(frozen=True)
class WindFarm:
    #: In metres.
    hub_height: float | None = None
    #: The m/s at the hub at which the turbines stop.
    cut_out: float | None = None


Plant: TypeAlias = WindFarm
