import lightgbm
import numpy as np
import pytest
from sklearn.tree import ExtraTreeRegressor

from mqrlr.models.trees import boosting
from mqrlr.models.trees.forest import QuantileForest

RNG = np.random.default_rng(0)
INPUTS, NEW = RNG.normal(size=(2, 2000, 6)).astype(np.float32)
TARGET = INPUTS[:, 0] ** 2 + RNG.normal(size=2000)


def test_the_forest_gives_the_quantiles_of_the_rows_in_scikit_learns_leaves():
    forest = QuantileForest.grow(INPUTS, TARGET[:, None], np.ones((5, 2000), bool), 20, 0.3)
    weights = np.zeros((50, 2000))
    for seed in range(5):
        tree = ExtraTreeRegressor(min_samples_leaf=20, max_features=0.3, random_state=seed)
        together = tree.fit(INPUTS, TARGET).apply(NEW[:50])[:, None] == tree.apply(INPUTS)
        weights += together / together.sum(axis=1, keepdims=True) / 5
    described = forest.predict(NEW[:50], np.array([0.25, 0.75]))
    assert described[:, 0] == pytest.approx(weights @ TARGET, abs=0.01)
    for own, row in zip(weights, described, strict=True):
        expected = np.quantile(TARGET, [0.25, 0.75], weights=own, method="inverted_cdf")
        assert row[2:] == pytest.approx(expected, abs=0.12)


@pytest.mark.parametrize("target", [TARGET, 0 * TARGET], ids=["trees", "stumps"])
def test_the_stored_boosted_trees_predict_what_lightgbm_does(target):
    ours = boosting.BoostedTrees.of_quantiles(
        INPUTS, target, [0.1, 0.9], boosting.Boosting(20, 8, 0.1)
    )
    settings = boosting._SETTINGS | {"objective": "quantile", "num_leaves": 8, "learning_rate": 0.1}
    settings["min_data_in_leaf"] = 40
    theirs = [
        lightgbm.train(settings | {"alpha": x}, lightgbm.Dataset(INPUTS, target), 20).predict(NEW)
        for x in (0.1, 0.9)
    ]
    assert ours.predict(NEW) == pytest.approx(np.transpose(theirs), abs=1e-5)
