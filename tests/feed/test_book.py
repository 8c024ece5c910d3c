"""What was sold is a record: no later setting, replay, crash or damage changes it."""

import json
import os
import resource
import shutil
import sqlite3
from contextlib import closing
from functools import partial

import pandas as pd
import pytest
from by_hand import bids_in
from desk import DAY, HOUR, Desk, TradingDesk, codes, killed, run_at
from processes import MQRLR, run

import mqrlr

PARTIES = {"sender": "11XNORDPOOLSPOT2", "receiver": "10X1001A1001A39W", "area": "10Y1001A1001A39I"}


@pytest.fixture
def desk(tmp_path):
    return TradingDesk(tmp_path, "2025-04-10T08:05Z", schedule=PARTIES)


def files(feed, *patterns):
    return {x: x.read_bytes() for pattern in patterns for x in feed.glob(pattern) if x.is_file()}


def ledger(desk, day):
    rows = pd.read_csv(desk.feed / f"settlement/{day[:7]}.csv")
    return rows[rows["delivery_day"] == day].reset_index(drop=True)


def told(run, code):
    return " ".join(x.line for x in run.notices if x.code == code)


def test_a_day_whose_gate_was_missed_is_all_imbalance(desk):
    desk.run()
    assert "2025-04-12" in told(desk.run_later("48h"), "gate-missed")
    desk.run_later("48h")
    rows = ledger(desk, "2025-04-12")
    times = pd.to_datetime(rows["valid_time"])
    energy = desk.power.loc[times, desk.sites].sum(axis=1)
    assert (len(rows), rows["bid_mwh"].sum()) == (24, 0)
    assert rows["revenue"].sum() == pytest.approx(energy @ desk.prices["price_down"][times])


def test_a_replay_of_a_missed_morning_sells_nothing(desk):
    desk.run(), desk.run_later("30h")
    views = "bids/*", "schedules/*", "settlement/*", "statements/*", "models/*/*.npz", "*.json"
    before = files(desk.feed, *views)
    for hours in range(3):
        replayed = desk.run(at=f"2025-04-{11 - hours:02}T08:00Z")
        assert (replayed.manifest["bid"]["state"], replayed.manifest["live"]) == ("closed", False)
    assert files(desk.feed, *views) == before
    position = desk.run_later().position
    assert position.query("delivery_day == '2025-04-12'")["bid_mw"].eq(0).all()
    assert not list(desk.feed.glob("schedules/2025-04-12*"))


@pytest.mark.parametrize(
    "terms",
    [
        {"floor_price": 60},
        {"price_impact": 0.5},
        {"group": {"A": "G"}},
        {"market": "DK1"},
        {"settlement_rule": "worse-price", "short_cost": 99, "long_cost": 99},
    ],
)
def test_new_terms_leave_the_past_as_it_was(desk, terms):
    desk.run(), desk.run_later("48h")
    before = ledger(desk, "2025-04-11")
    desk.run_later(**terms), desk.settle("2025-04", **terms)
    pd.testing.assert_frame_equal(ledger(desk, "2025-04-11"), before)


def test_a_rolling_file_of_prices_erases_none(desk):
    desk.run(), desk.run_later("48h")
    before, time = ledger(desk, "2025-04-11"), pd.Timestamp("2025-04-11T05:00Z")
    desk.prices, desk.power.loc[time, "B"] = (
        desk.prices[desk.now - HOUR :],
        1.001 * desk.power["B"][time],
    )
    desk.run_later()
    after = ledger(desk, "2025-04-11")
    assert after["price_day_ahead"].equals(before["price_day_ahead"])
    assert after["revenue"].ne(before["revenue"]).tolist() == [hour == 7 for hour in range(24)]
    assert after["revenue"].notna().all()


@pytest.mark.parametrize("damage", ["cut", "gone"])
def test_the_next_run_writes_a_damaged_file_again(desk, damage):
    desk.run(), desk.run_later("48h")
    before = files(desk.feed, "bids/2025-04-11*", "schedules/2025-04-11*")
    settled = ledger(desk, "2025-04-11")
    for path in (*before, desk.feed / "sites.json", desk.feed / "settlement/2025-04.csv"):
        path.unlink() if damage == "gone" else os.truncate(path, 40)
    later = desk.run_later()
    assert (later.status, "bids/2025-04-11" in told(later, "file-restored")) == ("ok", True)
    assert files(desk.feed, "bids/2025-04-11*", "schedules/2025-04-11*") == before
    pd.testing.assert_frame_equal(ledger(desk, "2025-04-11"), settled)


def test_a_damaged_book_is_refused_and_changes_nothing(desk):
    desk.run(), desk.run_later("48h")
    (desk.feed / "book.db").write_bytes(b"no database" * 999)
    views = files(desk.feed, "bids/*", "settlement/*", "latest.json")
    with pytest.raises(mqrlr.InputError, match=r"book\.db is damaged.*move it away"):
        desk.run_later()
    assert files(desk.feed, "bids/*", "settlement/*", "latest.json") == views


@pytest.mark.parametrize("has_backup", [False, True])
@pytest.mark.parametrize("has_rolled_on", [False, True])
def test_a_book_that_is_lost_or_restored_catches_up_with_the_files(desk, has_backup, has_rolled_on):
    desk.options["market"] = "DK1"
    desk.run()
    backup, book = (desk.feed / "book.db").read_bytes(), desk.feed / "book.db"
    for day in (11, 12):
        desk.trade(f"2025-04-{day}T10:00Z", 4, 30, 120)
        desk.run_later("24h")
    desk.run_later("24h")
    before = pd.concat([ledger(desk, "2025-04-11"), ledger(desk, "2025-04-12")])
    schedules = files(desk.feed, "schedules/2025-04-13*")
    book.write_bytes(backup) if has_backup else book.unlink()
    if has_rolled_on:
        desk.trades.clear()
        desk.prices = desk.prices[desk.now - 12 * HOUR :]
    assert "settlement-failed" in codes(desk.run_later())
    after = pd.concat([ledger(desk, "2025-04-11"), ledger(desk, "2025-04-12")])
    pd.testing.assert_frame_equal(after, before, atol=1e-6)
    assert files(desk.feed, "schedules/2025-04-13*") == schedules
    desk.prices += 50
    assert "settlement-failed" not in codes(desk.run_later())
    gain = ledger(desk, "2025-04-11")["imbalance_cost"].sum() - before[:96]["imbalance_cost"].sum()
    assert gain == pytest.approx(0 if has_rolled_on else 50 * 120, abs=1e-6)


def test_gates_that_settle_finds_missed_are_still_told_by_the_next_run(desk):
    desk.run()
    desk.now += 3 * DAY
    desk.settle("2025-04")
    assert told(desk.run(), "gate-missed").count("no bid") == 2


def test_settling_a_rehearsal_shows_a_later_replay_nothing_of_its_future(desk):
    desk.now += 5 * DAY
    desk.trade("2025-04-11T20:00Z", 2, 50, 70)
    options = {"trades": pd.DataFrame(desk.trades).assign(traded_at="2025-04-11T16:00Z")}
    bid = desk.run(at="2025-04-10T08:00Z", **options).manifest["bid"]["bid_mwh"]
    assert desk.settle("2025-04", **options).bills["sold_mwh"].item() == pytest.approx(bid + 100)
    replayed = desk.run(at="2025-04-11T06:00Z", **options)
    assert replayed.manifest["position"][0]["bid_mwh"] == pytest.approx(bid)
    assert replayed.money[["periods", "unsettled"]].sum(axis=None) == 8


def test_a_newer_book_is_refused(desk):
    desk.run()
    with closing(sqlite3.connect(desk.feed / "book.db")) as book:
        book.execute("PRAGMA user_version = 3")
    with pytest.raises(mqrlr.InputError, match=r"format 3.*Upgrade"):
        desk.run_later()


@pytest.mark.parametrize("room", [2_000, 30_000, 100_000])
def test_a_full_disk_changes_nothing(desk, room):
    desk.run(), desk.run_later("24h")
    desk.now += HOUR / 2
    desk.announce("B")
    inputs, usual = desk.write(), resource.getrlimit(resource.RLIMIT_FSIZE)
    before = files(desk.feed, "bids/*", "schedules/*", "statements/*", "[!.]*.json", "runs/*/*")
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, usual[1]))
    try:
        with pytest.raises(OSError, match=r"too large|book\.db cannot be used"):
            run_at(desk.now, desk.feed, clock="wall", **inputs)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert (
        files(desk.feed, "bids/*", "schedules/*", "statements/*", "[!.]*.json", "runs/*/*")
        == before
    )
    assert desk.run().status == "ok"


@pytest.mark.heavy
def test_after_a_kill_the_bid_is_that_of_the_run_which_says_so(tmp_path):
    """The killed run is the last before the gate, and knows of an outage."""
    first = TradingDesk(tmp_path, "2025-04-10T07:05Z", schedule=PARTIES)
    first.run()
    first.now += HOUR
    for site in first.sites:
        first.announce(site)
    inputs, seen = first.write() | {"clock": "wall"}, set()
    for writes in range(1, 200, 3):
        feed = shutil.copytree(first.feed, tmp_path / str(writes))
        was_killed = killed(partial(run_at, first.now, feed, **inputs), writes)
        is_new = mqrlr.read_feed(feed).issue_time == first.now.floor("h")
        if is_new:
            assert sum(bids_in(feed, first.day).values()) == 0
        sold = run_at(first.now + 2 * HOUR, feed, **inputs).position["bid_mw"].sum()
        kept = json.loads((feed / f"bids/{first.day}.json").read_text())
        manifest = json.loads((feed / kept["run"] / "manifest.json").read_text())
        scheduled = pd.read_csv(feed / f"schedules/{first.day}.csv")["bid_mwh"].sum()
        bid = sum(bids_in(feed, first.day).values())
        assert [sold, scheduled, bid] == pytest.approx([manifest["bid"]["bid_mwh"]] * 3, abs=0.01)
        seen.add((is_new, sold == 0))
        if not was_killed:
            break
    assert seen == {(False, False), (False, True), (True, True)}


def test_of_two_runs_in_a_step_the_later_knowledge_stays(desk):
    unaware = desk.write(name="earlier") | {"clock": "wall"}
    for site in desk.sites:
        desk.announce(site)
    later = desk.run_later("2min")
    slow = run_at(desk.now - pd.Timedelta("2min"), desk.feed, **unaware)
    assert slow.manifest["bid"]["state"] == "superseded"
    assert mqrlr.read_feed(desk.feed).folder == later.folder
    assert desk.bid()[1]["bid_mwh"].sum() == 0
    assert pd.read_csv(desk.feed / f"schedules/{desk.day}.csv")["bid_mwh"].sum() == 0


def test_an_export_leaves_the_feed_as_it_is(desk):
    desk.run()
    before = files(desk.feed, "**/*")
    command = [*MQRLR, "export", "feed", "--format=ess", "--to=hours.xml", "--resolution=1h"]
    assert run(command, desk.folder).returncode == 0
    assert files(desk.feed, "**/*") == before
    refused = run([*command, f"--to=feed/schedules/{desk.day}.xml"], desk.folder)
    assert (refused.returncode, "the feed's own" in refused.stderr) == (2, True)


def test_a_rehearsal_says_so_and_ends_with_the_first_live_run(desk):
    desk.now += 3 * DAY
    for day in (10, 11, 12):
        rehearsed = desk.run(at=f"2025-04-{day}T08:00Z")
    assert rehearsed.money["energy_mwh"].sum() > 0
    assert rehearsed.manifest["rehearsal"]
    assert told(rehearsed, "rehearsal")
    assert json.loads((desk.feed / "latest.json").read_text())["rehearsal"]
    assert "rehearsal" in (desk.feed / "schedules/2025-04-12.xml").read_text()
    assert desk.settle("2025-04").is_rehearsal
    statement = (desk.feed / "statements/2025-04.csv").read_bytes()

    live = desk.run()
    assert (live.manifest["rehearsal"], len(live.money), len(live.position)) == (False, 0, 0)
    assert [path.name for path in desk.feed.glob("schedules/*.xml")] == ["2025-04-14.xml"]
    assert (desk.feed / "rehearsal/statements/2025-04.csv").read_bytes() == statement
    desk.run_later("24h")
    assert set(pd.read_csv(desk.feed / "settlement/2025-04.csv")["delivery_day"]) == {"2025-04-14"}


def test_gates_that_pass_while_the_export_stands_still_are_told(desk):
    desk.run(clock="data")
    inputs = desk.write()
    for days in (1, 2, 3):
        stale = run_at(desk.now + days * DAY + 2 * HOUR, desk.feed, **inputs)
        assert codes(stale) >= {"gate-missed"}
        assert f"2025-04-{11 + days}" in told(stale, "gate-missed")


def test_with_no_site_forecast_there_is_a_bid_all_the_same(desk):
    desk.run()
    desk.blank = set(desk.sites)
    desk.now += DAY
    desk.announce("A")
    with pytest.raises(mqrlr.InputError) as raised:
        desk.run(weather_file=None)
    assert "The bid" in raised.value.__notes__[0]
    record, rows = desk.bid()
    assert (record["in_time"], record["status"]) == (True, "degraded")
    assert {site["source"] for site in record["sites"].values()} == {"fallback"}
    energy = rows.groupby("site")["bid_mwh"].sum()
    assert (energy["A"], energy["B"] > 500) == (0, True)
    assert (desk.feed / f"schedules/{desk.day}.xml").exists()
    desk.blank = set()
    assert desk.run_later("10min").manifest["bid"]["state"] == "kept"


def test_a_run_that_fails_carries_the_bid_and_never_worsens_it(desk):
    desk.run()
    before = desk.bid()[1]
    desk.announce("A")
    with pytest.raises(mqrlr.InputError):
        desk.run_later("30min", column="absent")
    record, rows = desk.bid()
    assert {site["source"] for site in record["sites"].values()} == {"carried"}
    assert rows["mean_mw"].tolist() == pytest.approx(
        (before["mean_mw"] * (before["site"] != "A")).tolist()
    )
    for run_folder in desk.feed.glob("runs/*"):
        (run_folder / "scenarios.parquet").unlink()
    with pytest.raises(mqrlr.InputError):
        desk.run(column="absent")
    assert desk.bid()[0] == record


@pytest.mark.parametrize("sites", [["A"], ["A", "B"]])
def test_a_header_that_changes_makes_no_second_farm(tmp_path, sites):
    desk = Desk(tmp_path, "2025-04-10T07:05Z")
    options = {x: desk.options[x] for x in ("day_ahead", "gate", "unit", "workers", "scenarios")}
    options |= {"model": "climatology", "window": 120, "capacity": 100, "clock": "wall"}
    for hours, header in ((0, "A"), (1, "Leistung"), (24, "Leistung")):
        now = desk.now + hours * HOUR
        power = desk.power.loc[: now - HOUR, sites].rename(columns={"A": header})
        made = run_at(now, desk.feed, power, column=[*power] if len(sites) > 1 else None, **options)
        assert list(made.bid.sites) == list(made.sites) == sites
        assert codes(made) == (set() if header == "A" else {"site-renamed"})
    anew = run_at(now, desk.feed, power, column=[*power], retire="A", **options)
    assert (anew.status, list(anew.bid.sites)) == ("ok", [*power])


def test_a_clock_that_is_corrected_settles_each_hour_once(desk):
    for zone in ("UTC", "UTC", "Europe/Berlin", "Europe/Berlin", "UTC", "UTC", "UTC"):
        last = desk.run(day_ahead=zone)
        desk.now += DAY
    times = pd.to_datetime(pd.read_csv(desk.feed / "settlement/2025-04.csv")["valid_time"])
    assert (times.diff().dropna() == HOUR).all()
    energy = desk.power.loc[times[0] : last.issue_time - 3 * HOUR, desk.sites].sum(axis=None)
    assert last.money["energy_mwh"].sum() == pytest.approx(energy, rel=0.02)
    assert last.status == "ok"
