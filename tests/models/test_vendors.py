import numpy as np
import pandas as pd
import pytest
from desk import codes
from farms import CAPACITY, SMALL, farm

import mqrlr
from mqrlr.io.simulated import SIMULATED_PEAK, SIMULATED_PLACE, simulate_solar

POWER = farm(24 * 40)
AT, HOUR = POWER.index[24 * 38 + 10], pd.Timedelta("1h")
OPTIONS = SMALL | {"capacity": CAPACITY, "horizon": 12, "max_gap_hours": 0, "workers": 1}


def forecasts(power=POWER, error=2.0, seed=0, bias=0.8):
    """Issued at 06:00 for the next 30 hours."""
    rng, rows = np.random.default_rng(seed), []
    for issue in power.index[power.index.hour == 6]:
        coming = power[issue : issue + 29 * HOUR]
        values = bias * coming + rng.normal(0, error, len(coming)) * (coming > 0)
        rows.append(pd.DataFrame({"issue_time": issue, "power_mw": values.clip(0)}))
    return pd.concat(rows).rename_axis("valid_time").reset_index()


def error_of(run, power=POWER):
    site = run.site()
    return np.abs(site.quantiles[:, 2] - power[site.valid_times]).mean()


@pytest.fixture(scope="module")
def vendors():
    spread = {0.1: -4, 0.5: 0, 0.9: 4}
    table = forecasts(error=3, seed=1, bias=1)
    levels = [table.assign(quantile=k, power_mw=table["power_mw"] + x) for k, x in spread.items()]
    return {"point": forecasts(), "levels": pd.concat(levels)}


@pytest.fixture(scope="module")
def trained(vendors):
    return mqrlr.train(POWER, at=AT, vendor=vendors, **OPTIONS)


@pytest.fixture(scope="module")
def blind(trained):
    return trained.predict(POWER, at=AT, vendor={})


def test_vendors_cut_the_error_and_their_bias_is_learned(trained, blind):
    run = trained.predict(POWER, at=AT)
    assert run.status == "ok"
    assert error_of(run) < min(0.5 * error_of(blind), 2)


def test_one_that_is_late_or_absent_falls_back_with_a_notice(trained, vendors, blind):
    point = vendors["point"]
    late = point[point["issue_time"] < AT - 6 * HOUR]
    for given in ({"point": late, "levels": vendors["levels"]}, {"levels": vendors["levels"]}):
        run = trained.predict(POWER, at=AT, vendor=given)
        assert codes(run) == {"vendor-missing"}
        assert "'point'" in run.manifest["reason"]
        assert error_of(run) < 0.7 * error_of(blind)
    assert codes(blind) == {"vendor-missing"}


def test_a_forecast_issued_later_is_not_seen(trained, vendors):
    later = forecasts().query("issue_time == issue_time.max()").assign(issue_time=AT + HOUR)
    more = vendors | {"point": pd.concat([vendors["point"], later.assign(power_mw=0.0)])}
    runs = [trained.predict(POWER, at=AT, vendor=x) for x in (vendors, more)]
    np.testing.assert_array_equal(*(run.site().paths for run in runs))


def test_a_stored_model_keeps_its_vendors(trained, vendors, tmp_path):
    trained.save(tmp_path)
    run = mqrlr.load_model(tmp_path).predict(POWER, at=AT, vendor=vendors)
    np.testing.assert_array_equal(run.site().paths, trained.predict(POWER, at=AT).site().paths)


@pytest.mark.parametrize("model", ["mqr-lr-plus", "persistence"])
def test_a_vendor_without_effect_is_never_ok(model):
    newest = forecasts().tail(120)
    run = mqrlr.forecast(POWER, at=AT, model=model, vendor={"new": newest}, **OPTIONS)
    assert codes(run) == {"vendor-unused"}


def test_a_file_that_fails_stops_a_first_run_and_no_later_one(tmp_path):
    path = tmp_path / "acme.csv"
    options = OPTIONS | {"model": "persistence", "vendor": f"acme={path}", "out": tmp_path / "feed"}
    forecasts().eval("power_mw = 1000 * power_mw").to_csv(path, index=False)
    with pytest.raises(mqrlr.InputError, match="in MW"):
        mqrlr.forecast(POWER, at=AT, **options)
    forecasts().to_csv(path, index=False)
    mqrlr.forecast(POWER, at=AT, **options)
    path.unlink()
    assert codes(mqrlr.forecast(POWER, at=AT + HOUR, **options)) == {"vendor-missing"}


@pytest.mark.heavy
def test_a_solar_plant_takes_a_vendor_in_megawatts():
    power = simulate_solar(pd.Timestamp("2025-06-20", tz="UTC"), days=45)[0].resample("h").mean()
    options = OPTIONS | SIMULATED_PLACE._asdict() | {"technology": "solar"}
    options |= {"capacity": SIMULATED_PEAK, "at": "2025-06-17T07:00", "horizon": 20}
    run = mqrlr.forecast(power, vendor={"acme": forecasts(power, 0.1)}, **options)
    assert error_of(run, power) < 0.01 * SIMULATED_PEAK
    assert not run.site().paths[:, -4:].any()


def test_a_vendors_new_forecast_is_told_as_new_weather(trained, vendors, tmp_path):
    today = vendors["point"].loc[lambda rows: rows["issue_time"] == AT - 4 * HOUR]
    calmer = today.assign(issue_time=AT + HOUR, power_mw=today["power_mw"] / 3)
    given = vendors | {"point": pd.concat([vendors["point"], calmer])}
    for at in (AT, AT + HOUR):
        run = trained.predict(POWER, at=at, vendor=given, out=tmp_path)
    change = run.changes[["weather_mw", "change_mw"]].sum()
    assert change["weather_mw"] == pytest.approx(change["change_mw"], rel=0.3)


def test_a_vendor_that_cannot_be_bettered_keeps_its_forecast_as_the_median():
    theirs = farm(24 * 40).clip(8, CAPACITY - 8)
    power = theirs + np.random.default_rng(0).uniform(-8, 8, len(theirs))
    vendor = {"acme": forecasts(theirs, error=0, bias=1)}
    site = mqrlr.forecast(power, at=AT, vendor=vendor, **OPTIONS).site()
    assert np.abs(site.quantiles[:, 2] - theirs[site.valid_times]).mean() < 0.8


def test_a_vendor_without_a_past_is_taken_at_its_word():
    newest = forecasts().tail(120)
    run = mqrlr.forecast(POWER, at=AT, vendor={"new": newest}, **OPTIONS)
    site, today = run.site(), newest[newest["issue_time"] == AT - 4 * HOUR].set_index("valid_time")
    assert "as it stands" in run.manifest["reason"]
    assert site.quantiles[-1, 2] == pytest.approx(today["power_mw"][site.valid_times[-1]], abs=1)
    assert site.quantiles[-1, -1] - site.quantiles[-1, 0] > 0.1 * CAPACITY
