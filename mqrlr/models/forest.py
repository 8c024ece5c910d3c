"""Extremely randomised trees as plain arrays. scikit-learn grows them; predicting needs it not."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mqrlr.core.arrays import Bools, Floats
from mqrlr.core.compiled import compiled

_MAX_FEATURES = 0.3


class Forest(NamedTuple):
    """The nodes of all trees in a row. A node's left child follows it."""

    roots: NDArray[np.int32]
    #: Negative at a leaf.
    feature: NDArray[np.int16]
    threshold: NDArray[np.float32]
    right: NDArray[np.int32]
    value: NDArray[np.float32]  # (nodes, outputs)

    @classmethod
    def grow(
        cls, inputs: Floats, outputs: Floats, weight: Floats, left_out: Bools, min_samples_leaf: int
    ) -> Self:
        """A tree for each row of `left_out`, (trees, rows). `inputs` are in single precision."""
        from sklearn.tree import ExtraTreeRegressor

        settings = {"min_samples_leaf": min_samples_leaf, "max_features": _MAX_FEATURES}
        trees = [
            ExtraTreeRegressor(random_state=seed, **settings)
            .fit(inputs[seen], outputs[seen], weight[seen], check_input=False)
            .tree_
            for seed, seen in enumerate(~left_out)
        ]
        roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
        right = [root + tree.children_right for root, tree in zip(roots, trees, strict=True)]
        return cls(
            roots.astype(np.int32),
            np.concatenate([tree.feature for tree in trees]).astype(np.int16),
            _rounded_down(np.concatenate([tree.threshold for tree in trees])),
            np.concatenate(right).astype(np.int32),
            np.concatenate([tree.value[..., 0] for tree in trees]).astype(np.float32),
        )

    def predict(self, inputs: Floats, voters: Bools | None = None) -> Floats:
        """(rows, outputs): the mean of the trees that `voters`, (trees, rows), lets vote."""
        if voters is None:
            voters = np.ones((len(self.roots), len(inputs)), dtype=bool)
        return _vote(self, inputs, np.ascontiguousarray(voters))


def _rounded_down(thresholds: Floats) -> NDArray[np.float32]:
    """In single precision, so that every single-precision input still takes the same branch."""
    nearest = thresholds.astype(np.float32)
    return np.where(nearest > thresholds, np.nextafter(nearest, np.float32(-np.inf)), nearest)


@compiled
def _vote(forest: Forest, inputs: Floats, voters: Bools) -> Floats:
    roots, feature, threshold, right, value = forest
    total, votes = np.zeros((len(inputs), value.shape[1])), np.zeros((len(inputs), 1))
    for tree in range(len(roots)):
        for row in range(len(inputs)):
            if voters[tree, row]:
                node = roots[tree]
                while feature[node] >= 0:
                    goes_left = inputs[row, feature[node]] <= threshold[node]
                    node = node + 1 if goes_left else right[node]
                for output in range(value.shape[1]):
                    total[row, output] += value[node, output]
                votes[row, 0] += 1
    return total / votes
