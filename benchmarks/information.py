"""What more information gains: a vendor's forecasts, more weather providers, an ensemble's spread.

    python benchmarks/information.py [vendor] [providers] [ensemble]

The use of vendors was settled on Horns Rev's January to March 2017. The other two parts add
simulated weather to real farms, so they show that it is used well, and not what it is worth.
"""

import sys

import numpy as np
import pandas as pd
from contest import LEVELS, coverage
from measuring import data_file, in_parallel, show
from scipy.signal import lfilter

import mqrlr
from mqrlr.core.numerics.arrays import Floats
from mqrlr.scoring.quantile_scores import pinball
from mqrlr.scoring.significance import diebold_mariano

COLUMNS = [f"q{round(100 * level):02}" for level in LEVELS]
NEW_YEAR = pd.Timestamp("2013-01-01", tz="UTC")
#: Of a bid at 10:00, the hours of the next day.
DELIVERY = slice(14, 38)


def horns_rev() -> pd.DataFrame:
    path = data_file("hornsrev_provider_2017.csv.gz")
    return pd.read_csv(path, parse_dates=["time", "issued"])


def with_the_vendor(is_point: bool, first: str = "2017-03-31", last: str = "2017-12-31") -> Floats:
    """Bids at the vendor's own issue times, from 2017's readings and no weather; by its rows."""
    table = horns_rev()
    theirs = table.melt(["time", "issued"], ["forecast_mw"] if is_point else COLUMNS, "quantile")
    theirs.columns = ["valid_time", "issue_time", "quantile", "power_mw"]
    theirs = theirs.drop(columns="quantile") if is_point else theirs
    power = table.set_index("time")["power_mw"]
    data = mqrlr.read(power, capacity=160, vendor={"vendor": theirs})
    days = table[table["issued"].between(first, last)].groupby("issued")
    options = {"horizon": 38, "scenarios": 1, "workers": 1, "max_age_hours": "60d"}
    quantiles = np.full((len(table), len(LEVELS)), np.nan)
    for (_, rows), run in zip(days, mqrlr.replay(data, days.groups, **options), strict=True):
        made = pd.DataFrame(run.site().quantiles, run.site().valid_times)
        quantiles[rows.index] = made.reindex(rows["time"])
    return quantiles


def vendor() -> None:
    table = horns_rev()
    ours = in_parallel(with_the_vendor, [(False,), (True,)])
    theirs = table[COLUMNS].to_numpy()
    is_scored = ~np.isnan(table["power_mw"] + (theirs + sum(ours)).sum(axis=1)).to_numpy()
    observed, days = table["power_mw"].to_numpy()[is_scored], table["issued"][is_scored].array
    names = ["The vendor's quantiles", "With --vendor", "With its point forecast alone"]
    own, rows = pinball(observed, theirs[is_scored], LEVELS), []
    for name, quantiles in zip(names, (theirs, *ours), strict=True):
        loss = pinball(observed, quantiles[is_scored], LEVELS)
        p = diebold_mariano(pd.Series(loss - own).groupby(days).mean().to_numpy(), 2)
        figures = [f"{loss.mean():.3f}", f"{loss.mean() / own.mean():.3f}", f"{p:.3f}"]
        rows.append([name, *figures, f"{coverage(observed, quantiles[is_scored]):.1f}"])
    title = f"Horns Rev, {is_scored.sum():,} hours of April to December 2017"
    show(title, ["", "Pinball, MW", "Ratio", "p", "Coverage"], rows)


def zone_of(zone: int) -> tuple[pd.Series, pd.Series]:
    table = pd.read_csv(data_file("gefcom2014_wind.csv.gz"), index_col="time", parse_dates=True)
    table = table[table["zone"] == zone].tz_localize("UTC")
    return table["power"], np.hypot(table["u100"], table["v100"])


def red_noise(seed: int, shape: tuple[int, ...], memory: float = 0.9) -> Floats:
    white = np.random.default_rng(seed).normal(size=shape)
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)


def loss_with(power: pd.Series, weather: list[pd.DataFrame]) -> float:
    """Day ahead, every third day for half a year, from one training on 2012."""
    data = mqrlr.read(power, capacity=1, unit="MW", weather_file=weather)
    trained = mqrlr.train(data, at=NEW_YEAR, horizon=DELIVERY.stop, workers=1)
    gates = pd.date_range(NEW_YEAR + pd.Timedelta("10h"), periods=60, freq="3D")
    sites = [x.site() for x in mqrlr.replay(data, gates, trained=trained, scenarios=1, workers=1)]
    observed = np.array([power.reindex(site.valid_times) for site in sites])
    loss = pinball(observed, np.array([site.quantiles for site in sites]), LEVELS)
    return float(np.nanmean(loss[:, DELIVERY]))


def of_providers(zone: int) -> list[float]:
    """Each provider is the real forecast with an error of its own, of so many m/s."""
    power, speed = zone_of(zone)
    good, alike, poor = (
        (speed + size * red_noise(10 * zone + seed, speed.shape)).clip(0).to_frame("ws100")
        for seed, size in enumerate((1, 1, 4))
    )
    useless = pd.DataFrame({"ws100": np.roll(speed, 5000)}, speed.index)
    cases = [[good], [alike], [good, alike], [poor, good], [useless, good]]
    return [loss_with(power, weather) for weather in cases]


def providers() -> None:
    good, alike, *both = np.transpose(in_parallel(of_providers, [(x,) for x in (2, 7)]))
    ratios = [both[0] / np.minimum(good, alike), both[1] / good, both[2] / good]
    names = ["One as good", "One with four times its error", "One of another time"]
    rows = [[name, *(f"{x:.3f}" for x in own)] for name, own in zip(names, ratios, strict=True)]
    show("Two providers over the better alone", ["Beside a good one", "Zone 2", "Zone 7"], rows)


def of_an_ensemble(zone: int) -> float:
    """Its mean errs by as much as its ten members differ, which changes from day to day."""
    power, speed = zone_of(zone)
    spread = 1.2 * np.exp(0.7 * red_noise(zone, speed.shape, 0.97))
    centre = speed + spread * red_noise(zone + 100, speed.shape)
    noise = spread[:, None] * red_noise(zone + 200, (len(speed), 10))
    members = pd.DataFrame(centre.to_numpy()[:, None] + noise, speed.index).clip(0)
    long = members.rename_axis(columns="member").stack().rename("ws100").reset_index()
    return loss_with(power, [long]) / loss_with(power, [members.mean(axis=1).to_frame("ws100")])


def ensemble() -> None:
    ratios = [f"{x:.3f}" for x in in_parallel(of_an_ensemble, [(x,) for x in (2, 7)])]
    show("An ensemble's members over their mean", ["Zone 2", "Zone 7"], [ratios])


if __name__ == "__main__":
    parts = {"vendor": vendor, "providers": providers, "ensemble": ensemble}
    for part in sys.argv[1:] or parts:
        parts[part]()
