from collections import Counter
from itertools import chain

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from mqrlr import InputError
from mqrlr.core.paths import empirical_quantiles, summarise
from mqrlr.core.reduction import herd
from mqrlr.execution.pieces import shards_of
from mqrlr.scenarios.draws import Draws, standard_normals, stratify
from mqrlr.scenarios.quantile_function import (
    invert,
    probability_below,
    repair,
)
from mqrlr.scenarios.recursion import simulate
from mqrlr.scenarios.sites_copula import couple_sites, shrink_to_mean
from mqrlr.scenarios.steps_copula import StepsCopula, normal_scores

LEVELS = np.array([0.25, 0.5, 0.75])


def test_the_quantile_function_interpolates_extends_and_clips():
    quantiles, probabilities = np.array([[2.0, 6.0, 8.0]]), np.array([[0, 0.2, 0.375, 0.8, 1]]).T
    assert invert(quantiles, LEVELS, probabilities, 9.0)[:, 0] == pytest.approx([0, 1.2, 4, 8.4, 9])
    below = probability_below(quantiles.repeat(4, 0), LEVELS, np.array([0, 1.2, 4, 9]), 9.0)
    assert below == pytest.approx([0.125 / 2, 0.2, 0.375, 1 - 0.125 / 2])


def test_repairs_sort_then_clip_and_are_counted():
    counts = Counter()
    fixed = repair(np.array([[3.0, 2, 4], [-1, 2, 11], [1, 2, 3]]), 10, counts)
    assert fixed.tolist() == [[2, 3, 4], [0, 2, 10], [1, 2, 3]]
    assert counts == {"distributions": 3, "crossings_sorted": 1, "bounds_clipped": 1}


def test_empirical_quantiles_are_numpys():
    paths = np.random.default_rng(0).normal(size=(37, 4))
    expected = np.quantile(paths, LEVELS, axis=0, method="hazen").T
    assert empirical_quantiles(paths, LEVELS) == pytest.approx(expected)


def test_the_compiled_recursion_is_the_plain_one():
    rng = np.random.default_rng(0)
    intercept, slopes, recent = np.array([1.0, 3, 5]), rng.normal(0.2, 0.3, (3, 3)), [4.0, 7, 2]
    draws, counts = rng.random((20, 6)), Counter()
    paths = simulate(intercept, slopes, np.array(recent), LEVELS, draws, 10.0, counts)
    for path, own in zip(paths, draws, strict=True):
        lags = list(recent)
        for value, draw in zip(path, own, strict=True):
            quantiles = np.sort(intercept + slopes @ lags[:3]).clip(0, 10)
            assert value == pytest.approx(
                invert(quantiles[None], LEVELS, np.array([[draw]]), 10.0).item()
            )
            lags.insert(0, value)
    assert counts["path_steps_sorted"] > 0


def test_draws_depend_on_seed_hour_and_site_and_extend_with_the_horizon():
    base = standard_normals(0, 5, "a", 50, 3)
    assert (standard_normals(0, 5, "a", 50, 9)[:, :3] == base).all()
    assert not any(
        (standard_normals(*key, 50, 3) == base).any()
        for key in [(1, 5, "a"), (0, 6, "a"), (0, 5, "b")]
    )
    assert np.sort(stratify(base)[:, 1]) == pytest.approx(np.arange(0.01, 1, 0.02))


@pytest.mark.parametrize("scenarios", [1, 2, 1024, 1025, 70_000])
def test_stratified_uniforms_have_the_ranks_of_their_draws(scenarios):
    draws = np.random.default_rng(0).normal(size=(scenarios, 3)) * [1e-200, 1, 1e200]
    draws[0] = 0.0
    assert np.array_equal(stratify(draws), (rankdata(draws, axis=0) - 0.5) / scenarios)


def test_the_hours_copula_reads_its_shocks_off_their_table():
    rng, correlation = np.random.default_rng(0), np.array([[1, 0.6], [0.6, 1]])
    shocks, uniforms = np.sort(rng.laplace(size=200)), rng.uniform(0.003, 0.997, (500, 2))
    uniforms[:2] = [[0, 1], [1, 0]]
    plain = np.interp(uniforms, (np.arange(200) + 0.5) / 200, shocks) @ [[1, 0.6], [0, 0.8]]
    assert np.array_equal(StepsCopula(correlation, shocks).couple(uniforms), stratify(plain))


def test_the_hours_copula_repeats_the_errors_dependence_with_uniform_margins():
    errors = np.random.default_rng(0).laplace(size=(4000, 6)).cumsum(axis=1)
    coupled = StepsCopula.estimate(errors).couple(stratify(standard_normals(0, 0, "", 4000, 6)))
    assert np.corrcoef(coupled.T) == pytest.approx(np.corrcoef(stratify(errors).T), abs=0.04)
    assert np.sort(coupled, axis=0) == pytest.approx(np.sort(stratify(errors), axis=0))


def test_a_copula_carries_on_past_its_leads_as_an_autoregression_does():
    exact = 0.9 ** np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
    extended = StepsCopula(exact[:10, :10], np.zeros(200)).over(4, 26)
    assert extended.correlation == pytest.approx(exact[4:, 4:])


def coupled_draws(errors, steps=24, scenarios=4000, shard=1000):
    own = [Draws(0, 0, str(site), scenarios, steps) for site in range(errors.shape[1])]
    return np.array(
        [
            x.normals()
            for x in chain(*couple_sites(shards_of(own, shard), errors.T, np.random.default_rng(1)))
        ]
    )


def test_sites_are_coupled_and_each_keeps_independent_normals():
    truth = np.array([[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]])
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(3), truth, 2000)
    errors[:1200, 1] = np.nan
    draws = coupled_draws(errors)
    assert np.corrcoef(draws.reshape(3, -1)) == pytest.approx(truth, abs=0.06)
    assert np.cov(draws[1].T) == pytest.approx(np.eye(24), abs=0.08)
    assert ndtr(draws[1]).mean() == pytest.approx(0.5, abs=0.005)


def test_shared_weather_systems_couple_slow_movements_more_than_fast_ones():
    rng = np.random.default_rng(0)
    shared = 0.15 * lfilter([1], [1, -0.95], rng.normal(size=4000))
    draws = coupled_draws(shared[:, None] + rng.normal(size=(4000, 2)))
    assert np.corrcoef(draws.sum(axis=2))[0, 1] > 0.6
    assert abs(np.corrcoef(np.diff(draws).reshape(2, -1))[0, 1]) < 0.1


def test_heavy_tails_do_not_dilute_what_the_sites_share():
    rng = np.random.default_rng(0)
    errors = rng.laplace(size=(40_000, 1)) + rng.laplace(size=(40_000, 2))
    errors *= rng.lognormal(0, 0.5, (40_000, 1))
    uniforms = ndtr(coupled_draws(errors)).reshape(2, -1)
    simulated = [np.quantile(own, draws) for own, draws in zip(errors.T, uniforms, strict=True)]
    assert np.corrcoef(simulated)[0, 1] == pytest.approx(0.5, abs=0.025)


def test_two_hundred_short_histories_keep_the_spread_of_their_total():
    rng = np.random.default_rng(0)
    errors = np.sqrt(0.3) * rng.normal(size=(700, 1)) + np.sqrt(0.7) * rng.normal(size=(700, 200))
    errors[np.arange(700)[:, None] < rng.integers(0, 600, 200)] = np.nan
    errors[:, 0] = np.nan
    draws = coupled_draws(errors, steps=8, scenarios=1000)
    assert draws.var() == pytest.approx(1, abs=0.03)
    assert draws.mean(axis=0).var() == pytest.approx(0.3, abs=0.06)


def test_a_fleet_that_is_drawn_in_parts_shares_the_same_weather():
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(300, 1)) + rng.normal(size=(300, 70))
    whole = coupled_draws(errors, steps=6, scenarios=50)
    assert coupled_draws(errors, steps=6, scenarios=50, shard=16) == pytest.approx(whole, abs=1e-5)


def test_a_large_fleet_without_past_errors_stays_independent():
    draws = coupled_draws(np.full((300, 70), np.nan), steps=6, scenarios=1000)
    assert np.cov(draws.reshape(70, -1)) == pytest.approx(np.eye(70), abs=0.08)


def test_normal_scores_share_a_rank_among_ties_and_keep_gaps():
    errors = np.random.default_rng(0).normal(size=(200, 4)).round(1)
    errors[::7, 1], errors[:, 2] = np.nan, np.nan
    ranks = pd.DataFrame(errors).rank()
    expected = ndtri((ranks - 0.5) / ranks.count()).to_numpy()
    assert normal_scores(errors) == pytest.approx(expected, nan_ok=True)


def test_a_pair_with_few_samples_is_shrunk_most():
    correlation = np.array([[1, 0.8, 0.8, 0], [0.8, 1, 0, 0], [0.8, 0, 1, 0], [0, 0, 0, 1]])
    samples = np.full((4, 4), 1000.0)
    samples[0, 2] = samples[2, 0] = 1
    result = shrink_to_mean(correlation, samples)
    assert result[0, 1] == pytest.approx(0.8, abs=0.01)
    assert result[0, 2] < 0.5


def test_reduction_finds_the_clusters_and_their_weights():
    rng = np.random.default_rng(0)
    centres = np.repeat([0.0, 10.0, 30.0], [50, 30, 20])
    paths = centres[:, None, None] + rng.normal(0, 0.1, (100, 2, 3))
    kept, weights = herd(paths, np.full(100, 0.01), 3)
    found = dict(zip(centres[kept], weights, strict=True))
    assert found == pytest.approx({0: 0.5, 10: 0.3, 30: 0.2}, abs=0.03)


@pytest.mark.parametrize(("sites", "steps"), [(1, 24), (10, 48), (3, 160)])
def test_twenty_scenarios_keep_the_totals_mean_spread_and_tails(sites, steps):
    shocks = np.random.default_rng(1).standard_t(5, size=(1000, sites, steps))
    paths, equal = (5 + lfilter([0.4], [1, -0.9], shocks)).clip(3.5), np.full(1000, 0.001)
    kept, weights = herd(paths, equal, 20)
    full, few = summarise(paths.sum(axis=1), equal), summarise(paths[kept].sum(axis=1), weights)
    spread = full["standard deviation"].mean()
    assert few["standard deviation"].mean() == pytest.approx(spread, rel=0.05)
    assert np.abs(few["mean"] - full["mean"]).mean() < 0.15 * spread
    for tail in ("5% quantile", "95% quantile"):
        assert few[tail].mean() == pytest.approx(full[tail].mean(), abs=0.15 * spread)


def test_equal_paths_keep_positive_weights_and_a_bad_count_is_named():
    kept, weights = herd(np.zeros((5, 1, 2)), np.full(5, 0.2), 3)
    assert len(set(kept)) == 3
    assert weights.min() > 0
    with pytest.raises(InputError, match="from 1 to the 5"):
        herd(np.zeros((5, 1, 2)), np.full(5, 0.2), 6)


def test_rough_and_smooth_paths_spread_the_ramps_and_leave_the_days_energy():
    fading = 0.9 ** np.abs(np.subtract.outer(*[np.arange(24)] * 2))
    even = StepsCopula(fading, ndtri((np.arange(200) + 0.5) / 200))
    uniforms = stratify(standard_normals(0, 0, "", 4000, 24))
    plain, mixed = (ndtri(x.couple(uniforms)) for x in (even, even.with_roughness(0.7, 1)))
    np.testing.assert_array_equal(np.sort(plain, axis=0), np.sort(mixed, axis=0))
    assert mixed.sum(axis=1).std() == pytest.approx(plain.sum(axis=1).std(), rel=0.06)
    ramps = [np.log(np.abs(x[:, 3:] - x[:, :-3]).max(axis=1)).std() for x in (plain, mixed)]
    assert ramps[1] > 1.5 * ramps[0]
