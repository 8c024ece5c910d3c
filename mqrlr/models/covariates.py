"""Covariates that compose. Each is a function from samples to named columns."""

from collections.abc import Callable, Iterable
from datetime import timedelta
from functools import wraps
from typing import TypeAlias

import numpy as np

from mqrlr.core.errors import FitError
from mqrlr.core.history import History
from mqrlr.core.notices import Code, Notice
from mqrlr.core.numerics.arrays import Bools, Floats, Ints, fill_nan
from mqrlr.core.numerics.compiled import compiled
from mqrlr.core.time_options import DAY
from mqrlr.models.samples import Samples

Columns: TypeAlias = dict[str, Floats]
Covariate: TypeAlias = Callable[[Samples], Columns]

_FEWEST_SAMPLES = 24
#: The daily profile reads four weeks, from before a gap of up to three days.
LONGEST_PROFILE = 32 * DAY


def columns_of(covariates: Iterable[Covariate], samples: Samples) -> Columns:
    return {name: x for covariate in covariates for name, x in covariate(samples).items()}


def rows_of(columns: Columns, chosen: Ints | Bools) -> Columns:
    return {name: x[chosen] for name, x in columns.items()}


def design_matrix(covariates: Iterable[Covariate], samples: Samples) -> tuple[list[str], Floats]:
    """The columns' names, and their values as (samples, columns)."""
    columns = columns_of(covariates, samples)
    return list(columns), np.array(list(columns.values())).reshape(-1, len(samples.lead)).T


def training_samples(
    covariates: Iterable[Covariate],
    history: History,
    leads: range,
    window: timedelta,
    stride: int = 1,
) -> tuple[Floats, Samples]:
    """The covariates of the window's complete samples, and those samples."""
    samples = Samples.for_training(history, leads, window, stride)
    if not len(samples.lead):
        raise FitError("There is no usable reading to learn from.")
    names, values = design_matrix(covariates, samples)
    complete = np.flatnonzero(~np.isnan(values).any(axis=1))
    if len(complete) < (needed := max(2 * len(names), _FEWEST_SAMPLES)):
        raise FitError(
            f"Only {len(complete)} {history.grid.noun}s of the training window have every "
            f"covariate, and {needed} are needed."
        )
    return values[complete], samples.take(complete)


def of_the_origin(covariate: Covariate) -> Covariate:
    """For a covariate that ignores the lead: work it out once for the samples of a path."""

    @wraps(covariate)
    def shared(samples: Samples) -> Columns:
        origins = samples.site * 2**32 + samples.origin
        _, distinct, place = np.unique(origins, return_index=True, return_inverse=True)
        return rows_of(covariate(samples.take(distinct)), place)

    return shared


def stale_columns(history: History) -> tuple[Notice, ...]:
    """One for each measured column that is unknown at the last usable step."""
    return tuple(
        Notice.warning(
            Code.COLUMN_MISSING, f"{name!r} has no recent value, so its training mean stands in."
        )
        for name, column in history.exogenous.items()
        if history.usable.size and np.isnan(column[-1 - history.age])
    )


def lags(count: int, samples: Samples) -> Columns:
    return {f"lag {lag + 1}": values for lag, values in enumerate(samples.recent(count).T)}


def latest_changes(samples: Samples) -> Columns:
    """The last value, and those before it as distances from it. Trees cannot subtract."""
    last, *earlier = samples.recent(3 if samples.grid.per_hour == 1 else 6).T
    columns = {f"lag {lag} less lag 1": x - last for lag, x in enumerate(earlier, start=2)}
    return {"lag 1": last} | columns


def place_in_the_hour(samples: Samples) -> Columns:
    """Dispatch and metering leave a pattern within the hour."""
    grid = samples.grid
    places = range(1, grid.per_hour)
    return {
        f"minute {x * grid.minutes}": 1.0 * (samples.valid % grid.per_hour == x) for x in places
    }


def measured_columns(count: int, samples: Samples) -> Columns:
    """The last `count` values of the user's columns and of neighbouring sites."""
    return {
        f"{name}, lag {lag + 1}": values
        for name, column in samples.histories.exogenous.items()
        for lag, values in enumerate(samples.recent(count, column).T)
    }


def harmonics(samples: Samples) -> Columns:
    """The daily cycle."""
    day = samples.grid.per_day
    angle = 2 * np.pi * (samples.valid % day) / day
    waves = (("sine", np.sin), ("cosine", np.cos))
    return {f"daily {name} {n}": wave(n * angle) for n in (1, 2, 3) for name, wave in waves}


def harmonics_by_level(samples: Samples) -> Columns:
    """The first harmonics times the last value, since a change needs room to happen."""
    last = samples.last
    return {f"{name} x lag 1": wave * last for name, wave in list(harmonics(samples).items())[:4]}


def lead_terms(leads: range, samples: Samples) -> Columns:
    """For a fit that serves several leads: the lead, and how the latest surprise fades."""
    if len(leads) == 1:
        return {}
    nearness = np.log(leads.stop / samples.lead.clip(leads.start, leads.stop))
    usual = known_mean(samples.days_back(28, samples.lead))
    surprise = fill_nan(samples.last - usual)
    return {"nearness": nearness, "nearness x surprise": nearness * surprise}


def splines(samples: Samples) -> Columns:
    """Hinges of the last value, which bend the quantiles near the bounds, and the last rise."""
    last, before = samples.recent(2).T
    columns = hinges("lag 1", last / samples.capacity, (0.1, 0.4, 0.75))
    return columns | {"last rise": np.maximum(last - before, 0)}


@of_the_origin
def volatility(samples: Samples) -> Columns:
    grid = samples.grid
    recent = samples.recent(grid.per_day + 1)
    change = np.abs(np.diff(recent))
    columns = {"size of the last change": change[:, 0], "size of the one before": change[:, 1]}
    for hours in (1, 2, 6, 24)[grid.per_hour <= 2 :]:
        columns[f"mean change, {hours} h"] = known_mean(change[:, : hours * grid.per_hour])
    for hours in (6, 24):
        span = recent[:, : hours * grid.per_hour] - recent[:, :1]
        columns[f"highest less lag 1, {hours} h"] = np.fmax.reduce(span, axis=1)
        columns[f"lowest less lag 1, {hours} h"] = np.fmin.reduce(span, axis=1)
    return columns


def last_hours(samples: Samples) -> Columns:
    """Means over the hours that the lags do not reach."""
    per_hour = samples.grid.per_hour
    spans = [hours for hours in (1, 2, 4, 6, 12) if hours * per_hour > 5 + (per_hour > 1)]
    return {
        f"mean less lag 1, {x} h": samples.recent_mean(x * per_hour) - samples.last for x in spans
    }


def closing_readings(samples: Samples) -> Columns:
    """Where the last step ended, which its mean hides. Nothing if no readings are finer."""
    if (closing := samples.histories.closing) is None:
        return {}
    last, before = closing[samples.histories.edges[samples.site] + samples.origin.clip(0)].T
    return {"last reading less its step's mean": last, "the reading before, likewise": before}


def profile(samples: Samples) -> Columns:
    """Recent levels, and what the power did at the target's time of day."""
    per_hour, last = samples.grid.per_hour, samples.last
    means = {hours: samples.recent_mean(hours * per_hour) for hours in (24, 72, 168)}
    columns = {f"mean less lag 1, {hours} h": mean - last for hours, mean in means.items()}
    at_hour = samples.days_back(28)
    change = at_hour - samples.days_back(28, samples.lead)
    for days in (1, 3, 7, 28):
        mean = known_mean(at_hour[:, :days], means[24])
        columns[f"mean at this hour less lag 1, {days} d"] = mean - last
    for days in (3, 14, 28):
        columns[f"mean change to this hour, {days} d"] = known_mean(change[:, :days], 0.0)
    surprise = np.abs(change[:, :14] - columns["mean change to this hour, 14 d"][:, None])
    return columns | {"spread of that change, 14 d": known_mean(surprise, 0.0)}


def hinges(name: str, values: Floats, knots: Iterable[float]) -> Columns:
    """With `values` itself, the basis of a linear spline."""
    return {f"{name} above {knot:g}": np.maximum(values - knot, 0) for knot in knots}


def known_mean(values: Floats, otherwise: Floats | float = np.nan) -> Floats:
    """Each row's mean over its known values."""
    return fill_nan(_known_means(np.ascontiguousarray(values, float)), otherwise)


@compiled
def _known_means(values: Floats) -> Floats:
    """With nothing known, 0 / 0 gives NaN."""
    means = np.empty(len(values))
    for row in range(len(values)):
        total, count = 0.0, 0.0
        for value in values[row]:
            if not np.isnan(value):
                total, count = total + value, count + 1
        means[row] = total / count
    return means
