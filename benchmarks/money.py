"""What the bidding rule earns on other people's forecasts and real prices.

    python benchmarks/money.py [heftcom] [hornsrev]

The rule's numbers were chosen on British prices before 2024, and Danish ones before 2017.
"""

import sys

import pandas as pd
from measuring import data_file, show

import mqrlr
from mqrlr.scoring.significance import mean_interval

PRICE_IMPACT, MOST_MWH = 0.07, 1800


def gain(ours: pd.DataFrame, theirs: pd.DataFrame, zone: str, unit: float) -> str:
    difference = (ours["revenue"] - theirs["revenue"]).tz_convert(zone).resample("D").sum()
    low, high = (x * len(difference) / unit for x in mean_interval(difference.to_numpy(), 2))
    return f"{difference.sum() / unit:+.2f} ({low:+.2f} to {high:+.2f})"


def heftcom() -> None:
    """Bids closed at 09:20 UTC, for a day that starts at midnight in Paris."""
    market = pd.read_csv(data_file("heftcom_energy_prices.csv.gz"), parse_dates=["time"])
    prices, market = (
        market[["time", "price_day_ahead", "price_imbalance"]],
        market.set_index("time"),
    )
    team = pd.read_csv(data_file("heftcom_geb_forecast.csv.gz"), parse_dates=["time"])
    mean = team[team["case"] == 2].set_index("time")["forecast_mean_mwh"]
    metered, bids = market.loc[market["scored"] == 1, "total_mwh"], []
    for day, own in mean.groupby(mean.index.tz_convert("Europe/Paris").date):
        gate = pd.Timestamp(day, tz="UTC") - pd.Timedelta("14h40min")
        forecast = pd.DataFrame({"valid_time": own.index, "power_mw": 2 * own.to_numpy()})
        terms = {
            "capacity": 2 * MOST_MWH,
            "price_impact": PRICE_IMPACT,
            "day_ahead": "Europe/Paris",
        }
        bids.append(mqrlr.best_bid(forecast, prices, at=gate, **terms))
    offers = {
        "GEB's mean": mean.clip(0, MOST_MWH),
        "Our rule on it": pd.concat(bids),
        "Perfect": metered,
    }
    money = {k: mqrlr.settle(x, metered, prices, PRICE_IMPACT) for k, x in offers.items()}
    rows = [
        [name, f"{x['revenue'].sum() / 1e6:.2f}", gain(x, money["GEB's mean"], "Europe/Paris", 1e6)]
        for name, x in money.items()
    ]
    show("HEFTCom2024, GBP million", ["Bid", "Revenue", "Gain (95% interval)"], rows)


def hornsrev() -> None:
    prices = pd.read_csv(data_file("hornsrev_dk1.csv.gz")).filter(regex="time|price")
    vendor = pd.read_csv(data_file("hornsrev_provider_2017.csv.gz"), parse_dates=["time", "issued"])
    levels = vendor.filter(regex=r"^q\d").columns
    quantiles = vendor.melt(["time", "issued"], levels, "quantile", "forecast")
    quantiles = quantiles.rename(columns={"time": "valid_time", "forecast": "power_mw"}).dropna()
    quantiles["quantile"] = quantiles["quantile"].str[1:].astype(int) / 100
    terms = {"capacity": 160, "day_ahead": "Europe/Copenhagen"}
    best = pd.concat(
        mqrlr.best_bid(x, prices, at=at, **terms) for at, x in quantiles.groupby("issued")
    )
    vendor = vendor.set_index("time")
    money = {
        name: mqrlr.settle(bid, vendor["power_mw"], prices, floor_price=floor)
        for name, bid, floor in [
            ("The vendor's median", vendor["q50"], None),
            ("Its point forecast", vendor["forecast_mw"], None),
            ("Our rule on its quantiles", best, None),
            ("The same, with a floor of 0", best, 0),
        ]
    }
    median = money["The vendor's median"]
    rows = [
        [
            name,
            *(f"{x[column].sum() / 1e3:,.1f}" for column in ("revenue", "imbalance_cost")),
            f"{x['imbalance_cost'].sum() / median['imbalance_cost'].sum():.4f}",
            gain(x, median, "Europe/Copenhagen", 1e3),
            x["revenue"].count(),
        ]
        for name, x in money.items()
    ]
    header = ["Bid", "Revenue", "Imbalance cost", "Ratio", "Gain (95% interval)", "Hours"]
    show("Horns Rev 2017, EUR thousand", header, rows)


if __name__ == "__main__":
    parts = {"heftcom": heftcom, "hornsrev": hornsrev}
    for part in sys.argv[1:] or parts:
        parts[part]()
