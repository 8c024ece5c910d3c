"""A feed's own models: listed, pinned, given to --trained, and kept when a new one is far worse."""

import re

import numpy as np
import pandas as pd
import pytest
from desk import Desk, WindLine, codes
from farms import SMALL
from feed_machine import assert_same
from mqrlr_flows.cli.models import manage

import mqrlr
from mqrlr.io.simulated import SIMULATED_CAPACITY, simulate_operation
from mqrlr.scoring.quantile_scores import pinball


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path, day_ahead=None, gate=None)
    desk.sites = ["A"]
    desk.first = desk.run()
    return desk


@pytest.fixture
def models(desk, capsys, monkeypatch):
    """The rows that the command prints, by time."""
    monkeypatch.setenv("COLUMNS", "120")

    def listed(pin=(), unpin=()):
        manage(desk.feed, list(pin), list(unpin))
        rows = re.findall(r"(?m)^A +(\S+Z) +wind-line +(.*?) *$", capsys.readouterr().out)
        return {pd.Timestamp(time).isoformat(): rest for time, rest in rows}

    return listed


def trained_at(run):
    return run.manifest["trained_at"]


def break_training(monkeypatch):
    fit = WindLine.fit

    def backwards(self, history):
        fit(self, history)
        self.line = self.line * [1, -1]

    monkeypatch.setattr(WindLine, "fit", backwards)


def test_the_list_has_the_model_in_force_and_what_each_scored(desk, models):
    second = desk.run_later("24h")
    rows, site = models(), desk.first.site()
    assert rows[trained_at(second)] == "in force"
    leads = [0, 3, 11, 23, *range(18)]  # Those that verify it, and the rest of its day.
    observed, quantiles = desk.power["A"][site.valid_times[leads]].to_numpy(), site.quantiles[leads]
    loss = 100 * pinball(observed, quantiles, site.levels).mean() / 20
    covered = np.mean((quantiles[:, 0] < observed) & (observed < quantiles[:, -1]))
    assert rows[trained_at(desk.first)].split() == [
        str(len(leads)),
        f"{loss:.2f}",
        f"{covered:.0%}",
    ]


def test_a_pinned_model_is_used_and_outlives_the_others_until_it_is_unpinned(desk, models):
    first = trained_at(desk.first)
    desk.run_later("24h")
    assert models(pin=[f"a={first}"])[first].startswith("pinned")
    for days in range(1, 5):  # Replays of earlier times train, and evict.
        replayed = desk.run(at=desk.first.issue_time - pd.Timedelta(days=days))
        assert trained_at(replayed) < first
    run = desk.run_later("24h")
    assert (run.status, trained_at(run), run.manifest["counts"].get("fits")) == ("ok", first, None)
    assert "model-pinned" in {notice.code for notice in run.notices}
    assert models()[first].startswith("in force, pinned")
    models(unpin=["A"])
    assert_same(desk.run(), desk.run(out=None))


def test_a_run_that_only_the_pin_tells_from_the_last_is_published(desk, models):
    models(pin=[f"A={trained_at(desk.first)}"])
    desk.run()
    assert "model-pinned" in {notice.code for notice in mqrlr.read_feed(desk.feed).notices}


@pytest.mark.parametrize(
    "change", [{"weather_unit": "kn"}, {"capacity": 30}, {"quantiles": (0.2, 0.8)}]
)
def test_a_pin_gives_way_to_a_correction_and_says_so(desk, models, change):
    models(pin=[f"A={trained_at(desk.first)}"])
    run = desk.run(**change)
    assert "pin-unused" in codes(run)
    assert_same(run, desk.run(out=None, **change))


@pytest.mark.parametrize(
    ("pin", "message"),
    [("A", "write it as SITE="), ("Z=2025-01-01", "the sites are 'A'"), ("A=2025-01-01", "It has")],
)
def test_a_wrong_pin_is_refused(models, pin, message):
    with pytest.raises(mqrlr.InputError, match=message):
        models(pin=[pin])


def test_trained_takes_the_model_in_force_and_not_the_last_one_written(desk):
    desk.run(weather_unit="kn")
    run = desk.run()
    given = mqrlr.forecast(desk.write()["data"], trained=desk.feed, at=run.issue_time, scenarios=30)
    assert (given.status, given.manifest["counts"].get("fits")) == ("ok", None)
    assert_same(given, run)
    assert mqrlr.load_model(desk.feed).trained_at.isoformat() == trained_at(run)


def test_a_far_worse_training_stays_out_of_force_until_a_good_one_comes(desk, models, monkeypatch):
    with monkeypatch.context() as patch:
        break_training(patch)
        for by in ("24h", "1h", "24h", "24h", "24h"):
            run = desk.run_later(by)
            assert (codes(run), trained_at(run)) == ({"training-rejected"}, trained_at(desk.first))
    assert [row.split("  ")[0] for row in models().values()] == [*["rejected"] * 3, "in force"]
    mended = desk.run_later("24h")
    assert mended.status == "ok"
    assert_same(mended, desk.run(out=None))


def test_a_changed_option_gets_its_model_however_bad(desk, monkeypatch):
    break_training(monkeypatch)
    run = desk.run_later("24h", weather_unit="m/s")
    assert (run.status, trained_at(run) > trained_at(desk.first)) == ("ok", True)


def test_a_replay_rejects_what_the_feed_would(desk, monkeypatch):
    desk.now += pd.Timedelta("1D")
    inputs, first = desk.write(), desk.first.issue_time
    runs = mqrlr.replay(inputs.pop("data"), [first, first + pd.Timedelta("1D")], **inputs)
    next(runs)
    break_training(monkeypatch)
    assert codes(next(runs)) == {"training-rejected"}


@pytest.mark.heavy
def test_a_training_on_an_archive_that_has_slipped_is_rejected_and_a_sound_one_is_not(tmp_path):
    farm = simulate_operation(pd.Timestamp("2025-03-01", tz="UTC"), 50, 0)
    power, first = farm.power.resample("h").mean(), pd.Timestamp("2025-02-26", tz="UTC")
    options = SMALL | {"capacity": SIMULATED_CAPACITY, "weather_file": farm.weather, "workers": 1}
    options |= {"horizon": 24, "train_every": "1d", "max_gap_hours": 0, "out": tmp_path}
    for at in (first, first + pd.Timedelta("1D")):
        assert "training-rejected" not in codes(mqrlr.forecast(power, at=at, **options))
    slipped = power.mask(power.index < "2025-02-24", power.shift(-12))
    run = mqrlr.forecast(slipped, at=first + pd.Timedelta("2D"), **options)
    assert "training-rejected" in codes(run)
