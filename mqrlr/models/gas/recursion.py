"""The score-driven recursion, its likelihood and its paths.

Each of the density's two parameters f follows

    (1 - b L) (1 - B L^day) (f_t - level) = sum_l A_l s_{t-l}

where s is the scaled score of the step's value, and 0 for a missing step. It is stationary because
b and B are kept inside (-1, 1).
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from mqrlr.core.errors import FitError
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.numerics.compiled import compiled
from mqrlr.models.gas.densities import (
    FORMS,
    inverse_distribution,
    log_density_and_score,
    match_moments,
)

# Keeps a parameter where its density can be computed, whatever the optimiser tries.
_FURTHEST = 7.0
_RESTARTS, _LIMITS = 3, {"maxiter": 500}
_STARTS = ((0.5, 0.1), (0.9, 0.05), (0.9, 0.5))  # Pairs of b and A_1.


@dataclass(frozen=True)
class Structure:
    form: str
    inverse_fisher: bool
    #: The steps in a day.
    day: int
    #: With `day` among them, the recursion has its daily term B too.
    score_lags: tuple[int, ...] = (1,)
    #: Scaled scores are cut off at plus and minus this.
    score_limit: float = np.inf


class Recursion(NamedTuple):
    """What the compiled loops need. The last axis is the density's parameter."""

    form: int
    score_lags: Ints
    inverse_fisher: bool
    score_limit: float
    day: int
    level: Floats
    memory: Floats
    daily: Floats
    gains: Floats


def unpack_coefficients(structure: Structure, free: Floats) -> Recursion:
    """`free` holds rows of level, artanh b, each A and perhaps artanh B, flattened."""
    rows, lags = free.reshape(-1, 2), np.array(structure.score_lags)
    daily = np.tanh(rows[-1]) if structure.day in structure.score_lags else np.zeros(2)
    form, gains = FORMS[structure.form], rows[2 : 2 + len(lags)]
    scaling = structure.inverse_fisher, float(structure.score_limit), structure.day
    return Recursion(form, lags, *scaling, rows[0], np.tanh(rows[1]), daily, gains)


def log_likelihood(structure: Structure, free: Floats, values: Floats) -> float:
    return _filter(unpack_coefficients(structure, free), values)[0]


def maximise_likelihood(
    structure: Structure, values: Floats, starts: list[Floats], counts: Counter[str] | None = None
) -> Floats:
    """The best of the optima reached from `starts`. `counts` learns if it did not converge."""
    observed = np.count_nonzero(~np.isnan(values))

    def cost(free: Floats) -> float:
        mean = -log_likelihood(structure, free, values) / observed
        # The arcsinh keeps the optimum, and flattens the cliffs where the filter diverges.
        return float(np.arcsinh(mean)) if np.isfinite(mean) else 100.0

    def climb(start: Floats) -> tuple[Floats, bool]:
        """SLSQP can stall on a poor Hessian, which a new start from where it stood forgets."""
        for _ in range(_RESTARTS):
            result = minimize(
                cost, start, method="SLSQP", tol=1e-8, bounds=_bounds(start), options=_LIMITS
            )
            start = min(start, result.x, key=cost)
            if result.success:
                break
        return start, bool(result.success)

    best, has_converged = min(map(climb, starts), key=lambda found: cost(found[0]))
    if counts is not None:
        counts.update(unconverged_fits=int(not has_converged))
    if cost(best) > 5:
        raise FitError("The GAS likelihood has no finite maximum on this window.")
    return best


def cold_starts(structure: Structure, values: Floats) -> list[Floats]:
    """Starts that range from a nearly static density to a quickly moving one."""
    mean, variance = float(np.nanmean(values)), float(np.nanvar(values))
    starts = []
    for memory, gain in _STARTS:
        local_variance = max(variance * (1 - gain * memory) ** 2, 1e-8)
        level = match_moments(FORMS[structure.form], mean, local_variance)
        second_gain = gain if structure.form == "beta-shapes" else 0.02
        first_gain = gain if structure.inverse_fisher else gain / 3
        free = np.r_[level, [np.arctanh(memory)] * 2, first_gain, min(second_gain, first_gain)]
        starts.append(add_daily_term(free, structure))
    return starts


def add_daily_term(free: Floats, structure: Structure) -> Floats:
    """The coefficients of a structure without a daily term, with zeros for the lags it lacks."""
    size = 2 * (2 + len(structure.score_lags) + (structure.day in structure.score_lags))
    return np.pad(free, (0, size - len(free)))


def next_parameters(recursion: Recursion, values: Floats) -> Floats:
    """The density's parameters for the step after `values`."""
    parameters: Floats = recursion.level + _filter(recursion, values)[1][-1]
    return parameters


def simulate(
    recursion: Recursion, values: Floats, uniforms: Floats, support: tuple[float, float]
) -> Floats:
    """Paths after `values`, in the shape of `uniforms`. Draws are fed back clipped to `support`."""
    (scenarios, steps), past = uniforms.shape, recursion.day + 1
    _, past_deviations, past_scores = _filter(recursion, values)
    deviations, scores = np.zeros((2, scenarios, past + steps + 1, 2))
    deviations[:, : past + 1] = past_deviations[-past - 1 :]
    scores[:, : past + 1] = past_scores[-past - 1 :]
    paths = np.empty(uniforms.shape)
    for step in range(steps):
        first, second = (recursion.level + deviations[:, past + step]).T
        paths[:, step] = inverse_distribution(recursion.form, first, second, uniforms[:, step])
        _advance_each(recursion, paths[:, step].clip(*support), deviations, scores, past + step)
    return paths


def _bounds(free: Floats) -> list[tuple[float, float]]:
    """Level, memory, the first gains, and the rest. A score may not push the wrong way at once."""
    return [(-6.0, 6.0)] * 2 + [(0.0, 3.0)] * 2 + [(0.0, 1.5)] * 2 + [(-2.0, 2.0)] * (len(free) - 6)


@compiled
def _filter(recursion: Recursion, values: Floats) -> tuple[float, Floats, Floats]:
    """The log-likelihood, and each step's deviations and scores, from the stationary level."""
    past = recursion.day + 1
    deviations = np.zeros((past + len(values) + 1, 2))
    scores = np.zeros_like(deviations)
    return _advance(recursion, values, deviations, scores, past), deviations, scores


@compiled
def _advance_each(
    recursion: Recursion, values: Floats, deviations: Floats, scores: Floats, now: int
) -> None:
    for path in range(len(values)):
        _advance(recursion, values[path : path + 1], deviations[path], scores[path], now)


@compiled
def _advance(
    recursion: Recursion, values: Floats, deviations: Floats, scores: Floats, start: int
) -> float:
    """Take in `values` from row `start` on, and return their log-likelihood."""
    form, score_lags, inverse_fisher, limit, day, level, memory, daily, gains = recursion
    total = 0.0
    for now in range(start, start + len(values)):
        value = values[now - start]
        if not np.isnan(value):
            first, second = level[0] + deviations[now, 0], level[1] + deviations[now, 1]
            density, scores[now, 0], scores[now, 1] = log_density_and_score(
                form, value, first, second, inverse_fisher
            )
            total += density
        for which in range(2):
            scores[now, which] = min(max(scores[now, which], -limit), limit)
            yesterday = deviations[now + 1 - day, which]
            yesterday -= memory[which] * deviations[now - day, which]
            moved = memory[which] * deviations[now, which] + daily[which] * yesterday
            for term in range(len(score_lags)):
                moved += gains[term, which] * scores[now + 1 - score_lags[term], which]
            deviations[now + 1, which] = min(max(moved, -_FURTHEST), _FURTHEST)
    return total
