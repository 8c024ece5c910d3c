"""The densities of the GAS models, each with two unbounded, time-varying parameters.

form         first            second
BETA_SHAPES  log a            log b
BETA_MEAN    logit a/(a + b)  log (a + b)
WEIBULL      log scale        log shape
"""

import math

import numpy as np
from scipy.special import betaincinv, expit

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.numerics.compiled import compiled

BETA_SHAPES, BETA_MEAN, WEIBULL = range(3)
FORMS = {"beta-shapes": BETA_SHAPES, "beta-mean": BETA_MEAN, "weibull": WEIBULL}

_EULER = 0.5772156649015329


@compiled
def log_density_and_score(
    form: int, value: float, first: float, second: float, inverse_fisher: bool
) -> tuple[float, float, float]:
    """The log density, and its gradient, if asked times the inverse Fisher information."""
    if form == WEIBULL:
        return _weibull(value, first, second, inverse_fisher)
    if form == BETA_SHAPES:
        return _beta(value, math.exp(first), math.exp(second), inverse_fisher)
    mean, precision = 1 / (1 + math.exp(-first)), math.exp(second)
    density, for_a, for_b = _beta(value, mean * precision, (1 - mean) * precision, inverse_fisher)
    if inverse_fisher:  # A scaled score transforms like a step, a plain one like a gradient.
        return density, for_a - for_b, mean * for_a + (1 - mean) * for_b
    return density, (1 - mean) * for_a - mean * for_b, for_a + for_b


def inverse_distribution(form: int, first: Floats, second: Floats, probability: Floats) -> Floats:
    values: Floats
    if form == WEIBULL:
        values = np.exp(first) * (-np.log1p(-probability)) ** np.exp(-second)
    elif form == BETA_SHAPES:
        values = betaincinv(np.exp(first), np.exp(second), probability)
    else:
        precision = np.exp(second)
        values = betaincinv(expit(first) * precision, expit(-first) * precision, probability)
    return values


def match_moments(form: int, mean: float, variance: float) -> Floats:
    """Parameters whose density has about this mean and variance."""
    if form == WEIBULL:
        shape = (math.sqrt(variance) / mean) ** -1.086  # Justus's approximation.
        return np.log([mean / math.gamma(1 + 1 / shape), shape])
    precision = max(mean * (1 - mean) / variance - 1, 0.1)
    if form == BETA_SHAPES:
        return np.log([mean * precision, (1 - mean) * precision])
    return np.log([mean / (1 - mean), precision])


@compiled
def _beta(value: float, a: float, b: float, inverse_fisher: bool) -> tuple[float, float, float]:
    log_value, log_rest = math.log(value), math.log1p(-value)
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    density = (a - 1) * log_value + (b - 1) * log_rest - log_beta
    digamma_a, trigamma_a = _polygammas(a)
    digamma_b, trigamma_b = _polygammas(b)
    digamma_sum, shared = _polygammas(a + b)
    for_a, for_b = log_value - digamma_a + digamma_sum, log_rest - digamma_b + digamma_sum
    if not inverse_fisher:
        return density, a * for_a, b * for_b
    own_a, own_b = trigamma_a - shared, trigamma_b - shared
    determinant = own_a * own_b - shared**2
    return (
        density,
        (own_b * for_a + shared * for_b) / (determinant * a),
        (shared * for_a + own_a * for_b) / (determinant * b),
    )


@compiled
def _weibull(
    value: float, log_scale: float, log_shape: float, inverse_fisher: bool
) -> tuple[float, float, float]:
    shape = math.exp(log_shape)
    log_hazard = shape * (math.log(value) - log_scale)
    hazard = math.exp(min(log_hazard, 50.0))
    density = log_shape - math.log(value) + log_hazard - hazard
    for_scale, for_shape = shape * (hazard - 1), 1 + log_hazard * (1 - hazard)
    if not inverse_fisher:
        return density, for_scale, for_shape
    mixed, own_shape = shape * (1 - _EULER), math.pi**2 / 6 + (1 - _EULER) ** 2
    determinant = (shape * math.pi) ** 2 / 6
    return (
        density,
        (own_shape * for_scale + mixed * for_shape) / determinant,
        (mixed * for_scale + shape**2 * for_shape) / determinant,
    )


@compiled
def _polygammas(x: float) -> tuple[float, float]:
    """Digamma and trigamma. Compiled code that calls scipy.special cannot be cached."""
    digamma = trigamma = 0.0
    while x < 8:
        digamma -= 1 / x
        trigamma += 1 / x**2
        x += 1
    small = 1 / x**2
    digamma_tail = small * (1 / 12 - small * (1 / 120 - small * (1 / 252 - small / 240)))
    trigamma_tail = small * (1 / 6 - small * (1 / 30 - small * (1 / 42 - small / 30)))
    return (
        digamma + math.log(x) - 0.5 / x - digamma_tail,
        trigamma + (1 + 0.5 / x + trigamma_tail) / x,
    )
