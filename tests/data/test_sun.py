"""Reading a solar plant: its nights, its clock, and irradiance as providers give it."""

import numpy as np
import pandas as pd
import pvlib
import pytest
from farms import farm
from solar_farms import LOCATION, PLACE, SOLAR, is_night, sunny_table

import mqrlr
from mqrlr.core.coordinates import Coordinates
from mqrlr.core.sun import sky_at
from mqrlr.data.weather.agreement import disagreements
from mqrlr.data.weather.headers import variables_of

TABLE = sunny_table(20)
POWER, GHI, TIMES = TABLE["power"], TABLE["ghi"].to_numpy(), TABLE.index
CLEAR = sunny_table(3, "15min").index
HOUR = pd.Timedelta("1h")


def irradiance(folder, table, power=POWER, **options):
    table.to_csv(folder / "weather.csv", index=False)
    (site,) = mqrlr.read(power, weather_file=folder / "weather.csv", **SOLAR | options).sites
    steps = site.first + np.arange(len(site.power))
    return site.weather.newest(steps, steps)[site.weather.of_the_site[0].leading]


@pytest.mark.parametrize("place", [(48, 11), (-35.4, 149.1), (19, -155), (69, 19)])
def test_the_sun_is_where_nrels_algorithm_has_it(place):
    times = pd.date_range("2021-01-01", "2031-01-01", periods=3001, tz="UTC").floor("s")
    exact = type(LOCATION)(*place, altitude=0).get_solarposition(times)
    ours = sky_at(Coordinates(*place), times.as_unit("s").asi8.astype(float))
    assert ours.zenith == pytest.approx(exact["zenith"].to_numpy(), abs=0.4)
    turn = (ours.azimuth - exact["azimuth"].to_numpy() + 180) % 360 - 180
    assert np.abs(turn * np.sin(np.radians(ours.zenith))).max() < 0.5


def test_a_solar_plant_needs_its_place():
    with pytest.raises(mqrlr.InputError, match="--latitude and --longitude"):
        mqrlr.read(POWER, technology="solar")


@pytest.mark.parametrize("at_night", [0.0, -0.03, np.nan])
def test_a_night_is_zero_whatever_was_read_and_is_no_fault(at_night):
    (site,) = mqrlr.read(POWER.mask(is_night(TIMES), at_night), **SOLAR).sites
    nights = is_night(site.times)
    assert set(site.flags) == {"ok", "night"}
    assert (site.power[nights] == 0).all()
    assert np.isnan(site.scored(site.first + np.flatnonzero(nights))).all()


def test_clipping_is_not_frozen_and_a_logger_that_sticks_is():
    clipped = sunny_table(20, "15min", limit=7)["power"]
    assert "frozen" not in mqrlr.read(clipped, step="15min", **SOLAR).sites[0].flags
    clipped.iloc[-150:] = 7.0
    assert "frozen" in mqrlr.read(clipped, step="15min", **SOLAR).sites[0].flags


def test_only_daylight_counts_towards_an_outage():
    polar = pd.Series(0.0, pd.date_range("2024-12-10", periods=240, freq="h", tz="UTC"))
    assert set(mqrlr.read(polar, **SOLAR | {"latitude": 75}).sites[0].flags) == {"night"}
    assert "outage" in mqrlr.read(POWER.mask(TIMES[-48] <= TIMES, 0), **SOLAR).sites[0].flags


@pytest.mark.parametrize(
    ("hours", "place", "finding"),
    [
        (1, {}, "h later"),
        (-2, {}, "h earlier"),
        (0, {"longitude": -11}, "h earlier"),
        (0, {"latitude": -48}, "Check --latitude"),
    ],
)
def test_the_sun_checks_the_clock_and_the_place(hours, place, finding):
    (site,) = mqrlr.read(POWER.shift(freq=hours * HOUR), **SOLAR | place).sites
    (told,) = disagreements(site)
    assert (told.code, told.severity) == ("sun-disagrees", "warning")
    assert finding in told.text


def findings(power, **options):
    return {x.code: x.text for x in disagreements(mqrlr.read(power, **SOLAR | options).sites[0])}


@pytest.mark.parametrize(("days", "hours"), [(7, 1), (3, -1), (2, 2)])
def test_a_clock_that_has_just_moved_is_told(days, hours):
    moved = POWER.where(TIMES[-24 * days] > TIMES, POWER.shift(hours))
    assert "of the last" in findings(moved)["sun-disagrees"]


def test_a_northern_december_is_checked_too():
    north = {"latitude": 63.0, "longitude": 25.0}
    power = sunny_table(20, start="2024-12-05", place=north)["power"]
    wind = pd.Series(farm(len(power)).to_numpy() / 3, power.index)
    assert not findings(power, **north)
    assert not findings(power + 0.004, **north)
    assert "sun-disagrees" in findings(wind, **north)
    assert "sun-disagrees" in findings(wind, latitude=70)
    assert "sun-disagrees" in findings(power.shift(2), **north)
    assert "sun-disagrees" in findings(power, latitude=25, longitude=63)
    assert "too little of the sun" in findings(0 * power, **north)["input-note"]


@pytest.mark.parametrize("step", ["1h", "15min"])
def test_a_hybrids_meter_is_checked_against_the_sun(step):
    sun = sunny_table(30, step)["power"]
    wind = np.repeat(farm(720).to_numpy() / 2, len(sun) // 720)
    hybrid = {"technology": "hybrid", "capacity": 45, "step": step}
    assert not findings(sun + wind, **hybrid)
    assert "h later" in findings((sun + wind).shift(freq=2 * HOUR), **hybrid)["sun-disagrees"]
    assert "h earlier" in findings((sun + wind).shift(freq=-2 * HOUR), **hybrid)["sun-disagrees"]
    assert list(findings(0 * sun + wind, **hybrid)) == ["input-note"]


@pytest.mark.parametrize(
    ("place", "code"),
    [({}, None), ({"longitude": -11}, "weather-shifted"), ({"latitude": -48}, "sun-disagrees")],
)
def test_a_new_plants_weather_is_checked_against_the_sun(tmp_path, place, code):
    TABLE["ghi"][-48:].to_csv(tmp_path / "w.csv")
    options = SOLAR | place | {"weather_file": tmp_path / "w.csv", "scenarios": 5, "workers": 1}
    run = mqrlr.forecast(at=TIMES[-48], horizon=24, **options)
    assert {x.code for x in run.notices if x.degrades} == {"generic-curve", code} - {None}
    assert not any("too little of the sun" in x.text for x in run.notices)


@pytest.mark.parametrize("azimuth", [110, 180, 250])
def test_panels_that_face_east_or_west_are_no_wrong_clock(azimuth):
    assert not disagreements(
        mqrlr.read(sunny_table(20, azimuth=azimuth)["power"], **SOLAR).sites[0]
    )


@pytest.mark.parametrize(
    ("header", "factor", "shift"),
    [
        ("GHI", 1, 0),
        ("Globalstrahlung (J/cm²)", 0.36, 0),
        ("irradiance [kW/m2]", 0.001, 0),
        ("shortwave_radiation (W/m²)", 1, 1),
        ("ssrd", 3600, 1),
        ("Rad1h", 3.6, 1),
        ("ghi_kwh_m2", 0.001, 0),
        ("global_rad_1h:J", 3600, 1),
        ("Q [J/cm2]", 0.36, 0),
        ("G(h)", 1, 0),
        ("solar", 0.001, 1),
        # Only the sun tells these.
        ("ghi", 1, 1),
        ("solar_radiation", 0.001, 0),
        ("solarenergy", 0.0036, 0),
        ("radiation", 3.6, 0),
        ("ghi (W/m²)", 0.001, 0),
    ],
)
def test_irradiance_is_read_in_watts_for_its_own_hour(tmp_path, header, factor, shift):
    table = pd.DataFrame({"time": TIMES + shift * HOUR, header: factor * GHI})
    assert irradiance(tmp_path, table)[1:] == pytest.approx(GHI[1:], abs=0.01)


@pytest.mark.parametrize(
    ("above", "header", "factor"),
    [("", "ghi_wh_m2", 0.25), ("# GHI: on the ground (Wh/m2)\n", "GHI", 0.25), ("", "ghi", 0.001)],
)
def test_quarter_hours_have_their_own_energy(tmp_path, above, header, factor):
    table = sunny_table(4, "15min")
    text = (factor * table["ghi"]).rename(header).to_csv()
    (tmp_path / "w.csv").write_text(above + text)
    options = SOLAR | {"weather_file": tmp_path / "w.csv", "step": "15min"}
    (runs,) = mqrlr.read(table["power"], **options).sites[0].weather.of_the_site
    assert runs.columns[header] == pytest.approx(table["ghi"].to_numpy(), abs=0.01)


def test_a_dull_week_keeps_its_unit_and_is_told_and_a_dull_month_is_in_another(tmp_path):
    month = sunny_table(35)
    table = pd.DataFrame({"time": month.index, "ghi": 0.36 * month["ghi"].to_numpy()})
    assert irradiance(tmp_path, table, month["power"]) == pytest.approx(month["ghi"].to_numpy())
    week = mqrlr.read(month[:240].assign(ghi=0.36 * month["ghi"]), weather="ghi", **SOLAR)
    assert week.sites[0].weather.of_the_site[0].columns["ghi"] == pytest.approx(
        table["ghi"][:240].array
    )
    assert "another unit" in disagreements(week.sites[0])[0].text


def test_one_day_in_another_unit_leaves_the_rest_alone(tmp_path):
    table = pd.DataFrame({"time": TIMES, "ghi": np.append(GHI[:-72], GHI[-72:] / 1000)})
    # The night before those days is set aside with them.
    assert irradiance(tmp_path, table)[:-78] == pytest.approx(GHI[:-78])


def test_pvgis_names_the_planes():
    found = variables_of(["G(h)", "Gd(h)", "Gb(n)", "G(i)", "Gb(i)", "gh"]).values()
    assert [x.quantity.name for x in found] == [
        *("GLOBAL", "DIFFUSE", "DIRECT_NORMAL", "TILTED", "RADIATION", "OTHER")
    ]


def test_the_light_on_the_panels_stands_in_before_the_cloud(tmp_path):
    table = pd.DataFrame({"time": TIMES, "cloud_cover": 50})
    sun = LOCATION.get_solarposition(TIMES + HOUR / 2)
    parts = pvlib.irradiance.erbs(GHI, sun["zenith"], sun.index)
    table["poa_global"] = pvlib.irradiance.get_total_irradiance(
        15, 200, sun["zenith"], sun["azimuth"], parts["dni"], GHI, parts["dhi"], 1361,
        model="haydavies",
    )["poa_global"].to_numpy()  # fmt: skip
    found = irradiance(tmp_path, table, tilt=15, azimuth=200)
    assert np.abs(found - GHI).mean() < 0.025 * GHI.mean()


@pytest.mark.parametrize("has_runs", [True, False])
def test_totals_since_a_runs_start_become_means(tmp_path, has_runs):
    totals = 3600 * GHI.reshape(-1, 24).cumsum(axis=1).ravel()
    table = pd.DataFrame({"issue_time": TIMES.floor("D"), "time": TIMES + HOUR, "ssrd": totals})
    found = irradiance(tmp_path, table if has_runs else table.drop(columns="issue_time"))
    assert found[1:] == pytest.approx(GHI[1:], abs=0.01)


def test_coarse_steps_follow_the_clear_sky(tmp_path):
    middles = CLEAR + pd.Timedelta("450s")
    half = pd.Series(LOCATION.get_clearsky(middles, linke_turbidity=3)["ghi"].to_numpy() / 2, CLEAR)
    means = half.resample("3h").mean()
    table = pd.DataFrame({"time": means.index + 3 * HOUR, "ghi": means.to_numpy()})
    found = irradiance(tmp_path, table, half / 100, step="15min", weather_stamp="end")
    assert found == pytest.approx(half.to_numpy(), abs=6)


def test_its_parts_or_the_cloud_stand_in_for_the_global_irradiance(tmp_path):
    parts = pd.DataFrame({"time": TIMES, "direct (W/m2)": 0.7 * GHI, "dhi": 0.3 * GHI})
    assert irradiance(tmp_path, parts) == pytest.approx(GHI)
    clear, overcast = (
        irradiance(tmp_path, pd.DataFrame({"time": TIMES, "cloud_cover": x})) for x in (0, 100)
    )
    assert overcast == pytest.approx(clear / 4)
    with pytest.raises(mqrlr.InputError, match="no global irradiance"):
        irradiance(tmp_path, pd.DataFrame({"time": TIMES, "wind_speed": 5 + GHI / 100}))


def test_irradiance_in_a_wrong_zone_is_told():
    table = TABLE.assign(ghi=np.roll(GHI, 3))
    (told,) = disagreements(mqrlr.read(table, weather="ghi", **SOLAR).sites[0])
    assert told.code == "weather-shifted"
    assert "3 h later" in told.text


def test_one_file_gives_a_wind_farm_its_wind_and_a_solar_plant_its_sun(tmp_path):
    pd.DataFrame({"time": TIMES, "ghi": GHI, "ws100": 5 + GHI / 99}).to_csv(tmp_path / "w.csv")
    fleet = pd.DataFrame({"a": POWER, "b": POWER})
    options = {
        "column": ["a", "b"],
        "technology": {"b": "solar"},
        "weather_file": tmp_path / "w.csv",
    }
    wind, solar = mqrlr.read(fleet, **PLACE, **options).sites
    assert (wind.weather.columns, solar.weather.columns) == (["ws100"], ["ghi", "ws100"])


def test_ecmwfs_totals_read_as_the_contests_means(real_data):
    table = pd.read_csv(real_data / "gefcom2014_solar.csv.gz").query("site == 'zone1'")
    table = table[table["time"].between("2013-01-01", "2013-01-11")]
    (site,) = mqrlr.read(
        table[["time", "power"]],
        weather_file=real_data / "gefcom2014_solar_accumulated.csv",
        **SOLAR | {"latitude": -35.4, "longitude": 149.1, "capacity": 1},
    ).sites
    steps = site.first + np.arange(240)
    found = site.weather.newest(steps, steps)
    assert found["ssrd"] == pytest.approx(table["ghi"].to_numpy(), abs=0.1)
    assert 1000 * found["tp"] == pytest.approx(table["precipitation"].to_numpy(), abs=0.01)
