import numpy as np
import pytest
from sklearn.tree import ExtraTreeRegressor

from mqrlr.models.forest import Forest


def test_the_stored_trees_predict_what_scikit_learn_does():
    rng = np.random.default_rng(0)
    inputs, new = rng.normal(size=(2, 500, 6)).astype(np.float32)
    outputs, weight = inputs[:, :2] ** 2 + rng.normal(size=(500, 2)), rng.uniform(size=500)
    forest = Forest.grow(inputs, outputs, weight, np.zeros((3, 500), bool), min_samples_leaf=5)
    trees = [
        ExtraTreeRegressor(min_samples_leaf=5, max_features=0.3, random_state=seed)
        for seed in range(3)
    ]
    expected = np.mean([x.fit(inputs, outputs, weight).predict(new) for x in trees], axis=0)
    assert forest.predict(new) == pytest.approx(expected, abs=1e-5)
