"""A learned forecast of location and spread, for use as covariates.

Ridge regression gives a first forecast, and randomised trees learn its error and that error's size.
The quantile regression must see these as they will be in use, so each training row gets them from
fits that left out its whole block of time. Leaving out single rows would not do: their neighbours
give them away.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mqrlr.core.arrays import Bools, Floats, Ints
from mqrlr.models.covariates import Columns
from mqrlr.models.forest import Forest

_RIDGE_FOLDS = 8
_TREE_FOLDS = 3
_TREE_ROUNDS = 16
_SPREAD_WEIGHT = 1.5  # How much a split gains by separating spreads, against locations.
# Trees branch on the last digits, so these are rounded away: the unit must not matter.
_DECIMALS = 4


@dataclass(frozen=True, eq=False)
class Learner:
    centre: Floats
    spread: Floats
    ridge: Floats
    forest: Forest
    #: The training rows' times, and (trees, rows) whether a tree left out a row. Neither is stored.
    times: Ints | None = None
    left_out: Bools | None = None

    @classmethod
    def fit(
        cls,
        values: Floats,
        share: Floats,
        times: Ints,
        *,
        half_life: float,
        block_rows: int,
        ridge: float,
        min_samples_leaf: int,
    ) -> tuple[Self, Columns]:
        """Learn the power's `share` of capacity. Also gives the training rows' own covariates."""
        centre, spread = values.mean(axis=0), values.std(axis=0)
        spread = np.where(spread > 1e-9 * np.abs(centre), spread, np.inf)
        design, share = _design(values, centre, spread), share.round(9)
        weight = 0.5 ** ((times[-1] - times) / half_life)
        block_rows = min(block_rows, max(len(times) // _RIDGE_FOLDS, 1))
        block = (np.arange(len(times))[::-1] // block_rows).astype(np.int64)

        slopes, first = _cross_fit_ridge(design, share, weight, block % _RIDGE_FOLDS, ridge)
        errors = np.column_stack([share - first, _SPREAD_WEIGHT * np.abs(share - first)])
        inputs, left_out = _for_trees(design, first), _deal_folds(block)
        forest = Forest.grow(inputs, errors, weight, left_out, min_samples_leaf)
        learner = cls(centre, spread, slopes, forest, times, left_out)
        return learner, _as_columns(first, forest.predict(inputs, left_out))

    def predict(self, values: Floats, times: Ints) -> Columns:
        """A row from the training span is judged by the trees that did not see its block."""
        design = _design(np.where(np.isnan(values), self.centre, values), self.centre, self.spread)
        first, voters = (design @ self.ridge).clip(0, 1), None
        if self.times is not None and self.left_out is not None:
            row = np.searchsorted(self.times, times).clip(max=len(self.times) - 1)
            voters = self.left_out[:, row] | (times > self.times[-1])
        return _as_columns(first, self.forest.predict(_for_trees(design, first), voters))

    def state(self) -> dict[str, Any]:
        linear = {"centre": self.centre, "spread": self.spread, "ridge": self.ridge}
        return linear | {"forest": self.forest._asdict()}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> Self:
        return cls(state["centre"], state["spread"], state["ridge"], Forest(**state["forest"]))


def _design(values: Floats, centre: Floats, spread: Floats) -> Floats:
    return np.column_stack([np.ones(len(values)), ((values - centre) / spread).round(_DECIMALS)])


def _for_trees(design: Floats, first: Floats) -> Floats:
    return np.column_stack([design[:, 1:], first]).astype(np.float32, order="C")


def _cross_fit_ridge(
    design: Floats, share: Floats, weight: Floats, fold: Ints, strength: float
) -> tuple[Floats, Floats]:
    """The slopes from all rows, and each row's forecast from the other folds."""
    weighted = design * weight[:, None]
    gram, moment = weighted.T @ design, weighted.T @ share
    gram[1:, 1:] += strength * np.eye(len(gram) - 1)
    forecast = np.empty(len(share))
    for own in fold == np.unique(fold)[:, None]:
        without = gram - weighted[own].T @ design[own], moment - weighted[own].T @ share[own]
        forecast[own] = design[own] @ np.linalg.lstsq(*without)[0]
    return np.linalg.lstsq(gram, moment)[0].astype(float), forecast.clip(0, 1)


def _deal_folds(block: Ints) -> Bools:
    """(trees, rows) of what each tree leaves out. Every round deals the blocks into new folds."""
    rng = np.random.default_rng(0)
    folds = [rng.permutation(block.max() + 1)[block] % _TREE_FOLDS for _ in range(_TREE_ROUNDS)]
    return np.array([fold == number for fold in folds for number in range(_TREE_FOLDS)])


def _as_columns(first: Floats, learned: Floats) -> Columns:
    """The roots let the quantiles close in on the forecast near zero and near capacity."""
    share = (first + learned[:, 0]).clip(0, 1)
    return {
        "learned forecast": share,
        "learned forecast, linear part": first,
        "learned spread": learned[:, 1],
        "root of the learned forecast": np.sqrt(share),
        "root of its headroom": np.sqrt(1 - share),
    }
