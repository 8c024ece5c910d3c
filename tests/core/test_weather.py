import numpy as np
import pandas as pd
import pytest

from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import HOUR
from mqrlr.core.variable import Quantity, Variable
from mqrlr.core.weather import ALWAYS, Runs


def newest(rows, minute, hour):
    known = rows[(rows["valid"] == hour) & (rows["arrived"] <= minute)]
    return known.sort_values("arrived")["speed"].iloc[-1] if len(known) else np.nan


@pytest.mark.parametrize("per_hour", [1, 4])
@pytest.mark.parametrize("first", [-30, 480_000])
def test_each_step_gets_the_newest_run_that_had_arrived_between_its_two_hours(per_hour, first):
    rng, grid = np.random.default_rng(0), TimeGrid(HOUR / per_hour)
    arrivals = [ALWAYS, *(60 * (first + np.arange(0, 60, 3)))]
    pairs = pd.MultiIndex.from_product(
        [first + np.arange(60), arrivals], names=["valid", "arrived"]
    )
    rows = (
        pairs.to_frame(index=False).assign(speed=rng.random(len(pairs))).sample(300, random_state=0)
    )
    valid, arrived, speed = (rows[name].to_numpy() for name in rows)
    variables = {"speed": Variable(Quantity.SPEED)}
    runs = Runs(TimeGrid(HOUR), valid, arrived, arrived, {"speed": speed}, variables).ordered()
    steps = per_hour * first + rng.integers(-3 * per_hour, 63 * per_hour, 200)
    steps[:100].sort()
    minutes, expected = 60 * first + rng.integers(-60, 3600, 200), []
    for minute, step in zip(minutes, steps, strict=True):
        hour, off_middle = step // per_hour, (step % per_hour + 0.5) / per_hour - 0.5
        own, beside = (newest(rows, minute, x) for x in (hour, hour + np.sign(off_middle)))
        expected.append(own + abs(off_middle) * np.nan_to_num(beside - own))
    assert 20 < np.isnan(expected).sum() < 150
    assert runs.mean_over(grid, minutes, steps)[0] == pytest.approx(expected, nan_ok=True)
