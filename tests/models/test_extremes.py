"""Storms, standstills and deratings, on a simulated farm."""

import numpy as np
import pandas as pd
import pytest
import time_machine
from listeners import webhook
from scipy.signal import lfilter

import mqrlr
from mqrlr.scenarios.loss_factors import FINE_LEVELS, LossFactor

HOURS, CAPACITY = 24 * 50, 50
TIMES = pd.date_range("2025-01-01", periods=HOURS + 36, freq="h", tz="UTC", name="time")
QUICK = {"capacity": CAPACITY, "window": 240, "lags": 6, "horizon": 24, "workers": 1}
STORM = np.interp(np.arange(36), [0, 8, 14, 22, 35], [12, 34, 34, 12, 12])


def wander(seed, memory):
    shocks = np.random.default_rng(seed).normal(0, np.sqrt(1 - memory**2), len(TIMES))
    return lfilter([1], [1, -memory], shocks)


def table(coming=None, past_storms=(), cut_out=25.0):
    forecast = (9 + 3.5 * wander(0, 0.93)).clip(0.5, 19)
    for start in past_storms:
        forecast[start : start + 36] = STORM
    if coming is not None:
        forecast[HOURS:] = coming
    felt = forecast + wander(1, 0.8)
    power = 0.97 * CAPACITY * ((felt - 3) / 9).clip(0, 1) ** 1.5 * (felt < cut_out)
    power *= 1 - 0.01 * np.abs(wander(2, 0.1))
    power[HOURS:] = np.nan
    return pd.DataFrame({"power": power, "ws100": forecast}, TIMES)


def predicted(trained, data, **options):
    return trained.predict(data, scenarios=1000, **options)


@pytest.fixture(scope="module")
def trained():
    return mqrlr.train(table(), weather="ws100", **QUICK)


def stop(data, hours, wind):
    data.iloc[HOURS - hours : HOURS] = np.column_stack(
        [np.zeros(hours), wind + wander(3, 0)[:hours] / 5]
    )


def codes(run):
    return {notice.code: notice.severity for notice in run.notices}


def test_a_mixture_has_the_quantiles_of_its_formula():
    ranks = np.linspace(0.0005, 0.9995, 1000)[:, None]
    loss_factor = LossFactor(np.array([0.0, 0.5, 1.0]), np.array([[0.2, 0.3, 0.5]]), ranks)
    fine, paths = loss_factor.apply(FINE_LEVELS[None], np.ones((1000, 1)))
    # For a uniform power, F(x) = 0.2 + 0.3 min(2x, 1) + 0.5x.
    wanted = np.interp(FINE_LEVELS, [0.2, 0.75, 1], [0, 0.5, 1])
    assert fine[0] == pytest.approx(wanted, abs=0.006)
    assert paths.mean() == pytest.approx(0.65)


def test_an_unseen_storm_is_a_likely_stop_that_lasts(trained):
    run = predicted(trained, table(STORM))
    site = run.site()
    assert codes(run).items() >= {"storm": "info", "beyond-training": "warning"}.items()
    assert site.quantiles[8:15, 9].max() == 0
    assert site.quantiles[8:15, -1].min() > 0.7 * CAPACITY
    is_stopped = site.paths < 0.5 * CAPACITY
    assert is_stopped[is_stopped[:, 9], 9:15].all(axis=1).mean() > 0.85
    assert is_stopped[:, 17].mean() > is_stopped[:, 5].mean() + 0.1
    below = (site.paths[:, :, None] < site.quantiles - 1e-9).mean(axis=0)
    assert (below <= site.levels + 0.04).all()


def test_a_storm_is_told_again_when_it_grows_and_not_when_it_wobbles(trained, tmp_path):
    noticed, told = [], []
    with webhook() as hook, time_machine.travel(TIMES[HOURS].to_pydatetime()):
        for peak in (22.5, 21.7, 23.0, 34.0, 12.0):
            options = {"out": tmp_path, "notify": hook.address, "alert_ramp": 1}
            run = predicted(trained, table(STORM.clip(max=peak)), **options)
            noticed.append("storm" in codes(run))
            told.append([x["title"] for x in hook.received if "storm" in x["title"]])
            hook.received.clear()
    assert noticed == [True, False, True, True, False]
    assert list(map(len, told)) == [1, 0, 0, 1, 1]
    assert "storm ended" in told[-1][0]


def test_ordinary_wind_is_left_alone(trained):
    assert predicted(trained, table(np.full(36, 12.0))).status == "ok"


def test_a_stated_cut_out_moves_the_stop(trained):
    windy = table(np.full(36, 23.0))
    early, late = (predicted(trained, windy, cut_out=x).site().mean[-1] for x in (20, 33))
    assert early < 0.35 * CAPACITY < 0.8 * CAPACITY < late


@pytest.mark.parametrize(("cut_out", "wind", "runs"), [(99, 30.0, True), (19, 23.0, False)])
def test_the_farms_own_storms_overrule_the_prior(cut_out, wind, runs):
    data = table(np.full(36, wind), range(100, 1100, 200), cut_out)
    site = mqrlr.forecast(data, weather="ws100", **QUICK).site()
    assert site.quantiles[-1, 1] > 0.8 * CAPACITY if runs else site.quantiles[-1, 13] < 5


def test_storms_since_the_training_count_too():
    trained = mqrlr.train(table()[:700], weather="ws100", **QUICK)
    data = table(np.full(36, 29.0), range(720, 1150, 80), cut_out=99)
    assert predicted(trained, data).site().quantiles[-1, 1] > 0.8 * CAPACITY


def test_new_farms_in_one_storm_stop_together(tmp_path):
    table(np.full(36, 27.0))["ws100"].to_csv(weather := tmp_path / "weather.csv")
    sites = [{"name": name} for name in "ab"]
    run = mqrlr.forecast(sites=sites, weather_file=weather, at=TIMES[HOURS], **QUICK)
    first, second = (site.paths[:, 12] < 0.5 * CAPACITY for site in run.sites.values())
    assert 0.25 < first.mean() < 0.7
    assert np.corrcoef(first, second)[0, 1] > 0.35


@pytest.mark.parametrize("hours", [20, 48, 200])
def test_a_standstill_may_go_on_and_a_path_restarts_once(trained, hours):
    data = table(np.full(36, 11.0))
    stop(data, hours, 11.0)
    run = predicted(trained, data)
    site = run.site()
    assert codes(run)["standstill"] == "warning"
    assert site.quantiles[:3, 9].max() < 0.05 * CAPACITY
    assert site.quantiles[-1, -1] > 0.3 * CAPACITY
    if hours > 24:  # Before that the fits see the zeros, and have stops of their own.
        is_stopped = site.paths == 0
        assert (np.diff(is_stopped.astype(int)) > 0).any(axis=1).mean() < 0.05
        assert is_stopped[:, -1].mean() == pytest.approx((1 + 24 / (6 + hours)) ** -1.6, abs=0.06)


def test_a_calm_and_a_stated_outage_are_no_standstill(trained, tmp_path):
    calm, down = table(np.full(36, 11.0)), table(np.full(36, 11.0))
    stop(calm, 30, 1.5)
    stop(down, 30, 11.0)
    outage = pd.DataFrame({"start": TIMES[[HOURS - 30]], "end": TIMES[[HOURS]], "available_mw": 0})
    outage.to_csv(tmp_path / "outages.csv", index=False)
    for run in (
        predicted(trained, calm),
        predicted(trained, down, outages=tmp_path / "outages.csv"),
    ):
        assert "standstill" not in codes(run)
        assert run.site().quantiles[-1, 0] > 0


@pytest.mark.parametrize("hours", [72, 250])
def test_a_baseline_that_stands_in_knows_of_a_standstill(hours):
    power = table()["power"].dropna()
    power.iloc[-hours:] = 0
    run = mqrlr.forecast(power, model="persistence", **QUICK)
    assert {"standstill", "fallback"} <= codes(run).keys()
    assert run.site().quantiles[0, 9] == 0


def test_a_fall_in_output_is_followed_within_two_days_and_so_is_its_end(trained):
    def forecast(start, end):
        data = table(np.full(36, 11.0))
        data.iloc[HOURS - 96 : HOURS] = table().iloc[312:408].to_numpy()
        data.iloc[HOURS - start : HOURS - end, 0] *= 0.3
        return predicted(trained, data)

    usual, slumped, recovered = forecast(0, 0), forecast(48, 0), forecast(96, 24)
    assert codes(slumped)["derating"] == "warning"
    assert slumped.site().quantiles[5, 9] < 0.5 * usual.site().quantiles[5, 9]
    assert recovered.site().mean == pytest.approx(usual.site().mean, rel=0.2)
