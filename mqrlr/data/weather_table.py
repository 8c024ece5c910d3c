"""Columns of weather forecasts, in the power's table or in a file of their own, to `Weather`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mqrlr.arrays import Floats, Ints
from mqrlr.data.columns import time_columns
from mqrlr.data.dates import HOUR
from mqrlr.data.names import key
from mqrlr.data.numbers import to_numbers
from mqrlr.data.options import DataOptions
from mqrlr.data.series import SitePlan
from mqrlr.data.stamps import Stamps, to_stamps
from mqrlr.data.table import Table, load_table
from mqrlr.data.weather import ALWAYS, Weather
from mqrlr.data.wind_columns import with_direction_as_vector
from mqrlr.errors import InputError

#: Forecasts that come at steps of up to this many hours are interpolated to every hour.
LONGEST_STEP_HOURS = 6


@dataclass(frozen=True, eq=False)
class WeatherTable:
    table: Table
    valid_seconds: Floats
    issued_hours: Floats
    columns: dict[str, Floats]
    #: Each site's rows; None where all sites share all rows.
    groups: dict[str, Ints] | None

    def of(self, site: SitePlan) -> Weather:
        if self.groups is None:
            return self._shared
        if (rows := self.groups.get(site.group or site.name)) is None:
            raise InputError(f"The weather file has no rows for the site {site.name!r}.")
        return self._hourly(rows)

    @cached_property
    def _shared(self) -> Weather:
        return self._hourly(np.arange(len(self.valid_seconds)))

    def _hourly(self, rows: Ints) -> Weather:
        values = pd.DataFrame({name: column[rows] for name, column in self.columns.items()})
        keys = [self.issued_hours[rows], self.valid_seconds[rows] // HOUR]
        means = values.groupby(keys).mean().dropna()
        if means.empty:
            raise InputError("No row has a number in every --weather column.")
        issued, valid = (means.index.get_level_values(x).to_numpy(np.int64) for x in (0, 1))

        # Each row stands for the hours up to the next row of its own issue, if that is near.
        step = np.append(np.diff(valid), 1)
        step[np.append(np.diff(issued) != 0, True) | (step > LONGEST_STEP_HOURS)] = 1
        source = np.arange(len(valid)).repeat(step)
        offset = np.arange(len(source)) - (np.cumsum(step) - step)[source]
        place = source + offset / step[source]
        columns = {
            name: np.interp(place, np.arange(len(valid)), means[name]) for name in self.columns
        }
        return Weather.from_rows(valid[source] + offset, issued[source], columns)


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
        table = load_table(options.weather_file, shared)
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
        issued = np.ceil(to_stamps(table, [column], shared, notes).seconds / HOUR)
        untimed = replace(table, cells=table.cells.drop(columns=column))
    if options.weather_file is not None:
        series = groups and list(groups.values())
        stamps = to_stamps(
            table, time_columns(untimed, shared, notes), shared, notes, series or None
        )

    names = [table.find(name, "--weather") for name in options.weather]
    columns = {name: to_numbers(table, name, options.decimal, notes) for name in names}
    return WeatherTable(table, stamps.seconds, issued, with_direction_as_vector(columns), groups)
