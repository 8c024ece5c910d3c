import numpy as np
import pytest
from farms import farm, fitted, history_of, uniforms
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.special import expit

from mqrlr.models.gas import recursion as gas
from mqrlr.models.gas.densities import FORMS, inverse_distribution, log_density_and_score

POINTS = [(0.3, 0.5, 1.2), (0.9, -0.4, 0.2), (0.02, -1.5, 0.7)]


def distribution(form, first, second):
    if form == "weibull":
        return stats.weibull_min(np.exp(second), scale=np.exp(first))
    if form == "beta-shapes":
        return stats.beta(np.exp(first), np.exp(second))
    return stats.beta(expit(first) * np.exp(second), expit(-first) * np.exp(second))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("value", "first", "second"), POINTS)
def test_densities_and_scores_match_scipy_and_its_derivatives(form, value, first, second):
    density, *score = log_density_and_score(FORMS[form], value, first, second, False)
    exact = distribution(form, first, second)
    numerical = approx_fprime([first, second], lambda f: distribution(form, *f).logpdf(value))
    assert density == pytest.approx(exact.logpdf(value))
    assert score == pytest.approx(numerical, abs=1e-5)
    assert inverse_distribution(FORMS[form], first, second, value) == pytest.approx(
        exact.ppf(value)
    )


@pytest.mark.parametrize("form", FORMS)
def test_the_scaled_score_is_the_plain_one_over_the_fisher_information(form):
    values = distribution(form, 0.4, 1.1).ppf((np.arange(40_000) + 0.5) / 40_000)
    plain = np.array([log_density_and_score(FORMS[form], x, 0.4, 1.1, False)[1:] for x in values])
    scaled = log_density_and_score(FORMS[form], values[9000], 0.4, 1.1, True)[1:]
    information = plain.T @ plain / len(plain)
    assert scaled == pytest.approx(np.linalg.solve(information, plain[9000]), abs=0.005)


def test_beta_reaches_the_independent_maximum(real_data):
    values = np.loadtxt(real_data / "gas_beta_simulated.csv")
    structure = gas.Structure("beta-shapes", inverse_fisher=False, day=24)
    best = gas.maximise_likelihood(structure, values, gas.cold_starts(structure, values))
    assert 2519.2 < gas.log_likelihood(structure, best, values) < 2519.4


def test_weibull_recovers_known_parameters():
    level, memory, gain = np.array([-1.0, 0.9]), np.array([0.9, 0.7]), np.array([0.3, 0.08])
    rng, now, values = np.random.default_rng(0), level, np.empty(8000)
    for hour in range(len(values)):
        values[hour] = np.exp(now[0]) * rng.weibull(np.exp(now[1]))
        score = log_density_and_score(FORMS["weibull"], values[hour], *now, True)[1:]
        now = level + memory * (now - level) + gain * score
    structure = gas.Structure("weibull", inverse_fisher=True, day=24)
    best = gas.maximise_likelihood(structure, values, gas.cold_starts(structure, values))
    found = gas.unpack_coefficients(structure, best)
    assert found.level == pytest.approx(level, abs=0.05)
    assert found.memory == pytest.approx(memory, abs=0.08)
    assert found.gains[0] == pytest.approx(gain, abs=0.03)


def test_a_fit_that_stops_short_is_counted(monkeypatch):
    history = history_of(farm(400))
    model = fitted("gas-weibull", history)
    assert model.counts["unconverged_fits"] == 0
    monkeypatch.setattr(gas, "_LIMITS", {"maxiter": 1})
    model.fit(history_of(farm(400, seed=1)))
    assert model.counts["unconverged_fits"] == 1


def test_a_simulated_path_is_what_the_filter_would_have_followed():
    structure = gas.Structure("beta-mean", True, 24, (1, 2, 24))
    free = np.array([0, 2, 1.2, 0.5, 0.4, 0.03, -0.1, 0, 0.1, 0.01, 0.3, 0.1])
    recursion, past = gas.unpack_coefficients(structure, free), np.linspace(0.2, 0.7, 30)
    draws = uniforms(30, 3)
    path = gas.simulate(recursion, past, draws, (1e-9, 1 - 1e-9))[1]
    parameters = gas.next_parameters(recursion, np.append(past, path[:-1]))
    assert distribution("beta-mean", *parameters).cdf(path[-1]) == pytest.approx(draws[1, -1])


@pytest.mark.parametrize("model", ["gas-beta", "gas-weibull"])
def test_an_exact_zero_or_capacity_is_read_as_half_a_percent_inside(model):
    def quantiles(zero, full):
        power = 5 + 0.8 * farm(501).to_numpy()
        power[[450, 470]] = zero, full
        history = history_of(power, keep_flagged=True)
        return fitted(model, history).predict(history, uniforms(1)).quantiles

    at_the_bounds = quantiles(0.0, 50.0)
    assert np.ptp(at_the_bounds) > 1
    assert at_the_bounds == pytest.approx(quantiles(0.25, 49.75))


def test_the_filter_goes_on_from_the_start_of_its_training_window():
    power = farm(700).to_numpy()
    forecaster = fitted("gas-beta", history_of(power[:400]))
    slow_to_forget = forecaster.state()
    slow_to_forget["coefficients"] = gas.add_daily_term(
        np.array([0.5, 1.0, 3.0, 3.0, 0.001, 0.001]), forecaster._structure
    ).tolist()
    forecaster.restore(slow_to_forget)

    def median(power):
        return forecaster.predict(history_of(power), uniforms(1)).quantiles[0, 2]

    changed = power.copy()
    changed[200:230] = 50 - changed[200:230]
    assert median(changed) != median(power)
