"""Reading from SQLite, a real PostgreSQL and a real MariaDB, and publishing to them."""

import json

import pandas as pd
import pytest
from farms import CAPACITY, SMALL, farm, windy_table
from mariadb_server import mariadb
from postgres import PASSWORD, postgres
from sqlalchemy import MetaData, inspect

import mqrlr
from mqrlr.io.database import connect, engine_for

POWER = farm(400, name="power_mw")
NAME = "x'); DROP TABLE mqrlr_runs; --"
FLEET = pd.concat([POWER, farm(400, 1, NAME)], axis=1)
LIGHT = SMALL | {"capacity": CAPACITY, "model": "persistence", "horizon": 3, "scenarios": 10}


@pytest.fixture(scope="module")
def server():
    with postgres() as running:
        yield running


@pytest.fixture(scope="module")
def mariadb_url():
    with mariadb() as address:
        yield address


@pytest.fixture(params=["sqlite", "postgresql", "mariadb"])
def url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'wind farm.db'}"
    if request.param == "mariadb":
        address = request.getfixturevalue("mariadb_url")
    else:
        address = request.getfixturevalue("server").url
    tables = MetaData()
    tables.reflect(engine_for(address))
    tables.drop_all(engine_for(address))
    return address


def rows(url, table):
    return pd.read_sql_table(f"mqrlr_{table}", engine_for(url))


def store(table, name, url):
    with connect(url) as connection:
        table.to_sql(name, connection)
        connection.commit()


def execute(url, statement):
    with engine_for(url).begin() as connection:
        connection.exec_driver_sql(statement)


def test_a_table_and_a_query_read_as_the_frame_does(url):
    store(POWER, 'Scada "10%" data', url)
    query = """select time, power_mw from "Scada ""10%"" data" where 'a:b' like '%:b';"""
    if url.startswith("mariadb"):
        query = query.replace('"Scada ""10%"" data"', '`Scada "10%" data`')
    expected = mqrlr.read(POWER).to_frame()
    for how in ({"table": 'Scada "10%" data'}, {"query": query}):
        pd.testing.assert_frame_equal(mqrlr.read(url, **how).to_frame(), expected)


def test_weather_comes_from_the_database_too(url):
    table = windy_table(100)
    store(table["power"], "scada", url)
    store(table[["u100", "v100"]], "nwp", url)
    read = mqrlr.read(url, table="scada", weather_file=url, weather_table="nwp")
    (theirs,) = mqrlr.read(table, column="power", weather="u100,v100").sites[0].weather.providers
    (ours,) = read.sites[0].weather.providers
    assert (ours.valid == theirs.valid).all()
    assert ours.columns[ours.leading] == pytest.approx(theirs.columns[theirs.leading])
    assert PASSWORD not in json.dumps(read.describe())


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"table": "scada; drop table scada"}, "no table"),
        ({"query": "delete from scada"}, "refused"),
        ({"query": "select nothing from scada"}, "nothing"),
        ({"query": "select * from scada where 1 = 0"}, "no rows"),
        ({}, "--query SQL or --table NAME"),
    ],
)
def test_a_wrong_request_is_named_and_changes_nothing(url, how, message):
    store(POWER, "scada", url)
    with pytest.raises(mqrlr.InputError, match=message) as caught:
        mqrlr.read(url, **how)
    assert PASSWORD not in str(caught.value)
    assert len(pd.read_sql_table("scada", engine_for(url))) == len(POWER)


def test_a_wrong_password_or_file_is_the_users_to_mend(server, tmp_path):
    with pytest.raises(mqrlr.InputError, match="authentication") as caught:
        mqrlr.read(server.url.replace(PASSWORD, "swordfish"), table="scada")
    assert "swordfish" not in str(caught.value)
    with pytest.raises(mqrlr.InputError, match="no SQLite file"):
        mqrlr.read(f"sqlite:///{tmp_path / 'absent.db'}", table="scada")
    assert not list(tmp_path.iterdir())


def test_a_run_is_published_as_its_files_have_it_and_only_once(url, tmp_path):
    options = LIGHT | {"column": list(FLEET), "publish_to": url, "publish_scenarios": True}
    for _ in range(2):
        run = mqrlr.forecast(FLEET, out=tmp_path / "feed", **options)
    assert run.unsent is None
    assert rows(url, "runs")[["run", "status"]].to_numpy().tolist() == [[run.folder.name, "ok"]]
    for name in ("quantiles", "summary", "portfolio", "scenarios"):
        expected, stored = getattr(run, name), rows(url, name)
        assert set(stored) == {*expected, "run"}
        times = {x: pd.to_datetime(stored[x], utc=True) for x in ("issue_time", "valid_time")}
        stored, expected = (
            x.sort_values(list(expected), ignore_index=True)
            for x in (stored.assign(**times)[list(expected)], expected)
        )
        pd.testing.assert_frame_equal(stored, expected, check_dtype=False)
    written = [x.read_bytes() for x in (tmp_path / "feed").rglob("*") if x.is_file()]
    assert PASSWORD not in str([written, rows(url, "runs")["manifest"].tolist()])


def test_a_run_that_the_database_refuses_leaves_no_rows_and_is_sent_later(url, tmp_path):
    options = LIGHT | {"publish_to": url, "out": tmp_path / "feed"}
    execute(url, "create table mqrlr_summary (run text, other text not null)")
    refused = mqrlr.forecast(POWER[:-1], **options)
    assert "refused" in refused.unsent
    assert not inspect(engine_for(url)).has_table("mqrlr_runs") or rows(url, "runs").empty
    execute(url, "drop table mqrlr_summary")
    assert mqrlr.forecast(POWER, **options).unsent is None
    assert rows(url, "quantiles").groupby("run").size().tolist() == [15, 15]


@pytest.mark.parametrize("url", ["postgresql"], indirect=True)
def test_a_database_that_is_down_loses_no_run_however_old(server, url, tmp_path):
    options = LIGHT | {"publish_to": url, "out": tmp_path, "keep_days": 1}
    server.stop()
    try:
        waiting = [mqrlr.forecast(POWER[:end], **options) for end in (300, 350)]
    finally:
        server.start()
    assert waiting[1].unsent.endswith("to be sent with the next: 2.")
    assert PASSWORD not in waiting[1].unsent
    last = mqrlr.forecast(POWER, **options)
    assert sorted(rows(url, "runs")["run"]) == [x.folder.name for x in (*waiting, last)]


@pytest.mark.parametrize("url", ["mariadb"], indirect=True)
def test_mariadb_takes_a_long_manifest_and_any_names_in_a_table_of_the_last_release(url, tmp_path):
    execute(
        url,
        "create table mqrlr_runs (run varchar(64) primary key, issue_time datetime, "
        "created_at datetime, trained_at datetime, status varchar(64), reason text, "
        "step varchar(64), model varchar(64), manifest text)",
    )
    names = ["Łódź", "Lodz", "風車", *(f"{x} {'long ' * 30}name" for x in range(70))]
    fleet = pd.concat([POWER.rename(name) for name in names], axis=1)
    run = mqrlr.forecast(fleet, column=names, out=tmp_path, publish_to=url, workers=1, **LIGHT)
    assert run.unsent is None
    (manifest,) = rows(url, "runs")["manifest"]
    assert len(manifest) > 2**16
    assert json.loads(manifest)["status"] == run.status
    assert set(rows(url, "summary")["site"]) == set(names)


@pytest.mark.parametrize("url", ["mariadb"], indirect=True)
def test_mariadb_is_read_in_utc_and_cannot_be_changed(url):
    store(POWER, "scada", url)
    read = mqrlr.read(url, table="scada", timezone="Asia/Tokyo")
    pd.testing.assert_frame_equal(read.to_frame(), mqrlr.read(POWER).to_frame())
    with pytest.raises(mqrlr.InputError, match="READ ONLY"):
        mqrlr.read(url, query="drop table scada")
    assert inspect(engine_for(url)).has_table("scada")


@pytest.mark.parametrize("url", ["postgresql"], indirect=True)
def test_postgres_gives_a_foreign_table_and_one_with_infinite_dates(url):
    store(POWER, "scada", url)
    execute(url, "alter table scada add valid_to timestamptz default 'infinity'")
    expected = mqrlr.read(POWER).to_frame()
    pd.testing.assert_frame_equal(mqrlr.read(url, table="scada").to_frame(), expected)
    port = engine_for(url).url.port
    execute(
        url,
        "create extension postgres_fdw; create server itself foreign data wrapper postgres_fdw "
        f"options (host '127.0.0.1', port '{port}', dbname 'postgres', sslmode 'disable'); "
        f"create user mapping for wind server itself options (user 'wind', password '{PASSWORD}'); "
        "create foreign table far (time timestamptz, power_mw float8) server itself "
        "options (table_name 'scada')",
    )
    try:
        pd.testing.assert_frame_equal(mqrlr.read(url, table="far").to_frame(), expected)
    finally:
        execute(url, "drop extension postgres_fdw cascade")


@pytest.mark.parametrize("order", ["", "order by time", "order by rowid desc"])
def test_both_passes_of_the_repeated_autumn_hour_are_read(tmp_path, order):
    url = f"sqlite:///{tmp_path / 'local.db'}"
    times = pd.date_range("2024-10-20", periods=400, freq="h", tz="UTC")
    local = times.tz_convert("Europe/Berlin").tz_localize(None).rename("time")
    store(POWER.set_axis(local), "scada", url)
    read = mqrlr.read(url, query=f"select * from scada {order}", timezone="Europe/Berlin")
    assert read.to_frame()["power_mw"].tolist() == POWER.tolist()
    assert "autumn repeats" in " ".join(read.notes)
