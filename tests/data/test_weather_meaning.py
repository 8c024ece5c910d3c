"""Which column is the hub's wind, what its stamps mark, and which rows are the site's."""

import numpy as np
import pandas as pd
import pytest
from farms import CAPACITY, FIRST_HOUR, windy_table

import mqrlr
from mqrlr.core.variable import Quantity
from mqrlr.data.weather.agreement import disagreements
from mqrlr.data.weather.headers import variables_of

TABLE = windy_table()
POWER, SPEED = TABLE["power"], np.hypot(TABLE["u100"], TABLE["v100"]).round(3).to_numpy()
TIMES, STEPS = TABLE.index, FIRST_HOUR + np.arange(len(TABLE))
HOUR = pd.Timedelta("1h")


def read(folder, table, power=POWER, **options):
    table.to_csv(folder / "weather.csv", index=False)
    return mqrlr.read(power, capacity=CAPACITY, weather_file=folder / "weather.csv", **options)


def hub(dataset, site=0):
    weather = dataset.sites[site].weather
    return weather.newest(STEPS, STEPS)[weather.of_the_site[0].leading]


@pytest.mark.parametrize(
    ("header", "quantity", "height", "level"),
    [
        ("windBearing", Quantity.DIRECTION, None, None),
        ("wind_deg", Quantity.DIRECTION, None, None),
        ("Wind (°)", Quantity.DIRECTION, None, None),
        ("100_m_hws_mean_mps", Quantity.SPEED, 100, None),
        ("wind_speed_10min_avg_82.5m", Quantity.SPEED, 82.5, None),
        ("wind speed [328 ft]", Quantity.SPEED, 328 * 0.3048, None),
        ("WS2M", Quantity.SPEED, 2, None),
        ("ws_p90", Quantity.SPEED, None, None),
        ("ws_2", Quantity.SPEED, None, None),
        ("wind_speed_850hPa", Quantity.SPEED, None, "850 hPa"),
        ("ws925", Quantity.SPEED, None, "925 hPa"),
        ("wind_speed_100m_max", Quantity.GUST, 100, None),
        ("wind_speed_100m_std", Quantity.OTHER, 100, None),
        ("wind_chill", Quantity.OTHER, None, None),
        ("rotor_speed", Quantity.OTHER, None, None),
    ],
)
def test_a_header_gives_the_quantity_and_its_place(header, quantity, height, level):
    found = variables_of([header])[header]
    assert (found.quantity, found.height, found.level) == (quantity, height, level)


@pytest.mark.parametrize(
    ("others", "right"),
    [
        (["wind_speed", "ws_1829m", "ws_850hPa"], "ws_10m"),
        (["WS2M", "wind_speed_std_100m", "windBearing"], "WS50M"),
        (["WS2M"], "wind_speed"),
    ],
)
def test_the_hub_gets_the_nearest_known_height(tmp_path, others, right):
    table = pd.DataFrame({"time": TIMES} | dict.fromkeys(others, SPEED[::-1]) | {right: SPEED})
    dataset = read(tmp_path, table)
    assert hub(dataset) == pytest.approx(SPEED)
    assert dict(dataset.facts())[f"Weather {right!r}"].endswith("gets the power curve")


def test_wind_aloft_alone_is_refused_unless_named(tmp_path):
    table = pd.DataFrame({"time": TIMES, "ws_850hPa": SPEED})
    with pytest.raises(mqrlr.InputError, match="wind near the ground"):
        read(tmp_path, table)
    assert "far above any hub" in " ".join(read(tmp_path, table, weather="ws_850hPa").notes)


def test_a_named_column_is_a_speed_by_its_unit(tmp_path):
    table = pd.DataFrame({"time": TIMES, "vento": 3.6 * SPEED})
    dataset = read(tmp_path, table, weather="vento", weather_unit="km/h")
    assert dataset.sites[0].weather.of_the_site[0].speeds == ("vento",)
    assert hub(dataset) == pytest.approx(SPEED)


def test_the_density_is_of_the_air_at_the_ground(tmp_path):
    air = {"t2m": 15, "sp": 1013.25, "soil_temperature": 2, "t_850hPa": -9, "msl": 1040}
    weather = read(tmp_path, pd.DataFrame({"time": TIMES, "ws": SPEED} | air)).sites[0].weather
    assert weather.newest(STEPS, STEPS)["air density"] == pytest.approx(1.225, abs=1e-3)


@pytest.mark.parametrize(("header", "stamp"), [("period_end", None), ("time", "end")])
def test_stamps_may_end_their_steps(tmp_path, header, stamp):
    table = pd.DataFrame({header: TIMES + HOUR, "ws": SPEED})
    assert hub(read(tmp_path, table, weather_stamp=stamp)) == pytest.approx(SPEED)


@pytest.mark.parametrize(
    ("stamp", "every", "shift"), [("instant", 1, 0), ("instant", 3, 0), ("end", 3, -1.5)]
)
def test_a_steady_rise_is_read_at_the_middle_of_each_hour(tmp_path, stamp, every, shift):
    hours = np.arange(0, 48, every)
    table = pd.DataFrame({"time": TIMES[hours], "ws": 2 + (hours + shift) / 4})
    found = hub(read(tmp_path, table, weather_stamp=stamp))[:40]
    assert found == pytest.approx(2 + (np.arange(40) + 0.5) / 4)


def stacked(label, values):
    parts = [{"time": TIMES, label: x, "ws": SPEED + n} for n, x in enumerate(values)]
    return pd.concat(map(pd.DataFrame, parts))


def test_places_are_told_apart_or_refused(tmp_path):
    table = stacked("station", ["north", "south"])
    with pytest.raises(mqrlr.InputError, match="--weather-where 'station=north'"):
        read(tmp_path, table)
    assert hub(read(tmp_path, table, weather_where="station=south")) == pytest.approx(SPEED + 1)
    table = stacked("lat", [54, 48]).assign(lon=8)
    assert hub(read(tmp_path, table, latitude=48.1, longitude=8)) == pytest.approx(SPEED + 1)
    with pytest.raises(mqrlr.InputError, match="several places"):
        read(tmp_path, table)
    with pytest.raises(mqrlr.InputError, match="334 km"):
        read(tmp_path, table, latitude=51, longitude=8)


def test_a_row_for_each_height_becomes_a_column_for_each(tmp_path):
    dataset = read(tmp_path, stacked("height", [10, 120, 200]))
    assert dataset.sites[0].weather.of_the_site[0].speeds == ("ws_120m", "ws_10m", "ws_200m")
    assert hub(dataset) == pytest.approx(SPEED + 1)


def test_an_ensemble_gives_the_mean_of_its_speeds(tmp_path):
    members = [{"time": TIMES, "member": x, "u": x * SPEED, "v": 0.0} for x in (-1, 1)]
    assert hub(read(tmp_path, pd.concat(map(pd.DataFrame, members)))) == pytest.approx(SPEED)


def test_runs_are_found_under_any_name_and_refused_without_one(tmp_path):
    issued, lead = np.arange(0, 240, 12).repeat(24), np.tile(np.arange(24), 20)
    table = pd.DataFrame(
        {"made": TIMES[issued], "for": TIMES[issued + lead], "ws": 1 + issued / 12}
    )
    assert hub(read(tmp_path, table))[[11, 12, 24]] == pytest.approx([1, 2, 3])
    with pytest.raises(mqrlr.InputError, match="--weather-issue-column"):
        read(tmp_path, table.drop(columns="made"))


def test_of_downloads_that_overlap_the_later_stands(tmp_path):
    for day in range(3):
        table = pd.DataFrame({"time": TIMES[24 * day : 24 * day + 48], "ws": 5.0 + day})
        table.to_csv(tmp_path / f"{day}.csv", index=False)
    assert hub(mqrlr.read(POWER, weather_file=tmp_path))[[0, 30, 60]] == pytest.approx([5, 6, 7])


def test_a_site_column_of_the_weather_counts_beside_another_of_the_power(tmp_path):
    power = pd.concat(pd.DataFrame({"time": TIMES, "farm": x, "mw": POWER.array}) for x in "ab")
    dataset = read(tmp_path, stacked("site", "ab"), power, site_column="farm")
    assert hub(dataset, 1) == pytest.approx(SPEED + 1)


@pytest.mark.parametrize(("more", "advice"), [({}, "explains little"), ({"ws": SPEED}, "first")])
def test_a_wind_that_the_power_does_not_follow_is_told(tmp_path, more, advice):
    dataset = read(tmp_path, pd.DataFrame({"time": TIMES, "ws100": SPEED[::-1]} | more))
    (told,) = disagreements(dataset.sites[0])
    assert (told.code, told.severity) == ("weather-weak", "warning")
    assert advice in told.text


def test_readings_with_nights_look_like_solar():
    daylight = np.sin(np.pi * (TIMES.hour - 6) / 12).to_numpy().clip(0)
    run = mqrlr.forecast(
        POWER * daylight, capacity=CAPACITY, model="climatology", window=240, lags=6
    )
    assert "looks-like-solar" in [notice.code for notice in run.notices if notice.degrades]
    assert not disagreements(mqrlr.read(POWER).sites[0])


def test_a_model_that_knows_other_columns_says_that_it_ignores_these(tmp_path):
    table = pd.DataFrame({"time": TIMES, "ws": SPEED})
    trained = mqrlr.train(read(tmp_path, table, POWER[:600]), window=120, lags=6, horizon=2)
    run = trained.predict(read(tmp_path, table.rename(columns={"ws": "ff"}), POWER[:600]))
    assert [x.code for x in run.notices if x.degrades] == ["weather-unused"]
