"""Predicting: fast and frequent. Here too is the one chain of fallbacks, for feed and backtest."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from mqrlr.core.availability import Plan
from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.time_options import spelled
from mqrlr.models.forecaster import Forecaster, Prediction, Setup, is_constant
from mqrlr.models.registry import MODELS, ModelSpec
from mqrlr.scenarios.quantile_function import within_bounds
from mqrlr.workflows.train import as_fit_error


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
    #: Why it is degraded or absent; empty if all is well.
    reasons: list[str]
    #: What can run and may be delivered, if that is stated. The prediction keeps to it.
    plan: Plan | None = None
    #: The prediction before any set-point.
    possible: Prediction | None = None


def predict(
    model: ModelSpec,
    fitted: Forecaster | None,
    setup: Setup,
    history: History,
    uniforms: Floats,
    limits: AgeLimits,
    counts: Counter[str],
) -> SitePrediction:
    """From the `fitted` model if it can; else from persistence; else from climatology."""
    has_past = len(history.usable) > history.grid.per_day
    reasons = ["The series is constant."] * (
        has_past and is_constant(history, setup.options.window)
    )
    setup, was_tried = replace(setup, horizon=uniforms.shape[1]), False
    for name, forecaster, explanation in _fallbacks(model, fitted, setup, history, limits):
        was_tried = True
        try:
            with as_fit_error():
                if forecaster is None:  # A baseline only looks its window up.
                    forecaster = MODELS[name].forecaster(setup, {})
                    forecaster.counts = counts
                    forecaster.fit(history)
                prediction = forecaster.predict(history, uniforms)
                prediction = _checked(prediction, setup, history.capacity, uniforms)
        except FitError as error:
            reasons.append(f"{name} failed: {error}")
        else:
            reasons += [*filter(None, [explanation]), *prediction.shortfalls]
            return _as_planned(SitePrediction(prediction, name, reasons), history)
    if not history.usable.size:
        reasons = ["It has no readings, and no weather forecast for the time ahead."]
    elif not was_tried:
        reasons.append(
            f"That is past the limit of {spelled(limits.max_age)} (--max-age-hours). Bring the "
            "data up to date, or forecast from its end with --clock data or --at."
        )
    return SitePrediction(None, model.name, reasons)


def _fallbacks(
    model: ModelSpec, fitted: Forecaster | None, setup: Setup, history: History, limits: AgeLimits
) -> Iterator[tuple[str, Forecaster | None, str]]:
    """What to try, best first: a model's name, its fit if it needs one, and what to tell."""
    age = history.age * history.grid.step
    if fitted is not None:
        is_news = bool(history.usable.size) and not history.is_gap_stated
        if not age:
            yield model.name, fitted, ""
        elif fitted.rests_on_weather(history, setup):
            yield model.name, fitted, "The weather forecasts carry the gap." * is_news
        elif age <= limits.max_gap:
            yield model.name, fitted, "The model simulates across the gap." * is_news
    if age <= limits.max_gap:
        yield "persistence", None, f"{model.name} has no fit, so persistence stands in."
    if age <= max(limits.max_age, limits.max_gap) or history.is_gap_stated:
        yield "climatology", None, "Climatology stands in."


def _as_planned(made: SitePrediction, history: History) -> SitePrediction:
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


def _checked(prediction: Prediction, setup: Setup, capacity: float, uniforms: Floats) -> Prediction:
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
    ordered = within_bounds(np.sort(quantiles), capacity)
    return Prediction(
        ordered,
        within_bounds(paths, capacity),
        tuple(prediction.shortfalls),
        tuple(prediction.notes),
    )
