"""The one protocol through which the backtest and the feed use every model."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.notices import Notice
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.time_grid import TimeGrid
from mqrlr.spec.model import ModelSpec

if TYPE_CHECKING:  # Only the models that solve a linear program pay for loading the solver.
    from mqrlr.regression.training_set import QuantileFit, TrainingSet

#: The oldest that a model's calibration may be. It is renewed every day.
CALIBRATION_AGE = timedelta(days=2)
#: What tuning settles for a forecaster, such as `lam` or SARIMA's orders. Ready for JSON.
Parameters: TypeAlias = Mapping[str, Any]
#: Pairs of `lam` and `gamma`.
Penalties: TypeAlias = Sequence[tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Prediction:
    """What a forecaster says of the coming steps, in MW.

    Attributes
    ----------
    quantiles
        (steps, levels). They are sorted, and clipped to [0, capacity], before use.
    paths
        (scenarios, steps), equally likely. They are clipped too.
    shortfalls
        Inputs that the model had to do without, as sentences. They degrade the run.
    notes
        What is only worth knowing.
    notices
        Either kind, with a code.
    storm_chance
        The highest chance, at any step, that the turbines stop in strong wind.
    """

    quantiles: Floats
    paths: Floats
    shortfalls: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()
    storm_chance: float = 0.0


class Lookback(NamedTuple):
    """How far into the past a prediction reads."""

    #: Of usable readings.
    readings: timedelta
    weather: timedelta = timedelta(0)


@dataclass(frozen=True, eq=False)
class Coefficients:
    """A linear quantile model, for display. Slopes are MW per standard deviation."""

    names: list[str]
    levels: Floats
    intercept: Floats  # (levels,), with every covariate at its mean
    slopes: Floats  # (levels, covariates)

    @classmethod
    def of(cls, fit: "QuantileFit", names: list[str], levels: Floats) -> Self:
        return cls(names, levels, fit.predict(fit.centre), fit.slopes * fit.spread)


@dataclass(frozen=True, eq=False)
class Setup:
    """What the forecasters of one run have in common."""

    options: ModelSpec
    grid: TimeGrid
    #: The most steps that will be asked for.
    horizon: int
    #: The most steps without readings that may come before them.
    longest_gap: int = 0
    #: Training sets that forecasters refitted at the same time reuse. The caller clears it.
    shared: dict[Hashable, "TrainingSet"] = field(default_factory=dict)

    @property
    def saved_seconds(self) -> float:
        return sum(training.saved_seconds for training in self.shared.values())

    @cached_property
    def levels(self) -> Floats:
        return np.array(self.options.quantiles)


class Forecaster(ABC):
    """A model: fitted now and then, and asked at each step with a history that has grown since.

    Define `fit`, `predict`, `state` and `restore`, and pass the class to `register_model`.

    Attributes
    ----------
    setup
        Has the `levels` to forecast, the `grid`, the `horizon` in steps, and the `options`.
    parameters
        One of `candidates`, as tuning chose it.

    Examples
    --------
    >>> import mqrlr
    >>> class LastWeek(Forecaster):
    ...     def fit(self, history):
    ...         self.week = history.power[history.usable[-7 * history.grid.per_day :]]
    ...     def predict(self, history, uniforms):
    ...         quantiles = np.quantile(self.week, self.setup.levels)
    ...         steps = uniforms.shape[1]
    ...         return Prediction(np.tile(quantiles, (steps, 1)), np.quantile(self.week, uniforms))
    ...     def state(self):
    ...         return {"week": self.week}
    ...     def restore(self, state):
    ...         self.week = state["week"]
    >>> mqrlr.register_model("last-week", LastWeek)
    >>> mqrlr.forecast(mqrlr.simulate_farm(), capacity=50, model="last-week").status
    'ok'
    """

    uses_weather: ClassVar[bool] = False
    uses_vendors: ClassVar[bool] = False
    #: Whether weather and a capacity are enough for it.
    starts_without_readings: ClassVar[bool] = False
    #: What `recalibrate` reads; None if it has none.
    calibrates_on: ClassVar[Lookback | None] = None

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
        """Parameters worth a trial, ready for JSON. Of several, the lowest pinball loss wins."""
        return [{}]

    @classmethod
    def lookback(cls, options: ModelSpec, grid: TimeGrid) -> Lookback | None:
        """None is any distance. Between trainings, a feed reads little more than this."""
        return None

    @classmethod
    def caveats(cls, setup: Setup) -> list[Notice]:
        """What anyone should know who uses it in this way."""
        return []

    @classmethod
    def rests_on_weather(cls, history: History, setup: Setup) -> bool:
        """Whether weather forecasts carry the whole horizon, so that it needs no recent power."""
        return False

    @abstractmethod
    def fit(self, history: History) -> None:
        """Estimate anew. Raise `FitError` if that cannot be done, and keep the last estimate."""

    @abstractmethod
    def predict(self, history: History, uniforms: Floats) -> Prediction:
        """The steps from the issue time on. Draw paths from `uniforms`, (scenarios, steps).

        They are independent from step to step, and carry the dependence between sites.
        """

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """All that `predict` needs: numbers, text, numpy arrays, and lists and dicts of those."""

    @abstractmethod
    def restore(self, state: dict[str, Any]) -> None:
        """Take over a stored estimate in place of a fit."""

    @classmethod
    def predict_together(
        cls, forecasters: Sequence[Self], histories: Sequence[History], uniforms: Sequence[Floats]
    ) -> list[Callable[[], Prediction]]:
        """Do what some sites of one run can share, and give a function that finishes each.

        That must give what `predict` would. If this raises an error, each site is predicted alone.
        """
        sites = zip(forecasters, histories, uniforms, strict=True)
        return [partial(x.predict, history, own) for x, history, own in sites]

    def reaches(self, steps: int) -> bool:
        """Whether the estimate serves a horizon of `steps`, which may be longer than its own."""
        return True

    def recalibrate(self, history: History) -> Floats | None:
        """What its own recent forecasts say should be corrected. A feed asks once a day."""
        return None

    def correct(self, calibration: Floats | None) -> None:  # noqa: B027
        """Predict with this `calibration` from now on."""

    def sic(self, history: History, horizon: int) -> float:
        """Schwarz's criterion of a direct fit at `horizon`; NaN for a model that has none."""
        return np.nan

    def coefficients(self, history: History) -> Coefficients | None:
        """The fit one step ahead, for a model that is linear in named covariates."""
        return None


def is_constant(history: History, window: timedelta) -> bool:
    power = history.window(window)
    return not power.size or float(np.nanmax(power) - np.nanmin(power)) <= 1e-9 * history.capacity


def varying_window(history: History, window: timedelta) -> Floats:
    """The training window's power, NaN where left out. Raises `FitError` if it is constant."""
    if is_constant(history, window):
        raise FitError("A constant training window leaves nothing to estimate.")
    return history.window(window)


def gap_to_simulate(history: History) -> int:
    """Steps to cross from the last usable one. After two days only the time of day matters."""
    day = history.grid.per_day
    return min(history.age, 2 * day + history.age % day)
