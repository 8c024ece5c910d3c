"""An issue of the weather or of a vendor that fails is told of, and the bid is as without it."""

import numpy as np
import open_meteo_server
import pandas as pd
import pytest
from desk import DAY, HOUR, codes, run_at
from farms import CAPACITY, SMALL, farm
from scipy.signal import lfilter

import mqrlr
from mqrlr.core.coordinates import Coordinates
from mqrlr.core.sun import clear_ghi
from mqrlr.core.time_grid import TimeGrid

TIMES = pd.date_range("2024-11-20", periods=24 * 26, freq="h", tz="UTC", name="time")
AT = TIMES[24 * 23 + 8]
LIGHT = SMALL | {"capacity": CAPACITY, "horizon": 36, "scenarios": 50, "workers": 1}
SHORT = LIGHT | {"horizon": 1, "max_gap_hours": 0}


def wandering(seed, memory=0.95):
    noise = np.random.default_rng(seed).normal(0, np.sqrt(1 - memory**2), len(TIMES))
    return pd.Series(lfilter([1], [1, -memory], noise), TIMES)


WIND = 8 * np.exp(0.3 * wandering(0))
POWER = (CAPACITY * ((WIND + 0.5 * wandering(1, 0.5) - 3) / 9).clip(0, 1) ** 2).rename("MW")


def issues(series, name, error=0.05):
    """Issued at 06:00 for the next 66 hours, up to the morning of AT."""
    rng, rows = np.random.default_rng(2), []
    for issue in TIMES[(TIMES.hour == 6) & (TIMES < AT)]:
        coming = series[issue : issue + 65 * HOUR]
        values = coming * rng.lognormal(0, error, len(coming))
        rows.append(pd.DataFrame({"issue_time": issue, name: values}))
    return pd.concat(rows).rename_axis("valid_time").reset_index()


def spoiled(table, change, days=1):
    """With its last column changed in the newest issues; and without them."""
    is_new, name = table["issue_time"] > AT - days * DAY, table.columns[-1]
    values = table[name].mask(is_new, change(table[name]))
    return table.assign(**{name: values}), table[~is_new]


def assert_stands_in(run, without, code):
    assert code in codes(run)
    np.testing.assert_array_equal(run.site().quantiles, without.site().quantiles)


def new_plant(weather, **options):
    column = {"weather_issue_column": "issue_time"} if "issue_time" in weather else {}
    return mqrlr.forecast(weather_file=weather, **LIGHT | {"at": AT} | column | options)


RUNS, VENDOR = issues(WIND, "wind_speed_100m"), issues(POWER, "power_mw")


@pytest.mark.parametrize(("factor", "days"), [(0, 1), (3.6, 1), (1.944, 1), (3.6, 2), (0, 2)])
def test_a_wind_run_of_zeros_or_in_another_unit_gives_way_to_the_last_sound_one(factor, days):
    bad, without = spoiled(RUNS, lambda x: factor * x, days)
    assert_stands_in(new_plant(bad), new_plant(without), "weather-set-aside")


def test_a_sound_run_ends_the_warning_and_a_replay_before_the_fault_has_none():
    is_bad = RUNS["issue_time"] == AT - 26 * HOUR
    bad = RUNS.assign(wind_speed_100m=RUNS["wind_speed_100m"] * np.where(is_bad, 3.6, 1))
    told = ["weather-set-aside" in codes(new_plant(bad, at=AT - x * HOUR)) for x in (27, 26, 3, 2)]
    assert told == [False, True, True, False]


@pytest.mark.parametrize("has_runs", [True, False])
@pytest.mark.parametrize(
    "change",
    [
        lambda x, hours: x + (30 - x) * (hours / 12).clip(0, 1),
        lambda x, hours: x + 18 * (hours > 16),
        lambda x, hours: x / 20,
        lambda x, hours: (33 - 1.7 * (hours - 28).abs()).clip(12).mask(hours < 16, x / 3),
    ],
    ids=["storm", "front", "calm", "storm after a calm"],
)
def test_a_storm_or_a_calm_that_nobody_foresaw_is_kept(change, has_runs):
    if has_runs:
        table = spoiled(RUNS, lambda x: change(x, (RUNS["valid_time"] - AT) / HOUR))[0]
    else:
        wind = WIND.mask(TIMES >= AT, change(WIND, pd.Series((TIMES - AT) / HOUR, TIMES)))
        table = wind.rename("wind_speed_100m").reset_index()
    assert "weather-set-aside" not in codes(new_plant(table))


@pytest.mark.parametrize("factor", [0, 3.6])
def test_wind_without_issue_times_is_set_aside_from_where_it_changes(factor):
    table, is_new = WIND.rename("wind_speed_100m").reset_index(), TIMES >= AT + 16 * HOUR
    bad = table.assign(wind_speed_100m=np.where(is_new, factor, 1) * WIND.to_numpy())
    assert_stands_in(new_plant(bad), new_plant(table[~is_new]), "weather-set-aside")
    assert "weather-set-aside" not in codes(new_plant(bad, horizon=12))


def light_at(latitude):
    grid = TimeGrid()
    clear = clear_ghi(Coordinates(latitude, 10), grid, grid.index(TIMES[0]) + np.arange(len(TIMES)))
    place = {"latitude": latitude, "longitude": 10, "technology": "solar"}
    return clear * (0.7 + 0.2 * wandering(3)).clip(0.2, 1), place


@pytest.mark.parametrize("latitude", [-30, 63])
def test_irradiance_of_zeros_or_in_kilowatts_is_set_aside_and_a_dark_day_is_not(latitude):
    light, place = light_at(latitude)
    for factor in (0, 0.001):
        bad, without = spoiled(issues(light, "ghi"), lambda x, factor=factor: factor * x)
        assert_stands_in(new_plant(bad, **place), new_plant(without, **place), "weather-set-aside")
    dark = spoiled(issues(light, "ghi"), lambda x: 0.04 * x)[0]
    assert "weather-set-aside" not in codes(new_plant(dark, **place))


@pytest.mark.parametrize(("lost", "code"), [(0, "weather-set-aside"), (np.nan, "weather-missing")])
def test_a_day_without_light_is_not_interpolated_between_its_nights(lost, code):
    light, place = light_at(-30)
    tomorrow = (AT + DAY).date() == TIMES.date
    spoilt = light.mask(tomorrow & (light > 0), lost)
    tables = [x.rename("ghi").reset_index() for x in (spoilt, light)]
    bad, sound = (new_plant(table, **place) for table in tables)
    assert code in codes(bad)
    assert bad.site().mean[16:].sum() == pytest.approx(sound.site().mean[16:].sum(), rel=0.4)


def test_a_hybrid_keeps_its_wind():
    light, place = light_at(-30)
    power = (0.5 * POWER + light / 45).where(TIMES < AT)
    table = pd.DataFrame({"MW": power, "wind_speed_100m": WIND, "ghi": light})
    options = (
        LIGHT | place | {"technology": "hybrid", "weather": "wind_speed_100m,ghi", "horizon": 1}
    )
    model = mqrlr.train(table, max_gap_hours=0, **options)
    sound, bad = (model.predict(x) for x in (table, table.assign(ghi=light * (TIMES < AT))))
    assert codes(bad) - codes(sound) == {"weather-set-aside"}
    assert np.abs(bad.site().mean - sound.site().mean).mean() < 0.1 * CAPACITY


def test_the_services_answer_is_checked_too(monkeypatch, tmp_path):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    answer = open_meteo_server.answer

    def without_wind(query, *rest):
        found = answer(query, *rest)
        for name in (x for x in found["hourly"] if "speed" in x and "previous" not in x):
            found["hourly"][name] = [0.0] * len(found["hourly"][name])
        return found

    with open_meteo_server.open_meteo() as service:
        options = LIGHT | {"latitude": 54, "longitude": 8, "weather_source": "open-meteo"}
        options |= {"weather_url": service.url}
        sound = run_at(AT, tmp_path, **options)
        monkeypatch.setattr(open_meteo_server, "answer", without_wind)
        run = run_at(AT + HOUR, tmp_path, **options)
    assert codes(run) - codes(sound) == {"weather-set-aside"}
    assert run.site().mean[:-1].sum() == pytest.approx(sound.site().mean[1:].sum(), rel=0.05)


@pytest.fixture(scope="module")
def trained():
    without_one = VENDOR[VENDOR["issue_time"] != AT - 98 * HOUR]
    return mqrlr.train(POWER, at=AT, vendor={"acme": without_one}, **SHORT)


@pytest.mark.parametrize(
    ("factor", "level", "days"), [(1000, 0, 1), (1 / CAPACITY, 0, 4), (0, 0, 1), (0, 21.5, 2)]
)
def test_a_vendors_bad_issues_go_and_its_others_stay(trained, factor, level, days):
    tables = spoiled(VENDOR, lambda x: factor * x + level, days)
    runs = [trained.predict(POWER, at=AT, vendor={"acme": x}) for x in tables]
    assert_stands_in(*runs, "vendor-set-aside")


def test_an_issue_that_was_set_aside_is_neither_trained_on_nor_told_of_later(trained):
    is_bad = VENDOR["issue_time"] == AT - 98 * HOUR
    bad = VENDOR.assign(power_mw=VENDOR["power_mw"] * np.where(is_bad, 1000, 1))
    run = mqrlr.train(POWER, at=AT, vendor={"acme": bad}, **SHORT).predict(POWER, at=AT)
    assert run.status == "ok"
    sound = trained.predict(POWER, at=AT, vendor={"acme": VENDOR[~is_bad]})
    np.testing.assert_array_equal(run.site().quantiles, sound.site().quantiles)


def set_aside(vendor, power=POWER, **options):
    notes = mqrlr.read(power, capacity=CAPACITY, vendor={"acme": vendor}, **options).notes
    return " ".join(note for note in notes if "set aside" in note)


def test_the_weather_tells_a_vendors_calm_from_its_zeros_and_its_plant_from_another():
    zeros, calm = spoiled(VENDOR, lambda x: 0 * x)[0], spoiled(RUNS, lambda x: x / 5)[0]
    column = {"weather_issue_column": "issue_time"}
    assert "all but 0" in set_aside(zeros, weather_file=RUNS, **column)
    assert not set_aside(zeros, weather_file=calm, **column)
    assert "another plant" in set_aside(
        spoiled(VENDOR, lambda x: 0.9 * CAPACITY + x / 20)[0], weather_file=calm, **column
    )


def test_a_vendor_that_ceases_to_follow_the_readings_is_set_aside():
    assert "ceased to follow" in set_aside(
        spoiled(VENDOR, lambda x: CAPACITY - x.clip(upper=CAPACITY), 6)[0]
    )
    assert not set_aside(VENDOR, POWER * np.where(TIMES > AT - 6 * DAY, 0.1, 1))


def test_a_vendor_may_allow_for_a_stated_outage(trained):
    outage = pd.DataFrame({"start": [AT], "end": [AT + 3 * DAY], "available_mw": [0]})
    zeros = spoiled(VENDOR, lambda x: 0 * x)[0]
    assert trained.predict(POWER, at=AT, vendor={"acme": zeros}, outages=outage).status == "ok"


def test_a_vendor_or_a_rival_that_is_an_hour_late_is_told_of(trained):
    late = {"acme": VENDOR.assign(valid_time=VENDOR["valid_time"] + HOUR)}
    run = trained.predict(POWER, at=AT, vendor=late)
    assert codes(run) == {"vendor-shifted"}
    assert "1 h earlier" in run.manifest["reason"]
    assert "--vendor-stamp" in run.manifest["reason"]
    options = SMALL | {"models": "climatology", "horizons": 2, "test_start": AT - 2 * HOUR}
    compared = mqrlr.compare(POWER, capacity=CAPACITY, rival=late, test_hours=2, **options)
    assert "--rival-timezone" in " ".join(compared.plan.doubts)


def test_inputs_that_a_trained_model_never_had_are_told_of_and_change_nothing():
    model = mqrlr.train(POWER, at=AT, **SHORT)
    plain, weather = model.predict(POWER, at=AT), {"weather_issue_column": "issue_time"}
    assert_stands_in(
        model.predict(POWER, at=AT, weather_file=RUNS, **weather), plain, "weather-unused"
    )
    assert_stands_in(model.predict(POWER, at=AT, vendor={"acme": VENDOR}), plain, "vendor-unused")


@pytest.mark.parametrize(
    ("hours", "is_told"),
    [(slice(None, None, 7), True), (slice(-5, None), True), (slice(200), False)],
)
def test_recent_readings_above_the_capacity_degrade_a_run(hours, is_told):
    power = farm(1000)
    power.iloc[hours] = CAPACITY * 1.2 + power.iloc[hours] / 10
    run = mqrlr.forecast(power, model="climatology", **LIGHT)
    assert ("over-capacity" in codes(run)) == is_told
