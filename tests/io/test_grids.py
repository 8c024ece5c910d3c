"""GRIB and NetCDF grids: levels, spans of time, members, places, and the cache."""

import os

import eccodes
import numpy as np
import pandas as pd
import pytest
import xarray

from mqrlr.core.coordinates import Coordinates
from mqrlr.core.errors import InputError
from mqrlr.core.variable import Quantity, Timing, Variable
from mqrlr.io.files.fetch import File
from mqrlr.io.grids import rows as rows_module
from mqrlr.io.grids.rows import is_gridded, rows_at

LATITUDES, LONGITUDES = np.array([55.0, 54.0, 53.0]), np.array([351.0, 352.0, 353.0])
SLOPE = np.add.outer(LATITUDES - 53, 2 * (LONGITUDES - 351))
SITE = {"farm": Coordinates(53.25, -7.5)}  # Where the slope is 3.25.
TIMES = pd.date_range("2025-01-01", periods=3, freq="h")
HOUR = pd.Timedelta("1h")
SPEED = "m s**-1"
U = {"parameterCategory": 2, "parameterNumber": 2}
SUNSHINE = {"productDefinitionTemplateNumber": 8, "parameterCategory": 4, "parameterNumber": 7}


@pytest.fixture(autouse=True)
def cached(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "mqrlr" / "grids"


def encoded(sample, values, keys):
    handle = eccodes.codes_grib_new_from_samples(sample)
    for key, value in ({"dataDate": 20250101, "dataTime": 0, "bitsPerValue": 24} | keys).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.nan_to_num(values, nan=9999).ravel())
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def message(values=SLOPE, edition=2, west=351, **keys):
    grid = {"Ni": 3, "Nj": 3} | {f"{x}DirectionIncrementInDegrees": 1 for x in "ij"}
    for end, latitude, longitude in (("First", 55, west), ("Last", 53, west + 2)):
        grid[f"latitudeOf{end}GridPointInDegrees"] = latitude
        grid[f"longitudeOf{end}GridPointInDegrees"] = longitude
    return encoded(f"regular_ll_sfc_grib{edition}", values + np.zeros((3, 3)), grid | keys)


def at(surface, value=0, scale=0):
    return {
        "typeOfFirstFixedSurface": surface,
        "scaleFactorOfFirstFixedSurface": scale,
        "scaledValueOfFirstFixedSurface": value,
    }


def grib(*messages):
    return File("run.grib2", b"".join(messages))


def netcdf(variables, coordinates=(), format="NETCDF4"):
    """Each variable is (its other axes, its values on them, its attributes), times the slope."""
    arrays = {
        name: ((*axes, "latitude", "longitude"), np.multiply.outer(values, SLOPE / 3.25), stated)
        for name, (axes, values, stated) in variables.items()
    }
    grid = {"latitude": LATITUDES, "longitude": LONGITUDES}
    return as_file(xarray.Dataset(arrays, grid | dict(coordinates or {"time": TIMES})), format)


def as_file(data, format="NETCDF4"):
    folder = os.environ["XDG_CACHE_HOME"]
    data.to_netcdf(path := f"{folder}.nc", format=format)
    return File("grid.nc", np.fromfile(path, np.uint8).tobytes())


def numbers(rows):
    """By the name without its unit."""
    cells = rows.cells.replace("", "nan")
    return {name.split(" (")[0]: cells[name].astype(float).tolist() for name in rows.variables}


def read(*files, sites=SITE):
    return numbers(rows_at(list(files), sites))


def near(expected):
    if isinstance(expected, dict):
        return {name: near(np.atleast_1d(values).tolist()) for name, values in expected.items()}
    return pytest.approx(expected, abs=2e-3, nan_ok=True)


def only_variable(rows):
    (variable,) = rows.variables.values()
    return variable


LEVELS = {
    "u_80m": (at(103, 80), 80, None),
    "u_100m": (at(103, 100), 100, None),
    "u_100m_above_sea_level": (at(102, 100), None, "100 m above sea level"),
    "u_1829m": (at(102, 1829), None, "1829 m above sea level"),
    "u_850hPa": (at(100, 85000), None, "850 hPa"),
    "u_tropopause": (at(7), None, "tropopause"),
    "u_maxWind": (at(6), None, "maxWind"),
    "u_sigma0.995": (at(104, 9950, 4), None, "sigma 0.995"),
    "u_hybrid3": (at(105, 3), None, "hybrid 3"),
    "u10": (at(103, 10), 10, None),
}


@pytest.mark.parametrize("is_one_file", [True, False])
def test_each_level_of_a_grib_parameter_has_its_own_column(is_one_file):
    messages = [message(x, centre=7, **U, **keys) for x, (keys, *_) in enumerate(LEVELS.values())]
    rows = rows_at([grib(*messages)] if is_one_file else list(map(grib, messages)), SITE)
    assert numbers(rows) == near({name: x for x, name in enumerate(LEVELS)})
    assert rows.variables == {
        f"{name} ({SPEED})": Variable(Quantity.EASTWARD, height, level, SPEED, Timing.INSTANT)
        for name, (_, height, level) in LEVELS.items()
    }


@pytest.mark.parametrize(("height", "name"), [(80, "u"), (100, "u100")])
def test_a_lone_level_keeps_the_parameters_name(height, name):
    rows = rows_at([grib(message(centre=7, **U, **at(103, height)))], SITE)
    assert numbers(rows) == near({name: 3.25})
    assert rows.names[:-1] == ["site", "issue_time", "time"]


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize(
    ("name", "quantity", "height"),
    [
        ("100u", Quantity.EASTWARD, 100),
        ("10v", Quantity.NORTHWARD, 10),
        ("100si", Quantity.SPEED, 100),
        ("10fg", Quantity.GUST, 10),
        ("i10fg", Quantity.GUST, 10),
        ("2t", Quantity.TEMPERATURE, 2),
        ("2d", Quantity.OTHER, 2),
        ("mx2t", Quantity.OTHER, 2),
        ("sp", Quantity.PRESSURE, 0),
        ("msl", Quantity.PRESSURE, 0),
    ],
)
def test_both_editions_give_the_quantity_and_the_height(edition, name, quantity, height):
    rows = rows_at([grib(message(edition=edition, shortName=name))], SITE)
    variable = only_variable(rows)
    assert (variable.quantity, variable.height, variable.level) == (quantity, height, None)
    assert "member" not in rows.names


def test_a_spread_and_an_unexplained_twin_do_not_pass_for_the_wind():
    spread = message(1, productDefinitionTemplateNumber=2, derivedForecast=4, shortName="10u")
    winds = [message(x, shortName="10u") for x in (5, 5, 7)]
    rows = rows_at([grib(spread, *winds)], SITE)
    assert numbers(rows) == near({"u10_statistic4": 1, "u10": 5, "u10_10m_field2": 7})
    assert [x.quantity for x in rows.variables.values()].count(Quantity.EASTWARD) == 1


def test_both_fields_of_one_message_are_read():
    u, v = message(1, shortName="10u"), message(2, shortName="10v")
    start = 16
    while v[start + 4] != 4:  # Sections 4 to 7 are repeated.
        start += int.from_bytes(v[start : start + 4])
    body = u[16:-4] + v[start:]
    both = u[:8] + (16 + len(body)).to_bytes(8) + body
    assert read(grib(both)) == near({"u10": 1, "v10": 2})


def test_grib_is_found_after_a_wmo_header_and_not_in_text():
    bulletin = grib(b"****0000012345****\nYGUZ98 KWBN 011200\r\r\n", message(shortName="10u"))
    assert is_gridded(bulletin)
    assert read(bulletin) == near({"u10": 3.25})
    assert not is_gridded(File("a.csv", b"GRIB export\ntime,ws\n"))


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ({"jPointsAreConsecutive": 1}, SLOPE.T),
        ({"alternativeRowScanning": 1}, np.array([SLOPE[0], SLOPE[1, ::-1], SLOPE[2]])),
    ],
)
def test_the_order_of_a_messages_points_is_followed(keys, values):
    assert read(grib(message(values, shortName="10u", **keys))) == near({"u10": 3.25})


def test_a_file_that_is_cut_short_is_refused():
    classic = netcdf({"u": (["time"], np.ones(300), {})}, {"time": _hours(300)}, "NETCDF3_CLASSIC")
    for file in (grib(message(), message(step=1)), classic):
        with pytest.raises(InputError, match=file.name):
            read(File(file.name, file.content[: len(file.content) * 4 // 5]))


def _hours(count):
    return pd.date_range(TIMES[0], periods=count, freq="h")


def sunshine(spans, statistic):
    return [
        grib(message(value, **SUNSHINE, typeOfStatisticalProcessing=statistic, stepRange=span))
        for span, value in spans.items()
    ]


@pytest.mark.parametrize(
    ("spans", "statistic", "means"),
    [
        ({"0-3": 100, "0-6": 200, "6-9": 500, "6-12": 300}, 0, [100, 300, 500, 100]),
        ({"0-1": 100, "0-2": 200, "0-5": 140}, 0, [100, 300, 100]),
        ({"0-0": 0, "0-3": 10_800, "0-6": 32_400, "0-12": 97_200}, 1, [1, 2, 3]),
        ({"5-6": 3600, "6-7": 7200}, 1, [1, 2]),
        ({"0-24": 1e6, "0-27": 1e6 + 10_800}, 1, [1]),
        ({"0-3": 100, "6-9": 500, "6-12": 300}, 0, [100, 100]),
    ],
    ids=["resets", "running mean", "total", "hourly", "from mid-run", "a step is missing"],
)
def test_spans_become_means_since_the_previous_step(spans, statistic, means):
    rows = rows_at(sunshine(spans, statistic)[::-1], SITE)
    assert [*numbers(rows).values()] == [near(means)]
    variable = only_variable(rows)
    assert (variable.unit, variable.timing) == ("W m**-2", Timing.MEAN_TO_STAMP)
    last = int([*spans][-1].partition("-")[2])
    assert rows.text("time").iloc[-1] == f"{TIMES[0] + last * HOUR}Z"


def test_ecmwfs_first_edition_totals_are_no_instants():
    totals = [message(x * 3600, 1, shortName="ssrd", step=step) for step, x in [(1, 1), (2, 4)]]
    assert read(grib(*totals)) == near({"ssrd": [1, 3]})


@pytest.mark.parametrize(("product", "means"), [("ea", [1, 4]), ("l5", [1, 3])])
def test_era5_covers_the_last_hour_and_era5_land_the_day_so_far(product, means):
    keys = {"marsClass": product, "marsStream": "oper", "shortName": "ssrd", "stepType": "accum"}
    totals = [message(x * 3600, 1, **keys, stepRange=span) for span, x in [("0-1", 1), ("1-2", 4)]]
    assert read(grib(*totals)) == near({"ssrd": means})


def test_totals_are_taken_apart_within_each_run_and_member():
    keys = SUNSHINE | {"productDefinitionTemplateNumber": 11, "typeOfStatisticalProcessing": 1}
    messages = [
        message(3600 * step * (run + member), **keys, dataTime=run, number=member, stepRange=span)
        for run in (0, 100)
        for member in (1, 2)
        for step, span in ((1, "0-1"), (2, "0-2"))
    ]
    rows = rows_at([grib(*messages)], SITE)
    assert [*numbers(rows).values()] == [near([1, 1, 2, 2, 101, 101, 102, 102])]
    assert rows.cells["member"].tolist() == list("11221122")


def test_minutes_are_not_taken_for_hours():
    rows = rows_at([grib(message(shortName="10u", stepUnits="m", step=15))], SITE)
    assert rows.text("time").item() == "2025-01-01 00:15:00Z"


def bounded(method, starts, ends, values=(1, 2, 3)):
    coordinates = {
        "time": ("time", TIMES, {"bounds": "spans"}),
        "spans": (("time", "side"), np.column_stack([starts, ends])),
    }
    return netcdf({"x": (["time"], values, {"cell_methods": f"time: {method}"})}, coordinates)


@pytest.mark.filterwarnings("ignore:Variable time has datetime type")
@pytest.mark.parametrize(
    ("method", "starts", "ends", "timing", "values"),
    [
        ("mean", TIMES - HOUR, TIMES, Timing.MEAN_TO_STAMP, [1, 2, 3]),
        ("mean", TIMES, TIMES + HOUR, Timing.MEAN_FROM_STAMP, [1, 2, 3]),
        ("mean", TIMES - HOUR / 2, TIMES + HOUR / 2, Timing.INSTANT, [1, 2, 3]),
        ("mean", TIMES[[0, 0, 0]] - HOUR, TIMES, Timing.MEAN_TO_STAMP, [1, 3, 5]),
        ("sum", TIMES[[0, 0, 0]] - HOUR, TIMES, Timing.ACCUMULATED, [1, 2, 3]),
        ("sum", TIMES - HOUR, TIMES, Timing.MEAN_TO_STAMP, [1, 2, 3]),
        ("point", TIMES - HOUR, TIMES, Timing.INSTANT, [1, 2, 3]),
    ],
)
def test_netcdf_bounds_give_the_timing(method, starts, ends, timing, values):
    rows = rows_at([bounded(method, starts, ends)], SITE)
    assert (only_variable(rows).timing, numbers(rows)) == (timing, near({"x": values}))


@pytest.mark.parametrize(
    ("axis", "attributes", "names", "height", "level"),
    [
        ("level", {"units": "millibars"}, ["u_100hPa", "u_850hPa"], None, "100 hPa"),
        ("pressure_level", {"units": "hPa"}, ["u_100hPa", "u_850hPa"], None, "100 hPa"),
        ("height", {"units": "m"}, ["u_100m", "u_850m"], 100, None),
        ("altitude", {"units": "m"}, ["u_100m", "u_850m"], None, "100 m above sea level"),
        ("heightAboveSea", {"units": "1"}, ["u_100m", "u_850m"], None, "100 m above sea level"),
        ("level", {}, ["u_level100", "u_level850"], None, "level 100"),
        ("tile", {}, ["u_tile100", "u_tile850"], None, "tile 100"),
        (
            "height",
            {"long_name": "generalized_height"},
            ["u_height100", "u_height850"],
            None,
            "height 100",
        ),
    ],
)
def test_no_netcdf_axis_is_collapsed(axis, attributes, names, height, level):
    coordinates = {"time": TIMES[:1], axis: (axis, [100, 850], attributes)}
    rows = rows_at([netcdf({"u": ([axis, "time"], [[1], [2]], {})}, coordinates)], SITE)
    assert numbers(rows) == near(dict(zip(names, [1, 2], strict=True)))
    assert (rows.variables[names[0]].height, rows.variables[names[0]].level) == (height, level)


def test_a_scalar_height_serves_unless_the_variable_names_its_own():
    variables = {
        "u": (["time"], [1, 2, 3], {"standard_name": "eastward_wind"}),
        "t2m": (["time"], [1, 2, 3], {"long_name": "2 metre temperature"}),
    }
    file = netcdf(variables, {"time": TIMES, "height": ((), 80.0, {"units": "m"})})
    assert rows_at([file], SITE).variables == {
        "u": Variable(Quantity.EASTWARD, 80, timing=Timing.INSTANT),
        "t2m": Variable(Quantity.TEMPERATURE, 2, timing=Timing.INSTANT),
    }


def test_era5_is_one_series_in_its_old_layout_and_its_new():
    stated = {"long_name": "100 metre U wind component", "units": SPEED}
    versions = [[1, np.nan], [2, np.nan], [np.nan, 3]]
    old = netcdf(
        {"u100": (["time", "expver"], versions, stated)}, {"time": TIMES, "expver": [1, 5]}
    )
    axes = {"valid_time": TIMES + 3 * HOUR, "number": 0}
    axes["expver"] = ("valid_time", ["0001", "0001", "0005"])
    stated |= {"GRIB_typeOfLevel": "surface", "standard_name": "unknown"}
    rows = rows_at([old, netcdf({"u100": (["valid_time"], [4, 5, 6], stated)}, axes)], SITE)
    assert rows.names == ["site", "time", f"u100 ({SPEED})"]
    assert numbers(rows) == near({"u100": [1, 2, 3, 4, 5, 6]})
    assert only_variable(rows) == Variable(Quantity.EASTWARD, 100, None, SPEED, Timing.INSTANT)


def test_a_meps_ensemble_has_a_row_for_each_member():
    axes = {"time": TIMES[1:2], "height7": ("height7", [10.0], {"units": "m"})}
    wind = ([*axes, "ensemble_member"], [[[5, -5]]], {"standard_name": "x_wind"})
    file = netcdf({"x_wind_10m": wind}, axes | {"forecast_reference_time": TIMES[0]})
    rows = rows_at([file], SITE)
    assert numbers(rows) == near({"x_wind_10m_10m": [5, -5]})
    assert rows.cells["member"].tolist() == ["0", "1"]
    assert set(rows.text("issue_time")) == {"2025-01-01 00:00:00Z"}


def test_a_site_without_rows_costs_no_other_its_own():
    masked = np.where([[1, 1, 0], [1, 1, 0], [0, 0, 0]], np.nan, SLOPE)
    sites = {"coast": Coordinates(53.25, -7.5), "land": Coordinates(54.5, -8.5)}
    sites |= {"east": Coordinates(54, 11), "far": Coordinates(54, -6), "nowhere": None}
    tiles = [
        grib(message(masked, shortName="10u", bitmapPresent=1)),
        grib(message(7, west=10, shortName="10u")),
    ]
    rows = rows_at(tiles, sites)
    assert rows.cells["site"].tolist() == ["coast", "east"]
    assert numbers(rows) == near({"u10": [(2 * 3 + 4 * 3 + 5) / 7, 7]})
    reasons = {"land": "masked", "far": "outside the grid", "nowhere": "give --latitude"}
    assert {x: reasons[x] in why for x, why in rows.left_out.items()} == dict.fromkeys(
        reasons, True
    )
    with pytest.raises(InputError, match="masked"):
        read(*tiles, sites={"land": sites["land"]})


def surface(latitudes, longitudes, values, axes=("latitude", "longitude"), **attributes):
    variable = (("time", *axes), np.asarray(values, float)[None], attributes)
    coordinates = {"time": TIMES[:1], "latitude": latitudes, "longitude": longitudes}
    return as_file(xarray.Dataset({"x": variable}, coordinates))


def test_only_a_grid_that_goes_round_the_earth_is_read_across_its_ends():
    sites = {"farm": Coordinates(1, -15)}
    whole = surface([0, 30], np.arange(0, 360, 30), np.tile(np.arange(12), (2, 1)))
    assert read(whole, sites=sites) == near({"x": 5.5})
    with pytest.raises(InputError, match="outside"):
        read(surface([0, 1], np.arange(-10, 342), np.ones((2, 352))), sites=sites)


@pytest.mark.parametrize("spacing", [0.02, 3])
@pytest.mark.parametrize("is_listed", [False, True])
def test_outside_is_judged_by_the_grids_own_spacing(spacing, is_listed):
    north, east = spacing * np.mgrid[-16:17, -16:17]
    axes = ["cell"] if is_listed else ["y", "x_"]
    north, east = (x.ravel() if is_listed else x for x in (north, east))
    file = surface((axes, north), (axes, east), east / spacing, axes)
    sites = {"in": Coordinates(spacing / 2, spacing / 2), "out": Coordinates(0, 18 * spacing)}
    rows = rows_at([file], sites)
    assert (numbers(rows), [*rows.left_out]) == (near({"x": 0.5}), ["out"])


def test_directions_are_averaged_across_north():
    stated = {"units": "degree", "standard_name": "wind_from_direction"}
    file = surface([0, 1], [0, 1], [[350, 30], [350, 30]], **stated)
    assert read(file, sites={"farm": Coordinates(0.5, 0.5)}) == near({"x": 10})


def test_wrf_output_is_read():
    axes = ("Time", "south_north", "west_east")
    east, north = np.meshgrid(LONGITUDES - 360, LATITUDES)
    variables = {"XLAT": (axes, north[None]), "XLONG": (axes, east[None])}
    variables["U10"] = (axes, SLOPE[None], {"description": "U at 10 M"})
    variables["Times"] = ("Time", np.array([b"2025-01-01_06:00:00"]))
    file = as_file(xarray.Dataset(variables, attrs={"START_DATE": "2025-01-01_00:00:00"}))
    rows = rows_at([file], {"farm": Coordinates(54, -8)})
    assert numbers(rows) == near({"U10": 3})
    assert rows.cells.iloc[0, 1:3].tolist() == [pd.Timestamp(f"2025-01-01 0{x}:00Z") for x in "06"]
    assert only_variable(rows) == Variable(Quantity.EASTWARD, 10, timing=Timing.INSTANT)


@pytest.mark.parametrize(
    ("sample", "count", "keys", "cause"),
    [
        ("GRIB2", 496, {"gridDefinitionTemplateNumber": 101}, "regular-lat-lon"),
        ("polar_stereographic_sfc_grib2", 496, {"jScansPositively": 0}, "south-west"),
    ],
)
def test_a_grid_whose_points_cannot_be_placed_is_refused(sample, count, keys, cause):
    with pytest.raises(InputError, match=cause):
        read(grib(encoded(sample, np.ones(count), keys)))


def test_a_file_is_decoded_once_for_the_same_places(monkeypatch):
    file = grib(message(shortName="10u"), message(shortName="2t"))
    first = rows_at([file], SITE)
    monkeypatch.setattr(rows_module, "read_grib", None)
    again = rows_at([file], SITE)
    assert again.cells.equals(first.cells)
    assert again.variables == first.variables
    with pytest.raises(InputError, match="cannot be read"):
        read(file, sites={"farm": Coordinates(54, -8)})


def test_a_damaged_cache_is_harmless_and_an_old_one_is_pruned(cached):
    read(file := grib(message(shortName="10u")))
    (entry,) = cached.iterdir()
    whole = entry.read_bytes()
    for damaged in (b"", whole[:-30], whole.replace(np.float64(3.25).tobytes(), bytes(8))):
        assert damaged != whole
        entry.write_bytes(damaged)
        assert read(file) == near({"u10": 3.25})
    os.utime(entry, (0, 0))
    read(grib(message(shortName="10v")))
    assert not entry.exists()


def test_a_cache_that_cannot_be_written_is_harmless(cached):
    cached.parents[1].write_text("A file is in the way.")
    assert read(grib(message(shortName="10u"))) == near({"u10": 3.25})


def real(real_data, name, latitude, longitude):
    file = File(name, (real_data / "outside" / name).read_bytes())
    return rows_at([file], {"farm": Coordinates(latitude, longitude)})


@pytest.mark.parametrize(
    ("name", "position", "height", "speed"),
    [
        ("gfs_levels.grib2", (55, 7.5), 10, 12.722),
        ("nam_levels.grib2", (45.6, -120.5), 10, 6.525),
        ("merra2_heights.nc", (50.5, 6.25), 50, 5.458),
        ("arome_edge.nc", (60.394448, 2.603647), 10, 10.78),
        ("wrf_output.nc", (19.299477, -123.47009), 10, np.hypot(3.74617, 6.01941)),
        ("gfswave_with_idx/gfswave.t18z.atlocn.0p16.f001.grib2", (41.1, -70.5), 0, 1.504),
    ],
)
def test_real_files_give_their_wind_at_its_height(real_data, name, position, height, speed):
    rows = real(real_data, name, *position)
    winds = (Quantity.EASTWARD, Quantity.NORTHWARD, Quantity.SPEED)
    columns = [k for k, x in rows.variables.items() if x.quantity in winds and x.height == height]
    assert np.linalg.norm(rows.cells[columns].iloc[0].astype(float)) == near(speed)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("arome_edge.nc", "outside the grid"), ("icon_icosahedral.grib2", "regular-lat-lon")],
)
def test_real_files_are_refused_with_the_cause(real_data, name, cause):
    with pytest.raises(InputError, match=cause):
        real(real_data, name, 59.6, 3)
