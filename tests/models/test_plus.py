import numpy as np
import pandas as pd
import pytest
from farms import CAPACITY, HOURLY, SMALL, farm, fine_farm, fitted, history_of, windy_table

import mqrlr
from mqrlr.models.trees.learner import Learner, LearnerSettings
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


@pytest.mark.heavy
@pytest.mark.parametrize(("days", "informed"), [(65, "weather"), (29, "vendor")])
def test_what_the_forecasts_foresee_is_no_shared_error(days, informed):
    """Two farms follow one wind forecast, each with noise of its own."""
    table, rng = windy_table(24 * days), np.random.default_rng(0)
    foreseen = 2 * np.hypot(table["u100"], table["v100"])
    farms = {x: table.assign(power=foreseen + rng.normal(5, 1, len(table))) for x in "ab"}
    long = pd.concat(farms, names=["site"]).reset_index()
    options = WEATHER | {"site_column": "site", "scenarios": 1000, "horizon": 1, "max_gap_hours": 0}
    if informed == "vendor":
        rows = {"site": long["site"], "valid_time": long["time"], "power_mw": [*foreseen] * 2}
        rows["issue_time"] = long["time"].dt.floor("D") - pd.Timedelta("12h")
        options |= {"weather": None, "vendor": {"theirs": pd.DataFrame(rows)}}

    def correlation(model):
        run = mqrlr.forecast(long, at=table.index[-30], model=model, **options)
        return np.corrcoef([site.paths[:, 0] for site in run.sites.values()])[0, 1]

    assert abs(correlation("mqr-lr-plus")) < 0.2
    assert correlation("persistence") > 0.7


@pytest.mark.heavy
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
    assert widths[8:].mean() > 2 * widths[:5].mean()


@pytest.mark.heavy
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


def test_a_run_fresher_than_any_in_training_shrinks_no_forecast(table):
    """As from Open-Meteo, whose past is what was forecast whole days before."""
    at, wind = table.index[650], table[["u100", "v100"]].rename_axis("valid_time").reset_index()
    past = [
        wind.assign(issue_time=wind["valid_time"] - pd.Timedelta(hours=x)) for x in (25, 49, 73)
    ]
    fresh = wind[650:].assign(issue_time=at)
    options = WEATHER | {"at": at, "horizon": 24}
    old, new = (
        mqrlr.forecast(table[["power"]], weather_file=pd.concat(runs), **options)
        for runs in (past, [*past, fresh])
    )
    assert new.site().median == pytest.approx(old.site().median, abs=1)


def test_a_gap_in_the_weather_makes_no_ramp():
    hours = np.arange(700)
    speed = 8 + 3 * np.sin(hours / 9) + 2 * np.sin(hours / 23)
    smooth = windy_table().assign(u100=speed, v100=0.0, power=4 * speed - 8 + np.cos(hours))
    holed = smooth.copy()
    holed.iloc[651:660, 1:] = np.nan
    whole, run = (mqrlr.forecast(x, at=smooth.index[650], **WEATHER) for x in (smooth, holed))
    assert "9 of the 12 hours have no weather" in run.manifest["reason"]
    assert run.site().median == pytest.approx(whole.site().median, abs=3)


def test_another_provider_stands_in_for_one_that_stops(table, tmp_path):
    table[["u100", "v100"]].iloc[:650].to_csv(tmp_path / "a.csv")
    (0.7 * np.hypot(table["u100"], table["v100"])).rename("ws10").to_csv(tmp_path / "b.csv")
    options = WEATHER | {"weather": (), "weather_file": [tmp_path / "a.csv", tmp_path / "b.csv"]}
    run = mqrlr.forecast(table["power"], at=table.index[650], **options)
    assert "has stopped" in run.manifest["reason"]
    assert median_error(run, table) < 3


@pytest.mark.parametrize("left", [None, "", "time,u100,v100\n"], ids=["gone", "empty", "header"])
@pytest.mark.heavy
def test_a_running_feed_outlives_its_only_weather_file(table, tmp_path, left):
    table[["u100", "v100"]].to_csv(path := tmp_path / "a.csv")
    options = WEATHER | {"weather": (), "weather_file": path, "out": tmp_path / "feed"}
    trained = mqrlr.train(table["power"], at=table.index[650], **options | {"out": tmp_path / "m"})
    assert trained.predict(table["power"], at=table.index[650], out=options["out"]).status == "ok"
    path.unlink() if left is None else path.write_text(left)
    for given in ({}, {"trained": tmp_path / "m"}):
        run = mqrlr.forecast(table["power"], at=table.index[651], **options | given)
        assert run.status == "degraded"
        assert "a.csv is left out" in run.manifest["reason"]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.heavy
def test_a_running_feed_keeps_a_site_that_its_weather_file_drops(tmp_path, suffix):
    table = windy_table(24 * 40)  # Long enough for Parquet's weather to be read in part.
    long = pd.concat(dict.fromkeys("ab", table), names=["site"]).reset_index()
    power, weather = tmp_path / f"power.{suffix}", tmp_path / f"weather.{suffix}"

    def write(rows, path):
        getattr(rows, f"to_{suffix}")(path, index=False)

    write(long[["site", "time", "power"]], power)
    write(long.drop(columns="power"), weather)
    options = WEATHER | {"weather": (), "weather_file": weather, "site_column": "site"}
    options |= {"out": tmp_path / "feed"}
    assert mqrlr.forecast(power, at=table.index[-20], **options).status == "ok"
    write(long.drop(columns="power").query("site == 'a'"), weather)
    run = mqrlr.forecast(power, at=table.index[-19], **options)
    statuses = {name: site["status"] for name, site in run.manifest["sites"].items()}
    assert statuses == {"a": "ok", "b": "degraded"}
    assert "no rows for the site 'b'" in run.manifest["reason"]


def test_leads_beyond_those_of_training_widen_towards_climatology(table, tmp_path):
    runs = [
        table[["u100", "v100"]]
        .iloc[start : start + (240 if start == 456 else 72)]
        .assign(run=table.index[start])
        for start in range(0, 457, 24)
    ]
    pd.concat(runs).to_csv(tmp_path / "runs.csv")
    options = WEATHER | {"weather_file": tmp_path / "runs.csv", "horizon": 240}
    run = mqrlr.forecast(table["power"], at=table.index[456], **options)
    widths, climate = (
        np.ptp(run.site().quantiles, axis=1),
        np.ptp(table["power"].quantile([0.05, 0.95])),
    )
    assert "beyond the 72 h" in run.manifest["reason"]
    assert widths[48:72].mean() < 0.5 * climate
    assert widths[-24:].mean() == pytest.approx(climate, rel=0.2)
    timeless = mqrlr.forecast(table, at=table.index[456], **WEATHER | {"horizon": 240})
    assert np.ptp(timeless.site().quantiles, axis=1)[-24:].mean() < 0.5 * climate


def test_a_new_farm_starts_from_a_generic_curve_and_learns_its_own(table, tmp_path):
    table[["u100", "v100"]].to_csv(tmp_path / "weather.csv")
    options = {
        "capacity": CAPACITY,
        "weather_file": tmp_path / "weather.csv",
        "at": table.index[300],
    }
    first_day = mqrlr.forecast(horizon=300, **options)
    later = mqrlr.forecast(table["power"][100:], horizon=300, **options)
    assert "generic farm curve" in first_day.manifest["reason"]
    errors = [
        np.abs(x.site().median - table["power"].iloc[300:600]).mean() for x in (first_day, later)
    ]
    assert errors[1] < 0.8 * errors[0] < 6
    inside = first_day.site().quantiles[:, [0, -1]] - table["power"].to_numpy()[300:600, None]
    assert np.mean(inside.prod(axis=1) <= 0) > 0.85


@pytest.mark.parametrize("trained", [1000, 1250], ids=["after training", "before"])
def test_a_lasting_change_of_level_is_noticed_and_followed(trained):
    table = windy_table(1300)
    table.iloc[1100:, 0] *= 0.5
    run = mqrlr.train(table, at=table.index[trained], **WEATHER).predict(
        table, at=table.index[1270]
    )
    assert "has been 50% of the usual" in run.manifest["reason"]
    assert median_error(run, table) < 2


def test_an_hourly_forecast_knows_where_the_hour_ended():
    quarters = fine_farm(30)

    def median(last_hour):
        quarters.iloc[-4:] = last_hour
        return mqrlr.forecast(quarters, capacity=CAPACITY, horizon=1, **SMALL).site().median[0]

    assert median([21, 23, 27, 29]) > median([29, 27, 23, 21]) + 3


def test_the_configuration_chooses_the_covariates():
    history = history_of(farm(400))
    chosen = fitted("mqr-lr-plus", history, steps=1, covariates=("lags", "splines"))
    names = chosen.coefficients(history).names
    assert names[:3] == ["lag 1", "lag 2 less lag 1", "lag 3 less lag 1"]
    assert not any("daily" in name or "learned" in name for name in names)


def test_the_learner_cannot_pass_off_memory_as_skill():
    rng = np.random.default_rng(0)
    values, share = rng.normal(size=(60, 8)).repeat(48, 0), rng.uniform(size=60).repeat(48)
    learner = Learner.fit(
        values, share, np.arange(len(share)), LearnerSettings(1e9, 48, 10, 5, 9000)
    )
    learned = learner.predict(values, np.arange(len(share))).columns
    as_if_new = learner.predict(values, np.full(len(share), 10**6)).columns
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
