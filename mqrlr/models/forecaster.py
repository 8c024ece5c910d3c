"""The one protocol through which the backtest and the feed use every model."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from mqrlr.arrays import Floats
from mqrlr.data.history import History
from mqrlr.errors import FitError
from mqrlr.models.options import ModelOptions
from mqrlr.models.regression import QuantileFit, TrainingSet

#: What tuning settles for a forecaster, such as `lam` or SARIMA's orders. Ready for JSON.
Parameters: TypeAlias = Mapping[str, Any]
#: Pairs of `lam` and `gamma`.
Penalties: TypeAlias = Sequence[tuple[float, float]]

_DAY = 24


@dataclass(frozen=True, eq=False)
class Prediction:
    """Ordered quantiles and equally likely paths, all within [0, capacity]."""

    quantiles: Floats  # (steps, levels)
    paths: Floats  # (scenarios, steps)
    #: Inputs that the model had to do without, as sentences for the user.
    shortfalls: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Coefficients:
    """A linear quantile model, for display. Slopes are MW per standard deviation."""

    names: list[str]
    levels: Floats
    intercept: Floats  # (levels,), with every covariate at its mean
    slopes: Floats  # (levels, covariates)

    @classmethod
    def of(cls, fit: QuantileFit, names: list[str], levels: Floats) -> Self:
        return cls(names, levels, fit.predict(fit.centre), fit.slopes * fit.spread)


@dataclass(frozen=True, eq=False)
class Setup:
    """What the forecasters of one run have in common."""

    options: ModelOptions
    horizon: int
    #: Training sets that forecasters refitted at the same hour reuse. The caller clears it.
    shared: dict[Hashable, TrainingSet] = field(default_factory=dict)

    @property
    def saved_seconds(self) -> float:
        return sum(training.saved_seconds for training in self.shared.values())

    @cached_property
    def levels(self) -> Floats:
        return np.array(self.options.quantiles)


class Forecaster(ABC):
    """Fit on a history now and then; predict every hour from a history that has grown since."""

    def __init__(self, setup: Setup, parameters: Parameters) -> None:
        self.setup = setup
        self.parameters = parameters
        #: Solves, fallbacks and repairs so far.
        self.counts: Counter[str] = Counter()

    @classmethod
    def create(cls, setup: Setup, parameters: Parameters) -> "Forecaster":
        return cls(setup, parameters)

    @classmethod
    def candidates(cls, history: History, setup: Setup, penalties: Penalties) -> list[Parameters]:
        """The parameters worth a trial. A model that settles its own on `history` gives one."""
        return [{}]

    @classmethod
    def rests_on_weather(cls, history: History, setup: Setup) -> bool:
        """Whether weather forecasts carry the whole horizon, so that it needs no recent power."""
        return False

    @abstractmethod
    def fit(self, history: History) -> None:
        """Estimate anew. On `FitError` the previous estimate stands."""

    @abstractmethod
    def predict(self, history: History, uniforms: Floats) -> Prediction:
        """The hours from the issue time on, driven by `uniforms`, (scenarios, steps)."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """The estimate, ready for JSON."""

    @abstractmethod
    def restore(self, state: dict[str, Any]) -> None:
        """Take over a stored estimate in place of a fit."""

    def sic(self, history: History, horizon: int) -> float:
        """Schwarz's criterion of a direct fit at `horizon`; NaN for a model that has none."""
        return np.nan

    def coefficients(self, history: History) -> Coefficients | None:
        """The fit one hour ahead, for a model that is linear in named covariates."""
        return None


def is_constant(history: History, window: int) -> bool:
    power = history.power[history.window_start(window) :]
    return not power.size or float(np.nanmax(power) - np.nanmin(power)) <= 1e-9 * history.capacity


def varying_window(history: History, window: int) -> Floats:
    """The training window's power, NaN where left out. Raises `FitError` if it is constant."""
    if is_constant(history, window):
        raise FitError("A constant training window leaves nothing to estimate.")
    return history.power[history.window_start(window) :]


def gap_to_simulate(history: History) -> int:
    """Hours to cross from the last usable one. After two days only the hour of the day matters."""
    return min(history.age, 2 * _DAY + history.age % _DAY)
