import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mqrlr

DAY = pd.date_range("2025-06-02", periods=24, freq="h", tz="UTC")
GATE = pd.Timestamp("2025-06-01 09:00Z")
LEVELS, POWER = np.arange(1, 200) / 200, stats.beta(2, 5, scale=100)
FORECAST = pd.DataFrame(
    [(time, x, y) for time in DAY for x, y in zip(LEVELS, POWER.ppf(LEVELS), strict=True)],
    columns=["valid_time", "quantile", "power_mw"],
)


def history(days=120, seed=0, leaning=0.0):
    """Two prices, to the end of the delivery day."""
    times = pd.date_range(end=DAY[-1], periods=24 * days, freq="h")
    shortage = np.random.default_rng(seed).normal(leaning, 20, len(times)).round(2)
    sides = {"price_up": 50 + shortage.clip(0), "price_down": 50 + shortage.clip(max=0)}
    return pd.DataFrame({"time": times, "price_day_ahead": 50.0} | sides)


@pytest.mark.parametrize(
    ("up", "down", "impact"),
    [(95, 35, 0), (52, 10, 0), (95, 35, 0.4), (44, 44, 0.2), (70, 70, 0.1), (0, 0, 0.05)],
)
def test_no_bid_on_a_fine_grid_earns_more(up, down, impact):
    expected = pd.DataFrame(
        {"time": DAY, "price_day_ahead": 50, "price_up": up, "price_down": down}
    )
    bid = mqrlr.best_bid(FORECAST, capacity=100, expected_prices=expected, price_impact=impact)
    outcomes, tried = POWER.ppf((np.arange(4000) + 0.5) / 4000), np.linspace(0, 100, 1001)
    errors = outcomes - tried[:, None]
    revenue = 50 * tried + (errors * (np.where(errors < 0, up, down) - impact * errors)).mean(
        axis=1
    )
    np.testing.assert_allclose(bid, tried[revenue.argmax()], atol=0.3)


def test_one_price_without_impact_is_no_reason_to_speculate():
    one = history(leaning=30).pipe(
        lambda x: x[["time", "price_day_ahead"]].assign(price_imbalance=x["price_up"])
    )
    np.testing.assert_allclose(mqrlr.best_bid(FORECAST, one, at=GATE), POWER.mean(), atol=0.1)


def test_noise_mostly_leaves_the_median_and_evidence_moves_the_bid():
    bids = [mqrlr.best_bid(FORECAST, history(30, seed), at=GATE) for seed in range(8)]
    assert np.abs(POWER.cdf(bids) - 0.5).mean() < 0.03
    past = history(leaning=15)
    short, long = past["price_up"].mean() - 50, 50 - past["price_down"].mean()
    levels = POWER.cdf(mqrlr.best_bid(FORECAST, past, at=GATE))
    assert levels.mean() == pytest.approx(long / (short + long), abs=0.03)


@pytest.mark.parametrize("is_stated", [False, True])
def test_prices_that_were_not_yet_published_change_nothing(is_stated):
    past = history(leaning=10)
    known = past["time"] + pd.Timedelta("3D" if is_stated else "2h")
    past = past.assign(published_at=known) if is_stated else past
    other = past.copy()
    other.loc[known > GATE, "price_up"] += 5000
    other.loc[other["time"] >= DAY[0], "price_day_ahead"] = -100
    bids = [mqrlr.best_bid(FORECAST, x, at=GATE, floor_price=0) for x in (past, other)]
    pd.testing.assert_series_equal(*bids)
    other.loc[known == GATE, "price_up"] += 50
    assert not mqrlr.best_bid(FORECAST, other, at=GATE, floor_price=0).equals(bids[0])


@pytest.mark.parametrize(("rows", "code"), [(0, "prices-missing"), (24 * 60, "prices-stale")])
def test_missing_and_stale_prices_give_the_mean(rows, code):
    bid = mqrlr.best_bid(FORECAST, history(leaning=15)[:rows], at=GATE)
    np.testing.assert_allclose(bid, POWER.mean(), atol=0.1)
    assert [notice.code for notice in bid.attrs["notices"]] == [code]


def test_means_are_mw_and_the_bid_is_mwh_within_the_capacity():
    times = pd.date_range(DAY[0], periods=3, freq="15min")
    bid = mqrlr.best_bid(pd.DataFrame({"valid_time": times, "power_mw": [-4, 8, 90]}), capacity=40)
    assert bid.to_dict() == dict(zip(times, [0, 2, 10], strict=True))


def test_a_run_is_bid_at_its_own_quantile():
    run = mqrlr.forecast(mqrlr.simulate_farm(), model="climatology", day_ahead="Europe/Berlin")
    bid = mqrlr.best_bid(run, short_cost=45, long_cost=15)
    assert bid.to_dict() == run.day_ahead.set_index("valid_time")["p25"].to_dict()


@pytest.mark.parametrize(
    ("forecast", "options", "told"),
    [
        (FORECAST.drop(columns="quantile"), {}, "several values"),
        (FORECAST.assign(quantile=100 * FORECAST["quantile"]), {}, "between 0 and 1"),
        (FORECAST[1:], {}, "lacks a value"),
        (FORECAST[:0], {}, "needs rows"),
        (FORECAST, {"short_cost": 1}, "both"),
        (FORECAST, {"bid_rule": "p100"}, "such as p25"),
        (FORECAST, {"at": "soon"}, "needs times"),
    ],
)
def test_refusals(forecast, options, told):
    with pytest.raises(mqrlr.InputError, match=told):
        mqrlr.best_bid(forecast, **options)
