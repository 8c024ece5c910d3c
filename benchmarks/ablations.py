"""What each part of MQR-LR+ is worth: its loss without that part, over its loss with it.

    python benchmarks/ablations.py [the first word of a data set's name ...]

These are the hours on which its settings were chosen, and none is reported elsewhere.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from contest import LEVELS, OURS, coverage
from measuring import (
    FARMS_OF_2012,
    brazilian_farms,
    data_file,
    gefcom2012_farms,
    in_parallel,
    show,
    with_fresh_readings,
)
from solar import canberra, hebei
from vendors import POINTS

import mqrlr
from mqrlr.core.site import Site
from mqrlr.models.forecaster import Forecaster, Setup
from mqrlr.models.plus import extremes
from mqrlr.models.plus.derating import Derating, DeratingWatch
from mqrlr.models.plus.forecaster import Plus
from mqrlr.models.plus.settings import PlusSettings, Ramp
from mqrlr.models.registry import find_model
from mqrlr.scoring.quantile_scores import pinball
from mqrlr.spec.model import ModelSpec

USUAL, NOTHING = PlusSettings(), Ramp((0,), (0.0,))
POWER, STEPS, WEATHER, SOLAR, VENDORS = "Power alone", "Quarter-hours", "Wind", "Solar", "Vendors"
FROM_POWER, WITH_WEATHER = (POWER, STEPS), (WEATHER, SOLAR)
EVERYWHERE = (*FROM_POWER, *WITH_WEATHER, VENDORS)
NEAR_HOURS = 4


class Part(NamedTuple):
    data: tuple[str, ...]
    without: Callable[[], AbstractContextManager[Any]]
    is_trained_anew: bool = False


def settings(**changes: Any) -> Callable[[], AbstractContextManager[Any]]:
    return partial(patch.object, Plus, "settings", USUAL._replace(**changes))


def technologies(**changes: Any) -> Callable[[], AbstractContextManager[Any]]:
    return settings(wind=USUAL.wind._replace(**changes), solar=USUAL.solar._replace(**changes))


def unwatched(_: DeratingWatch, history: Any, __: Any) -> tuple[Derating, Any]:
    return Derating(1.0, 0), history


PARTS = {
    "Nothing": Part(EVERYWHERE, nullcontext),
    "Boosted quantiles from power": Part(FROM_POWER, settings(power_boosted_weight=NOTHING), True),
    "Boosted quantiles from weather": Part((SOLAR,), technologies(boosted_weight=NOTHING)),
    "Learners of the first hours": Part(WITH_WEATHER, settings(near_hours=0), True),
    "Smoothing the curve": Part((WEATHER,), technologies(curve_smoothings=(0.0,)), True),
    "Smoothing along the lead": Part((STEPS, SOLAR), technologies(smoothed_over=pd.Timedelta(0))),
    "Widening": Part(
        EVERYWHERE,
        settings(power_widening=0, fit_widening=0, boosted_widening=0, vendor_widening=0),
    ),
    "The mass at zero": Part((POWER, WEATHER), settings(near_zero=0)),
    "Daily calibration": Part(
        EVERYWHERE, partial(patch.object, Plus, "recalibrate", lambda *_: None)
    ),
    "Its wider tails": Part((POWER, WEATHER), settings(tails=1)),
    "Deratings": Part(WITH_WEATHER, partial(patch.object, DeratingWatch, "observe", unwatched)),
    "Standstills": Part(
        (POWER, WEATHER), partial(patch.object, extremes, "find_standstill", lambda *_: None)
    ),
    "Shrinking to the vendor": Part(
        (VENDORS,), settings(vendor_lasso=0, vendor_median_lasso=0, vendor_least_bias=0), True
    ),
}


class Case(NamedTuple):
    data: str
    site: Site
    start: pd.Timestamp
    days: int
    #: The hours between forecasts, and of each.
    stride: int
    hours: int


def cases() -> Iterator[Case]:
    utc = partial(pd.Timestamp, tz="UTC")
    for number, site in enumerate(brazilian_farms()):
        yield Case(POWER, site, utc("2011-11-06") + pd.Timedelta(days=64 * number), 52, 13, 24)
    (kelmarsh,) = mqrlr.read(data_file("kelmarsh.csv"), capacity=12.3).sites
    yield Case(POWER, kelmarsh, utc("2018-08-22"), 46, 13, 24)
    layout = {"column": ["ROI", "NI"], "capacity": [3604, 1060], "timezone": "Europe/Dublin"}
    ireland = mqrlr.read(data_file("ireland_15min.csv.gz"), step="15min", **layout).sites
    for site, start in zip(ireland, ("2022-06-21", "2022-10-21"), strict=True):
        yield Case(STEPS, site, utc(start), 17, 7, 24)
    for site in gefcom2012_farms(neighbour=FARMS_OF_2012).sites:
        yield Case(WEATHER, site, utc("2010-08-01"), 148, 53, 38)
    for name in ("station00", "station03", "station05"):
        (site,) = hebei(name).sites
        yield Case(SOLAR, site, site.grid.time(site.end - 43 * 96), 41, 23, 38)
    yield Case(SOLAR, canberra(utc("2013-07-01")).sites[1], utc("2013-04-15"), 74, 29, 38)
    for name, start, days in [
        ("Eber", "2024-02-14 08:00", 44),
        ("DK1 onshore", "2023-10-01 10:00", 60),
        ("Belgium", "2022-09-01 17:00", 60),
    ]:
        yield Case(VENDORS, POINTS[name].dataset().sites[0], utc(start), days, 24, 29)


def scores_of(case: Case) -> pd.DataFrame:
    site, grid = case.site, case.site.grid
    start, steps = grid.index(case.start), case.hours * grid.per_hour
    issues = range(start, start + case.days * grid.per_day, case.stride * grid.per_hour)
    histories = [site.history(x) for x in with_fresh_readings(issues, site)]
    observed = np.array([site.scored(x.issue + np.arange(steps)) for x in histories])
    setup, known = Setup(ModelSpec(), grid, steps), site.history(start)
    is_near = np.arange(steps) < NEAR_HOURS * grid.per_hour

    def trained() -> Forecaster:
        model = find_model(OURS).create(setup, Plus.candidates(known, setup, [])[0], known.plant)
        model.fit(known)
        return model

    def forecast(model: Forecaster, history: Any) -> Any:
        model.correct(model.recalibrate(history))
        made = model.predict(history, np.full((1, steps), 0.5))
        return np.sort(made.quantiles).clip(0, history.capacity)

    usual, rows = trained(), {}
    for name, part in PARTS.items():
        if case.data in part.data:
            with part.without():
                model = trained() if part.is_trained_anew else usual
                quantiles = np.array([forecast(model, x) for x in histories])
            loss, is_known = pinball(observed, quantiles, LEVELS), ~np.isnan(observed)
            covered = coverage(observed[is_known], quantiles[is_known])
            rows[case.data, name] = [
                *(np.nanmean(loss[:, x]) for x in (is_near, ~is_near)),
                covered,
            ]
    scores = pd.DataFrame(rows, ["near", "far", "covered"]).T
    scores[["near", "far"]] /= scores[["near", "far"]].iloc[0]
    return scores


if __name__ == "__main__":
    chosen = [(x,) for x in cases() if x.data.split()[0] in sys.argv[1:] or not sys.argv[1:]]
    means = pd.concat(in_parallel(scores_of, chosen)).groupby(level=[0, 1], sort=False).mean()
    cells = means.apply(lambda x: "{:.3f}, {:.3f} ({:.1f})".format(*x), axis=1)
    table = cells.unstack(0).reindex(list(PARTS)).fillna("")
    title = f"Pinball loss without each part, up to {NEAR_HOURS} h and beyond (coverage)"
    show(title, ["Without", *table.columns], table.itertuples())
