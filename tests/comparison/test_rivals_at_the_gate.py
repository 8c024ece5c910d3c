"""A vendor in a day-ahead backtest: which delivery counts, on what, and who is said to win."""

import numpy as np
import pandas as pd
import pytest
from farms import SMALL

import mqrlr
from mqrlr.reports.comparison.money import money_headlines, money_tables
from mqrlr.reports.comparison.verdict import verdicts

ZONE, DAY = "Europe/Berlin", pd.Timedelta("1D")
MARKET = {"day_ahead": ZONE, "gate": "11:00", "short_cost": 30, "long_cost": 10}
LIGHT = SMALL | MARKET | {"capacity": 50, "scenarios": 50, "workers": 1, "models": "climatology"}


def fleet(start, days=20):
    times = pd.date_range(start, periods=24 * days, freq="h", tz="UTC")
    sites = {x: mqrlr.simulate_farm(len(times), seed).array for seed, x in enumerate("abc")}
    return pd.DataFrame(sites, times)


def deliveries(power, at, error, days_ahead=1):
    """Each local day's hours, delivered `at` a local time so many days before."""
    days = power.index.tz_convert(ZONE).tz_localize(None).floor("D")
    issued = (days - days_ahead * DAY + pd.Timedelta(f"{at}:00")).tz_localize(ZONE)
    rows = {"issue_time": issued, "valid_time": power.index, "power_mw": power.array + error}
    return pd.DataFrame(rows)


def compare(power, rival, **options):
    span = {"test_start": power.index[24 * 12], "test_hours": 24 * 5}
    sites = {"column": list(power)} if power.ndim > 1 else {}
    return mqrlr.compare(power, rival={"acme": rival}, **LIGHT | span | sites | options)


@pytest.mark.parametrize("start", ["2025-01-10", "2025-07-01", "2025-03-16"])
@pytest.mark.parametrize(("at", "error"), [("10:30", 1), ("11:00", 1), ("11:01", 3)])
def test_the_last_delivery_up_to_the_gate_is_scored(start, at, error):
    power = fleet(start)["a"]
    earlier = deliveries(power, "06:00", 3.0)
    result = compare(power, pd.concat([earlier, deliveries(power, at, 1.0)]))
    row = result.details.set_index("model").loc["acme"]
    assert row["nmae"] == pytest.approx(100 * error / 50)
    assert row["n"] in (119, 120)


def test_a_later_delivery_of_a_few_hours_leaves_the_rest_of_the_day_standing():
    power = fleet("2025-01-10")["a"]
    update = deliveries(power[power.index.hour == 5], "10:45", 25.0)
    result = compare(power, pd.concat([deliveries(power, "09:00", 1.0), update]))
    assert result.details.set_index("model").loc["acme", "nmae"] == pytest.approx(4)


def test_the_headlines_name_a_vendor_that_wins_and_the_hours():
    power = fleet("2025-01-10")["a"]
    result = compare(power, deliveries(power, "10:30", 0.0))
    assert verdicts(result)[0].headline.endswith(
        "acme has the lowest absolute error, on 120 hours."
    )
    assert money_headlines(result)[0].startswith("On 120 hours, acme by the rule mean does best.")
    table = money_tables(result)[0]
    assert [table.rows[row][0] for row in table.best] == ["acme"]
    assert "The rule best bids" in table.note


GROUPS = {"groups": [{"name": "West", "sites": ["a", "b"]}, {"name": "East", "sites": ["c"]}]}


@pytest.mark.parametrize(
    ("label", "sites", "options", "scored", "settled"),
    [
        (None, "abc", {}, "portfolio", "portfolio"),
        ("Total", "abc", GROUPS, "portfolio", "all sites as one account"),
        ("west", "ab", GROUPS, "West", "West"),
        ("b", "b", {}, "b", "b"),
    ],
)
def test_a_vendor_is_scored_and_settled_on_what_it_forecasts(
    label, sites, options, scored, settled
):
    power = fleet("2025-01-10")
    rival = deliveries(power[list(sites)].sum(axis=1), "10:30", 0.0)
    rival["power_mw"] *= 0.9
    result = compare(power, rival.assign(site=label) if label else rival, **options)
    details = pd.concat(
        [result.details, result.portfolio_details.rename(columns={"group": "site"})]
    )
    assert details.query("model == 'acme'")["site"].tolist() == [scored]
    assert any(x.is_main and "acme has the lowest" in x.headline for x in verdicts(result))

    bids = result.bids.query("rule == 'mean' and group == @settled")
    theirs, ours = (bids[bids["model"] == x] for x in ("acme", "climatology"))
    metered = power.loc[theirs["valid_time"], list(sites)].sum(axis=1)
    assert theirs["imbalance_cost"].sum() == pytest.approx(10 * 0.1 * metered.sum())
    np.testing.assert_allclose(ours["metered_mwh"], metered)
    assert any("acme by the rule mean does best" in x for x in money_headlines(result))

    whole = result.money_details.query("group == 'portfolio' and model == 'perfect'").iloc[0]
    assert whole["energy_mwh"] == pytest.approx(power.loc[theirs["valid_time"]].sum(axis=None))
    assert (whole["periods"], whole["unsettled"]) == (120, 0)


@pytest.mark.heavy
def test_a_vendor_that_comes_after_the_last_run_is_missed_and_counted():
    power = fleet("2025-01-10", days=30)["a"]
    vendor = {"acme": deliveries(power, "10:30", 1.0)}
    span = {"test_start": power.index[24 * 25], "test_hours": 48, "models": "mqr-lr-plus"}
    result = mqrlr.compare(power, vendor=vendor, **LIGHT | span | {"covariates": "lags"})
    assert "lacked a vendor's forecast in 2 of its 2 forecasts" in verdicts(result)[0].detail
    assert "the pinball loss of" in verdicts(result)[0].headline
