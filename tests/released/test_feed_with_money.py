"""What release aa71c81 stored. The fixture is simulated and never renewed.

It wrote format_1_money/ from the feed.toml there, as a live feed. The gate for 31 March was missed,
and that morning was replayed afterwards. Only plotly.js and the pages are gone.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from desk import codes, killed, run_at, wall_clock
from fastapi.testclient import TestClient
from lxml import etree
from mqrlr_flows.web.app import create_app

import mqrlr
from mqrlr.config import Config

FORMAT_1 = Path(__file__).parent / "format_1_money"
NOW, LATE = pd.Timestamp("2025-04-01T08:35Z"), "2025-03-31"
MONEY = ["bid_mwh", "metered_mwh", "price_day_ahead", "revenue", "imbalance_cost"]


@pytest.fixture
def feed(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FORMAT_1, tmp_path / "stored"))
    return Path("feed").resolve()


def forecast(now=NOW, **changes):
    return run_at(now, **{**Config.load("feed.toml").settings, **changes})


def ledger(feed):
    rows = pd.concat(map(pd.read_csv, sorted(feed.glob("settlement/*.csv"))))
    return rows.set_index(["group", "valid_time"]).sort_index()


def assert_keeps_the_ledger(feed):
    """But for the day that was never sold."""
    old = ledger(FORMAT_1 / "feed").query("delivery_day != @LATE").dropna(subset="revenue")
    np.testing.assert_allclose(ledger(feed).loc[old.index, MONEY], old[MONEY], atol=1e-6)
    assert ledger(feed).query("delivery_day == @LATE")["bid_mwh"].eq(0).all()


def files(feed):
    return {path: path.read_bytes() for path in feed.rglob("*") if path.is_file()}


def test_readers_see_it_whole_and_write_nothing(feed):
    before, run = files(feed), mqrlr.read_feed(feed)
    stored = pd.read_csv(run.folder / "money.csv")
    pd.testing.assert_frame_equal(run.money[[*stored]], stored)
    assert len(run.position) == 3 * 24
    client = TestClient(create_app(feed, pd.Timedelta("3h"), lambda: NOW))
    states = [day["state"] for day in client.get("/v1/bids").json()]
    assert states == ["open", "kept", "missed", "kept", "kept"]
    document = client.get("/v1/bids/2025-04-01/schedule?format=xml").content
    assert document == before[feed / "schedules/2025-04-01.xml"]
    assert {row["site"] for row in client.get("/v1/statements/2025-03").json()} == set(run.sites)
    assert "Position" in client.get("/live.json").json()["parts"]["figures"]
    assert files(feed) == before


@pytest.mark.parametrize("has_its_past", [True, False])
def test_its_first_run_keeps_the_money_the_pin_and_the_revisions(feed, has_its_past):
    if not has_its_past:
        prices, power = (pd.read_csv(x, parse_dates=["time"]) for x in ("prices.csv", "farms.csv"))
        prices[prices["time"] >= "2025-04-01"].to_csv("prices.csv", index=False)
        power.mask(power["time"].between("2025-03-28", "2025-03-31")).dropna(how="all").to_csv(
            "farms.csv", index=False
        )
    run = forecast(floor_price=40)
    assert (run.status, run.manifest["bid"]["state"]) == ("ok", "kept")
    assert [x.site for x in run.notices if x.code == "model-pinned"] == ["north"]
    assert run.verification["n"].sum() > 0
    assert_keeps_the_ledger(feed)
    for path in (FORMAT_1 / "feed").glob("settlement/*"):
        assert (feed / "format-1/settlement" / path.name).read_bytes() == path.read_bytes()
    for name in (
        "bids/2025-03-29.csv",
        "schedules/2025-03-29.xml",
        ".outbox/20250401T0800Z-e6895bbd",
    ):
        assert (feed / name).read_bytes() == (FORMAT_1 / "feed" / name).read_bytes()
    scores, old = (pd.read_parquet(x / "scores/2025-03.parquet") for x in (feed, FORMAT_1 / "feed"))
    assert len(scores.merge(old[["kind", "name", "day", "n"]])) == len(old)

    new, old = (etree.parse(x / "schedules/2025-04-02.xml") for x in (feed, FORMAT_1 / "feed"))
    assert {x.text for x in old.iter("{*}mRID")} < {x.text for x in new.iter("{*}mRID")}
    assert new.findtext("{*}revisionNumber") == "3"
    assert json.loads((feed / ".alerts.json").read_text())["channels"]


def test_a_month_is_settled_without_a_run(feed):
    with wall_clock(NOW):
        march = mqrlr.settle_month(month="2025-03", close=True, **Config.load("feed.toml").settings)
    assert_keeps_the_ledger(feed)
    assert march.sites["periods"].tolist() == [24 + 23 + 24] * 3


@pytest.mark.parametrize("writes", [2, 9, 20, 30, 45])
def test_a_kill_during_the_migration_loses_nothing(feed, writes):
    killed(forecast, writes)
    assert forecast().status == "ok"
    assert_keeps_the_ledger(feed)
    original = (FORMAT_1 / "feed/settlement/2025-03.csv").read_bytes()
    assert (feed / "format-1/settlement/2025-03.csv").read_bytes() == original


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("bids/2025-03-29.json", "settlement-failed"),
        ("bids/2025-03-29.csv", "settlement-failed"),
        ("settlement/2025-03.csv", "settlement-failed"),
        ("schedules/11XNORDPOOLSPOT2_A01_20250402.json", "schedule-failed"),
    ],
)
def test_a_file_that_is_damaged_already_is_named_by_the_stored_run(feed, name, code):
    (feed / name).write_bytes((feed / name).read_bytes()[:30])
    forecast()
    assert codes(mqrlr.read_feed(feed)) == {code}
    assert_keeps_the_ledger(feed)


def test_the_stored_model_predicts_what_it_did():
    inputs, old = FORMAT_1.with_name("format_1_bids"), pd.read_csv(FORMAT_1 / "predicted.csv")
    run = mqrlr.load_model(FORMAT_1 / "model").predict(
        inputs / "farms.csv",
        at="2025-03-20T08:00",
        scenarios=20,
        weather_file=inputs / "weather.csv",
    )
    np.testing.assert_allclose(run.quantiles["power_mw"], old["power_mw"], atol=1e-3)
