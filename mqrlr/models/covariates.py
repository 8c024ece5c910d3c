"""Covariates that compose. Each is a function from forecasts-to-be to named columns."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from mqrlr.arrays import Bools, Floats, Ints
from mqrlr.data.history import History
from mqrlr.errors import FitError

Columns: TypeAlias = dict[str, Floats]

_DAY = 24
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True, eq=False)
class Rows:
    """One forecast per row: from the hour at index `origin`, for the hour `lead` after it.

    A covariate reads measurements through the methods here, which all end at the origin.
    """

    history: History
    origin: Ints
    lead: Ints

    @classmethod
    def for_training(cls, history: History, leads: range, window: int) -> Self:
        """The window's usable hours, each as it looked one of the `leads` earlier."""
        targets = np.flatnonzero(~np.isnan(history.power))[-window:]
        # Multiples of the golden ratio spread the leads evenly, in step with no hour of the day.
        turn = (history.first_hour + targets) * _GOLDEN_RATIO % 1
        lead = leads.start + (turn * len(leads)).astype(np.int64)
        return cls(history, targets - lead, lead)

    @classmethod
    def for_forecast(cls, history: History, steps: int) -> Self:
        """The coming hours, from the last usable one."""
        origin = np.full(steps, len(history.power) - 1 - history.age)
        return cls(history.filled, origin, history.age + 1 + np.arange(steps))

    def take(self, rows: Ints | Bools) -> Self:
        return type(self)(self.history, self.origin[rows], self.lead[rows])

    @property
    def target(self) -> Floats:
        return self.history.power.take(self.origin + self.lead)

    @property
    def valid_hour(self) -> Ints:
        return self.history.first_hour + self.origin + self.lead

    @property
    def issue_hour(self) -> Ints:
        """When the forecast is made: after the origin, or now if the readings stopped there."""
        is_coming = self.valid_hour >= self.history.issue_hour
        return np.where(is_coming, self.history.issue_hour, self.valid_hour - self.lead + 1)

    def recent(self, hours: int, values: Floats | None = None) -> Floats:
        """(rows, hours) of the power or of `values`, newest first."""
        values = self.history.bridged if values is None else values
        return _at(values, self.origin[:, None] - np.arange(hours))

    def recent_mean(self, hours: int) -> Floats:
        """The mean of `recent(hours)` over its known values, without building that table."""
        first = max(int(self.origin.min()) + 1 - hours, 0)
        power = self.history.bridged[first:]
        sums, counts = (np.append(0, x.cumsum()) for x in (np.nan_to_num(power), ~np.isnan(power)))
        end = np.maximum(self.origin + 1 - first, 0)
        start = np.maximum(end - hours, 0)
        known = counts[end] - counts[start]
        return np.where(known > 0, (sums[end] - sums[start]) / np.maximum(known, 1), np.nan)

    def days_back(self, days: int, shift: Ints | int = 0) -> Floats:
        """(rows, days) of the power at the target's hour of the day less `shift`, newest first."""
        newest = self.origin - (-self.lead % _DAY) - shift
        return _at(self.history.bridged, newest[:, None] - _DAY * np.arange(days))


Covariate: TypeAlias = Callable[[Rows], Columns]


def evaluate(covariates: Iterable[Covariate], rows: Rows) -> tuple[list[str], Floats]:
    """The columns' names, and their values as (rows, columns)."""
    columns = {name: x for covariate in covariates for name, x in covariate(rows).items()}
    return list(columns), np.array(list(columns.values())).reshape(-1, len(rows.lead)).T


def training_rows(
    covariates: Iterable[Covariate], history: History, leads: range, window: int
) -> tuple[Floats, Rows]:
    """The covariates of the window's complete rows, and those rows."""
    rows = Rows.for_training(history, leads, window)
    names, values = evaluate(covariates, rows)
    complete = np.flatnonzero(~np.isnan(values).any(axis=1))
    if len(complete) < (needed := max(2 * len(names), _DAY)):
        raise FitError(
            f"Only {len(complete)} hours of the training window have every covariate, "
            f"and {needed} are needed."
        )
    return values[complete], rows.take(complete)


def with_means_for_gaps(values: Floats, means: Floats) -> Floats:
    """A forecast cannot drop a row, so an unknown covariate takes its training mean."""
    return np.where(np.isnan(values), means, values)


def stale_columns(history: History) -> tuple[str, ...]:
    """A sentence for each measured column that is unknown at the last usable hour."""
    return tuple(
        f"{name!r} has no recent value, so its training mean stands in."
        for name, column in history.exogenous.items()
        if np.isnan(column[-1 - history.age])
    )


def lags(count: int, rows: Rows) -> Columns:
    return {f"lag {lag + 1}": values for lag, values in enumerate(rows.recent(count).T)}


def measured_columns(count: int, rows: Rows) -> Columns:
    """The last `count` values of the user's columns and of neighbouring sites."""
    return {
        f"{name}, lag {lag + 1}": values
        for name, column in rows.history.exogenous.items()
        for lag, values in enumerate(rows.recent(count, column).T)
    }


def harmonics(rows: Rows) -> Columns:
    """The daily cycle."""
    angle = 2 * np.pi * (rows.valid_hour % _DAY) / _DAY
    waves = (("sine", np.sin), ("cosine", np.cos))
    return {f"daily {name} {n}": wave(n * angle) for n in (1, 2, 3) for name, wave in waves}


def harmonics_by_level(rows: Rows) -> Columns:
    """The first harmonics times the last value, since a change needs room to happen."""
    last = rows.recent(1)[:, 0]
    return {f"{name} x lag 1": wave * last for name, wave in list(harmonics(rows).items())[:4]}


def lead_terms(leads: range, rows: Rows) -> Columns:
    """For a fit that serves several leads: the lead, and how the last hours' surprise fades."""
    if len(leads) == 1:
        return {}
    nearness = np.log(leads.stop / rows.lead.clip(leads.start, leads.stop))
    usual = known_mean(rows.days_back(28, rows.lead))
    surprise = np.nan_to_num(rows.recent(1)[:, 0] - usual)
    return {"nearness": nearness, "nearness x surprise": nearness * surprise}


def splines(rows: Rows) -> Columns:
    """Hinges of the last value, which bend the quantiles near the bounds, and the last rise."""
    last, before = rows.recent(2).T
    columns = hinges("lag 1", last / rows.history.capacity, (0.1, 0.4, 0.75))
    return columns | {"last rise": np.maximum(last - before, 0)}


def volatility(rows: Rows) -> Columns:
    recent = rows.recent(_DAY + 1)
    change = np.abs(np.diff(recent))
    columns = {f"mean change, {x} h": known_mean(change[:, :x]) for x in (2, 6, _DAY)}
    for hours in (6, _DAY):
        columns[f"highest, {hours} h"] = np.fmax.reduce(recent[:, :hours], axis=1)
        columns[f"lowest, {hours} h"] = np.fmin.reduce(recent[:, :hours], axis=1)
    return columns


def profile(rows: Rows) -> Columns:
    """Recent levels, and what the power did at the target's hour of the day."""
    columns = {f"mean, {hours} h": rows.recent_mean(hours) for hours in (_DAY, 72, 168)}
    at_hour = rows.days_back(28)
    change = at_hour - rows.days_back(28, rows.lead)
    for days in (1, 3, 7, 28):
        mean = known_mean(at_hour[:, :days], columns["mean, 24 h"])
        columns[f"mean at this hour, {days} d"] = mean
    for days in (3, 14, 28):
        columns[f"mean change to this hour, {days} d"] = known_mean(change[:, :days], 0.0)
    surprise = np.abs(change[:, :14] - columns["mean change to this hour, 14 d"][:, None])
    return columns | {"spread of that change, 14 d": known_mean(surprise, 0.0)}


def hinges(name: str, values: Floats, knots: Iterable[float]) -> Columns:
    """With `values` itself, the basis of a linear spline."""
    return {f"{name} above {knot:g}": np.maximum(values - knot, 0) for knot in knots}


def known_mean(values: Floats, otherwise: Floats | float = np.nan) -> Floats:
    """Each row's mean over its known values."""
    known = np.count_nonzero(~np.isnan(values), axis=1)
    return np.where(known > 0, np.nansum(values, axis=1) / np.maximum(known, 1), otherwise)


def _at(values: Floats, index: Ints) -> Floats:
    return np.where(index >= 0, values.take(index, mode="clip"), np.nan)
