import numpy as np
import pandas as pd
import pytest
from farms import CAPACITY, HOURLY, SMALL, farm, fitted, history_of, windy_table

import mqrlr
from mqrlr.models.plus.learner import Learner
from mqrlr.regression.solver import highs

WEATHER = SMALL | {"column": "power", "capacity": CAPACITY, "weather": "u100,v100", "horizon": 12}


def median_error(run, table):
    site = run.site()
    return np.abs(site.quantiles[:, 2] - table["power"][site.valid_times]).mean()


@pytest.fixture(scope="module")
def table():
    return windy_table()


def test_weather_forecasts_cut_the_error(table):
    at = table.index[650]
    informed = mqrlr.forecast(table, at=at, **WEATHER)
    blind = mqrlr.forecast(table, at=at, **WEATHER | {"weather": ()})
    assert informed.status == "ok"
    assert median_error(informed, table) < 0.4 * median_error(blind, table)


def test_weather_that_the_forecasts_foresee_is_no_shared_error(table):
    """Two farms follow one wind forecast, each with noise of its own."""
    speed, rng = np.hypot(table["u100"], table["v100"]), np.random.default_rng(0)
    farms = {x: table.assign(power=2 * speed + rng.normal(5, 1, len(table))) for x in "ab"}
    long = pd.concat(farms, names=["site"]).reset_index()

    def correlation(model):
        options = WEATHER | {"site_column": "site", "model": model, "scenarios": 1000}
        run = mqrlr.forecast(long, at=table.index[650], **options)
        return np.corrcoef([site.paths[:, 0] for site in run.sites.values()])[0, 1]

    assert abs(correlation("mqr-lr-plus")) < 0.2
    assert correlation("mqr-b1") > 0.7


def test_fitting_the_bands_on_threads_changes_no_number(table):
    one, three = (mqrlr.forecast(table, at=table.index[650], workers=n, **WEATHER) for n in (1, 3))
    pd.testing.assert_frame_equal(one.scenarios, three.scenarios, check_exact=True)
    assert one.manifest["counts"] == three.manifest["counts"]


def test_it_works_with_no_recent_power_at_all(table):
    silent = table.assign(power=table["power"].iloc[:450])
    run = mqrlr.forecast(silent, at=table.index[680], **WEATHER)
    assert run.manifest["sites"]["power"]["model"] == "mqr-lr-plus"
    assert (run.status, run.manifest["data_age_hours"]) == ("degraded", 230)
    assert median_error(run, table) < 3


def test_missing_future_weather_degrades_visibly(table):
    run = mqrlr.forecast(table.iloc[:655], at=table.index[650], **WEATHER)
    assert run.status == "degraded"
    assert "7 of the 12 hours have no weather forecast" in run.manifest["reason"]
    widths = np.ptp(run.site().quantiles, axis=1)
    assert widths[5:].mean() > 2 * widths[:5].mean()


def test_forecasts_issued_later_change_nothing(table, tmp_path):
    at = table.index[648]
    issues = [
        table[["u100", "v100"]].iloc[start : start + 36].assign(issued=table.index[start])
        for start in range(0, len(table), 12)
    ]

    def quantiles(rows):
        rows.to_csv(tmp_path / "weather.csv")
        options = {"weather_file": tmp_path / "weather.csv", "weather_issue_column": "issued"}
        return mqrlr.forecast(table[["power"]], at=at, **WEATHER, **options).site().quantiles

    honest = pd.concat(issues)
    later, newest = (honest["issued"] > at).to_numpy(), (honest["issued"] == at).to_numpy()
    expected = quantiles(honest)
    assert (quantiles(honest.assign(u100=np.where(later, 99, honest["u100"]))) == expected).all()
    assert (quantiles(honest.assign(u100=np.where(newest, 99, honest["u100"]))) != expected).any()


def test_the_configuration_chooses_the_covariates():
    history = history_of(farm(400))
    chosen = fitted("mqr-lr-plus", history, steps=1, covariates=("lags", "splines"))
    names = chosen.coefficients(history).names
    assert names[:3] == ["lag 1", "lag 2", "lag 3"]
    assert not any("daily" in name or "learned" in name for name in names)


def test_the_learner_cannot_pass_off_memory_as_skill():
    rng = np.random.default_rng(0)
    values, share = rng.normal(size=(60, 8)).repeat(48, 0), rng.uniform(size=60).repeat(48)
    settings = {"half_life": 1e9, "ridge": 10, "min_samples_leaf": 5, "block_rows": 48}
    learner, learned = Learner.fit(values, share, np.arange(len(share)), **settings)
    as_if_new = learner.predict(values, np.full(len(share), 10**6))
    assert np.corrcoef(as_if_new["learned forecast"], share)[0, 1] > 0.9
    assert np.corrcoef(learned["learned forecast"], share)[0, 1] < 0.35


@pytest.mark.parametrize("zone", ["6", "8"])
def test_neighbours_that_share_a_weather_cell_need_no_fallback(real_data, zone, monkeypatch):
    """GEFCom's zones 4 and 5, and 7 and 8, have the same forecasts: 17 columns are redundant."""
    monkeypatch.setattr(highs, "solve_with_highs", lambda *_: pytest.fail("HiGHS takes minutes."))
    sites = mqrlr.read(
        real_data / "gefcom2014_wind.csv.gz",
        column="power",
        site_column="zone",
        capacity=1,
        weather="u100,v100,u10,v10",
        neighbour=[str(number) for number in range(1, 11)],
    ).sites
    history = sites[int(zone) - 1].history(HOURLY.index(pd.Timestamp("2013-01-01")))
    covariates = ("weather", "harmonics", "learned")
    model = fitted("mqr-lr-plus", history, steps=1, window=720, covariates=covariates)
    assert model.counts["solves"] >= 3
