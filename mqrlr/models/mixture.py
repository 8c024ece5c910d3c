"""A prediction with loss factors mixed in: what a model's fits cannot have learned."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.models.forecaster import Prediction
from mqrlr.models.standstill import find_standstill
from mqrlr.scenarios.loss_factors import FINE_LEVELS, LossFactor
from mqrlr.scenarios.quantile_function import at_every_step

#: A forecast that is below this share of capacity has the farm as good as stopped.
_STOPPED = 0.05


def mix_in(
    prediction: Prediction, fine: Floats, levels: Floats, loss_factors: Sequence[LossFactor]
) -> Prediction:
    """`fine` has its quantiles at FINE_LEVELS, and `levels` are its own."""
    mixture, paths = fine, prediction.paths
    for loss_factor in loss_factors:
        mixture, paths = loss_factor.apply(mixture, paths)
    quantiles = prediction.quantiles.copy()
    for step in np.flatnonzero((mixture != fine).any(axis=1)):
        quantiles[step] = np.interp(levels, FINE_LEVELS, mixture[step])
    return replace(prediction, quantiles=quantiles, paths=paths)


def chance_of_a_stop(fine: Floats, capacity: float) -> Floats:
    chance: Floats = (fine < _STOPPED * capacity).mean(axis=1)
    return chance


def with_standstill(
    prediction: Prediction, levels: Floats, history: History, uniforms: Floats
) -> Prediction:
    """For a model that stands in, and takes the zeros of a long stop for a gap."""
    if (standstill := find_standstill(history)) is None:
        return prediction
    fine = at_every_step(prediction.quantiles, levels, FINE_LEVELS, history.capacity)
    loss_factor = standstill.loss_factor(history, uniforms).beyond(
        chance_of_a_stop(fine, history.capacity)
    )
    notices = (*prediction.notices, *standstill.notices(history))
    return replace(mix_in(prediction, fine, levels, [loss_factor]), notices=notices)
