import subprocess
import sys
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from desk import Desk, codes
from lxml import etree

import mqrlr
from mqrlr.core.groups import Group
from mqrlr.core.time_grid import TimeGrid
from mqrlr.market.kept import KeptBid, SiteBid
from mqrlr.market.options import ScheduleOptions
from mqrlr.market.schedule import schedule_of

#: Nord Pool, Elering and Estonia, as published.
PARTIES = {"sender": "11XNORDPOOLSPOT2", "receiver": "10X1001A1001A39W", "area": "10Y1001A1001A39I"}
FLAGS = [f"--{name}={code}" for name, code in PARTIES.items()]
GRID = TimeGrid(zone=ZoneInfo("Europe/Berlin"))


def export(*words):
    command = [sys.executable, "-m", "mqrlr_flows", "export", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def texts(path, tag):
    return [x.text for x in etree.parse(path).iter(f"{{*}}{tag}")]


def scheduled(day, limit=None, highs=None, **powers):
    sites = {name: SiteBid(x, x + 100 if highs is None else highs) for name, x in powers.items()}
    bid = KeptBid.of_sites(day, GRID, [Group("portfolio", tuple(sites), limit)], sites)
    return [x.power for x in schedule_of(bid, ScheduleOptions(), {}, {}).series]


@pytest.mark.parametrize(("day", "hours"), [(date(2025, 3, 30), 23), (date(2025, 10, 26), 25)])
def test_quarters_keep_each_hours_energy_and_every_limit(day, hours):
    first, second = (np.random.default_rng(hours).random((2, hours)) * 30 - 4).clip(0)
    limit = (first + second).max()
    quarters = scheduled(day, limit, np.maximum(first, second) + 1, a=first, b=second)
    for own, hourly in zip(quarters, (first, second), strict=True):
        np.testing.assert_allclose(own.reshape(hours, 4).mean(axis=1), hourly, atol=1e-3)
        assert own.sum() == pytest.approx(4 * hourly.sum(), abs=5e-4)
        assert not own[hourly.repeat(4) == 0].any()
        assert (own >= 0).all()
        assert (own <= np.maximum(first, second).repeat(4) + 1.001).all()
    assert sum(quarters).max() <= limit + 2e-3


def test_a_steady_ramp_becomes_a_straight_line():
    (quarters,) = scheduled(date(2025, 6, 1), a=10.0 + 4 * np.arange(24))
    np.testing.assert_allclose(np.diff(quarters), 1)


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"sender": "11XNORDPOOLSPOT3"}, "check character"),
        ({"sender": PARTIES["area"]}, "an area's"),
        ({"area": "<b>"}, "16 characters"),
        ({"area": None}, "needs all of"),
        ({"business_type": "A=A04"}, "A93"),
    ],
)
def test_codes_are_checked(change, told):
    with pytest.raises(mqrlr.InputError, match=told):
        ScheduleOptions.checked(PARTIES | change)


@pytest.fixture
def desk(tmp_path):
    groups = [{"name": "Nord & <Süd>", "sites": ["A", "B"]}]
    return Desk(
        tmp_path,
        "2025-10-25T06:05Z",
        groups=groups,
        schedule=PARTIES | {"eic": {"C": "10YFR-RTE------C"}},
    )


def test_the_revision_rises_only_with_the_content(desk):
    path, revisions = desk.feed / "schedules" / "2025-10-26.xml", []
    for wait, available in (("0h", 15), ("10min", 15), ("1h", 5), ("5h", 1)):
        desk.announce("A", available)
        assert desk.run_later(wait).status == "ok"
        revisions += texts(path, "revisionNumber")
    assert revisions == ["1", "1", "2", "2"]
    assert texts(path, "in_MarketParticipant.mRID") == [PARTIES["sender"], "10YFR-RTE------C"]
    assert texts(path, "position")[-1] == "100"
    energy = sum(map(float, texts(path, "quantity"))) / 4
    assert energy == pytest.approx(desk.bid()[1]["bid_mwh"].sum(), abs=1e-3)
    assert energy == pytest.approx(pd.read_csv(path.with_suffix(".csv"))["bid_mwh"].sum())

    to = desk.folder / "s.xml"
    assert export(desk.feed, "--format=ess", "--to", to).returncode == 0
    assert to.read_text() == path.read_text()
    assert "revision 3" in export(desk.feed, "--format=ess", "--to", to, "--resolution=1h").stdout
    refused = export(desk.feed, "--format=schedule", "--to", to, "--day=2025-10-28")
    assert refused.returncode == 2
    assert "2025-10-26" in refused.stderr


def test_the_document_passes_the_published_schema(desk, real_data):
    schema = etree.XMLSchema(file=real_data / "schedule" / "iec62325-451-2-schedule_v5_2.xsd")
    desk.run(schedule=None, gate=None)
    assert export(desk.feed, "--format=ess", "--to", desk.folder / "s.xml", *FLAGS).returncode == 0
    schema.assertValid(etree.parse(desk.folder / "s.xml"))


def test_a_schedule_that_fails_is_told_and_the_bid_is_kept(desk):
    run = desk.run(schedule=PARTIES | {"eic": {"Z": "10YFR-RTE------C"}})
    assert codes(run) == {"schedule-failed"}
    assert desk.bid()[0]["status"] == "degraded"
