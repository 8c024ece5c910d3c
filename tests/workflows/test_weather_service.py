import numpy as np
import pandas as pd
import pytest
from farms import CAPACITY, SMALL
from open_meteo_server import open_meteo, true_speed

import mqrlr
from mqrlr.sources import open_meteo as client
from mqrlr.sources import web

NOW = pd.Timestamp.now("UTC").floor("h")
HALF_AN_HOUR = pd.Timedelta("30min")


def power_at(times, latitude=54):
    return CAPACITY * ((true_speed(times + HALF_AN_HOUR, latitude) - 3) / 9).clip(0, 1) ** 2


TIMES = pd.date_range(end=NOW, periods=601, freq="h", name="time")[:-1]
POWER = pd.Series(power_at(TIMES), TIMES, name="MW")


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setattr(web, "RETRY_SECONDS", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv(client.KEY_VARIABLE, raising=False)
    with open_meteo() as server:
        yield server


@pytest.fixture
def place(service, tmp_path):
    located = {"latitude": 54, "longitude": 8, "capacity": CAPACITY, "weather_archive": tmp_path}
    return located | {"weather_source": "open-meteo", "weather_url": service.url}


def test_coordinates_alone_give_a_forecast_with_credit_and_without_the_key(
    service, place, tmp_path, monkeypatch
):
    monkeypatch.setenv(client.KEY_VARIABLE, "hunter2")
    run = mqrlr.forecast(POWER, out=tmp_path / "feed", horizon=12, clock="wall", **SMALL, **place)
    assert np.abs(run.site().median - power_at(run.site().valid_times)).mean() < 3
    assert {query["apikey"] for query in service.requests} == {"hunter2"}
    assert 'href="https://open-meteo.com/"' in (run.folder / "forecast.html").read_text()
    assert not any(b"hunter2" in x.read_bytes() for x in tmp_path.rglob("*") if x.is_file())


def test_the_past_is_what_was_forecast_days_before_and_is_fetched_once(service, place):
    dataset = mqrlr.read(POWER, **place)
    assert "non-commercial" in " ".join(dataset.notes)
    live, past = service.requests
    assert "start_date" not in live
    assert all("_previous_day" in name for name in past["hourly"].split(","))
    weather, valid = dataset.sites[0].weather, np.array([dataset.grid.index(TIMES[300])])
    leads = [weather.lead_hours(valid - ahead, valid)[0] for ahead in (0, 11, 12, 35, 36)]
    assert leads == [25, 25, 49, 49, 73]
    mqrlr.read(POWER, **place)
    assert ["start_date" in query for query in service.requests] == [False, True, False]


def test_a_fleet_shares_its_requests(service, place):
    fleet = pd.DataFrame({name: power_at(TIMES, x) for name, x in (("a", 54), ("b", 56))}, TIMES)
    sites = [{"column": "a"}, {"column": "b", "latitude": 56}]
    mqrlr.forecast(fleet, sites=sites, model="persistence", workers=1, **SMALL, **place)
    assert [query["latitude"] for query in service.requests] == ["54.0000,56.0000"] * 2


@pytest.mark.parametrize(("fault", "attempts"), [(503, 3), ("cut", 3), (429, 1)])
def test_when_the_service_is_down_the_last_run_stands_in(service, place, fault, attempts):
    before = mqrlr.forecast(clock="wall", **place)
    service.requests.clear()
    service.faults += [fault] * 3
    after = mqrlr.forecast(at=before.issue_time, **place)
    assert (
        len(service.requests) == attempts or pd.Timestamp.now("UTC").floor("h") > before.issue_time
    )
    assert (after.site().quantiles == before.site().quantiles).all()
    assert "The last run" in after.manifest["reason"]


def test_a_refusal_is_passed_on_without_the_key(service, place):
    service.faults += [400, 400]
    with pytest.raises(mqrlr.InputError, match="HTTP 400 No") as caught:
        mqrlr.read(POWER, **place | {"weather_url": f"{service.url}/v1/forecast?apikey=hunter2"})
    assert "hunter2" not in str(caught.value)


def test_the_free_limits_are_kept(service, place, monkeypatch):
    monkeypatch.setitem(client.FREE_LIMITS, 3600, 2.0)
    assert "limits of the free service" in " ".join(mqrlr.read(POWER, **place).notes)
    assert len(service.requests) == 1


def test_nothing_is_asked_without_coordinates(service, place):
    with pytest.raises(mqrlr.InputError, match="--latitude"):
        mqrlr.read(POWER, **place | {"latitude": None})
    assert not service.requests
