"""Unlike learners of the power, whose forecasts serve the quantile regression as covariates.

Ridge regression gives a first forecast. A quantile forest learns the distribution of its error,
and boosted trees may learn that error's mean. The regression must see these as they will be in use,
so each training row gets them from fits that left out its whole block of time. Leaving out single
rows would not do: their neighbours give them away.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from mqrlr.core.numerics.arrays import Bools, Floats, Ints, Singles, fill_nan
from mqrlr.models.covariates import Columns
from mqrlr.models.samples import Samples, by_row, rows_by_site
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


class Learned(NamedTuple):
    #: Shares of capacity.
    columns: Columns
    #: What its trees saw, the linear part included. Other trees learn from the same.
    inputs: Singles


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

    def predict(self, values: Floats, times: Ints) -> Learned:
        return predict_stacked([self], np.zeros_like(times), values, times)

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


def predict_stacked(
    learners: Sequence[Learner], site: Ints, values: Floats, times: Ints
) -> Learned:
    """Each row by the learner of its `site`. They all have the same columns and settings.

    A time in the training's span is judged by fits that left it out.
    """
    centre = by_row([x.centre for x in learners], site)
    spread = by_row([x.spread for x in learners], site)
    design, folds = _design(fill_nan(values, centre), centre, spread), [x.folds for x in learners]
    last, length, blocks = by_row([(x.last, x.block, x.of_block.shape[1]) for x in folds], site).T
    block = (last - times) // length
    is_unseen = (block < 0) | (block >= blocks)
    block[is_unseen] = 0
    ridges = np.array([np.vstack([x.folds.ridges, x.ridge]) for x in learners])
    ridges = ridges[site, np.where(is_unseen, -1, block % _RIDGE_FOLDS)]
    first = (design * ridges).sum(axis=1).clip(0, 1)

    inputs, parts = _for_trees(design, first), rows_by_site(site)
    voters = _left_out(np.hstack([folds[x].of_block[:, block[rows]] for x, rows in parts]))
    voters, levels = voters | is_unseen, np.array(FOREST_LEVELS)
    described = np.concatenate(
        [learners[x].forest.predict(inputs[rows], levels, voters[:, rows]) for x, rows in parts]
    ).T
    error, spread, quantiles = described[0], described[1], described[2:]
    if learners[0].learns_power:
        error, quantiles = error - first, quantiles - first
    columns = {LINEAR: first}
    if trees := [x.boosted for x in learners if x.boosted]:
        voters = voters[:_TREE_FOLDS]
        votes = np.concatenate(
            [trees[x].predict(inputs[rows], voters[:, rows]) for x, rows in parts]
        )
        boosted = votes.sum(axis=1) / voters.sum(axis=0)
        columns["boosted less forest"], error = boosted - error, (error + boosted) / 2
    share = (first + error).clip(0, 1)
    # The roots let the quantiles close in on the forecast near zero and near capacity.
    columns |= {FORECAST: share, "learned spread": spread}
    columns |= {
        f"root of the {FORECAST}": np.sqrt(share),
        "root of its headroom": np.sqrt(1 - share),
    }
    columns |= zip(_FOREST_NAMES, (first + quantiles).clip(0, 1), strict=True)
    return Learned(columns, inputs)


def is_after_training(learners: Sequence[Learner], samples: Samples) -> Bools:
    """Only then may trees that saw all of the training judge a sample."""
    return samples.valid > by_row([x.folds.last for x in learners], samples.site)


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
