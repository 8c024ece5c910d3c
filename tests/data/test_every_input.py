"""The six inputs are read by the same options, and a refusal's advice is for its own input."""

import re
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from farms import farm
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mqrlr
from mqrlr.config import Config
from mqrlr.market.trades import read_trades
from mqrlr.options import InspectOptions

HOUR = pd.Timedelta("1h")
#: One day, so that nothing shows the order of 03/04. In Chicago's summer it is 01:00 to 18:00.
TIMES = pd.date_range("2025-04-03T06:00Z", periods=18, freq="h")
VALUES = 10 + np.arange(18) * 7 % 18 + 0.125
FARM = pd.Series(20.0 + np.arange(18) % 5, TIMES, name="power_mw")
#: For each input: the role of its values, their usual header, and its other columns.
TABLES = {
    "power": ("", "power_mw", {"time": TIMES}),
    "weather": ("wind_speed", "wind_speed", {"time": TIMES}),
    "outages": ("available_mw", "available_mw", {"start": TIMES, "end": TIMES + HOUR}),
    "vendor": ("power_mw", "power_mw", {"issue_time": TIMES - HOUR, "valid_time": TIMES}),
    "prices": ("price_day_ahead", "price_day_ahead", {"time": TIMES}),
    "trades": (
        "power_mw",
        "power_mw",
        {"start": TIMES, "end": TIMES + HOUR, "price": 50, "product": "intraday"},
    ),
}
INPUTS = pytest.mark.parametrize("kind", TABLES)


def table_of(kind):
    return pd.DataFrame(TABLES[kind][2] | {TABLES[kind][1]: VALUES})


def read(kind, source, **options):
    """The input's values by the start of their hours, and the notes."""
    own = {
        f"{kind}_{name}".removeprefix("power_").rstrip("_"): value
        for name, value in options.items()
    }
    if kind == "prices":
        one = pd.Series(1.0, TIMES)
        revenue = mqrlr.settle(one, one, source, short_cost=1, long_cost=1, **own)["revenue"]
        return revenue, ()
    if kind == "trades":
        stated, notes = InspectOptions.checked(own | {"trades": source}), []
        trades = read_trades(stated.trades, stated.power, None, notes)
        return by_time(trades["power_mw"], trades["start"]), notes
    if kind == "power":
        dataset = mqrlr.read(source, capacity=50, **own)
        return dataset.to_frame().set_index("time")["power_mw"], dataset.notes
    given = {"weather": {"weather_file": source}, "vendor": {"vendor": {"acme": source}}}
    dataset = mqrlr.read(FARM, capacity=50, **given.get(kind, {kind: source}), **own)
    site = dataset.sites[0]
    if kind == "outages":
        spans = site.recording.availability
        return by_time(spans.available, spans.starts), dataset.notes
    runs = site.weather.providers[0] if kind == "weather" else site.recording.vendors[0].runs
    return by_time(runs.columns[runs.leading], runs.valid * 3600), dataset.notes


def by_time(values, seconds):
    return pd.Series(np.asarray(values), pd.to_datetime(np.asarray(seconds), unit="s", utc=True))


def assert_right(found):
    assert found.sort_index().index.tolist() == TIMES.tolist()
    assert found.sort_index().to_numpy() == pytest.approx(VALUES)


def spelled(table, pattern, zone="UTC", suffix=""):
    times = table.select_dtypes("datetimetz")
    local = {name: times[name].dt.tz_convert(zone).dt.strftime(pattern) for name in times}
    return table.assign(**local).rename(columns={name: name + suffix for name in times})


def spoilt(kind, faults, folder):
    """A source with these faults, and the options that settle them."""
    table, (role, header, _), answers = table_of(kind), TABLES[kind], {}
    if "where" in faults:
        other = table.assign(**{header: VALUES[::-1] + 3, "meter": "check"})
        table, answers["where"] = pd.concat([table.assign(meter="main"), other]), "meter=main"
    if "decimal" in faults and "sheet" not in faults:
        table[header], answers["decimal"] = (
            [f"{x:.3f}".replace(".", ",") for x in table[header]],
            ",",
        )
    if "column" in faults:
        table = table.rename(columns={header: "Wert"}).assign(Nummer=np.arange(len(table)) ** 2)
        answers |= {"": "Wert"} if kind == "weather" else {"column": f"{role}=Wert".lstrip("=")}
    pattern = "%d/%m/%Y %H:%M" if "date_order" in faults else "%Y-%m-%d %H:%M"
    if "timezone" in faults:
        table = spelled(table, pattern, "America/Chicago", " (CT)")
    else:
        table = spelled(table, pattern, suffix=" (UTC)")
    answers = {"decimal": ".", "date_order": "dmy", "timezone": "America/Chicago"} | answers
    if "sheet" in faults:
        with pd.ExcelWriter(source := folder / "table.xlsx") as workbook:
            for name in ("Draft", "Final"):
                table.to_excel(workbook, sheet_name=name, index=False)
        return source, answers | {"sheet": "Final"}
    if "table" in faults:
        with closing(sqlite3.connect(folder / "table.db")) as database:
            table.to_sql("final", database, index=False)
        return f"sqlite:///{folder}/table.db", answers | {"table": "final"}
    table.to_csv(folder / "table.csv", sep=";", index=False)
    return folder / "table.csv", answers


@INPUTS
@settings(max_examples=8, suppress_health_check=[HealthCheck.differing_executors])
@given(
    st.sets(
        st.sampled_from(["where", "decimal", "column", "date_order", "timezone", "sheet", "table"]),
        min_size=1,
    )
)
def test_following_a_refusals_advice_leads_to_the_right_values(tmp_path_factory, kind, faults):
    if kind in ("outages", "trades"):  # Their rows may well overlap.
        faults = faults - {"where"}
    source, answers = spoilt(kind, faults, tmp_path_factory.mktemp(kind))
    prefix, options = f"--{kind}-".replace("power-", ""), {}
    for _ in range(len(answers) + 1):
        try:
            return assert_right(read(kind, source, **options)[0])
        except mqrlr.InputError as error:
            flags = re.findall(r"--[a-z-]+", told := str(error))
        assert all(flag.startswith(prefix.rstrip("-")) for flag in flags), told
        advised = [flag[len(prefix) :].replace("-", "_") for flag in flags]
        new = [name for name in advised if name in answers and name not in options]
        assert new, f"{told} We gave {options}."
        options[new[0]] = answers[new[0]]
    pytest.fail("The advice has no end.")


@INPUTS
@pytest.mark.parametrize("form", ["frame", "parquet", "naive"])
def test_typed_columns_are_never_spelled(kind, form, tmp_path, monkeypatch):
    source, options = table_of(kind), {}
    if form == "naive":
        times = source.select_dtypes("datetimetz")
        local = {
            name: times[name].dt.tz_convert("Asia/Tokyo").dt.tz_localize(None) for name in times
        }
        source, options = source.assign(**local), {"timezone": "Asia/Tokyo"}
    if form == "parquet":
        source.to_parquet(source := tmp_path / "table.parquet")
    monkeypatch.delattr("mqrlr.data.time.stamps.parse_times")
    monkeypatch.delattr("mqrlr.data.numbers._plain_numbers")
    assert_right(read(kind, source, **options)[0])


@pytest.mark.parametrize("kind", ["power", "outages", "prices", "trades"])
def test_each_file_has_options_of_its_own(kind, tmp_path):
    table, (role, header, _) = table_of(kind), TABLES[kind]
    table[:9].to_csv(tmp_path / "old.csv", index=False)
    new = spelled(table[9:], "%m/%d/%Y %H:%M", "Europe/Berlin").rename(columns={header: "x"})
    new["x"] *= 0.1 if kind == "prices" else 1000
    new.to_csv(tmp_path / "new.csv", index=False)
    own = {"timezone": "Europe/Berlin", "date_order": "mdy", "column": f"{role}=x".lstrip("=")}
    own |= {"path": tmp_path / "new.csv", "unit": "ct/kWh" if kind == "prices" else "kW"}
    assert_right(read(kind, [tmp_path / "old.csv", own])[0])


@INPUTS
def test_a_mistake_in_a_files_options_names_the_file(kind):
    with pytest.raises(mqrlr.InputError, match=r"table of x\.csv: timezone cannot be 'Mars'"):
        read(kind, {"path": "x.csv", "timezone": "Mars"})
    with pytest.raises(mqrlr.InputError, match="needs its `path`"):
        read(kind, {"timezone": "UTC"})


@pytest.mark.parametrize("kind", ["power", "weather", "vendor", "prices"])
def test_stamps_may_be_ends(kind):
    table = table_of(kind)
    table[table.columns[-2]] += HOUR
    found = read(kind, table, stamp="end")[0]
    assert_right(found)


@pytest.mark.parametrize("kind", ["power", "outages", "vendor", "trades"])
@pytest.mark.parametrize("place", ["name", "brackets", "row", "column", "cells", "title"])
def test_a_unit_counts_wherever_the_file_states_it(kind, place, tmp_path):
    header = TABLES[kind][1]
    name = header.removesuffix("_mw")
    table = table_of(kind).drop(columns=header).assign(**{name: VALUES * 1000})
    if place in ("name", "brackets"):
        table = table.rename(columns={name: name + ("_kw" if place == "name" else " [kW]")})
    elif place != "row" and place != "title":
        table = table.assign(
            **{"Enhed": "kW"} if place == "column" else {name: [f"{x:.0f} kW" for x in table[name]]}
        )
    top, *rows = table.to_csv(index=False).splitlines()
    lines = {"row": [top, "," * top.count(",") + "kW"], "title": ["Unit: kW", top]}
    (tmp_path / "table.csv").write_text("\n".join([*lines.get(place, [top]), *rows, ""]))
    assert_right(read(kind, tmp_path / "table.csv")[0])


@pytest.mark.parametrize("kind", ["outages", "vendor", "trades"])
def test_a_unit_may_change_from_row_to_row_but_not_contradict_the_header(kind):
    header, is_late = TABLES[kind][1], np.arange(18) >= 9
    table = table_of(kind).assign(unit=np.where(is_late, "kW", "MW"))
    table[header] *= np.where(is_late, 1000, 1)
    assert_right(read(kind, table)[0])
    with pytest.raises(mqrlr.InputError, match=f"MW by its name, and in kW.*--{kind}-unit"):
        read(kind, table[is_late])


@pytest.mark.parametrize("kind", sorted(TABLES.keys() - {"prices"}))
def test_a_column_that_is_not_used_is_named(kind):
    assert not any("Not used" in note for note in read(kind, table_of(kind))[1])
    notes = read(kind, table_of(kind).assign(remark="checked", blank=None))[1]
    assert [note.rpartition(": ")[2] for note in notes if "Not used" in note] == ["'remark'."]


def test_weather_may_have_its_time_in_four_short_columns(tmp_path):
    rows = [
        f"{x:%y;%m;%d;%H};{str(speed).replace('.', ',')}0"
        for x, speed in zip(TIMES, VALUES, strict=True)
    ]
    (tmp_path / "wind.csv").write_text("\n".join(["YY;MM;DD;hh;FF", *rows, ""]))
    assert_right(read("weather", tmp_path / "wind.csv")[0])


def test_a_weather_column_may_be_given_a_name_that_says_what_it_is():
    table = pd.DataFrame({"time": TIMES, "x (km/h)": 3.6 * VALUES, "y": 1.0})
    assert_right(read("weather", table, column="wind_speed_100m=x")[0])


def vendor_of(table, **options):
    dataset = mqrlr.read(FARM, capacity=50, vendor={"acme": table}, **options)
    return dataset.sites[0].recording.vendors[0]


@pytest.mark.parametrize(
    "headers",
    [
        "p10 p50 p90",
        "Q0.1 Q0.5 Q0.9",
        "10% 50% 90%",
        "power_q10_mw power_q50_mw power_q90_mw",
        "P90 P50 P10",
    ],
)
def test_a_vendors_quantiles_may_have_a_column_each(headers):
    levels = dict(zip(headers.split(), [VALUES - 2, VALUES, VALUES + 3], strict=True))
    vendor = vendor_of(table_of("vendor").assign(**levels).rename(columns={"power_mw": "mean_mw"}))
    assert vendor.levels == (0.1, 0.5, 0.9)
    assert np.array([*vendor.runs.columns.values()]) == pytest.approx(np.array([*levels.values()]))


def test_our_own_day_ahead_file_is_a_vendors_forecast(tmp_path):
    options = {"capacity": 50, "model": "climatology", "window": 120, "day_ahead": "Europe/Berlin"}
    run = mqrlr.forecast(farm(400), out=tmp_path, workers=1, **options)
    vendor = vendor_of(run.folder / "day_ahead.csv")
    assert len(vendor.levels) == 19
    assert vendor.runs.columns["0.25"] == pytest.approx(run.day_ahead["p25"], abs=1e-3)


@pytest.mark.parametrize(("unit", "factor"), [("percent", 2), ("pu", 0.02), ("kWh", 1000)])
def test_a_vendor_may_give_shares_of_the_capacity_or_energy(unit, factor):
    assert_right(read("vendor", table_of("vendor").assign(power_mw=factor * VALUES), unit=unit)[0])


def test_too_many_levels_are_refused():
    table = table_of("vendor").iloc[np.arange(25_000) % 18]
    with pytest.raises(mqrlr.InputError, match="25,000 quantile levels, and the limit is 200"):
        vendor_of(table.assign(quantile=np.arange(1, 25_001) / 25_001))


@pytest.mark.parametrize(("notice", "revision"), [("Meldung", "Stand"), ("ticket", "revision")])
def test_revisions_under_other_names_are_asked_about(notice, revision):
    table = table_of("outages")[:3].assign(
        start=TIMES[0], **{notice: [*"aab"], revision: [1, 2, 1]}
    )
    with pytest.raises(mqrlr.InputError, match=f"'{notice}' and '{revision}' look like") as error:
        read("outages", table)
    *named, none = re.findall(r"--outages-column '(.*?)'", str(error.value))
    for column, standing in ((named, VALUES[1:3]), (none, VALUES[:3])):
        dataset = mqrlr.read(FARM, capacity=50, outages=table, outages_column=column)
        spans = dataset.sites[0].recording.availability
        assert spans.available[spans.withdrawn == np.inf].tolist() == standing.tolist()


def test_a_configuration_gives_each_file_its_options(tmp_path):
    spelled(table_of("prices"), "%Y-%m-%d %H:%M", "Asia/Tokyo").to_csv(
        tmp_path / "p.csv", index=False
    )
    (tmp_path / "feed.toml").write_text(
        '[[prices]]\npath = "p.csv"\ntimezone = "Asia/Tokyo"\ntime-column = "time"\n'
    )
    options = Config.load(tmp_path / "feed.toml").options(InspectOptions)
    again = InspectOptions.checked(options.model_dump(mode="json", exclude_unset=True))
    assert_right(read("prices", list(again.prices.sources))[0])


@pytest.mark.parametrize("kind", ["power", "vendor", "trades"])
def test_each_files_own_zone_and_unit_hold(kind, tmp_path):
    header = TABLES[kind][1]
    table = table_of(kind).rename(columns={header: "power"})
    for name, rows, zone, unit in (
        ("a", table[:9], "UTC", "MW"),
        ("b", table[9:], "Asia/Tokyo", "kW"),
    ):
        rows = spelled(rows, "%Y-%m-%d %H:%M", zone)
        rows["power"] *= 1000 if unit == "kW" else 1
        text = f"Time zone: {zone}\nUnit: {unit}\n{rows.to_csv(index=False)}"
        (tmp_path / f"{name}.csv").write_text(text)
    assert_right(read(kind, tmp_path)[0])


def test_a_garbled_header_is_not_taken_for_megawatts(tmp_path):
    table = pd.DataFrame({"time": TIMES, "Мощность (кВт)": 1000 * VALUES})
    table.to_csv(file := tmp_path / "farm.csv", index=False, encoding="cp1251")
    with pytest.raises(mqrlr.InputError, match="--encoding"):
        read("power", file)
    assert_right(read("power", file, encoding="cp1251")[0])


def test_an_issue_time_may_have_its_hour_apart():
    table = (
        table_of("vendor").drop(columns="issue_time").assign(issue_date="2025-04-02", issue_hour=18)
    )
    assert set(vendor_of(table).runs.issued * 60) == {pd.Timestamp("2025-04-02T18:00Z").timestamp()}


@pytest.mark.parametrize("others", ["wind_speed_p10 wind_speed_p90", "P1 P2"])
def test_what_only_looks_like_a_quantile_is_none(others):
    assert_right(read("vendor", table_of("vendor").assign(**dict.fromkeys(others.split(), 7.0)))[0])


def test_a_vendors_energy_is_of_each_rows_own_length():
    quarters = pd.date_range(end=TIMES[0], periods=17, freq="15min", inclusive="left")
    table = pd.DataFrame({"issue_time": quarters[0], "valid_time": [*quarters, *TIMES]})
    runs = vendor_of(table.assign(energy=[2.5] * 16 + [10] * 18)).runs
    assert runs.columns["0.5"] == pytest.approx(10)


def test_times_with_and_without_a_zone_in_one_column():
    local = TIMES.tz_convert("Europe/Berlin")
    times = pd.Series([*local[:9], *local[9:].tz_localize(None)], dtype=object)
    assert_right(read("power", table_of("power").assign(time=times), timezone="Europe/Berlin")[0])


def test_periods_and_durations_are_times():
    assert_right(read("power", pd.Series(VALUES, TIMES.tz_localize(None).to_period("h")))[0])
    halves = pd.date_range(TIMES[0], periods=36, freq="30min").tz_localize(None)
    table = pd.DataFrame({"date": halves.floor("D"), "time": halves - halves.floor("D")})
    assert_right(read("power", table.assign(power_mw=VALUES.repeat(2)))[0])


def test_a_model_remembers_the_options_of_its_only_file(tmp_path):
    power = farm(400)
    power.tz_convert("Asia/Tokyo").tz_localize(None).to_csv(file := tmp_path / "farm.csv")
    own = {"path": file, "timezone": "Asia/Tokyo"}
    model = mqrlr.train(own, capacity=50, model="climatology", window=120, workers=1)
    assert model.predict(file).issue_time == power.index[-1] + HOUR


def test_a_trades_side_and_status_count_and_its_volumes_unit_is_not_its_prices(tmp_path):
    table = table_of("trades")[:3].rename(columns={"power_mw": "volume"})
    table = table.assign(**{"B/S": [*"BSS"], "state": ["done", "done", "Cancelled"]})
    (tmp_path / "deals.csv").write_text(f"Volume unit: kWh\n{table.to_csv(index=False)}")
    stated = InspectOptions.checked({"trades": tmp_path / "deals.csv"})
    trades = read_trades(stated.trades, stated.power, None, [])
    assert trades["power_mw"].tolist() == pytest.approx(VALUES[:3] * [-1e-3, 1e-3, 0])
    assert (trades["price"] == 50).all()


def test_a_fleets_list_may_have_no_outage_of_this_plant():
    values, notes = read("outages", table_of("outages").assign(plant="B"), where="plant=A")
    assert values.empty
    assert any("no value 'A'" in note for note in notes)
