"""Columns of weather forecasts, in the power's table or in a file of their own, to `Weather`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mqrlr.core.arrays import Floats, Ints
from mqrlr.core.errors import InputError
from mqrlr.core.names import key
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import HOUR, STEPS
from mqrlr.core.weather import ALWAYS, Weather
from mqrlr.prepare.columns import time_columns
from mqrlr.prepare.data_options import DataOptions
from mqrlr.prepare.numbers import to_numbers
from mqrlr.prepare.power.site_rows import SiteRows
from mqrlr.prepare.time.resampling import JITTER
from mqrlr.prepare.time.stamps import Stamps, to_stamps
from mqrlr.prepare.weather.wind_columns import with_direction_as_vector
from mqrlr.sources.table import Table, load_table

#: Forecasts that come at steps of up to this are interpolated.
LONGEST_STEP = 6 * HOUR


@dataclass(frozen=True, eq=False)
class WeatherTable:
    table: Table
    grid: TimeGrid
    valid_seconds: Floats
    issued_minutes: Floats
    columns: dict[str, Floats]
    #: Each site's rows; None where all sites share all rows.
    groups: dict[str, Ints] | None

    def of(self, site: SiteRows) -> Weather:
        if self.groups is None:
            return self._shared
        if (rows := self.groups.get(site.group or site.name)) is None:
            raise InputError(f"The weather file has no rows for the site {site.name!r}.")
        return self._weather(rows)

    @cached_property
    def _shared(self) -> Weather:
        return self._weather(np.arange(len(self.valid_seconds)))

    def _weather(self, rows: Ints) -> Weather:
        values = pd.DataFrame({name: column[rows] for name, column in self.columns.items()})
        own_grid = _own_grid(self.valid_seconds[rows][values.notna().all(axis=1)])
        keys = [self.issued_minutes[rows], self.valid_seconds[rows] // own_grid.seconds]
        means = values.groupby(keys).mean().dropna()
        if means.empty:
            raise InputError("No row has a number in every --weather column.")
        issued, valid = (means.index.get_level_values(x).to_numpy(np.int64) for x in (0, 1))

        # Each row stands for the steps up to the next row of its own issue, if that is near.
        step = np.append(np.diff(valid), 1)
        step[np.append(np.diff(issued) != 0, True) | (step > own_grid.steps(LONGEST_STEP))] = 1
        source = np.arange(len(valid)).repeat(step)
        offset = np.arange(len(source)) - (np.cumsum(step) - step)[source]
        place = source + offset / step[source]
        columns = {
            name: np.interp(place, np.arange(len(valid)), means[name]) for name in self.columns
        }
        weather = Weather(self.grid, own_grid, valid[source] + offset, issued[source], columns)
        return weather.ordered()


def _own_grid(valid_seconds: Floats) -> TimeGrid:
    """The finest grid on which most steps have a forecast."""
    gaps = np.diff(np.unique(valid_seconds[~np.isnan(valid_seconds)]))
    usual = np.median(gaps) if gaps.size else np.inf
    grids = map(TimeGrid, STEPS)
    return next((x for x in grids if usual <= (1 + JITTER) * x.seconds), TimeGrid())


def read_weather(
    table: Table, stamps: Stamps, options: DataOptions, notes: list[str]
) -> WeatherTable | None:
    """The forecasts that `options` name. `table` and `stamps` are those of the power."""
    if not options.weather:
        if options.weather_file or options.weather_issue_column:
            raise InputError("Name the weather columns with --weather, such as u100,v100.")
        return None
    # The power's time column, encoding and stamp convention say nothing about another file.
    shared = DataOptions(timezone=options.timezone, date_order=options.date_order, stamp="start")
    if options.weather_file is not None:
        table = load_table(options.weather_file)
    site_columns = [x for x in table.names if key(x) == key(options.site_column or "site")]
    is_long = site_columns and (options.site_column or options.weather_file)
    groups = table.rows_by(site_columns[0]) if is_long else None

    issued = np.full(len(table.cells), float(ALWAYS))
    untimed = table
    if options.weather_issue_column is None:
        notes.append(
            "The weather has no --weather-issue-column, so each value counts as known at any "
            "earlier time. A backtest flatters the model unless they are forecasts made in advance."
        )
    else:
        column = table.find(options.weather_issue_column, "--weather-issue-column")
        issued = np.ceil(to_stamps(table, [column], shared, notes).seconds / 60)
        untimed = replace(table, cells=table.cells.drop(columns=column))
    if options.weather_file is not None:
        series = groups and list(groups.values())
        stamps = to_stamps(
            table, time_columns(untimed, shared, notes), shared, notes, series or None
        )

    names = [table.find(name, "--weather") for name in options.weather]
    columns = {name: to_numbers(table, name, options.decimal, notes) for name in names}
    columns = with_direction_as_vector(columns)
    return WeatherTable(table, TimeGrid(options.step), stamps.seconds, issued, columns, groups)
