"""Gradient-boosted quantiles, by LightGBM."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import ndtri

from mqrlr.core.arrays import Floats

_LEVELS = (0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95)
_SETTINGS = {
    "objective": "quantile",
    "learning_rate": 0.04,
    "min_data_in_leaf": 40,
    "feature_fraction": 0.5,
    "bagging_fraction": 0.7,
    "bagging_freq": 1,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbose": -1,
}


@dataclass(frozen=True, eq=False)
class BoostedQuantiles:
    #: A model for each of a few levels, in LightGBM's text format.
    texts: list[str]

    @classmethod
    def fit(cls, values: Floats, target: Floats, trees: int, leaves: int) -> Self:
        import lightgbm

        rows, settings = lightgbm.Dataset(values, target), _SETTINGS | {"num_leaves": leaves}
        models = [lightgbm.train(settings | {"alpha": x}, rows, trees) for x in _LEVELS]
        return cls([model.model_to_string() for model in models])

    def predict(self, values: Floats, levels: Floats) -> Floats:
        """(rows, levels), interpolated and extended linearly in normal scores."""
        own = np.sort([model.predict(values, num_threads=1) for model in self._models], axis=0)
        quantiles: Floats = make_interp_spline(ndtri(_LEVELS), own, k=1)(ndtri(levels)).T
        return quantiles

    @cached_property
    def _models(self) -> list[Any]:
        import lightgbm

        return [lightgbm.Booster(model_str=text) for text in self.texts]
