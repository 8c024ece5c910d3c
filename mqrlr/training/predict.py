"""Predicting: fast and frequent. Here too is the one chain of fallbacks, for feed and backtest."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mqrlr.core.availability import Plan
from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.time_options import spell_duration
from mqrlr.models.forecaster import Forecaster, Prediction, Setup, is_constant
from mqrlr.models.mixture import with_standstill
from mqrlr.models.registry import FAR_BASELINE, NEAR_BASELINE, KnownModel
from mqrlr.models.standstill import find_standstill, idle_steps
from mqrlr.scenarios.quantile_function import within_bounds
from mqrlr.training.train import as_fit_error


@dataclass(frozen=True)
class AgeLimits:
    """How old the last usable reading may be."""

    #: For the model, unless weather forecasts carry it.
    max_gap: timedelta = timedelta.max
    #: For climatology.
    max_age: timedelta = timedelta.max


@dataclass(frozen=True, eq=False)
class SitePrediction:
    #: None if nothing honest can be said.
    prediction: Prediction | None
    #: The model that gave it.
    model: str
    notices: list[Notice]
    #: What can run and may be delivered, if that is stated. The prediction keeps to it.
    plan: Plan | None = None
    #: The prediction before any set-point.
    possible: Prediction | None = None


class Request(NamedTuple):
    """For one site's forecast."""

    #: None if there is no fit.
    fitted: Forecaster | None
    setup: Setup
    history: History
    uniforms: Floats
    counts: Counter[str]


def predict(
    model: KnownModel, requests: Sequence[Request], limits: AgeLimits
) -> Iterator[SitePrediction]:
    """Each from its fitted model if it can; else from persistence; else from climatology."""
    requests = [x._replace(setup=replace(x.setup, horizon=x.uniforms.shape[1])) for x in requests]
    by_class: dict[type[Forecaster], dict[int, Any]] = defaultdict(dict)
    for site, x in enumerate(requests):
        if x.fitted and _is_served_by_its_fit(model, x, limits):
            by_class[type(x.fitted)][site] = x.fitted, x.history, x.uniforms
    begun: dict[int, Callable[[], Prediction]] = {}
    for kind, sites in by_class.items():
        inputs = list(zip(*sites.values(), strict=True))
        try:
            begun |= zip(sites, kind.predict_together(*inputs), strict=True)
        except Exception:  # One site's fault must cost no other its model.
            begun |= zip(sites, Forecaster.predict_together(*inputs), strict=True)
    for site, request in enumerate(requests):
        yield _first_that_works(model, begun.get(site), request, limits)


def _first_that_works(
    model: KnownModel, finish: Callable[[], Prediction] | None, request: Request, limits: AgeLimits
) -> SitePrediction:
    _, setup, history, uniforms, _ = request
    notices = []
    if len(history.usable) > history.grid.per_day and is_constant(history, setup.options.window):
        notices.append(Notice.warning(Code.SERIES_CONSTANT, "The series is constant."))
    candidates = [(model, finish)] if finish else []
    candidates += [(x, partial(_from_baseline, x, request)) for x in _baselines(history, limits)]
    for candidate, attempt in candidates:
        try:
            with as_fit_error():
                made = _check_prediction(attempt(), setup, history, uniforms)
        except FitError as error:
            notices.append(Notice.warning(Code.MODEL_FAILED, f"{candidate.name} failed: {error}"))
            continue
        if attempt is not finish:
            made = with_standstill(made, setup.levels, history, uniforms)
            notices.append(Notice.warning(Code.FALLBACK, f"{candidate.label} stands in."))
        return as_planned(SitePrediction(made, candidate.name, [*notices, *made.notices]), history)
    if not history.usable.size:
        message = "It has no readings, and no weather forecast for the time ahead."
        notices = [Notice.warning(Code.WEATHER_MISSING, message)]
    elif not candidates:
        message = (
            f"That is past the limit of {spell_duration(limits.max_age)} (--max-age-hours). Bring "
            "the data up to date, or forecast from its end with --clock data or --at."
        )
        notices.append(Notice.warning(Code.DATA_LATE, message))
    return SitePrediction(None, model.name, notices)


def _is_served_by_its_fit(model: KnownModel, request: Request, limits: AgeLimits) -> bool:
    history = request.history
    is_recent = history.age * history.grid.step <= limits.max_gap
    return is_recent or model.forecaster.rests_on_weather(history, request.setup)


def _from_baseline(baseline: KnownModel, request: Request) -> Prediction:
    forecaster = baseline.create(request.setup, {}, request.history.plant)
    forecaster.counts = request.counts
    forecaster.fit(request.history)  # A baseline only looks its window up.
    return forecaster.predict(request.history, request.uniforms)


def _baselines(history: History, limits: AgeLimits) -> Iterator[KnownModel]:
    """Those that may stand in, best first."""
    age = history.age * history.grid.step
    if age <= limits.max_gap:
        yield NEAR_BASELINE
    # The zeros of a long stop are left out of training, and are fresh readings all the same.
    if find_standstill(history):
        age = (history.issue - idle_steps(history).stop) * history.grid.step
    if age <= max(limits.max_age, limits.max_gap) or history.is_gap_stated:
        yield FAR_BASELINE


def as_planned(made: SitePrediction, history: History) -> SitePrediction:
    """Models forecast a farm whose turbines can all run, and that nothing holds back."""
    whole = made.prediction
    if (
        whole is None
        or not history.capacity
        or (plan := history.plan(len(whole.quantiles))) is None
    ):
        return made

    def cut_off(at: Floats) -> Prediction:
        share = plan.available / history.capacity
        quantiles = np.minimum(whole.quantiles * share[:, None], at[:, None])
        return replace(whole, quantiles=quantiles, paths=np.minimum(whole.paths * share, at))

    limited = cut_off(np.minimum(*plan))
    has_limits = history.availability and history.availability.has_limits
    return replace(
        made,
        prediction=limited,
        plan=plan,
        possible=cut_off(plan.available) if has_limits else None,
    )


def _check_prediction(
    prediction: Prediction, setup: Setup, history: History, uniforms: Floats
) -> Prediction:
    """A user's model may break the promises that ours keep."""
    quantiles, paths = (np.asarray(x, float) for x in (prediction.quantiles, prediction.paths))
    expected = (setup.horizon, len(setup.levels)), uniforms.shape
    if (quantiles.shape, paths.shape) != expected:
        raise FitError(
            f"Its quantiles and paths have the shapes {quantiles.shape} and {paths.shape}, "
            f"not {expected[0]} and {expected[1]}."
        )
    if not (np.isfinite(quantiles).all() and np.isfinite(paths).all()):
        raise FitError("Its forecast holds NaN or infinity.")
    notices = (
        *prediction.notices,
        *(Notice.warning(Code.MODEL_SHORTFALL, text) for text in prediction.shortfalls),
        *(Notice.info(Code.MODEL_NOTE, text) for text in prediction.notes),
    )
    quantiles, paths = (within_bounds(x, history.capacity) for x in (np.sort(quantiles), paths))
    return Prediction(quantiles, paths, notices=notices, storm_chance=prediction.storm_chance)
