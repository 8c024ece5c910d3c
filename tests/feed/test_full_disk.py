"""A disk that fills, as the system reports it and as writes fail."""

import errno
import shutil

import pandas as pd
import pytest
from desk import Desk, codes, read_bid
from fastapi.testclient import TestClient
from mqrlr_flows.web.app import create_app
from pyarrow import parquet

import mqrlr
from mqrlr.feed import publish


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path, group={"A": "coast", "B": "coast"})
    desk.first = desk.run()
    return desk


def leave(monkeypatch, free):
    usage = shutil.disk_usage(".")._replace(free=free)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)


def no_room(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


def told(run):
    return {notice.code for notice in run.notices}


def test_paths_take_under_half_the_room_of_plain_numbers(tmp_path):
    run = mqrlr.forecast(mqrlr.simulate_farm(), model="persistence", out=tmp_path)
    assert (run.folder / "scenarios.parquet").stat().st_size < 4 * run.site().paths.size
    assert (mqrlr.read_feed(tmp_path).site().paths == run.site().paths).all()


@pytest.mark.parametrize(("days", "keep_days", "warns"), [(5, None, 1), (9, None, 0), (5, 2, 0)])
def test_a_week_before_it_fills_there_is_a_warning(desk, monkeypatch, days, keep_days, warns):
    desk.options["scenarios"] = 3000
    size = sum(path.stat().st_size for path in desk.run_later("1h").folder.iterdir())
    leave(monkeypatch, days * 24 * size)
    run = desk.run_later("1h", keep_days=keep_days)
    assert (run.status, "disk-filling" in told(run)) == ("ok", warns)


@pytest.mark.parametrize("is_reported", [True, False])
def test_when_it_is_nearly_full_all_but_the_paths_is_published(desk, monkeypatch, is_reported):
    if is_reported:
        leave(monkeypatch, 2 * 10**6)
    else:
        monkeypatch.setattr(parquet, "ParquetWriter", no_room)  # Only the paths use it directly.
    run = desk.run_later("1h")
    assert codes(run) == {"disk-full"}
    assert not (run.folder / "scenarios.parquet").exists()
    assert read_bid(desk.feed, desk.day)[0]["run"] == f"runs/{run.folder.name}"
    assert (desk.first.folder / "scenarios.parquet").exists()

    stored = mqrlr.read_feed(desk.feed)
    for name in ("quantiles", "portfolio", "groups", "day_ahead", "portfolio_day_ahead"):
        pd.testing.assert_frame_equal(getattr(stored, name), getattr(run, name))
    for ask in (lambda: stored.scenarios, lambda: stored.reduce(5), lambda: stored.total.cdf(1)):
        with pytest.raises(mqrlr.InputError, match="without its paths"):
            ask()
    client = TestClient(create_app(desk.feed, pd.Timedelta("1D")), "http://localhost")
    routes = ("/", "/v1/runs/latest/quantiles", "/v1/runs/latest/scenarios")
    assert [client.get(route).status_code for route in routes] == [200, 200, 404]


def test_when_no_run_fits_the_bid_is_kept_in_the_reserve(desk, monkeypatch):
    assert (desk.feed / ".reserve").stat().st_size > 10**6
    leave(monkeypatch, 0)
    monkeypatch.setattr(parquet, "ParquetWriter", no_room)
    monkeypatch.setattr(publish, "write_text", no_room)
    desk.announce("A")
    with pytest.raises(OSError, match="bid and its schedule are kept"):
        desk.run_later("1h")
    rows = pd.read_csv(desk.feed / f"bids/{desk.day}.csv")
    assert rows.groupby("site")["bid_mw"].max().eq(0).to_dict() == {"A": 1, "B": 0, "C": 0}
    assert not (desk.feed / ".reserve").exists()
    assert mqrlr.read_feed(desk.feed).issue_time == desk.first.issue_time


def test_keep_days_prunes_the_answers_of_the_weather_service(desk):
    names = ["forecast-20251001", "forecast-20251023", "previous-20251001"]
    (series := desk.feed / "weather" / "north").mkdir(parents=True)
    for name in names:
        (series / f"{name}.npz").touch()
    desk.run_later("1h")
    assert sorted(path.stem for path in series.iterdir()) == names
    desk.run_later("1h", keep_days=5)
    assert sorted(path.stem for path in series.iterdir()) == names[1:]
