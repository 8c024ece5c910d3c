"""A quantile regression forest (Meinshausen, 2006) of extremely randomised trees."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from mqrlr.core.numerics.arrays import Bools, Floats, Singles
from mqrlr.core.numerics.compiled import compiled

#: A leaf keeps each of its targets as one byte: the number of its bin.
_BINS = 256


class QuantileForest(NamedTuple):
    """The nodes of all trees in a row. A node's left child follows it."""

    roots: NDArray[np.int32]
    #: At a leaf, minus the number of its targets.
    feature: NDArray[np.int16]
    threshold: NDArray[np.float32]
    #: At a leaf, where its targets start in `members`.
    right: NDArray[np.int32]
    members: NDArray[np.uint8]
    #: The mean target of each bin.
    bins: Floats

    @classmethod
    def grow(
        cls,
        inputs: Singles,
        outputs: Floats,
        seen: Bools,
        min_samples_leaf: int,
        max_features: float,
    ) -> Self:
        """A tree for each row of `seen`, (trees, rows).

        Splits separate all `outputs`, (rows, outputs). The first is the target.
        """
        from sklearn.tree import ExtraTreeRegressor

        bins, codes = _bin_targets(outputs[:, 0])
        settings = {"min_samples_leaf": min_samples_leaf, "max_features": max_features}
        roots, parts, nodes, filled = [], [], 0, 0
        for seed, rows in enumerate(seen):
            leaf_inputs = inputs[rows]
            model = ExtraTreeRegressor(random_state=seed, **settings)
            tree = model.fit(leaf_inputs, outputs[rows], check_input=False).tree_
            leaves, is_leaf = tree.apply(leaf_inputs), tree.children_left < 0
            sizes = np.bincount(leaves, minlength=tree.node_count)
            parts.append(
                (
                    np.where(is_leaf, -sizes.clip(max=2**15), tree.feature).astype(np.int16),
                    to_single_precision(tree.threshold),
                    np.where(is_leaf, filled + sizes.cumsum() - sizes, nodes + tree.children_right),
                    codes[rows][np.argsort(leaves, kind="stable")],
                )
            )
            roots.append(nodes)
            nodes, filled = nodes + tree.node_count, filled + len(leaf_inputs)
        feature, threshold, right, members = map(np.concatenate, zip(*parts, strict=True))
        return cls(
            np.array(roots, np.int32), feature, threshold, right.astype(np.int32), members, bins
        )

    def predict(self, inputs: Singles, levels: Floats, voters: Bools | None = None) -> Floats:
        """(rows, 2 + levels): the mean, the mean distance from it, and the quantiles.

        `voters`, (trees, rows), says which trees judge each row.
        """
        if voters is None:
            voters = np.ones((len(self.roots), len(inputs)), dtype=bool)
        return _describe(self, inputs, np.asarray(levels, float), np.ascontiguousarray(voters))


def to_single_precision(thresholds: Floats) -> NDArray[np.float32]:
    """In single precision, so that every single-precision input still takes the same branch."""
    nearest = thresholds.clip(-1e38, 1e38).astype(np.float32)
    return np.where(nearest > thresholds, np.nextafter(nearest, np.float32(-np.inf)), nearest)


def _bin_targets(target: Floats) -> tuple[Floats, NDArray[np.uint8]]:
    """Bins hold equal shares, except that they are finer in the tails."""
    shares = (1 - np.cos(np.pi * np.arange(1, _BINS) / _BINS)) / 2
    codes = np.searchsorted(np.quantile(target, shares, method="lower"), target)
    sizes = np.bincount(codes, minlength=_BINS)
    return np.bincount(codes, target, _BINS) / np.maximum(sizes, 1), codes.astype(np.uint8)


@compiled
def _describe(forest: QuantileForest, inputs: Singles, levels: Floats, voters: Bools) -> Floats:
    roots, feature, threshold, right, members, bins = forest
    described = np.zeros((len(inputs), 2 + len(levels)))
    for start in range(0, len(inputs), 512):  # Their histograms stay in the cache.
        weights = np.zeros((min(512, len(inputs) - start), len(bins)))
        for tree in range(len(roots)):
            for row in range(start, start + len(weights)):
                if voters[tree, row]:
                    node = roots[tree]
                    while feature[node] >= 0:
                        goes_left = inputs[row, feature[node]] <= threshold[node]
                        node = node + 1 if goes_left else right[node]
                    share = -1 / feature[node]
                    for member in range(right[node], right[node] - feature[node]):
                        weights[row - start, members[member]] += share
        for row in range(len(weights)):
            _summarise(weights[row], bins, levels, described[start + row])
    return described


@compiled
def _summarise(weights: Floats, bins: Floats, levels: Floats, summary: Floats) -> None:
    total, below, level = weights.sum(), 0.0, 0
    for place in range(len(bins)):
        summary[0] += weights[place] * bins[place] / total
    for place in range(len(bins)):
        summary[1] += weights[place] * abs(bins[place] - summary[0]) / total
        below += weights[place] / total
        while level < len(levels) and below >= levels[level] - 1e-9 and weights[place] > 0:
            summary[2 + level] = bins[place]
            level += 1
