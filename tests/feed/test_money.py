import numpy as np
import pandas as pd
import pytest
from desk import DAY, HOUR, Desk, codes

import mqrlr

COSTS = {"short_cost": 45, "long_cost": 5}


def write_prices(desk, **changes):
    """A shortfall costs 30, and a surplus 10."""
    spot = pd.Series(50.0, desk.power.index)
    for time, price in changes.items():
        spot[time] = price
    table = pd.DataFrame({"price_day_ahead": spot, "price_up": spot + 30, "price_down": spot - 10})
    table.to_csv(path := desk.folder / "prices.csv")
    return path


def test_a_group_is_bid_as_a_whole_within_what_can_run(tmp_path):
    groups = [{"name": "G", "sites": ["A", "B"]}]
    desk = Desk(tmp_path, groups=groups, short_cost=5, long_cost=45, connection_limit=110)
    desk.announce("A", available_mw=4)
    run = desk.run()
    sites = run.day_ahead.pivot(index="period", columns="site", values="bid_mw")
    group, total = (
        run.groups_day_ahead.set_index("period"),
        run.portfolio_day_ahead.set_index("period"),
    )
    np.testing.assert_allclose(sites["A"] + sites["B"], group["bid_mw"])
    is_free = total["bid_mw"] < 110 - 1e-6
    assert 0 < is_free.sum() < len(total)
    np.testing.assert_allclose(group["bid_mw"][is_free], group["p90"][is_free])
    assert sites["A"].max() <= 4
    assert total["bid_mw"].max() == pytest.approx(110)
    pd.testing.assert_frame_equal(mqrlr.read_feed(desk.feed).day_ahead, run.day_ahead)


def test_a_carried_site_is_bid_with_the_others(tmp_path):
    desk = Desk(tmp_path, **COSTS)
    desk.run()
    desk.absent.add("B")
    run = desk.run_later()
    total = run.bid.portfolio_day_ahead
    np.testing.assert_allclose(total["bid_mw"], total["p10"])
    assert desk.bid()[1]["bid_mwh"].sum() == pytest.approx(run.manifest["bid"]["bid_mwh"])


def test_prices_that_cannot_be_read_stop_no_bid(tmp_path):
    desk = Desk(tmp_path, prices=tmp_path / "prices.csv")
    assert codes(desk.run()) == {"prices-missing"}
    np.testing.assert_allclose(desk.bid()[1]["bid_mw"], desk.bid()[1]["mean_mw"])
    write_prices(desk)
    assert desk.run_later().status == "ok"
    assert (desk.bid()[1]["bid_mw"] < desk.bid()[1]["p50"] + 1e-9).all()


def test_the_position_sets_the_bid_beside_the_forecast_and_the_meter(tmp_path):
    desk = Desk(tmp_path, "2025-10-25T08:05Z", **COSTS)
    assert desk.run().position.empty
    bid = desk.bid()[1]
    assert desk.run_later("2h").position["bid_mw"].tolist() == pytest.approx(bid["bid_mw"].tolist())
    run = desk.run_later("20h")
    rows = run.position.set_index(["valid_time", "site"])
    past, ahead = rows.dropna(subset="metered_mw"), rows.dropna(subset="forecast_mw")
    assert (len(past), len(ahead)) == (3 * 8, 3 * 17)
    np.testing.assert_allclose(past["metered_mw"], desk.power.stack()[past.index])
    np.testing.assert_allclose(past["difference_mw"], past["metered_mw"] - past["bid_mw"])
    np.testing.assert_allclose(
        ahead["forecast_mw"], run.summary.set_index(["valid_time", "site"])["mean_mw"][ahead.index]
    )
    (day,) = run.manifest["position"]
    assert day["to_sell_mwh"] == pytest.approx(ahead["difference_mw"].sum())
    assert day["to_sell_low_mwh"] < day["to_sell_mwh"] < day["to_sell_high_mwh"]
    assert run.portfolio_position["difference_mw"].sum() == pytest.approx(
        rows["difference_mw"].sum()
    )
    pd.testing.assert_frame_equal(mqrlr.read_feed(desk.feed).position, run.position)


def test_bids_are_settled_and_stay_so_when_readings_and_prices_are_gone(tmp_path):
    desk = Desk(tmp_path, "2025-10-29T09:05Z", days=14)
    desk.options["prices"], bids = write_prices(desk), []
    for wait in ("0h", "24h", "24h", "24h"):
        run = desk.run_later(wait)
        bids.append(desk.bid()[1].groupby("valid_time")["bid_mwh"].sum())
    bid = pd.concat(bids).rename(pd.Timestamp)
    surplus = (desk.power[desk.sites].sum(axis=1)[: desk.now - HOUR] - bid).dropna()
    cost = (10 * surplus.clip(0) - 30 * surplus.clip(upper=0)).tz_convert("Europe/Berlin")
    months = run.money.set_index("month")["imbalance_cost"]
    assert months.to_dict() == pytest.approx(
        cost.groupby(cost.index.strftime("%Y-%m")).sum().to_dict(), abs=0.005
    )

    desk.kept = 8 * DAY
    pd.read_csv(desk.options["prices"])[24 * 21 :].to_csv(desk.options["prices"], index=False)
    later = desk.run_later("10D").money.set_index("month")
    assert later["imbalance_cost"]["2025-10"] == pytest.approx(months["2025-10"])


def test_periods_that_clear_below_the_floor_leave_the_position_and_the_schedule(tmp_path):
    desk = Desk(tmp_path, floor_price=0, schedule={})
    desk.options["prices"] = write_prices(desk, **{"2025-10-25T12:00Z": -5})
    path = desk.feed / "schedules" / "2025-10-25.csv"
    desk.run()
    assert pd.read_csv(path)["bid_mw"].all()
    for rows in (desk.run_later("6h").position, pd.read_csv(path, parse_dates=["valid_time"])):
        is_unsold = rows["valid_time"].dt.floor("h") == "2025-10-25T12:00Z"
        assert (rows["bid_mw"] == 0).equals(is_unsold)


@pytest.mark.parametrize(
    ("options", "told"),
    [
        (COSTS | {"day_ahead": None, "gate": None}, "--day-ahead"),
        ({"schedule": {}, "gate": None}, "--gate"),
        ({"schedule": {"sendr": "x"}}, r"In \[schedule\].*sender"),
    ],
)
def test_refusals(tmp_path, options, told):
    with pytest.raises(mqrlr.InputError, match=told):
        Desk(tmp_path, **options).run()


def test_compare_settles_what_the_feed_would_have_bid(tmp_path):
    desk = Desk(tmp_path, "2025-11-12T06:05Z", days=36, groups=[{"name": "G", "sites": ["A", "B"]}])
    desk.power.loc["2025-11-03T10:00Z":"2025-11-03T12:00Z", "C"] = np.nan
    options = desk.write() | {"prices": write_prices(desk)}
    gates = pd.date_range("2025-10-20 10:00", periods=21, freq="D", tz="Europe/Berlin")
    vendor = (
        desk.power[desk.sites]
        .mul(0.9)
        .stack()
        .rename("power_mw")
        .rename_axis(["valid_time", "site"])
        .reset_index()
    )
    local_day = vendor["valid_time"].dt.tz_convert("Europe/Berlin").dt.date
    vendor["issue_time"] = pd.to_datetime(local_day, utc=True) - 20 * HOUR
    vendor.to_csv(tmp_path / "vendor.csv", index=False)
    mqrlr.compare(
        **{key: x for key, x in options.items() if key != "model"},
        models="wind-line,climatology",
        rival={"acme": tmp_path / "vendor.csv"},
        test_start=gates[0],
        test_hours="21d",
        protocol="quick",
        out=tmp_path / "results",
    )
    money = pd.read_csv(tmp_path / "results" / "money.csv")
    assert (
        " ".join(money) == "group model rule month energy_mwh revenue imbalance_cost cost_per_mwh"
    )
    totals = money.groupby(["group", "model", "rule"])[
        ["energy_mwh", "revenue", "imbalance_cost"]
    ].sum()
    np.testing.assert_allclose(totals.loc["portfolio"], totals.loc["G"] + totals.loc["(ungrouped)"])
    np.testing.assert_allclose(
        totals["revenue"] + totals["imbalance_cost"], 50 * totals["energy_mwh"]
    )
    group = totals.loc["G"]
    assert group.loc[("acme", "mean"), "imbalance_cost"] == pytest.approx(
        group["energy_mwh"].iloc[0]
    )
    assert group.loc[("perfect", "perfect"), "imbalance_cost"] == 0

    runs = mqrlr.replay(options.pop("data"), gates, **options)
    bid = pd.concat(run.bid.groups_day_ahead.set_index("valid_time")["bid_mwh"] for run in runs)
    settled = mqrlr.settle(bid, desk.power["A"] + desk.power["B"], options["prices"])
    assert group.loc[("wind-line", "best"), "revenue"] == pytest.approx(settled["revenue"].sum())

    page = (tmp_path / "results" / "report.html").read_text()
    assert page.index("On 502 hours, acme by the rule mean does best") < page.index(
        "has the lowest"
    )
    for words in ("95% interval", "netting gains", "3 of 505 periods"):
        assert words in page
