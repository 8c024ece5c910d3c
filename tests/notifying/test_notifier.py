"""What is told, and when. The channels here only keep their messages."""

import os
import signal
import sys
from collections import defaultdict
from functools import partial

import pandas as pd
import pytest
from desk import Desk, killed

import mqrlr
from mqrlr.core.notices import Code, Notice
from mqrlr.feed import messages as notifier
from mqrlr.feed.opening import writing
from mqrlr.notifying.alerts import AlertKey, Change, Finding, note_run
from mqrlr.notifying.digest import digest
from mqrlr.options import ForecastOptions


class Post:
    def __init__(self):
        self.down, self._titles = set(), defaultdict(list)

    def deliver(self, messages):
        faults = {}
        for channel, message in messages.items():
            if (address := channel.address.get_secret_value()) in self.down:
                faults[channel] = "Down."
            elif message.body:
                self._titles[address].append(message.title.removeprefix("feed: "))
        return faults

    def take(self, address="a://"):
        return self._titles.pop(address, [])


@pytest.fixture
def post(monkeypatch):
    post = Post()
    monkeypatch.setattr(notifier, "deliver", post.deliver)
    monkeypatch.setattr(notifier, "require_known", lambda addresses: None)
    return post


@pytest.fixture
def desk(tmp_path, post):
    desk = Desk(tmp_path, notify="a://", alert_ramp=1, alert_position=1)
    desk.first = desk.run()
    assert not post.take()
    return desk


def notifier_of(desk, **options):
    return notifier.Notifier(ForecastOptions.checked(desk.options | options), desk.feed)


def tell(desk, run, measured=(), **options):
    """As its commit would. Gives the notices of what was not sent."""
    told = notifier_of(desk, **options)
    with writing(desk.feed) as book:
        note = partial(note_run, run=run, measured=dict(measured), missed={}, now=desk.now)
        notifier.note_alerts(book, told.options, desk.now, note)
    return told.send()


def test_a_missing_site_is_told_as_it_goes_and_as_it_returns_and_never_by_a_replay(desk, post):
    desk.absent = {"B"}
    desk.run_later(at=desk.first.issue_time)
    assert not post.take()
    desk.run(), desk.run(), desk.run_later()
    assert post.take() == ["site-missing began"]
    desk.absent = set()
    desk.run_later(), desk.run()
    assert post.take() == ["site-missing ended"]


def test_runs_that_fail_over_the_gate_are_told_until_a_bid_is_made_again(desk, post):
    desk.now += pd.Timedelta("24h")
    for _ in range(2):
        with pytest.raises(mqrlr.InputError):
            desk.run_later("4h", column="absent")
    assert post.take() == ["run-failed began, gate-missed began"]
    assert desk.run().manifest["bid"]["state"] == "missed"
    assert post.take() == ["run-failed ended"]
    desk.run_later("14h")
    assert post.take() == ["gate-missed ended"]


def test_the_gate_tells_only_of_a_day_without_a_bid(desk, post):
    for hours, told in ((3, []), (26, []), (27, ["gate-missed began"]), (28, [])):
        notifier_of(desk).at_gate(desk.now + pd.Timedelta(hours=hours))
        notifier_of(desk).send()
        assert post.take() == told


def test_a_storm_does_not_end_because_the_weather_is_missing(desk, post):
    stormy = desk.first.with_notices([Notice.info(Code.STORM, "Wind.", "A")])
    blind = desk.first.with_notices([Notice.warning(Code.WEATHER_MISSING, "None.", "A")])
    for run in (stormy, blind, desk.first):
        tell(desk, run)
    ended = "storm ended, weather-missing ended"
    assert post.take() == ["storm began", "weather-missing began", ended]


def test_each_channel_hears_what_it_has_not_heard(desk, post):
    stormy = desk.first.with_notices([Notice.info(Code.STORM, "Wind.", "A")])
    all_three, post.down = ["a://", "b://", "c://"], {"b://"}
    tell(desk, stormy, notify=["a://", "b://"])
    older = desk.first.with_record(issue_time=desk.now - pd.Timedelta("1D"))
    assert [x.code for x in tell(desk, older, notify=all_three)] == ["notify-failed"]
    post.down = set()
    tell(desk, desk.first, notify=all_three)
    assert post.take("a://") == post.take("c://") == ["storm began", "storm ended"]
    assert post.take("b://") == ["storm began and ended"]


def test_a_message_that_a_kill_has_cut_off_is_sent_by_the_next_run(desk, post, monkeypatch):
    desk.absent = {"B"}
    with monkeypatch.context() as patch:
        patch.setattr(notifier, "deliver", lambda _: sys.exit())
        with pytest.raises(SystemExit):
            desk.run_later()
    desk.absent = set()
    (desk.feed / ".alerts.json").write_text('{"format_version": 2, "sa')
    assert desk.run_later().status == "ok"
    assert post.take() == ["site-missing began and ended"]


def test_a_damaged_book_is_told(desk, post):
    (desk.feed / "book.db").write_bytes(b"no database" * 999)
    with pytest.raises(mqrlr.InputError):
        desk.run_later()
    assert post.take() == ["run-failed began"]


def test_a_fleet_gets_one_short_message_in_which_names_stay_text():
    names = ["@everyone\nstorm ended:", *(f"farm {number}" for number in range(9999))]
    message = digest("feed", {AlertKey("storm", x): Change("began", "Wind. " * 99) for x in names})
    assert message.title == "feed: storm began (10,000)"
    assert (len(message.body.splitlines()), "@everyone" in message.body) == (5, False)
    assert message.body.endswith("and 9,987 more.")


def test_messages_need_a_feed(desk):
    with pytest.raises(mqrlr.InputError, match="notify needs `out`"):
        desk.run(out=None)


def test_a_number_that_wobbles_is_told_once_and_again_when_it_is_far_worse(desk, post):
    for ratio in (0.9, 1.05, 0.95, 1.1, 0.8, 1.3, 1.7, 1.5, 1.8):
        tell(desk, desk.first, {AlertKey("ramp", "A"): Finding("Steep.", ratio, ratio)})
    tell(desk, desk.first)
    assert post.take() == ["ramp began", "ramp is worse", "ramp ended"]


def test_the_ramps_of_a_storm_are_not_told_beside_it(desk, post):
    stormy = desk.first.with_notices([Notice.info(Code.STORM, "Wind.", "A")])
    ramps = {AlertKey("ramp", name): Finding("Steep.", 2, 2) for name in ("A", "")}
    for measured in (ramps, {}, ramps, {}):
        tell(desk, stormy, measured)
    assert post.take() == ["storm began"]


def test_a_full_outage_after_a_small_distance_is_told_too(desk, post):
    desk.options["alert_position"] = 0.1
    desk.announce("B", 55)
    desk.run_later("4h")
    desk.announce("B", 0)
    desk.run_later("1h")
    first, second = post.take()
    assert ("position began" in first, "position is worse" in second) == (True, True)


def test_unreadable_prices_and_old_data_are_told(desk, post):
    desk.late["A"] = [(desk.now, desk.now + pd.Timedelta("6h"))]
    desk.run_later("1h")
    assert not post.take()
    (prices := desk.folder / "prices.csv").write_text("Bad gateway")
    desk.run_later("3h", prices=prices)
    (title,) = post.take()
    assert ("data-late began" in title, "prices-missing began" in title) == (True, True)


def test_a_run_that_was_killed_is_told_by_the_next_before_it_works(desk, post, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("mqrlr.jobs.run_at", lambda *_: os.kill(os.getpid(), signal.SIGKILL))
        assert killed(desk.run_later, 10**9)
    desk.run_later()
    assert post.take() == ["run-failed began", "run-failed ended"]


def test_the_stored_run_says_that_a_channel_stays_dead(desk, post):
    post.down, desk.absent = {"a://"}, {"B"}
    desk.run_later(), desk.run_later()
    assert "notify-behind" in {x.code for x in mqrlr.read_feed(desk.feed).notices}
