"""Training: slow and rare. The feed, `mqrlr train` and the backtest all fit through `train`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import timedelta

from mqrlr.core.errors import FitError, InputError
from mqrlr.core.history import History
from mqrlr.core.plant import as_entry, from_entry
from mqrlr.core.site import Site
from mqrlr.core.time_options import DAY
from mqrlr.core.trained_model import TrainedModel
from mqrlr.core.weather import ALWAYS
from mqrlr.execution.pieces import Piece
from mqrlr.models.clear_sky import OnClearSky
from mqrlr.models.forecaster import Forecaster, Parameters, Setup
from mqrlr.models.past_errors import past_errors
from mqrlr.models.registry import KnownModel
from mqrlr.storage.fingerprint import fingerprint
from mqrlr.training.timing import trains_each_run

#: No model is trained for a longer gap in the readings: after it, only the time of day matters.
LONGEST_TRAINED_GAP = 3 * DAY
_LONG = 60 * DAY


@contextmanager
def as_fit_error() -> Iterator[None]:
    """Whatever goes wrong inside a model, ours or a user's, calls for the same fallbacks."""
    try:
        yield
    except (FitError, InputError):
        raise
    except Exception as error:
        raise FitError(f"{type(error).__name__}: {error}") from error


def longest_gap(history: History, every: timedelta | None, max_gap: timedelta) -> int:
    """The steps without readings that a model must be able to cross before its next training."""
    grid = history.grid
    gap = history.age if trains_each_run(every, grid) else max(grid.steps(max_gap), 1)
    return min(gap, grid.steps(LONGEST_TRAINED_GAP))


def training_history(site: Site, present: History, time: int, model: type[Forecaster]) -> History:
    """What a training as of `time` sees of a site whose history is now `present`.

    Its content is the model's key. So a long history is trimmed of what exports keep changing,
    and it can spare: the part of a day that is left at its start, and the weather to come.
    """
    history = replace(present.until(time), availability=None, weather=None)
    history = replace(history, vendors=history.vendors if model.uses_vendors else ())
    is_long = len(history.power) >= site.grid.steps(_LONG)
    if model.uses_weather and site.weather and present.weather:
        providers = []
        for whole, known in zip(site.weather.providers, present.weather.providers, strict=True):
            rows = whole.arrived <= time * site.grid.minutes
            if is_long:
                rows &= (whole.issued != ALWAYS) | (
                    whole.valid * whole.grid.minutes < time * site.grid.minutes
                )
            providers.append(whole.take(rows) if rows.any() else known)
        history = replace(history, weather=replace(site.weather, providers=tuple(providers)))
    return (
        history.since(-(-history.first // site.grid.per_day) * site.grid.per_day)
        if is_long
        else history
    )


def train(forecaster: Forecaster, history: History) -> None:
    """Fit and count it. On `FitError` the forecaster's previous estimate stands."""
    forecaster.counts.update(fits=1)
    try:
        with as_fit_error():
            forecaster.fit(history)
    except FitError:
        forecaster.counts.update(failed_fits=1)
        raise


def restore_forecaster(trained: TrainedModel, model: KnownModel, setup: Setup) -> Forecaster:
    with as_fit_error():
        forecaster = model.create(setup, trained.parameters, from_entry(trained.plant))
        forecaster.restore(trained.state() if callable(trained.state) else trained.state)
        if trained.calibration is not None:
            forecaster.correct(trained.calibration)
    return forecaster


@dataclass(frozen=True, eq=False)
class Training:
    #: None if it failed.
    trained: TrainedModel | None
    failure: str
    counts: dict[str, int]


@dataclass(frozen=True, eq=False)
class TrainSite(Piece[Training]):
    site: str
    history: History
    model: KnownModel
    parameters: Parameters
    tuned_at: int
    setup: Setup

    def run(self) -> Training:
        counts: dict[str, int] = {"failed_fits": 1}
        try:
            with as_fit_error():
                forecaster = self.model.create(
                    replace(self.setup, shared={}), self.parameters, self.history.plant
                )
                counts = forecaster.counts
                train(forecaster, self.history)
                return Training(self.describe(forecaster), "", dict(counts))
        except FitError as error:
            return Training(None, f"{self.model.name} failed: {error}", dict(counts))

    def describe(self, fitted: Forecaster) -> TrainedModel:
        history, kind = self.history, self.model.forecaster
        state = fitted.state()
        sees_weather = kind.uses_weather and "weather" in self.setup.options.covariates
        return TrainedModel(
            site=self.site,
            model=self.model.name,
            grid=history.grid,
            trained_at=history.issue,
            tuned_at=self.tuned_at,
            horizon=self.setup.horizon,
            capacity=history.capacity,
            exogenous=list(history.exogenous),
            weather=list(history.weather.columns) if history.weather and kind.uses_weather else [],
            parameters=self.parameters,
            state=state,
            errors=past_errors(history, with_weather=sees_weather, with_vendors=kind.uses_vendors),
            plant=as_entry(fitted.sky.panels if isinstance(fitted, OnClearSky) else history.plant),
            vendors=[vendor.name for vendor in history.vendors],
            digest=fingerprint(state) if kind.calibrates_on else "",
        )
