"""What release b0cb7e7 stored. The fixtures are simulated and never renewed.

It wrote format_1_bids/ with the settings of the feed.toml there. Only plotly.js is gone.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import mqrlr
from mqrlr.config import Config
from mqrlr.io.open_meteo import Service
from mqrlr.models.plus.forecaster import Plus

FORMAT_1 = Path(__file__).parent / "format_1_bids"
ISSUED = "2025-03-20T08:00"
BID = "feed/bids/2025-03-21"


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FORMAT_1, tmp_path / "stored"))
    return Path.cwd()


def forecast(at, **changes):
    return mqrlr.forecast(at=at, **{**Config.load("feed.toml").settings, **changes})


def assert_same_bid(new, old):
    numbers = list(old.select_dtypes("number"))
    assert list(new)[: len(old.columns)] == list(old)
    assert new[numbers].to_numpy() == pytest.approx(old[numbers].to_numpy(), abs=1e-3)


def test_the_stored_run_opens_and_is_its_bid():
    run = mqrlr.read_feed(FORMAT_1 / "feed")
    assert {name: site.capacity for name, site in run.sites.items()} == {"south": 50, "north": 20}
    assert_same_bid(run.day_ahead, pd.read_csv(FORMAT_1 / f"{BID}.csv"))
    assert_same_bid(run.portfolio_day_ahead, pd.read_csv(FORMAT_1 / f"{BID}-portfolio.csv"))


def test_the_stored_model_predicts_what_it_did(stored):
    run = mqrlr.load_model("model").predict("farms.csv", at=ISSUED, scenarios=20)
    assert run.status == "ok"
    assert_same_bid(run.day_ahead, pd.read_csv("predicted.csv"))


def test_the_stored_configuration_bids_much_the_same_and_adds_to_its_database(stored):
    def runs_in(table):
        with closing(sqlite3.connect("forecasts.db")) as database:
            return dict(database.execute(f"select run, count(*) from mqrlr_{table} group by run"))

    before = {table: runs_in(table) for table in ("runs", "quantiles", "portfolio", "scenarios")}
    forecast(ISSUED)
    new, old = pd.read_csv(f"{BID}.csv"), pd.read_csv(FORMAT_1 / f"{BID}.csv")
    assert list(new)[: len(old.columns)] == list(old)
    assert new["mean_mw"].tolist() == pytest.approx(old["mean_mw"].tolist(), abs=2.5)  # Retrained.
    following = forecast("2025-03-20T09:00")
    assert (following.status, following.unsent) == ("ok", None)
    assert all(site["tuning_was_stored"] for site in following.manifest["sites"].values())
    assert json.loads(Path(f"{BID}.json").read_text())["run"].endswith(following.folder.name)
    for table, old in before.items():
        assert old.items() <= runs_in(table).items()
        assert following.folder.name in runs_in(table)


def test_the_feeds_stored_models_stand_in_for_a_failed_training(stored, monkeypatch):
    def refuse(self, history):
        raise mqrlr.FitError("No optimum.")

    monkeypatch.setattr(Plus, "fit", refuse)
    assert_same_bid(forecast(ISSUED).day_ahead, pd.read_csv(FORMAT_1 / f"{BID}.csv"))


def test_the_weather_archive_gives_the_forecast_that_it_did(stored, monkeypatch):
    def refuse(*_):
        raise mqrlr.SourceUnavailableError("The service is down.")

    monkeypatch.setattr(Service, "ask", refuse)
    expected = pd.read_csv("from_archive.csv")
    run = mqrlr.forecast(
        weather_source="open-meteo",
        weather_url="http://127.0.0.1:48123",
        weather_archive="weather",
        latitude=54,
        longitude=8,
        capacity=50,
        horizon=12,
        at=expected["issue_time"][0],
    )
    assert run.site().median == pytest.approx(expected["median_mw"].to_numpy(), abs=1e-6)
