"""Weather as providers deliver it: units, zones, leads, several files, and grids."""

import eccodes
import numpy as np
import pandas as pd
import pytest
import xarray
from farms import CAPACITY, FIRST_HOUR, windy_table

import mqrlr
from mqrlr.data.weather.agreement import disagreements

TABLE = windy_table()
POWER, SPEED = TABLE["power"], np.hypot(TABLE["u100"], TABLE["v100"]).round(3)
STEPS = FIRST_HOUR + np.arange(len(TABLE))
HOUR = pd.Timedelta("1h")


def read(folder, *tables, preamble="", power=POWER, **options):
    paths = [folder / f"{number}.csv" for number in range(len(tables))]
    for path, table in zip(paths, tables, strict=True):
        path.write_text(preamble + table.to_csv(index=False))
    return mqrlr.read(power, capacity=CAPACITY, weather_file=paths, **options)


def speeds(dataset, issue=None, provider=0, steps=STEPS):
    weather = dataset.sites[0].weather
    known = steps if issue is None else np.full(len(steps), FIRST_HOUR + issue)
    return weather.newest(known, steps)[weather.providers[provider].leading]


def plain(header="wind_speed", values=SPEED, times=TABLE.index):
    return pd.DataFrame({"time": times.tz_localize(None), header: values.to_numpy()})


@pytest.mark.parametrize(
    ("header", "factor", "unit"),
    [
        ("wind_speed_100m (km/h)", 3.6, None),
        ("WS [kt]", 3600 / 1852, None),
        ("speed_mph", 1 / 0.44704, None),
        ("ws", 3.6, "km/h"),
    ],
)
def test_speeds_are_converted(tmp_path, header, factor, unit):
    dataset = read(tmp_path, plain(header, SPEED * factor), weather_unit=unit)
    assert speeds(dataset) == pytest.approx(SPEED.to_numpy())
    assert "in m/s" in dict(dataset.facts())["Weather"]


@pytest.mark.parametrize(
    ("preamble", "header", "factor"),
    [
        ("# Wind speed unit: km/h\n", "ws", 3.6),
        ("# Units: km/h\n", "ws (m/s)", 1),
        ("# Mast KT, north\n", "ws", 1),
    ],
)
def test_a_unit_above_the_header_serves_where_the_header_has_none(
    tmp_path, preamble, header, factor
):
    dataset = read(tmp_path, plain(header, SPEED * factor), preamble=preamble)
    assert speeds(dataset) == pytest.approx(SPEED.to_numpy())


@pytest.mark.parametrize("marker", [999.9, 99.9, -1, 9999])
def test_impossible_speeds_are_gaps(tmp_path, marker):
    dataset = read(
        tmp_path, plain(values=SPEED.mask(SPEED.index.isin(SPEED.index[5::300]), marker))
    )
    assert speeds(dataset)[5] == pytest.approx(SPEED.iloc[[4, 6]].mean())
    assert "3 impossible speeds" in " ".join(dataset.notes)


@pytest.mark.parametrize(
    ("preamble", "zone"),
    [
        ("latitude,utc_offset_seconds,timezone\n-38.0,0,GMT\n\n", None),
        ("# All times are UTC\n", None),
        ("", "UTC"),
    ],
)
def test_the_weather_keeps_its_own_zone(tmp_path, preamble, zone):
    local = POWER.tz_convert("+10:00").tz_localize(None)
    options = {"timezone": "+10:00", "weather_timezone": zone}
    dataset = read(tmp_path, plain(), preamble=preamble, power=local, **options)
    assert speeds(dataset) == pytest.approx(SPEED.to_numpy())
    assert "shift" not in " ".join(dataset.notes)


@pytest.mark.parametrize("hours", [-10, 1, 3])
def test_a_shift_between_power_and_wind_is_told_and_degrades(tmp_path, hours):
    dataset = read(tmp_path, plain(times=TABLE.index + hours * HOUR))
    assert f"shift of {abs(hours)} h" in " ".join(dataset.notes)
    (told,) = disagreements(dataset.sites[0])
    assert (told.code, told.severity) == ("weather-shifted", "warning")


def runs(every, leads):
    issued = np.arange(0, 600, every).repeat(len(leads))
    lead = np.tile(leads, 600 // every)
    columns = {"issued": TABLE.index[issued], "lead": lead, "valid": TABLE.index[issued + lead]}
    return pd.DataFrame(columns | {"ws": issued / 100 + lead / 10})


@pytest.mark.parametrize("left_out", ["valid", "issued"])
def test_a_lead_column_gives_the_missing_time_and_a_delay_holds_runs_back(tmp_path, left_out):
    table = runs(12, np.arange(0, 25, 3)).drop(columns=left_out)
    dataset = read(tmp_path, table, weather_lead_column="lead", weather_delay="4h")
    early, late = (speeds(dataset, issue)[17] for issue in (15, 16))
    assert (early, late) == pytest.approx((1.7, 0.12 + 0.5))
    assert dataset.sites[0].weather.lead_hours(STEPS[[16]], STEPS[[17]]) == [6]


def test_providers_keep_their_own_issue_times_and_steps(tmp_path):
    first = runs(12, np.arange(24)).drop(columns="lead")
    second = runs(8, np.arange(0, 37, 6)).drop(columns="lead").rename(columns={"issued": "run"})
    dataset = read(tmp_path, first, second, weather="ws", weather_issue_column="issued")
    assert [speeds(dataset, 9, x)[11] for x in (0, 1)] == pytest.approx([1.1, 0.08 + 0.3])
    assert np.isnan(speeds(dataset, 9, 0)[30])


def test_one_provider_that_cannot_be_read_is_left_out_and_a_lone_one_is_an_error(tmp_path):
    plain().to_csv(good := tmp_path / "good.csv", index=False)
    dataset = mqrlr.read(POWER, weather_file=[tmp_path / "absent.csv", good])
    assert "absent.csv is left out" in dataset.sites[0].doubts(STEPS[-1])[0].text
    with pytest.raises(mqrlr.InputError, match="absent"):
        mqrlr.read(POWER, weather_file=tmp_path / "absent.csv")


def test_temperature_and_pressure_give_the_air_density_and_the_hub_its_height(tmp_path):
    table = plain("ws10").assign(ws120=9.0, ws80=8.0, temperature=288.15, pressure=101_325)
    weather = read(tmp_path, table, hub_height=90).sites[0].weather
    assert weather.providers[0].speeds == ("ws80", "ws120", "ws10")
    assert weather.newest(STEPS[:1], STEPS[:1])["air density"] == pytest.approx(1.225, abs=1e-3)


LATITUDES, LONGITUDES = np.array([55.0, 54.0, 53.0]), np.array([351.0, 352.0, 353.0])
SLOPE = np.add.outer(LATITUDES - 53, 2 * (LONGITUDES - 351))
SITE = {"latitude": 53.25, "longitude": -7.5}  # Where the slope is 3.25.


def test_a_netcdf_grid_of_runs_is_interpolated_to_the_site(tmp_path):
    u = np.add.outer(np.arange(2.0)[:, None] + np.zeros(3), SLOPE)
    dimensions = ("time", "step", "latitude", "longitude")
    steps = pd.to_timedelta([0, 6, 12], "h")
    issues = TABLE.index[[0, 6]].tz_convert(None)
    axes = dict(zip(dimensions, (issues, steps, LATITUDES, LONGITUDES), strict=True))
    variables = {"u100": (dimensions, u, {"units": "m s**-1"}), "v100": (dimensions, 0 * u)}
    xarray.Dataset(variables, axes).to_netcdf(path := tmp_path / "runs.nc")
    dataset = mqrlr.read(POWER, weather_file=path, **SITE)
    assert [speeds(dataset, issue)[9] for issue in (5, 6)] == pytest.approx([3.25, 4.25])
    with pytest.raises(mqrlr.InputError, match="outside the grid"):
        mqrlr.read(POWER, weather_file=path, latitude=40, longitude=-7.5)
    with pytest.raises(mqrlr.InputError, match="--latitude"):
        mqrlr.read(POWER, weather_file=path)


def test_grib_messages_are_read(tmp_path):
    with (path := tmp_path / "run.grib2").open("wb") as file:
        for name, step in [(name, step) for name in ("10u", "10v") for step in (0, 3)]:
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            keys = {
                "Ni": 3,
                "Nj": 3,
                "dataDate": 20250101,
                "dataTime": 0,
                "shortName": name,
                "step": step,
            }
            keys |= {f"{x}DirectionIncrementInDegrees": 1 for x in "ij"}
            for end, index in (("First", 0), ("Last", -1)):
                keys[f"latitudeOf{end}GridPointInDegrees"] = LATITUDES[index]
                keys[f"longitudeOf{end}GridPointInDegrees"] = LONGITUDES[index]
            for key, value in keys.items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(message, (SLOPE + step).ravel() * (name == "10u"))
            eccodes.codes_write(message, file)
    dataset = mqrlr.read(POWER, weather_file=path, **SITE)
    assert speeds(dataset, 0)[:4] == pytest.approx([3.75, 4.75, 5.75, 6.25], abs=0.01)


@pytest.mark.parametrize(
    ("file", "place", "leading", "speed"),
    [
        ("gfs_levels.grib2", (55, 7.5), "speed of u10, v10", 12.722),
        ("nam_levels.grib2", (45.6, -120.5), "speed of u10, v10", 6.525),
        ("arome_edge.nc", (60.394448, 2.603647), "speed of x_wind_10m, y_wind_10m", 11.603),
        ("merra2_heights.nc", (50.5, 6.25), "speed of U50M, V50M", 5.458),
        ("gfswave_with_idx", (41.1, -70.5), "ws", 1.504),
    ],
)
def test_real_grids_give_the_wind_nearest_to_the_hub(real_data, file, place, leading, speed):
    site = {"latitude": place[0], "longitude": place[1]}
    dataset = mqrlr.read(POWER, weather_file=real_data / "outside" / file, **site)
    (runs,) = dataset.sites[0].weather.providers
    assert (runs.leading, runs.columns[leading][0]) == (leading, pytest.approx(speed, abs=1e-3))
    if "air density" in runs.columns:
        assert runs.columns["air density"][0] == pytest.approx(1.2625, abs=1e-3)


def test_a_site_outside_the_grid_costs_the_others_nothing(tmp_path):
    axes = {"time": TABLE.index[:3].tz_convert(None), "lat": LATITUDES, "lon": LONGITUDES}
    xarray.Dataset({"ws": (tuple(axes), [SLOPE] * 3)}, axes).to_netcdf(path := tmp_path / "a.nc")
    fleet = {"column": ["in", "out"], "latitude": [53.25, 40], "longitude": -7.5}
    power = pd.DataFrame({"in": POWER, "out": POWER})
    inside, outside = mqrlr.read(power, weather_file=path, **fleet).sites
    assert inside.weather.of_the_site[0].columns["ws"] == pytest.approx(3.25)
    assert "outside the grid" in outside.doubts(FIRST_HOUR)[0].text
