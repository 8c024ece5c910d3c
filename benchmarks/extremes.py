"""Storms, standstills and slumps on real farms, with and without what allows for them.

    python benchmarks/extremes.py [storms] [slumps]

The slump's settings were chosen on GEFCom2012 up to 8 January 2011.
"""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np
import pandas as pd
from contest import LEVELS
from measuring import HOURLY, data_file, gefcom2012_farms, replayed, show, trained_at

import mqrlr
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site import Site
from mqrlr.models.plus import extremes
from mqrlr.models.plus.derating import DeratingWatch
from mqrlr.scoring.quantile_scores import pinball

#: A bid is made at 10:00, for the 24 hours from midnight.
GATE_HOUR, DELIVERY = 10, np.arange(14, 38)
HORIZON = int(DELIVERY[-1]) + 1
TRAININGS = ["2011-01-15", "2011-05-15", "2011-09-15", "2012-01-15", "2012-06-20"]


def index(day: str) -> int:
    return HOURLY.index(pd.Timestamp(day))


def bids(trained: mqrlr.Predictor, site: Site, issues: range | list[int]) -> Floats:
    """(days, hours, levels)."""
    runs = replayed(trained, issues, site, scenarios=1, max_gap_hours=48)
    return np.array([run.site().quantiles[DELIVERY] for run in runs])


@contextmanager
def without_mixtures() -> Iterator[None]:
    """Only a lasting derating is followed."""
    observe = DeratingWatch.observe
    with ExitStack() as stack:
        stack.enter_context(patch.object(extremes.Slump, "find", return_value=None))
        stack.enter_context(patch.object(extremes, "find_standstill", return_value=None))
        stack.enter_context(
            patch.object(DeratingWatch, "observe", lambda *x, **_: observe(*x, leaves_slumps=False))
        )
        yield


def figures(observed: Floats, quantiles: Floats) -> list[str]:
    below, above = observed < quantiles[..., 0], observed > quantiles[..., -1]
    known = np.count_nonzero(~np.isnan(observed))
    loss = np.nanmean(pinball(observed, quantiles, LEVELS))
    return [f"{loss:.4f}", f"{100 * below.sum() / known:.1f}", f"{100 * above.sum() / known:.1f}"]


def slumps() -> None:
    """Each model is trained on 100 days, and then kept for four months or five."""
    found: dict[bool, list[Floats]] = {True: [], False: []}
    observed, farms, is_low = [], [], []
    for site in gefcom2012_farms().sites:
        for start, end in zip(map(index, TRAININGS), map(index, TRAININGS[1:]), strict=False):
            young = mqrlr.read(
                site_frame(site, start - 100 * 24),
                capacity=1,
                unit="MW",
                weather_file=data_file("gefcom2012_weather.csv.gz"),
            ).sites[0]
            trained = trained_at(start, young, horizon=HORIZON, max_gap_hours=48)
            issues = range(start + GATE_HOUR, end, 24)
            found[True].append(bids(trained, young, issues))
            with without_mixtures():
                found[False].append(bids(trained, young, issues))
            seen = site.measured[np.add.outer(issues, DELIVERY) - site.first]
            # A day follows a slump if the last delivered one had under half of its forecast.
            ratio = seen.sum(axis=1) / found[False][-1].mean(axis=2).sum(axis=1)
            is_windy = found[False][-1].mean(axis=(1, 2)) > 0.2
            is_low.append(np.append([False, False], ((ratio < 0.5) & is_windy)[:-2]))
            observed.append(seen)
            farms += [site.name] * len(seen)
    seen, names = np.concatenate(observed), np.array(farms)
    groups = {name: names == name for name in dict.fromkeys(farms)}
    groups |= {"all": names != "", "after a slump": np.concatenate(is_low)}
    rows = [
        [name, days.sum()]
        + [x for has in found for x in figures(seen[days], np.concatenate(found[has])[days])]
        for name, days in groups.items()
    ]
    header = ["Days of", "Days", "Pinball", "% under P5", "% over P95", "Without", "under", "over"]
    show("GEFCom2012, day ahead, from 15 January 2011", header, rows)


def site_frame(site: Site, first: int) -> pd.Series:
    return pd.Series(site.measured, site.times, name=site.name).iloc[first - site.first :]


def storms() -> None:
    """Hours of 2016 to 2018 with over 24 m/s at Horns Rev, which never stopped in them."""
    table = pd.read_csv(data_file("hornsrev_dk1.csv.gz"), index_col=0, parse_dates=True)
    is_storm = (np.hypot(table["u100"], table["v100"]) > 24) & table["power"].notna()
    hours = np.array([HOURLY.index(x) for x in table.index[is_storm] if x.year > 2015])
    rows = []
    for label, first, end in [
        ("April to September 2015", "2015-04-01", "2015-10-01"),
        ("2015", "2015-01-01", "2016-01-01"),
    ]:
        layout = {"column": "power", "capacity": 1, "unit": "MW", "weather": "u100,v100"}
        (site,) = mqrlr.read(table.loc[first:], **layout).sites
        trained = trained_at(index(end), site, horizon=24, max_gap_hours=48)
        runs = replayed(trained, hours - 23, site, scenarios=1, max_gap_hours=48)
        quantiles = np.array([run.site().quantiles[-1] for run in runs])
        medians = quantiles[:, len(LEVELS) // 2]
        scores = figures(site.observed(hours), quantiles)
        rows.append([label, len(hours), *scores, f"{medians.mean():.2f}"])
    header = ["Trained on", "Hours", "Pinball", "% under P5", "% over P95", "Mean median"]
    show("Horns Rev, 24 hours ahead, in winds above 24 m/s", header, rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("storms", "slumps"):
        {"storms": storms, "slumps": slumps}[part]()
