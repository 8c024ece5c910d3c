"""One site's model after training: everything that predicting needs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.time_grid import TimeGrid


@dataclass(frozen=True, eq=False)
class TrainedModel:
    """Arrays and plain values alone, so that it is stored without pickling."""

    site: str
    #: The name in the registry of models.
    model: str
    grid: TimeGrid
    #: The index as of which it was trained: it has seen no later reading.
    trained_at: int
    #: The index as of which its parameters were chosen.
    tuned_at: int
    #: The steps ahead that it was trained for.
    horizon: int
    capacity: float
    #: The names of the measured columns and of the weather's columns that it was trained on.
    exogenous: list[str]
    weather: list[str]
    parameters: Mapping[str, Any]
    #: What the forecaster's `state` gave: coefficients, trees, calibration and the copula. In a
    #: large fleet, a function that reads it, since all at once would not fit in memory.
    state: dict[str, Any] | Callable[[], dict[str, Any]]
    #: One-step errors up to `trained_at`, from which the copula between sites follows.
    errors: Floats
    #: What was stated of the plant, and what was learned.
    plant: dict[str, Any] = field(default_factory=dict)
    vendors: list[str] = field(default_factory=list)
    #: A fingerprint of the state of a model that recalibrates itself.
    digest: str = ""
    #: The newest correction from its own forecasts since the training. It is stored apart.
    calibration: Floats | None = None
