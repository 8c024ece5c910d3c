"""Dependence between the steps of a path, for models that forecast each step on its own."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtri

from mqrlr.core.numerics.arrays import Bools, Floats, Ints
from mqrlr.core.numerics.compiled import compiled
from mqrlr.scenarios.draws import stratify

_TABULATED = (np.arange(200) + 0.5) / 200
_RIDGE = 1e-3
#: With fewer of the errors known, as at a solar plant, a gap cannot count as an error of 0.
_FEWEST_KNOWN, _FEWEST_PAIRS = 0.75, 30
#: The memory of the errors' slow part, and the deviation of the logarithm of a path's roughness.
#: Both were chosen on the spans that benchmarks/paths.py names, and does not report.
_SLOW_HOURS, _ROUGHNESS_SPREAD = 5, 0.7
#: Its multiples fill the unit interval evenly, however many are taken.
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def normal_scores(errors: Floats) -> Floats:
    """Each column's ranks, as quantiles of the standard normal. NaN stays NaN."""
    rows = np.array(errors.T, order="C")
    rows[np.isnan(rows)] = np.inf  # With NaN, numpy sorts several times slower.
    scores: Floats = ndtri(_mean_ranks(rows, np.argsort(rows))).T
    return scores


@compiled
def _mean_ranks(rows: Floats, order: Ints) -> Floats:
    """As shares of each row's finite values. Ties have the same rank."""
    ranks = np.full(rows.shape, np.nan)
    for row in range(len(rows)):
        values, places, count, first = rows[row], order[row], 0, 0
        for value in values:
            count += value < np.inf
        for end in range(1, count + 1):
            if end == count or values[places[end]] != values[places[first]]:
                for tied in range(first, end):
                    ranks[row, places[tied]] = (first + end) / (2 * count)
                first = end
    return ranks


@dataclass(frozen=True, eq=False)
class StepsCopula:
    """Errors as a weighted sum of independent shocks, one a step, which keep their heavy tails.

    With normal shocks this is the Gaussian copula, whose paths are evenly rough. Real wind is
    mostly smoother than that, and now and then much rougher. So each path scales the fast part
    of its errors by a roughness of its own. The slow part, which decides a day's energy, stays.
    """

    correlation: Floats  # (steps, steps) of the errors' normal scores
    shocks: Floats  # the shocks' quantiles at _TABULATED
    #: Of the median path. Errors hold the forecast's own jitter, which a path must not get twice.
    roughness: float = 1.0
    #: In steps, of the slow part. With 0, all of an error is slow.
    memory: int = 0

    @classmethod
    def estimate(cls, errors: Floats) -> Self:
        """From past forecasts' errors, (forecasts, steps). Only their ranks matter."""
        scores = normal_scores(errors)
        known = ~np.isnan(scores)
        scores = np.nan_to_num(scores)
        steps = scores.shape[1]
        covariance = scores.T @ scores / max(len(scores), 1) + _RIDGE * np.eye(steps)
        if known.size and known.mean() < _FEWEST_KNOWN:
            covariance = _by_distance(scores, known) + _RIDGE * np.eye(steps)
        spread = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(spread, spread)
        shocks = np.linalg.solve(np.linalg.cholesky(correlation), (scores / spread).T).T
        shocks = shocks[known.cumprod(axis=1) > 0]
        if shocks.size < len(_TABULATED) or np.ptp(shocks) == 0:
            return cls(correlation, ndtri(_TABULATED))
        return cls(correlation, np.quantile(shocks, _TABULATED))

    @classmethod
    def typical(cls, per_hour: int) -> Self:
        """For a site without a past: errors that fade over hours, and are smooth within one."""
        hours = np.abs(np.subtract.outer(*[np.arange(24 * per_hour)] * 2)) / per_hour
        fading = 0.6 * np.exp(-hours / 7) + 0.4 * (1 + hours / 1.5) * np.exp(-hours / 1.5)
        return cls(fading, ndtri(_TABULATED))

    def with_roughness(self, roughness: float, per_hour: int) -> Self:
        return replace(self, roughness=roughness, memory=_SLOW_HOURS * per_hour)

    def over(self, first: int, steps: int) -> Self:
        """The copula of `steps` leads from the `first`, counted from 0.

        Past its own leads, the errors follow the autoregression that gives its last one.
        """
        known, end = len(self.correlation), first + steps
        if end <= known:
            return replace(self, correlation=self.correlation[first:end, first:end])
        correlation = np.eye(end)
        correlation[:known, :known] = self.correlation
        order = known // 2
        lags = slice(known - 1 - order, known - 1)
        slopes = np.linalg.solve(self.correlation[lags, lags], self.correlation[lags, -1])
        innovation = 1 - slopes @ self.correlation[lags, -1]
        for lead in range(known, end):
            covariance = slopes @ correlation[lead - order : lead, :lead]
            spread = np.sqrt(slopes @ covariance[lead - order :] + innovation)
            correlation[lead, :lead] = correlation[:lead, lead] = covariance / spread
        return replace(self, correlation=correlation[first:end, first:end])

    def couple(self, uniforms: Floats) -> Floats:
        """Turn independent uniforms, (scenarios, steps), into uniforms that move together."""
        errors = self._weights @ _look_up(self.shocks, np.ascontiguousarray(uniforms.T))
        if self.memory:
            # The same at every site, since a fleet's sites are rough or smooth on the same days.
            days = ndtri((0.5 + _GOLDEN_RATIO * np.arange(len(uniforms))) % 1)
            roughness = self.roughness * np.exp(_ROUGHNESS_SPREAD * days)
            _scale_fast_part(errors, np.exp(-1 / self.memory), roughness)
        return stratify(errors.T)

    @cached_property
    def _weights(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self.correlation), dtype=np.float64)


@compiled
def _scale_fast_part(errors: Floats, kept: float, roughness: Floats) -> None:
    """In place, on (steps, scenarios). The slow part is an exponential mean."""
    slow = errors[0].copy()
    for step in range(1, len(errors)):
        for path in range(len(slow)):
            slow[path] = errors[step, path] + kept * (slow[path] - errors[step, path])
            errors[step, path] = slow[path] + roughness[path] * (errors[step, path] - slow[path])


@compiled
def _look_up(quantiles: Floats, uniforms: Floats) -> Floats:
    """np.interp over _TABULATED, whose even spacing spares it the search."""
    values, last = np.empty(uniforms.shape), len(quantiles) - 1
    for step in range(uniforms.shape[0]):
        for path in range(uniforms.shape[1]):
            place = min(max(uniforms[step, path] * len(quantiles) - 0.5, 0.0), last)
            below = min(int(place), last - 1)
            rise = quantiles[below + 1] - quantiles[below]
            values[step, path] = quantiles[below] + (place - below) * rise
    return values


def _by_distance(scores: Floats, known: Bools) -> Floats:
    """One correlation for each distance between two steps, over the pairs that are both known."""
    steps, counted = scores.shape[1], known.astype(float)
    distance = np.abs(np.subtract.outer(np.arange(steps), np.arange(steps))).ravel()
    products, energy, pairs = (
        np.bincount(distance, x.ravel())
        for x in (scores.T @ scores, scores.T**2 @ counted, counted.T @ counted)
    )
    is_measured = (pairs >= max(_FEWEST_PAIRS, 0.15 * pairs.max() / steps)) | (
        np.arange(steps) == 0
    )
    measured = np.where(np.arange(steps) == 0, 1.0, products / np.maximum(energy, 1e-9))
    by_distance = np.interp(np.arange(steps), np.flatnonzero(is_measured), measured[is_measured])
    # Far pairs are few, and are all of dawn and dusk.
    by_distance = np.minimum.accumulate(by_distance).clip(0)
    values, vectors = np.linalg.eigh(by_distance[distance].reshape(steps, steps))
    covariance: Floats = (vectors * values.clip(0)) @ vectors.T
    return covariance
