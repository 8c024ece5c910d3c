"""A learned forecast of location and spread, for use as covariates.

Ridge regression gives a first forecast, and randomised trees learn its error and that error's size.
The quantile regression must see these as they will be in use, so each training row gets them from
fits that left out its whole block of hours. Leaving out single rows would not do: their neighbours
give them away.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.tree import ExtraTreeRegressor

from mqrlr.arrays import Bools, Floats, Ints
from mqrlr.models.covariates import Columns

_BLOCK_HOURS = 48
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
    trees: list[ExtraTreeRegressor]
    #: The training rows' hours, and (trees, rows) whether a tree left out a row.
    hours: Ints
    left_out: Bools

    @classmethod
    def fit(
        cls,
        values: Floats,
        share: Floats,
        hours: Ints,
        *,
        half_life: float,
        ridge: float,
        leaf: int,
    ) -> tuple[Self, Columns]:
        """Learn the power's `share` of capacity. Also gives the training rows' own covariates."""
        centre, spread = values.mean(axis=0), values.std(axis=0)
        spread = np.where(spread > 1e-9 * np.abs(centre), spread, np.inf)
        design, share = _design(values, centre, spread), share.round(9)
        weight = 0.5 ** ((hours[-1] - hours) / half_life)
        block_hours = min(_BLOCK_HOURS, max(len(hours) // _RIDGE_FOLDS, 1))
        block = (np.arange(len(hours))[::-1] // block_hours).astype(np.int64)

        slopes, first = _cross_fit_ridge(design, share, weight, block % _RIDGE_FOLDS, ridge)
        errors = np.column_stack([share - first, _SPREAD_WEIGHT * np.abs(share - first)])
        inputs = _for_trees(design, first)
        trees, left_out = _grow_trees(inputs, errors, weight, block, leaf)
        learner = cls(centre, spread, slopes, trees, hours, left_out)
        return learner, _as_columns(first, learner._vote(inputs, hours))

    def predict(self, values: Floats, hours: Ints) -> Columns:
        design = _design(np.where(np.isnan(values), self.centre, values), self.centre, self.spread)
        first = (design @ self.ridge).clip(0, 1)
        return _as_columns(first, self._vote(_for_trees(design, first), hours))

    def _vote(self, inputs: Floats, hours: Ints) -> Floats:
        """For each row, the mean forecast of the trees that did not see its hour."""
        row = np.searchsorted(self.hours, hours).clip(max=len(self.hours) - 1)
        is_new = hours > self.hours[-1]
        total, votes = np.zeros((len(hours), 2)), np.zeros((len(hours), 1))
        for tree, left_out in zip(self.trees, self.left_out, strict=True):
            unseen = left_out[row] | is_new
            total[unseen] += tree.tree_.predict(inputs[unseen])[..., 0]
            votes[unseen] += 1
        return total / votes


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


def _grow_trees(
    inputs: Floats, errors: Floats, weight: Floats, block: Ints, leaf: int
) -> tuple[list[ExtraTreeRegressor], Bools]:
    """The trees, and the rows that each left out. Every round deals the blocks into new folds."""
    rng = np.random.default_rng(0)
    folds = [rng.permutation(block.max() + 1)[block] % _TREE_FOLDS for _ in range(_TREE_ROUNDS)]
    left_out = np.array([fold == number for fold in folds for number in range(_TREE_FOLDS)])
    trees = [
        ExtraTreeRegressor(min_samples_leaf=leaf, max_features=0.3, random_state=seed).fit(
            inputs[seen], errors[seen], weight[seen], check_input=False
        )
        for seed, seen in enumerate(~left_out)
    ]
    return trees, left_out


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
