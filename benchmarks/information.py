"""What more weather gains: more providers, and an ensemble's spread.

    python benchmarks/information.py [providers] [ensemble]

Both add simulated weather to real farms, so they show that it is used well, and not its worth.
"""

import sys

import numpy as np
import pandas as pd
from contest import LEVELS
from measuring import data_file, in_parallel, show
from scipy.signal import lfilter

import mqrlr
from mqrlr.core.numerics.arrays import Floats
from mqrlr.scoring.quantile_scores import pinball

NEW_YEAR = pd.Timestamp("2013-01-01", tz="UTC")
#: Of a bid at 10:00, the hours of the next day.
DELIVERY = slice(14, 38)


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
    parts = {"providers": providers, "ensemble": ensemble}
    for part in sys.argv[1:] or parts:
        parts[part]()
