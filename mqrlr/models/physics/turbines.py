"""A wind farm in general: its power curve, the wind's rise with height, and a forecast's error."""

import numpy as np

from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.plant import USUAL_HUB_HEIGHT, WindFarm

#: Many turbines together, after wakes and losses: m/s at the hub, and the share of capacity.
SPEEDS = np.array([2.7, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0, 10.0, 11.0, 12.0, 14.0, 17.0])
SHARES = np.array([0.0, 0.05, 0.125, 0.235, 0.37, 0.525, 0.675, 0.8, 0.89, 0.945, 0.985, 1.0])

_SHEAR_EXPONENT = 0.16


def farm_of(history: History) -> WindFarm:
    return history.plant.wind or WindFarm()


def shear(height: float | None, hub_height: float | None) -> float:
    """The wind at the hub over that at `height`, by the power law; 1 if the height is unknown."""
    return float(((hub_height or USUAL_HUB_HEIGHT) / height) ** _SHEAR_EXPONENT) if height else 1.0


def error_of(speed: Floats) -> Floats:
    """The standard deviation of a day-ahead forecast of this speed, in m/s."""
    return 1.0 + 0.09 * speed
