"""A run is a function of what was known, and a replay is the feed."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from desk import DAY, HOUR, Desk, WindLine, codes, read_bid, run_at
from farms import CAPACITY, SMALL, farm, windy_table
from feed_machine import assert_same

import mqrlr
from mqrlr.core.notices import Code
from mqrlr.feed import run as one_run
from mqrlr.training import predict

POWER = farm(420)
LIGHT = SMALL | {"model": "persistence", "horizon": 4, "scenarios": 50, "workers": 1}


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def fits(run):
    return run.manifest["counts"].get("fits", 0)


def test_a_corrected_unit_or_an_old_revision_calls_for_a_training_and_nothing_else_does(desk):
    assert fits(desk.run()) == 3
    assert fits(desk.run(seed=1, scenarios=40)) == 0
    desk.announce("B")
    assert fits(desk.run()) == 0
    desk.revise("A", 250)
    assert fits(desk.run()) == 1
    in_knots = desk.run(weather_unit="kn")
    assert fits(in_knots) == 3
    assert_same(in_knots, desk.run(weather_unit="kn", out=None))


def test_a_rolling_export_with_overwritten_weather_is_trained_twice_a_day_at_most(tmp_path):
    table, trainings = windy_table(24 * 66), 0
    options = LIGHT | {"model": "wind-line", "train_every": "1d", "weather": "u100,v100"}
    for end in range(24 * 64, 24 * 65, 2):
        rolling = table[end - 24 * 62 : end + 8].copy()
        rolling.iloc[-8:] = [np.nan, end % 7, 3]
        run = mqrlr.forecast(rolling, capacity=CAPACITY, out=tmp_path, **options)
        assert_same(run, mqrlr.forecast(rolling, capacity=CAPACITY, **options))
        trainings += fits(run)
    assert trainings <= 1 + 2


def test_a_file_with_only_the_newest_weather_run_is_never_ignored(desk):
    desk.sites, whole = ["A"], desk.weather
    desk.weather = lambda known_at: whole(known_at).tail(60)
    desk.now += 12 * HOUR
    run = desk.run(model="mqr-lr-plus", covariates="lags,weather", train_every="7d")
    assert "generic-curve" in codes(run)


@pytest.mark.parametrize("clock", ["wall", "data"])
def test_a_live_run_knows_an_outage_that_came_after_its_issue_time(desk, clock):
    desk.announce("B")
    live = desk.run(clock=clock)
    assert live.issue_time < desk.now
    assert live.site("B").paths[:, -24:].max() == 0
    assert desk.run(at=live.issue_time).site("B").mean[-24:].min() > 0


def test_a_live_run_uses_weather_that_came_sooner_than_its_delay_says(desk):
    desk.now = desk.now.floor("D") + pd.Timedelta("12h05min")
    prompt, delayed = (desk.run(out=None, weather_delay=x, train_every="12h") for x in (0, 3))
    replayed = desk.run(out=None, weather_delay=3, train_every="12h", at=prompt.issue_time)
    distances = [
        np.abs(x.site("B").median - prompt.site("B").median).mean() for x in (delayed, replayed)
    ]
    assert distances[0] < 0.2 * distances[1]


def test_a_set_point_that_moves_no_quantile_makes_a_new_run(desk):
    first = desk.run()
    desk.announce("B", None, limit_mw=first.site("B").quantiles[-25:].max() + 0.01)
    second = desk.run()
    assert second.site("B").quantiles == pytest.approx(first.site("B").quantiles)
    assert second.folder != first.folder
    assert mqrlr.read_feed(desk.feed).site("B").paths.max() == second.site("B").paths.max()


def test_a_replay_sees_only_published_readings_though_none_is_revised():
    table = POWER.reset_index().assign(published_at=POWER.index + pd.Timedelta("3h20min"))
    at = POWER.index[400]
    run = mqrlr.forecast(table, at=at, capacity=CAPACITY, **LIGHT)
    assert run.manifest["data_age_hours"] == 3
    assert_same(run, mqrlr.forecast(POWER[:397], at=at, capacity=CAPACITY, **LIGHT))


def test_the_time_at_which_a_history_was_loaded_hides_nothing():
    table = POWER.reset_index().assign(published_at=POWER.index[-1] + 30 * DAY)
    assert mqrlr.forecast(table, at=POWER.index[400], **LIGHT).status == "ok"


def test_a_later_rise_in_what_can_run_does_not_reach_a_replay():
    table = POWER.to_frame().assign(available=np.where(np.arange(420) < 410, 50, 80))
    options = LIGHT | {"available_column": "available", "at": POWER.index[400]}
    run = mqrlr.forecast(table, **options)
    assert run.site().capacity == 50
    assert_same(run, mqrlr.forecast(table[:400], **options))


@pytest.mark.parametrize(
    ("latency", "late", "status"),
    [(1, 1, "ok"), ("30min", 1, "ok"), (1, 2, "degraded"), (30, 30, "ok")],
)
def test_readings_that_are_as_late_as_expected_degrade_nothing(tmp_path, latency, late, status):
    POWER.to_csv(tmp_path / "farm.csv")
    now = POWER.index[-1] + (1 + late) * HOUR
    run = run_at(now, None, tmp_path / "farm.csv", clock="wall", latency=latency, **LIGHT)
    assert (run.status, run.manifest["data_age_hours"]) == (status, late)


def test_latency_excuses_no_frozen_reading():
    frozen = POWER.where(POWER.index < POWER.index[-8], 28.23)
    run = mqrlr.forecast(frozen, at=POWER.index[-1] + HOUR, latency=1, **LIGHT)
    assert codes(run) == {"data-late"}


def test_a_trained_model_keeps_its_interval_and_says_when_it_is_overdue():
    trained = mqrlr.train(POWER, at=POWER.index[300], train_every="1d", **LIGHT)
    runs = [trained.predict(POWER, at=POWER.index[hour]) for hour in (340, 350)]
    assert list(map(codes, runs)) == [set(), {"model-overdue"}]


def test_a_trained_model_keeps_each_capacity_with_its_site(desk):
    options = desk.write() | {"capacity": [20, 100, 50], "gate": None}
    trained = mqrlr.train(options.pop("data"), **options)
    desk.sites = ["C", "A"]
    run = trained.predict(desk.write()["data"])
    assert {name: site.capacity for name, site in run.sites.items()} == {"C": 50, "A": 20}
    assert codes(run) == {"site-missing"}


def test_a_forecast_that_fails_the_last_check_falls_back_and_says_so(desk, monkeypatch):
    def crossing(prediction, setup, history, uniforms):
        is_spoilt = history.capacity == 100
        made = checked(prediction, setup, history, uniforms)
        return replace(made, quantiles=made.quantiles[:, ::-1]) if is_spoilt else made

    checked = predict._check_prediction
    monkeypatch.setattr(predict, "_check_prediction", crossing)
    run = desk.run()
    assert [(x.code, x.site) for x in run.notices if x.degrades] == [("check-failed", "B")]
    assert run.manifest["sites"]["B"]["model"] == "climatology"
    assert (np.diff(run.site("B").quantiles) > 0).all()


def test_a_run_whose_total_fails_the_last_check_leaves_the_bid_alone(desk, monkeypatch):
    first = desk.run()
    monkeypatch.setattr(one_run, "within_limits", lambda sites, groups: sites)
    with pytest.raises(mqrlr.FitError, match="portfolio exceeds its connection limit"):
        desk.run_later(connection_limit=30)
    assert desk.bid()[0]["run"].endswith(first.folder.name)


def test_notices_reach_the_manifest_and_the_database(desk, tmp_path):
    desk.run()
    desk.absent.add("B")
    run = desk.run_later(publish_to=f"sqlite:///{tmp_path}/runs.db", group={"A": "coast"})
    stored = json.loads((run.folder / "manifest.json").read_text())["notices"]
    assert [mqrlr.Notice(**x) for x in stored] == list(run.notices)
    assert run.manifest["reason"].startswith("B is left out: It is expected, and absent")
    with closing(sqlite3.connect(tmp_path / "runs.db")) as database:
        query = "select code, severity, site, text from mqrlr_notices order by number"
        assert database.execute(query).fetchall() == [tuple(x.values()) for x in stored]
        assert database.execute('select distinct "group" from mqrlr_groups').fetchall() == [
            ("coast",)
        ]


def test_the_manual_gives_every_code():
    page = (Path(__file__).parents[2] / "docs/notices.md").read_text()
    assert [code for code in Code if f"| `{code}` |" not in page] == []


@pytest.mark.parametrize("workers", [1, 2])
def test_a_day_ahead_comparison_scores_the_feeds_own_bids_and_totals(tmp_path, workers):
    desk = Desk(tmp_path, now="2025-10-19T08:05Z", ahead=14)
    desk.options |= {"group": {"A": "coast", "B": "coast"}, "connection_limit": 110}
    days = []
    for _ in range(9):  # Over a change of the clock, and over two pieces of work.
        desk.now = pd.Timestamp(f"{desk.day - DAY} 10:05", tz="Europe/Berlin").tz_convert("UTC")
        desk.run()
        days.append(desk.day)
        desk.now += DAY
    desk.now += 2 * DAY
    options = desk.write() | {"workers": workers, "protocol": "quick"}
    span = {"test_start": "2025-10-19", "test_hours": 9 * 24, "models": options.pop("model")}
    result = mqrlr.compare(options.pop("data"), out=tmp_path / "results", **span, **options)

    totals = pd.read_parquet(tmp_path / "results/portfolio_forecasts.parquet")
    scored = pd.concat([result.forecasts(), totals.rename(columns={"group": "site"})])
    scored = scored.query("quantile == 0.9").set_index(["site", "valid_time"]).sort_index()
    bids = [read_bid(desk.feed, day)[1] for day in days]
    for suffix in ("groups", "portfolio"):
        tables = (pd.read_csv(desk.feed / f"bids/{day}-{suffix}.csv") for day in days)
        bids += [table.assign(site=table.get("group", "portfolio")) for table in tables]
    bids = pd.concat(bids).sort_values(["site", "valid_time"])
    assert len(bids) == len(scored) == 5 * (9 * 24 + 1)
    assert scored["power_mw"].to_numpy() == pytest.approx(bids["p90"].to_numpy(), abs=1e-9)
    assert scored["mean_mw"].to_numpy() == pytest.approx(bids["mean_mw"].to_numpy(), abs=1e-9)
    observed = scored.loc["coast", "observed_mw"]
    assert observed.to_numpy() == pytest.approx(
        desk.power.loc[observed.index, ["A", "B"]].sum(axis=1)
    )
    scores = pd.read_csv(tmp_path / "results/portfolio_scores.csv")
    assert list(scores) == ["group", *result.scores.columns[1:]]
    assert scores["group"].tolist() == ["portfolio", "coast"]


def test_a_replay_gives_the_last_good_model_across_its_pieces(tmp_path, monkeypatch):
    def fail_on_one_day(self, history):
        if history.grid.time(history.issue).day in (25, 26):
            raise mqrlr.FitError("No optimum.")
        fit(self, history)

    fit = WindLine.fit
    monkeypatch.setattr(WindLine, "fit", fail_on_one_day)
    options = Desk(tmp_path, now="2025-10-30T08:05Z", days=24).write() | {"protocol": "quick"}
    span = {"test_start": "2025-10-19", "test_hours": 9 * 24, "models": options.pop("model")}
    details = mqrlr.compare(options.pop("data"), **span, **options).details
    assert (details["failed_fits"] == 2).all()
    assert (details["hours_from_climatology"] == 0).all()


def test_a_replay_in_python_reads_once_trains_when_due_and_refuses_the_future(desk):
    options = desk.write()
    times = pd.date_range(end=desk.now.floor("h"), periods=30, freq="h")
    runs = list(mqrlr.replay(options.pop("data"), times, **options))
    assert [run.issue_time for run in runs] == list(times)
    assert 6 <= sum(map(fits, runs)) <= 9
    assert_same(runs[-1], desk.run(out=None))
    with pytest.raises(mqrlr.InputError, match="in the past"):
        mqrlr.replay(POWER, ["2201-01-01"])
