"""Unlike learners of the power, whose forecasts serve the quantile regression as covariates.

Ridge regression gives a first forecast. A quantile forest learns the distribution of its error,
and boosted trees may learn that error's mean. The regression must see these as they will be in use,
so each training row gets them from fits that left out its whole block of time. Leaving out single
rows would not do: their neighbours give them away.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from mqrlr.core.numerics.arrays import Bools, Floats, Ints, Singles, fill_nan
from mqrlr.models.covariates import Columns
from mqrlr.models.trees.boosting import BoostedTrees, Boosting
from mqrlr.models.trees.forest import QuantileForest

FORECAST = "learned forecast"
LINEAR = f"{FORECAST}, linear part"
FOREST_LEVELS = (0.03, 0.15, 0.5, 0.85, 0.97)

_FOREST_NAMES = [f"forest at {level:.0%}" for level in FOREST_LEVELS]
_RIDGE_FOLDS = 8
_TREE_FOLDS = 3
_TREE_ROUNDS = 8
_MAX_FEATURES = 0.3
_SPREAD_WEIGHT = 1.5  # How much a split gains by separating spreads, against locations.
# Trees branch on the last digits, so these are rounded away: the unit must not matter.
_DECIMALS = 4


class LearnerSettings(NamedTuple):
    #: In steps.
    half_life: float
    block: int
    ridge: float
    min_samples_leaf: int
    #: The most rows that a tree of the forest gets. A leaf keeps each, so this bounds its size.
    rows_per_tree: int
    boosting: Boosting | None = None
    #: Whether the forest learns the power itself, with its masses at the bounds, and not an error.
    learns_power: bool = False


class _Folds(NamedTuple):
    """How the training's blocks of time were dealt, counted back from its `last` step."""

    last: int
    block: int
    #: (rounds, blocks). The first round is the boosted trees' too.
    of_block: Ints
    ridges: Floats  # (folds, columns)


@dataclass(frozen=True, eq=False)
class Learner:
    centre: Floats
    spread: Floats
    ridge: Floats
    forest: QuantileForest
    boosted: BoostedTrees | None
    folds: _Folds
    learns_power: bool

    @classmethod
    def fit(cls, values: Floats, share: Floats, times: Ints, settings: LearnerSettings) -> Self:
        """Learn the power's `share` of capacity."""
        centre, spread = values.mean(axis=0), values.std(axis=0)
        spread = np.where(spread > 1e-9 * np.abs(centre), spread, np.inf)
        design, share, last = _design(values, centre, spread), share.round(9), int(times.max())
        weight = 0.5 ** ((last - times) / settings.half_life)
        length = min(settings.block, max(len(np.unique(times)) // _RIDGE_FOLDS, 1))
        block, rng = (last - times) // length, np.random.default_rng(0)

        slopes, ridges = _cross_fit_ridge(
            design, share, weight, block % _RIDGE_FOLDS, settings.ridge
        )
        first = (design * ridges[block % _RIDGE_FOLDS]).sum(axis=1).clip(0, 1)
        inputs, error = _for_trees(design, first), (share - first).round(7)
        present = np.unique(block)
        of_block = np.zeros((_TREE_ROUNDS, block.max() + 1), dtype=np.int8)
        of_block[:, present] = [rng.permutation(len(present)) % _TREE_FOLDS for _ in of_block]
        unseen = _left_out(of_block[:, block])
        # An older row is dealt to fewer trees, which weighs it down in the leaves too.
        chance = np.minimum(1.5 * weight / np.quantile(weight, 0.9), 1)
        chance *= min(settings.rows_per_tree / (chance.sum() * (1 - 1 / _TREE_FOLDS)), 1)
        seen = ~unseen & (rng.random(unseen.shape) < chance)
        outputs = np.column_stack(
            [share if settings.learns_power else error, _SPREAD_WEIGHT * np.abs(error)]
        )
        forest = QuantileForest.grow(
            inputs, outputs, seen, settings.min_samples_leaf, _MAX_FEATURES
        )
        subsets = list(~unseen[:_TREE_FOLDS])
        boosted = settings.boosting and BoostedTrees.of_means(
            inputs, error, subsets, settings.boosting, weight
        )
        return cls(
            centre,
            spread,
            slopes,
            forest,
            boosted,
            _Folds(last, length, of_block, ridges),
            settings.learns_power,
        )

    def predict(self, values: Floats, times: Ints) -> Columns:
        """Shares of capacity. A time in the training's span is judged by fits that left it out."""
        design, folds = self._design(values), self.folds
        block = (folds.last - times) // folds.block
        is_new = (block < 0) | (block >= folds.of_block.shape[1])
        block[is_new] = 0
        ridges = np.where(is_new[:, None], self.ridge, folds.ridges[block % _RIDGE_FOLDS])
        first = (design * ridges).sum(axis=1).clip(0, 1)
        inputs, voters = _for_trees(design, first), _left_out(folds.of_block[:, block]) | is_new
        described = self.forest.predict(inputs, np.array(FOREST_LEVELS), voters).T
        error, spread, quantiles = described[0], described[1], described[2:]
        if self.learns_power:
            error, quantiles = error - first, quantiles - first
        columns = {LINEAR: first}
        if self.boosted:
            part = voters[:_TREE_FOLDS]
            boosted = self.boosted.predict(inputs, part).sum(axis=1) / part.sum(axis=0)
            columns["boosted less forest"], error = boosted - error, (error + boosted) / 2
        share = (first + error).clip(0, 1)
        # The roots let the quantiles close in on the forecast near zero and near capacity.
        columns |= {FORECAST: share, "learned spread": spread}
        columns |= {
            f"root of the {FORECAST}": np.sqrt(share),
            "root of its headroom": np.sqrt(1 - share),
        }
        return columns | dict(zip(_FOREST_NAMES, (first + quantiles).clip(0, 1), strict=True))

    def is_new(self, times: Ints) -> Bools:
        """Whether each is after the training, so that trees which saw all of it may judge it."""
        return times > self.folds.last

    def for_trees(self, values: Floats, first: Floats) -> Singles:
        """The inputs that its own trees see, given the linear part."""
        return _for_trees(self._design(values), first)

    def state(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        forest, boosted = QuantileForest(*state["forest"]), state["boosted"]
        parameters: dict[str, Any] = {
            "forest": forest,
            "boosted": boosted and BoostedTrees(*boosted),
            "folds": _Folds(*state["folds"]),
        }
        return cls(**state | parameters)

    def _design(self, values: Floats) -> Floats:
        return _design(fill_nan(values, self.centre), self.centre, self.spread)


def _design(values: Floats, centre: Floats, spread: Floats) -> Floats:
    return np.column_stack([np.ones(len(values)), ((values - centre) / spread).round(_DECIMALS)])


def _for_trees(design: Floats, first: Floats) -> Singles:
    return np.column_stack([design[:, 1:], first.round(6)]).astype(np.float32, order="C")


def _cross_fit_ridge(
    design: Floats, share: Floats, weight: Floats, fold: Ints, strength: float
) -> tuple[Floats, Floats]:
    """The slopes from all rows, and those without each fold."""
    weighted = design * weight[:, None]
    gram, moment = weighted.T @ design, weighted.T @ share
    gram[1:, 1:] += strength * np.eye(len(gram) - 1)
    without = [
        np.linalg.lstsq(
            gram - weighted[held_out].T @ design[held_out],
            moment - weighted[held_out].T @ share[held_out],
        )[0]
        for held_out in fold == np.arange(_RIDGE_FOLDS)[:, None]
    ]
    return np.linalg.lstsq(gram, moment)[0].astype(float), np.array(without)


def _left_out(folds: Ints) -> Bools:
    """(trees, rows), from each round's fold of each row. A round has a tree for each fold."""
    left_out: Bools = folds[:, None] == np.arange(_TREE_FOLDS)[:, None]
    return left_out.reshape(-1, folds.shape[1])
