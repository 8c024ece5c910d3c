"""Reading from SQLite and a real PostgreSQL, and publishing to them."""

import json

import pandas as pd
import pytest
from farms import CAPACITY, SMALL, farm, windy_table
from postgres import PASSWORD, postgres
from sqlalchemy import MetaData, inspect

import mqrlr
from mqrlr.sources.database import engine_for

POWER = farm(400, name="power_mw")
NAME = "x'); DROP TABLE mqrlr_runs; --"
FLEET = pd.concat([POWER, farm(400, 1, NAME)], axis=1)
LIGHT = SMALL | {"capacity": CAPACITY, "model": "persistence", "horizon": 3, "scenarios": 10}


@pytest.fixture(scope="module")
def server():
    with postgres() as running:
        yield running


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'wind farm.db'}"
    address, tables = request.getfixturevalue("server").url, MetaData()
    tables.reflect(engine_for(address))
    tables.drop_all(engine_for(address))
    return address


def rows(url, table):
    return pd.read_sql_table(f"mqrlr_{table}", engine_for(url))


def execute(url, statement):
    with engine_for(url).begin() as connection:
        connection.exec_driver_sql(statement)


def test_a_table_and_a_query_read_as_the_frame_does(url):
    POWER.to_sql('Scada "10%" data', engine_for(url))
    query = """select time, power_mw from "Scada ""10%"" data" where 'a:b' like '%:b';"""
    expected = mqrlr.read(POWER).to_frame()
    for how in ({"table": 'Scada "10%" data'}, {"query": query}):
        pd.testing.assert_frame_equal(mqrlr.read(url, **how).to_frame(), expected)


def test_weather_comes_from_the_database_too(url):
    table = windy_table(100)
    table["power"].to_sql("scada", engine_for(url))
    table[["u100", "v100"]].to_sql("nwp", engine_for(url))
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
    POWER.to_sql("scada", engine_for(url))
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
