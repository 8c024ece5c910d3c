"""Gradient-boosted trees, grown by LightGBM."""

from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Bools, Floats, Singles
from mqrlr.core.numerics.compiled import compiled
from mqrlr.models.trees.forest import to_single_precision

_SETTINGS = {
    "feature_fraction": 0.5,
    "bagging_fraction": 0.7,
    "bagging_freq": 1,
    "use_missing": False,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbose": -1,
}


class Boosting(NamedTuple):
    trees: int
    leaves: int
    learning_rate: float
    max_bin: int = 255
    min_data_in_leaf: int = 40
    #: Whether each split is tried at one random threshold, which gives a smoother function.
    extra_trees: bool = False

    @property
    def parameters(self) -> dict[str, Any]:
        """LightGBM's."""
        parameters = self._asdict()
        return (
            _SETTINGS
            | {"num_iterations": parameters.pop("trees"), "num_leaves": parameters.pop("leaves")}
            | parameters
        )


class BoostedTrees(NamedTuple):
    """The trees of several models in a row. A negative child is ~ a leaf's index."""

    #: The model that each tree belongs to.
    model: NDArray[np.int16]
    roots: NDArray[np.int32]
    feature: NDArray[np.int16]
    threshold: NDArray[np.float32]
    children: NDArray[np.int32]  # (nodes, 2)
    value: NDArray[np.float32]

    @classmethod
    def of_quantiles(
        cls, inputs: Singles, target: Floats, levels: Sequence[float], boosting: Boosting
    ) -> Self:
        """A model for each level."""
        rows = _dataset(inputs, target, None, boosting)
        return cls._of(_train(rows, boosting, objective="quantile", alpha=x) for x in levels)

    @classmethod
    def of_means(
        cls,
        inputs: Singles,
        target: Floats,
        subsets: Sequence[Any],
        boosting: Boosting,
        weight: Floats,
    ) -> Self:
        """A model for each subset of the rows."""
        parts = (_dataset(inputs[x], target[x], weight[x], boosting) for x in subsets)
        return cls._of(_train(rows, boosting, objective="l2") for rows in parts)

    def predict(self, inputs: Singles, voters: Bools | None = None) -> Floats:
        """(rows, models). `voters`, (models, rows), says which judge each row; the rest give 0."""
        if voters is None:
            voters = np.ones((int(self.model[-1]) + 1, len(inputs)), dtype=bool)
        return _add_up(self, inputs, np.ascontiguousarray(voters))

    @classmethod
    def _of(cls, texts: Iterable[str]) -> Self:
        """From LightGBM's text format."""
        model, roots, parts, nodes, leaves = [], [], [], 0, 0
        for number, text in enumerate(texts):
            for block in text.partition("end of trees")[0].split("\nTree=")[1:]:
                tree = dict(line.split("=") for line in block.splitlines()[1:] if "=" in line)
                feature, threshold, left, right, value = (
                    np.array(tree.get(name, "").split(), dtype=float)
                    for name in (
                        "split_feature",
                        "threshold",
                        "left_child",
                        "right_child",
                        "leaf_value",
                    )
                )
                children = np.column_stack([left, right])
                parts.append(
                    (feature, threshold, children + np.where(children < 0, -leaves, nodes), value)
                )
                model.append(number)
                roots.append(nodes if len(feature) else ~leaves)
                nodes, leaves = nodes + len(feature), leaves + len(value)
        feature, threshold, children, value = map(np.concatenate, zip(*parts, strict=True))
        return cls(
            np.array(model, np.int16),
            np.array(roots, np.int32),
            feature.astype(np.int16),
            to_single_precision(threshold),
            children.astype(np.int32),
            value.astype(np.float32),
        )


def at_levels(quantiles: Floats, known: Sequence[float], levels: Floats) -> Floats:
    """(rows, levels), interpolated and extended linearly in normal scores."""
    given_scores, wanted = ndtri(known), ndtri(levels)
    lower = (np.searchsorted(given_scores, wanted) - 1).clip(0, len(given_scores) - 2)
    along, ordered = (
        (wanted - given_scores[lower]) / np.diff(given_scores)[lower],
        np.sort(quantiles),
    )
    between: Floats = ordered[:, lower] + along * (ordered[:, lower + 1] - ordered[:, lower])
    return between


def _lightgbm() -> ModuleType:
    try:
        import lightgbm
    except OSError as error:
        raise InputError(
            f"LightGBM did not load ({error}). It needs OpenMP: apt-get install libgomp1, "
            "dnf install libgomp, or brew install libomp."
        ) from None
    return lightgbm


def _dataset(inputs: Singles, target: Floats, weight: Floats | None, boosting: Boosting) -> Any:
    return _lightgbm().Dataset(inputs, target, weight=weight, params=boosting.parameters)


def _train(rows: Any, boosting: Boosting, **objective: object) -> str:
    booster = _lightgbm().train(boosting.parameters | objective, rows, keep_training_booster=True)
    return str(booster.model_to_string())


@compiled
def _add_up(trees: BoostedTrees, inputs: Singles, voters: Bools) -> Floats:
    model, roots, feature, threshold, children, value = trees
    total = np.zeros((len(inputs), len(voters)))
    for start in range(0, len(inputs), 256):  # These rows stay in the cache.
        for tree in range(len(roots)):
            for row in range(start, min(start + 256, len(inputs))):
                if voters[model[tree], row]:
                    node = roots[tree]
                    while node >= 0:
                        node = children[node, int(inputs[row, feature[node]] > threshold[node])]
                    total[row, model[tree]] += value[~node]
    return total
