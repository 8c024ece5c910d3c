import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import QuantileRegressor
from sklearn.model_selection import GridSearchCV

from mqrlr import MQRLR, InputError

LEVELS = [0.1, 0.3, 0.5, 0.8, 0.9]


def sample(seed=0, rows=151):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 4))
    return X, 1 + 2 * X[:, 0] - X[:, 1] + (1 + 0.3 * np.abs(X[:, 0])) * rng.normal(size=rows)


def test_one_level_without_penalties_is_ordinary_quantile_regression():
    X, y = sample()
    ours = MQRLR([0.3], lam=0, gamma=0).fit(X, y)
    theirs = QuantileRegressor(quantile=0.3, alpha=0).fit(X, y)
    assert ours.coef_[0] == pytest.approx(theirs.coef_, abs=1e-6)
    assert ours.intercept_[0] == pytest.approx(theirs.intercept_, abs=1e-6)


@given(st.integers(0, 99), st.sampled_from([1e-6, 1e-3, 1e6]), st.sampled_from([-40.0, 1000.0]))
def test_fits_follow_a_shift_and_a_change_of_unit(seed, scale, shift):
    X, y = sample(seed)
    plain = MQRLR(LEVELS, lam=2, gamma=0.1).fit(X, y)
    moved = MQRLR(LEVELS, lam=2 * scale, gamma=0.1).fit(7 * X + 1000, scale * (y + shift))
    assert moved.objective_ == pytest.approx(scale * plain.objective_, rel=1e-5)
    assert moved.predict(7 * X + 1000) / scale - shift == pytest.approx(plain.predict(X), abs=1e-3)


@pytest.mark.parametrize("smoothness", ["sum", "sup"])
def test_a_huge_gamma_makes_slopes_linear_in_the_level(smoothness):
    model = MQRLR(LEVELS, lam=0, gamma=1e6, smoothness=smoothness).fit(*sample())
    gradient = np.diff(model.coef_, axis=0) / np.diff(LEVELS)[:, None]
    assert np.ptp(gradient, axis=0).max() < 1e-6
    assert np.abs(gradient).max() > 0.01


@pytest.mark.parametrize("adaptive", [True, False])
def test_a_huge_lam_leaves_the_sample_quantiles(adaptive):
    X, y = sample()
    model = MQRLR(LEVELS, lam=1e7, adaptive=adaptive).fit(X, y)
    assert not model.coef_.any()
    assert model.intercept_ == pytest.approx(
        np.quantile(y, LEVELS, method="inverted_cdf"), abs=1e-6
    )


def test_the_adaptive_lasso_keeps_only_the_true_covariates():
    model = MQRLR(LEVELS, lam=8, gamma=0.1).fit(*sample(rows=600))
    assert model.coef_.any(axis=0).tolist() == [True, True, False, False]


def test_sic_follows_its_formula():
    X, y = sample()
    model = MQRLR([0.5], lam=0, gamma=0).fit(X, y)
    loss = np.abs(y - model.predict(X)[:, 0]).mean() / 2
    assert model.sic_ == pytest.approx(np.log(loss) + np.log(151) * 5 / (2 * 151))


def test_constant_and_repeated_columns_do_no_harm():
    X, y = sample()
    padded = MQRLR(LEVELS, lam=0, gamma=0).fit(np.c_[X, X[:, 0], np.full(len(y), 7.3)], y)
    assert not padded.coef_[:, -1].any()
    assert padded.objective_ == pytest.approx(MQRLR(LEVELS, 0, 0).fit(X, y).objective_)


def test_a_constant_response_is_forecast_as_itself():
    X, _ = sample()
    assert MQRLR(LEVELS).fit(X, np.full(len(X), 7.0)).predict(X) == pytest.approx(7.0, abs=1e-6)


def test_predictions_far_outside_the_data_are_ordered():
    X, y = sample()
    model = MQRLR(LEVELS, lam=0, gamma=0).fit(X, y)
    assert (np.diff(model.intercept_ + 1e4 * X @ model.coef_.T) < 0).any()
    assert (np.diff(model.predict(1e4 * X)) >= 0).all()


def test_constraints_hold_in_the_units_of_the_covariates():
    X, y = sample()
    X = 10 * X + 3
    at_each_level = LinearConstraint(
        [[0, 1, 0, 0, 0], [1, 0, 0, 0, 0]], [-np.inf, 2], [0.1, np.inf]
    )
    across_levels = LinearConstraint(np.eye(25)[[22]] - np.eye(25)[[2]], lb=0.05)
    model = MQRLR(LEVELS, lam=0, gamma=0, constraints=[at_each_level, across_levels]).fit(X, y)
    assert model.solver_ == "structured"
    assert model.coef_[:, 0].max() == pytest.approx(0.1)
    assert model.intercept_.min() == pytest.approx(2)
    assert model.coef_[4, 1] - model.coef_[0, 1] > 0.05 - 1e-7


def test_contradictory_constraints_are_named():
    clash = LinearConstraint([[0, 1, 0, 0, 0]] * 2, [1, -np.inf], [np.inf, 0])
    with pytest.raises(InputError, match="constraints"):
        MQRLR(LEVELS, constraints=clash).fit(*sample())


def test_it_works_in_scikit_learns_search_on_frames():
    X, y = sample()
    frame = pd.DataFrame(X, columns=list("abcd"))
    search = GridSearchCV(MQRLR(LEVELS), {"lam": [1e6, 1]}, cv=3).fit(frame, y)
    assert search.best_params_ == {"lam": 1}
    with pytest.raises(InputError, match="feature names"):
        search.predict(frame[list("badc")])
    with pytest.raises(NotFittedError):
        MQRLR().predict(X)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"quantiles": [-0.05, 0.5]}, "-0.05"),
        ({"quantiles": [0, 0.5]}, "level 0 "),
        ({"quantiles": [0.5, 1]}, "level 1 "),
        ({"quantiles": [50]}, "50"),
        ({"quantiles": [0.2, 0.2]}, "0.2 is repeated"),
        ({"quantiles": [0.6, 0.2]}, "0.2 follows 0.6"),
        ({"lam": -1}, "lam"),
        ({"gamma": np.nan}, "gamma"),
        ({"solver": "cplex"}, "cplex"),
        ({"constraints": LinearConstraint([[1, 2]], 0)}, "2 columns"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        MQRLR(**settings).fit(*sample())


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        ([[1], [np.nan], [2]], [1, 2, 3], "NaN"),
        ([[1], [2], [3]], [1, np.inf, 3], "infinity"),
        ([[1], [2], [3]], [1, 2], "inconsistent"),
        ([1, 2, 3], [1, 2, 3], "2D"),
        ([[1]], [1], "minimum of 2"),
    ],
)
def test_bad_arrays_are_named(X, y, message):
    with pytest.raises(InputError, match=message):
        MQRLR().fit(X, y)
