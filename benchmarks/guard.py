"""The trial of a new training: how many broken ones it rejects, and how many sound ones.

    python benchmarks/guard.py [tuning]

The farms are real, and the damage is made up. It spares the last days before the training, as
when an archive is replaced while live data keeps coming. The rule was chosen on `tuning`.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from contest import LEVELS, OURS
from measuring import brazilian_farms, gefcom2012_farms, in_parallel, show
from solar import canberra

from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.site import Site
from mqrlr.core.trained_model import TrainedModel
from mqrlr.feed.trial import Trial
from mqrlr.models.forecaster import Setup
from mqrlr.models.registry import find_model
from mqrlr.scoring.quantile_scores import pinball
from mqrlr.spec.model import ModelSpec
from mqrlr.training.train import TrainSite, restore_forecaster

MODEL, WEEK, HORIZON, WEEKS = find_model(OURS), 168, 38, 4
#: A training that loses less than this, over the two weeks after it, has done no harm.
HARMFUL = 1.1


def in_readings(damage: Callable[[Floats], Floats]) -> Callable[[History, int], History]:
    def damaged(history: History, end: int) -> History:
        old = np.arange(history.first, history.issue) < end
        power, bridged = (np.where(old, damage(x), x) for x in (history.power, history.bridged))
        return replace(history, power=power, bridged=bridged)

    return damaged


def in_weather(damage: Callable[[Floats], Floats]) -> Callable[[History, int], History]:
    def damaged(history: History, end: int) -> History:
        if history.weather is None:
            return history
        providers = [
            replace(
                x, columns={k: np.where(x.valid < end, damage(v), v) for k, v in x.columns.items()}
            )
            for x in history.weather.providers
        ]
        return replace(history, weather=replace(history.weather, providers=tuple(providers)))

    return damaged


DAMAGES = {
    "Readings six hours late": in_readings(lambda x: np.roll(x, 6)),
    "Readings of another time": in_readings(lambda x: np.roll(x, 24 * 100)),
    "Readings halved": in_readings(lambda x: x / 2),
    "Readings of each day shuffled": in_readings(
        lambda x: x[np.argsort(np.arange(len(x)) // 24 + np.random.default_rng(0).random(len(x)))]
    ),
    "Weather in another unit": in_weather(lambda x: 1.94 * x),
    "Weather of another time": in_weather(lambda x: np.roll(x, 24 * 400)),
    "All but three weeks lost": lambda history, _: history.since(history.issue - 3 * WEEK),
}


def trained(site: Site, history: History) -> TrainedModel:
    setup = Setup(ModelSpec(), site.grid, HORIZON)
    parameters = MODEL.forecaster.candidates(history, setup, [])[0]
    made = TrainSite(site.name, history, MODEL, parameters, history.issue, setup).run()
    assert made.trained, made.failure
    return made.trained


def trial(site: Site, new: TrainedModel, old: TrainedModel) -> Trial:
    setup = Setup(ModelSpec(), site.grid, HORIZON)
    return Trial.of(site, site.history(new.trained_at), MODEL, setup, new, old)


def later_loss(site: Site, model: TrainedModel, start: int) -> float:
    fitted, losses = restore_forecaster(model, MODEL, Setup(ModelSpec(), site.grid, HORIZON)), []
    for issue in range(start, start + 2 * WEEK, 29):
        made = fitted.predict(site.history(issue), np.full((1, HORIZON), 0.5)).quantiles
        losses.append(pinball(site.scored(issue + np.arange(HORIZON)), made, LEVELS))
    return float(np.nanmean(losses))


def verdicts(site: Site, day: str, spared: int) -> list[tuple[str, bool, bool]]:
    """Each training's kind, whether it is harmful, and whether it is rejected."""
    times = site.grid.index(pd.Timestamp(day)) + WEEK * np.arange(WEEKS + 1)
    sound, history = (
        [trained(site, site.history(int(x))) for x in times],
        site.history(int(times[-1])),
    )
    found = [("Sound", False, bool(trial(site, new, old).run())) for old, new in pairwise(sound)]
    young = [trained(site, site.history(int(x)).since(int(times[0]) - WEEK)) for x in times[1:]]
    found += [
        ("Sound, at a new farm", False, bool(trial(site, b, a).run())) for a, b in pairwise(young)
    ]
    usual = later_loss(site, sound[-2], history.issue)
    for name, damage in DAMAGES.items():
        if (damaged := damage(history, history.issue - 24 * spared)) is not history:
            new = trained(site, damaged)
            is_harmful = later_loss(site, new, history.issue) > HARMFUL * usual
            found.append((name, is_harmful, bool(trial(site, new, sound[-2]).run())))
    return found


def cases(*, is_tuning: bool) -> Iterator[tuple[Site, str, int]]:
    farms, brazil = gefcom2012_farms().sites, brazilian_farms()
    roofs = canberra(pd.Timestamp("2014-06-01", tz="UTC")).sites
    if is_tuning:
        sites = [farms[0], farms[2], brazil[0], roofs[0]]
        days = ["2010-04-01", "2010-10-01", "2011-07-01", "2013-03-01"]
    else:
        sites = [*farms, brazil[1], brazil[3], *roofs[1:]]
        days = ["2010-01-10", "2010-06-01", "2010-08-01", "2010-11-01", "2012-03-01", "2012-07-01"]
        days += ["2013-08-01", "2014-01-01"]
    for number, (site, day) in enumerate(zip(sites, days, strict=True)):
        yield site, day, (3, 7)[number % 2]


if __name__ == "__main__":
    parts = in_parallel(verdicts, list(cases(is_tuning="tuning" in sys.argv)))
    table = pd.DataFrame(
        [x for part in parts for x in part], columns=["kind", "harmful", "rejected"]
    )
    table["both"] = table["harmful"] & table["rejected"]
    counts = (
        table.assign(made=1)
        .groupby("kind", sort=False)[["made", "rejected", "harmful", "both"]]
        .sum()
    )
    show(
        "Trainings", ["", "Made", "Rejected", "Harmful", "Of those, rejected"], counts.itertuples()
    )
