"""Outage notices as the platforms publish them."""

import pandas as pd
import pytest
from farms import SMALL, farm

import mqrlr
from mqrlr.core.time_grid import TimeGrid
from mqrlr.prepare.data_options import DataOptions
from mqrlr.prepare.outages import read_outages

GRID = TimeGrid()


def plan(path, start, hours, known=None, capacity=50, site="farm", **options):
    spans = read_outages(str(path), DataOptions(**options), []).of(site)
    spans = spans.known_at(pd.Timestamp(known).timestamp()) if known else spans.all_known()
    first = GRID.index(pd.Timestamp(start))
    return spans.over(GRID, range(first, first + hours), capacity)


@pytest.fixture
def listed(tmp_path):
    def write(*lines):
        """@3 stands for 03:00 on one day. The last line has no end."""
        text = "\n".join(lines)
        for hour in range(10):
            text = text.replace(f"@{hour}", f"2025-02-10T0{hour}:00Z")
        (tmp_path / "outages.csv").write_text(text)
        return tmp_path / "outages.csv"

    return write


@pytest.mark.parametrize(
    ("lines", "available"),
    [
        (["start,end,lost_mw", "@0,@2,5", "@1,@3,5"], [45, 40, 45, 50]),
        (["start,end,lost_mw,unit_id", "@0,@2,5,a", "@1,@3,4,a", "@1,@2,9,b"], [45, 36, 46, 50]),
        (["start,end,available_mw", "@0,@1,60 %", "@1,@2,20"], [30, 20, 50, 50]),
        (["start,end,available_mw", "@0,@1,40", "@2,-,20", "@3,9999-12-31,10"], [40, 50, 20, 10]),
        (["start,end,avail_qty,docstatus", "@0,@4,0,Cancelled", "@1,@2,35,"], [50, 35, 50, 50]),
        (["start,end,available_mw,site", "@0,@1,0,farm", "@1,@2,0,other"], [0, 50, 50, 50]),
        (["start,end,available_mw,limit_mw,announced_at", "@0,@1,0,,", "@1,@2,7"], [0, 7, 50, 50]),
        (["start,end,available_mw", "@0,@1,30", "@1,@2,3"], [30, 3, 50, 50]),
    ],
)
def test_what_can_run(listed, lines, available):
    assert plan(listed(*lines), "2025-02-10T00:00Z", 4).available.tolist() == available


def test_each_time_knows_the_revision_that_stood_then(listed):
    path = listed(
        "mrid,revision,announced_at,start,end,available_mw,docstatus",
        "n,2,@2,@5,@6,30,",
        "n,1,@1,@5,@7,0,",
        "n,3,@3,@5,@6,30,Withdrawn",
    )
    known = [f"2025-02-10T0{hour}:30Z" for hour in range(4)] + [None]
    plans = [plan(path, "2025-02-10T05:00Z", 2, x).available.tolist() for x in known]
    assert plans == [[50, 50], [0, 0], [30, 50], [50, 50], [50, 50]]


def test_a_sites_name_keeps_its_numbers_apart(listed):
    path = listed("start,end,available_mw,site", "@0,@1,0,WF-11")
    sites = ("wf 11", "WF-1.1")
    assert [plan(path, "2025-02-10T00:00Z", 1, site=x).available[0] for x in sites] == [0, 50]


def test_the_lists_own_zone_holds_and_its_date_order_is_not_guessed(listed):
    path = listed(
        "# Time zone: UTC", "start,end,available_mw", "2025-02-10 00:00,2025-02-10 01:00,0"
    )
    assert plan(path, "2025-02-10T00:00Z", 1, timezone="Asia/Tokyo").available[0] == 0
    path = listed(
        "start,end,available_mw", *(f"10/0{x}/2025 06:00,10/0{x}/2025 09:00,1" for x in "234")
    )
    with pytest.raises(mqrlr.InputError, match="--date-order"):
        plan(path, "2025-02-10T06:00Z", 1)
    assert plan(path, "2025-02-10T06:00Z", 1, date_order="dmy").available[0] == 1


@pytest.mark.parametrize(("end", "status"), [("", "degraded"), ("2025-01-17T00:00Z", "ok")])
def test_readings_that_contradict_a_standing_notice_are_told(listed, end, status):
    path = listed("start,end,available_mw", f"2025-01-16T12:00Z,{end},0")
    run = mqrlr.forecast(
        farm(386) / 2 + 10, capacity=50, outages=path, model="climatology", **SMALL
    )
    assert ("outage-contradicted" in {x.code for x in run.notices}) == (status == "degraded")


@pytest.mark.parametrize(
    ("known", "hour", "available"),
    [
        ("2024-01-19T12:00Z", "2024-01-19T14:00Z", 800),
        ("2024-01-19T12:00Z", "2024-01-20T08:00Z", 1200),
        ("2024-02-25T09:00Z", "2024-02-25T09:00Z", 530),
    ],
)
def test_hornseas_messages_give_what_was_known(real_data, known, hour, available):
    assert plan(real_data / "heftcom_remit.csv.gz", hour, 1, known, 1200).available[0] == available
