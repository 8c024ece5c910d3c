import numpy as np
import pandas as pd
import pytest
from farms import FIRST_HOUR, farm, site_of

import mqrlr
from mqrlr.data.weather.headers import variables_of
from mqrlr.data.weather.quantities import standardise


def read_weather(tmp_path, text, power=None, **options):
    (tmp_path / "weather.csv").write_text(text)
    power = farm(30) if power is None else power
    return mqrlr.read(power, capacity=50, weather_file=tmp_path / "weather.csv", **options)


def newest(site, issued, valid):
    return site.weather.newest(np.array(FIRST_HOUR + issued), FIRST_HOUR + np.array(valid))


def test_each_hour_gets_the_newest_forecast_that_existed(tmp_path):
    text = (
        "run,valid,speed\n"
        "2025-01-01T00:00,2025-01-01T03:00,3\n2025-01-01T00:00,2025-01-01T06:00,6\n"
        "2025-01-01T01:30,2025-01-01T06:00,9\n2025-01-01T01:30,2025-01-01T20:00,1\n"
    )
    (site,) = read_weather(tmp_path, text, weather="speed", weather_issue_column="run").sites
    assert newest(site, 1, [3, 4, 5, 6])["speed"] == pytest.approx([3, 4, 5, 6])
    assert newest(site, 2, [5, 6, 7])["speed"] == pytest.approx([5, 9, np.nan], nan_ok=True)
    assert np.isnan(newest(site, -1, [3])["speed"]).all()
    assert site.history(FIRST_HOUR + 1).weather.providers[0].valid.max() == FIRST_HOUR + 6


def test_directions_are_averaged_across_north(tmp_path):
    text = "time,wind direction\n2025-01-01T00:00,350\n2025-01-01T00:30,10\n2025-01-01T01:00,90\n"
    dataset = read_weather(tmp_path, text, weather="wind direction")
    assert newest(dataset.sites[0], 0, [0])["cosine of wind direction"] > 0.98
    assert any("known at any earlier time" in note for note in dataset.notes)


def test_a_long_weather_file_serves_each_site_its_own_rows(tmp_path):
    text = "site,time,ws\n" + "".join(f"a,2025-01-01T0{hour}:00,{hour + 4}\n" for hour in range(3))
    power = pd.concat([farm(30, name="a"), farm(30, name="b")], axis=1)
    dataset = read_weather(tmp_path, text, power, weather="ws", column=["a", "b"])
    assert newest(dataset.sites[0], 0, [1])["ws"] == [5]
    (doubt,) = dataset.sites[1].doubts(FIRST_HOUR)
    assert (doubt.code, dataset.sites[1].weather) == ("weather-missing", None)
    assert "no rows for the site 'b'" in doubt.text


@pytest.mark.parametrize("names", [("u100", "v100"), ("wind_u", "wind_v"), ("U 10m", "V 10m")])
def test_components_become_a_speed_and_a_direction(names):
    columns = dict(zip((*names, "temperature"), np.array([[3.0], [4.0], [20.0]]), strict=True))
    found, _ = standardise(columns, variables_of([*columns]), None, None, [])
    assert np.ravel(list(found.values()))[:4] == pytest.approx([5, 0.6, 0.8, 20])


def test_a_neighbour_is_lined_up_by_time_and_is_not_its_own():
    power = pd.concat([farm(30, name="a"), farm(30, seed=1, name="b").iloc[5:]], axis=1)
    a, b = mqrlr.read(power, column=["a", "b"], capacity=50, neighbour="B").sites
    assert a.columns["b"] == pytest.approx(power["b"].to_numpy(), nan_ok=True)
    assert not b.columns


def test_one_missing_hour_is_bridged_and_a_long_gap_is_not():
    power = np.r_[1, 2, np.nan, 4, [np.nan] * 5, 9]
    history = site_of(power).history(FIRST_HOUR + 10)
    expected = [1, 2, 2, 4, 4, 4, 4, np.nan, np.nan, 9]
    assert history.bridged == pytest.approx(expected, nan_ok=True)
    assert history.power == pytest.approx(power, nan_ok=True)
