"""Solar plants and hybrids in every model and job, on simulated readings."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest
from farms import SMALL, farm
from solar_farms import PLACE, SOLAR, is_night, sunny_table, without_the_last

import mqrlr
from mqrlr.feed import migrate
from mqrlr.models.clear_sky import ClearSky
from mqrlr.models.registry import MODELS
from mqrlr.scenarios.steps_copula import StepsCopula

TABLE = sunny_table()
QUICK = SOLAR | {"window": 360, "lags": 6, "workers": 1, "scenarios": 300}


def fitted_sky(power, **options):
    (site,) = mqrlr.read(power, **SOLAR | options).sites
    return ClearSky.fit(site.history(site.end)), site.history(site.end)


def codes(run):
    return {notice.code for notice in run.notices if notice.degrades}


@pytest.fixture(scope="module")
def trained():
    return mqrlr.train(TABLE[: 24 * 36], weather="ghi", horizon=24, **QUICK)


@pytest.mark.parametrize(("tilt", "azimuth"), [(35, 180), (20, 130), (45, 235)])
def test_the_geometry_is_learned(tilt, azimuth):
    panels = fitted_sky(sunny_table(120, tilt=tilt, azimuth=azimuth)["power"])[0].panels
    assert (panels.tracking, panels.inverter_limit_mw) == ("fixed", None)
    assert (panels.tilt, panels.azimuth) == pytest.approx((tilt, azimuth), abs=10)
    assert panels.peak_mw == pytest.approx(18, rel=0.08)


def test_a_tracker_and_an_inverters_limit_are_learned_and_what_is_stated_is_kept():
    power = sunny_table(step="15min", tilt=None, limit=13)["power"]
    panels = fitted_sky(power, step="15min")[0].panels
    assert (panels.tracking, panels.inverter_limit_mw) == ("single-axis", pytest.approx(13))
    stated = fitted_sky(power, tilt=12, azimuth=170)[0].panels
    assert (stated.tilt, stated.azimuth, stated.tracking) == (12, 170, "fixed")


def new_plant(at="2025-03-20T00:00Z", **options):
    return mqrlr.forecast(at=at, horizon=24, **QUICK | options)


def test_a_trackers_tilt_and_azimuth_are_those_of_its_axis():
    level, south, east = (
        new_plant("2025-01-10T00:00Z", tracking="single-axis", **axis).site().mean
        for axis in ({}, {"tilt": 30, "azimuth": 180}, {"tilt": 0, "azimuth": 90})
    )
    assert south[11] > 1.6 * level[11]
    assert east[11] > 1.3 * level[11]


def test_a_stored_tracker_without_an_altitude_keeps_its_sky():
    sky, history = fitted_sky(TABLE["power"], tracking="single-axis")
    state = sky.state()
    del state["panels"]["altitude"]
    state["panels"]["tilt"] = 39
    stored = {"format_version": 1, "model": "persistence", "state": {"clear_sky": state}}
    state = migrate.model_fields(stored)["state"]["clear_sky"]
    at_sea = replace(sky, panels=replace(sky.panels, altitude=0.0))
    old, new = (x.to_index(history).power for x in (ClearSky.from_state(state), at_sea))
    np.testing.assert_array_equal(old, new)


def test_a_high_plant_has_a_brighter_sky():
    places = [pvlib.location.Location(-22.5, longitude) for longitude in (-68.6, -70.6)]
    high, low = (new_plant(latitude=-22.5, longitude=x.longitude, tilt=0) for x in places)
    noon = pd.DatetimeIndex(["2025-03-20T16:30Z"])
    above, below = (x.get_clearsky(noon, linke_turbidity=3)["ghi"].iloc[0] for x in places)
    assert above / below > 1.1
    # A low quantile, since the capacity cuts off the high ones.
    ratio = high.site().quantiles[16, 4] / low.site().quantiles[16, 4]
    assert ratio == pytest.approx(above / below, abs=0.03)


@pytest.mark.parametrize(
    ("latitude", "azimuth", "is_told"),
    [(48, 0, True), (-33, 170, True), (-33, 0, False), (5, 0, False)],
)
def test_panels_that_face_the_pole_are_told(latitude, azimuth, is_told):
    assert ("sun-disagrees" in codes(new_plant(latitude=latitude, azimuth=azimuth))) == is_told


@pytest.mark.parametrize("faces", [0, 180])
def test_readings_overrule_an_azimuth_that_was_counted_from_the_south(faces):
    power = sunny_table(20, azimuth=faces)["power"]
    run = mqrlr.forecast(power, tilt=30, azimuth=0, model="climatology", **QUICK | {"window": 240})
    assert run.manifest["sites"]["power"]["plant"]["azimuth"] == faces
    assert ("sun-disagrees" in codes(run)) == (faces == 180)


WINTER = sunny_table(12, start="2025-02-01")
NIGHT = (np.arange(288) >= 240) & (np.arange(288) < 245)


def in_winter(at=240, power=WINTER["power"], **weather):
    table = WINTER.assign(power=power, **{"temperature_2m": -5.0} | weather)
    return mqrlr.forecast(
        table, weather=list(table)[1:], at=WINTER.index[at], horizon=24, **QUICK | {"window": 720}
    )


@pytest.mark.parametrize(
    "snow",
    [
        {"snow_depth": 0.04 * NIGHT.cumsum()},
        {"Schneehöhe": 4.0 * NIGHT.cumsum()},
        {"snowfall (cm)": 4.0 * NIGHT},
        {"sf": 0.004 * NIGHT},
        {"precipitation": 4.0 * NIGHT},
    ],
    ids=lambda snow: next(iter(snow)),
)
def test_a_first_snow_widens_the_forecast_downwards(snow):
    usual, run = in_winter().site(), in_winter(**snow)
    site = run.site()
    assert "snow" in {x.code for x in run.notices}
    assert site.quantiles[:, 4].sum() == 0
    assert site.quantiles[11, -1] > usual.quantiles[11, 9]
    assert site.paths[:, 11].mean() == pytest.approx(site.quantiles[11].mean(), rel=0.15)
    assert np.mean(site.paths[:, 9:14].sum(axis=1) == 0) > 0.3


def test_rain_a_thaw_and_clear_readings_cost_little():
    early = 0.04 * np.roll(NIGHT, -48).cumsum()
    thaw = np.where(np.arange(288) < 200, -5.0, 8.0)
    usual = in_winter().site().mean.sum()
    for run in (
        in_winter(precipitation=4.0 * NIGHT, temperature_2m=5.0),
        in_winter(snow_depth=early),
        in_winter(snow_probability=80.0 * NIGHT, precipitation_probability=80.0 * NIGHT),
    ):
        assert run.site().mean.sum() == pytest.approx(usual, rel=0.03)
        assert "snow" not in {x.code for x in run.notices}
    unread = WINTER["power"][:190]
    frozen, thawed = (
        in_winter(power=unread, snow_depth=early, temperature_2m=x) for x in (-9, thaw)
    )
    assert frozen.site().mean.sum() < 0.7 * thawed.site().mean.sum()


def test_a_plant_that_grows_keeps_its_index():
    power = sunny_table(240, start="2025-02-15")["power"] * np.linspace(0.4, 1, 240 * 24)
    sky, history = fitted_sky(power, tilt=30, azimuth=180)
    early, late = (np.nanquantile(x, 0.8) for x in np.split(sky.to_index(history).power, 4)[::3])
    assert early / late == pytest.approx(1, abs=0.2)


def test_the_index_leads_back_to_the_readings():
    sky, history = fitted_sky(TABLE["power"])
    index = np.nan_to_num(sky.to_index(history).power[-48:])
    made = mqrlr.Prediction(index[:, None], index[None])
    back = sky.in_megawatts(made, history.until(history.issue - 48)).paths[0]
    assert back == pytest.approx(history.power[-48:], abs=1e-9)


def test_nights_do_not_dilute_the_copula():
    lags = np.abs(np.subtract.outer(np.arange(24), np.arange(24)))
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(24), 0.8**lags, 2400)
    errors[(np.arange(2400)[:, None] + np.arange(24)) % 24 >= 10] = np.nan
    assert StepsCopula.estimate(errors).correlation[0, :6] == pytest.approx(
        0.8 ** lags[0, :6], abs=0.05
    )


@pytest.mark.parametrize(
    "model", [pytest.param(x, marks=[pytest.mark.heavy] * ("gas" in x)) for x in MODELS]
)
@pytest.mark.parametrize("hour", [2, 11])
def test_every_model_is_zero_at_night_and_follows_the_sun(model, hour):
    penalties = {"lam": 1, "gamma": 0.1}
    run = mqrlr.forecast(
        TABLE["power"][: 24 * 30 + hour], model=model, horizon=30, **QUICK, **penalties
    )
    site = run.site()
    night = is_night(site.valid_times)
    assert run.status == "ok"
    assert not site.quantiles[night].any()
    assert not site.paths[:, night].any()
    assert site.quantiles[site.valid_times.hour == 11, -1].min() > 3
    assert site.quantiles[site.valid_times.hour == 18, -1].max() < 3


def test_the_weather_is_used_and_the_manifest_has_the_panels(trained, tmp_path):
    trained.save(tmp_path / "model")
    losses = {}
    for name, options in {
        "ours": {"trained": tmp_path / "model"},
        "blind": QUICK | {"model": "climatology"},
    }.items():
        data = TABLE if name == "ours" else TABLE["power"]
        runs = list(mqrlr.replay(data, TABLE.index[24 * 36 :: 24], horizon=24, **options))
        errors = [x.site().mean - TABLE["power"][x.site().valid_times] for x in runs]
        losses[name] = np.abs(errors).mean()
        assert not any(map(codes, runs))
        assert runs[0].manifest["sites"]["power"]["plant"]["tilt"] == pytest.approx(30, abs=15)
    assert losses["ours"] < 0.7 * losses["blind"]


def test_a_model_of_another_technology_is_refused(trained):
    with pytest.raises(mqrlr.InputError, match="--technology solar, not wind"):
        trained.predict(without_the_last(TABLE, 24), technology="wind")


def test_a_logger_that_sleeps_at_night_is_not_late_and_one_that_has_died_is(trained):
    data = TABLE.assign(power=TABLE["power"].mask(TABLE["power"] < 0.05))
    at = TABLE.index[24 * 40 + 3]
    assert not codes(trained.predict(data, at=at))
    data.loc[at - pd.Timedelta("16h") : at, "power"] = np.nan
    assert "data-late" in codes(trained.predict(data, at=at))


def test_snow_is_followed(trained):
    data, at = TABLE.copy(), TABLE.index[24 * 43]
    usual = trained.predict(data, at=at).site().mean.sum()
    for share, code in ((0.2, "derating"), (0, "standstill")):
        data["power"] = TABLE["power"].mask(
            TABLE.index[24 * 40] <= TABLE.index, share * TABLE["power"]
        )
        run = trained.predict(data, at=at)
        assert code in codes(run)
        assert run.site().mean.sum() < 0.6 * usual
        assert run.site().paths.sum(axis=1).max() > 0.7 * usual  # It may slide off.


@pytest.mark.parametrize("has_weather", [False, True])
def test_a_new_plant_is_forecast_from_its_place_and_size(tmp_path, has_weather):
    TABLE["ghi"].to_csv(tmp_path / "weather.csv")
    weather = {"weather_file": tmp_path / "weather.csv"} if has_weather else {}
    run = mqrlr.forecast(at=TABLE.index[24], horizon="10d", **QUICK, **weather)
    site = run.site()
    power = TABLE["power"][site.valid_times].to_numpy()
    inside = (site.quantiles[:, 0] <= power) & (power <= site.quantiles[:, -1])
    assert codes(run) == {"generic-curve"}
    assert inside[power > 1].mean() > 0.8
    assert not site.paths[:, is_night(site.valid_times)].any()


def test_a_comparison_scores_lit_steps_alone():
    options = SOLAR | SMALL | {"protocol": "quick", "horizons": 1, "workers": 1}
    table = mqrlr.compare(TABLE["power"], models="persistence,climatology", **options).forecasts()
    scored = pd.DatetimeIndex(table.dropna(subset="observed_mw")["valid_time"].unique())
    assert len(scored) > 50
    assert not is_night(scored).any()


def mixed_fleet():
    """The wind is high when the sun is hidden."""
    index = fitted_sky(TABLE["power"])
    dull = 20 - index[0].to_index(index[1]).filled.bridged
    wind = (0.3 * farm(len(TABLE)).to_numpy() + 1.5 * dull).clip(0, 50)
    return pd.DataFrame({"wind": wind, "sun": TABLE["power"]}, TABLE.index)


FLEET = PLACE | {"column": ["wind", "sun"], "capacity": [50, 20], "technology": {"sun": "solar"}}


def test_wind_and_sun_are_coupled_as_their_errors_and_share_a_connection():
    options = FLEET | SMALL | {"model": "persistence", "horizon": 24, "workers": 1}
    wind, sun = mqrlr.forecast(mixed_fleet(), **options).sites.values()
    assert np.corrcoef(wind.paths[:, 11], sun.paths[:, 11])[0, 1] < -0.2
    limited = mqrlr.forecast(mixed_fleet(), connection_limit=30, **options)
    assert limited.total.paths.max() == pytest.approx(30)
    assert not limited.site("sun").paths[:, is_night(sun.valid_times)].any()


def test_a_missing_solar_site_is_bid_with_its_nights(tmp_path):
    options = FLEET | SMALL | {"model": "persistence", "day_ahead": "UTC", "gate": "11:00"}
    fleet, feed = mixed_fleet(), tmp_path / "feed"
    fleet[: 24 * 40 + 9].to_csv(path := tmp_path / "fleet.csv")
    mqrlr.forecast(path, out=feed, workers=1, **options)
    fleet[: 24 * 42 + 9].drop(columns="sun").to_csv(path)
    sun = mqrlr.forecast(path, out=feed, workers=1, **options).bid.site("sun")
    assert not sun.paths[:, is_night(sun.valid_times)].any()
    assert 5 < sun.mean[sun.valid_times.hour == 11][-1] < 18


@pytest.mark.parametrize("has_weather", [False, True])
def test_one_meter_for_both_has_wind_at_night_and_sun_by_day(has_weather):
    wind = farm(len(TABLE)).to_numpy() / 5
    table = TABLE.assign(power=TABLE["power"] + wind, ws100=3 + wind)
    data = without_the_last(table, 24) if has_weather else table["power"][:-24]
    options = QUICK | {"technology": "hybrid", "capacity": 30, "weather": "ws100,ghi" * has_weather}
    run = mqrlr.forecast(data, horizon=24, **options)
    mean = run.site().mean
    assert run.status == "ok"
    assert 0 < mean[22] < mean[11] - 3
    if has_weather:
        assert np.abs(mean - table["power"][-24:]).mean() < 1.5


def test_shade_that_comes_after_the_training_is_calibrated_where_it_falls(trained):
    table = sunny_table(60)
    is_early = table.index.hour.isin([3, 4, 5]) & (table.index >= TABLE.index[24 * 36])
    shaded = table.assign(power=table["power"].mask(is_early, 0.3 * table["power"]))
    at = table.index[-24]
    usual, run = (trained.predict(x, at=at).site().median for x in (table, shaded))
    assert run[4] < 0.65 * usual[4]
    assert run[9:15].sum() == pytest.approx(usual[9:15].sum(), rel=0.05)
