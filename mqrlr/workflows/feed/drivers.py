"""The wind and the irradiance that drove a run, as each provider gave them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from mqrlr.core.history import History
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.time_options import DAY
from mqrlr.core.variable import Quantity
from mqrlr.core.weather import ALWAYS
from mqrlr.workflows.feed.plan import FeedPlan


class _Driver(NamedTuple):
    site: str
    provider: str
    quantity: str
    height_m: float
    #: In minutes from 1970, of its newest run for the time ahead.
    issued: float
    values: Floats


def drivers_of(plan: FeedPlan, sites: Iterable[str]) -> pd.DataFrame:
    """The table of weather.parquet, from a day before the issue time to the horizon's end."""
    steps = plan.issue + np.arange(-plan.grid.steps(DAY), plan.steps)
    drivers = [x for name in sites for x in _drivers(name, plan.histories[name], steps)]
    if not drivers:
        return pd.DataFrame()
    *labels, issued, values = zip(*drivers, strict=True)
    table = pd.DataFrame(dict(zip(_Driver._fields, labels, strict=False)))
    seconds = pd.Series(issued, dtype=float) * 60
    table["weather_issue_time"] = pd.to_datetime(seconds, unit="s", utc=True).dt.as_unit("us")
    rows = table.take(np.arange(len(table)).repeat(len(steps))).reset_index(drop=True)
    times = plan.grid.times(np.tile(steps, len(table)))
    return rows.assign(valid_time=times, value=np.concatenate(values).round(2))


def _drivers(name: str, history: History, steps: Ints) -> Iterator[_Driver]:
    grid, plant = history.grid, history.plant
    wanted = [Quantity.SPEED] if plant.wind else []
    wanted += [Quantity.GLOBAL] if plant.solar else []
    for runs in history.weather.own if history.weather else ():
        newest = runs.mean_over(grid, np.array([history.issue * grid.minutes]), steps)
        ahead = runs.issued[
            np.searchsorted(runs.valid, runs.grid.index(grid.time(history.issue))) :
        ]
        issued = ahead.max(initial=ALWAYS)
        for column in (column for quantity in wanted for column in runs.named(quantity)[:1]):
            variable, values = runs.variables[column], newest[list(runs.columns).index(column)]
            if not np.isnan(values).all():
                height, named = variable.height or np.nan, np.nan if issued == ALWAYS else issued
                yield _Driver(name, column, variable.quantity.value, height, named, values)
