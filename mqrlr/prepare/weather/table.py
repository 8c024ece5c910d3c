"""A table of weather forecasts: its times, its variables, and each site's rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.plant import USUAL_HUB_HEIGHT
from mqrlr.core.site import Position
from mqrlr.core.text.names import key, listed
from mqrlr.core.variable import Quantity, Variable
from mqrlr.core.weather import Fields, Runs
from mqrlr.prepare.data_options import DataOptions
from mqrlr.prepare.numbers import holds_numbers, to_numbers
from mqrlr.prepare.time.stamps import Stamps
from mqrlr.prepare.weather.headers import components, speed_unit_in, variables_of
from mqrlr.prepare.weather.quantities import standardised
from mqrlr.prepare.weather.rows import nearest, one_for_each_time, places_of
from mqrlr.prepare.weather.runs import to_runs
from mqrlr.prepare.weather.times import Times, read_times
from mqrlr.sources.table import Table

_USED_UNASKED = {Quantity.SPEED, Quantity.EASTWARD, Quantity.NORTHWARD, Quantity.DIRECTION}
_USED_UNASKED |= {Quantity.TEMPERATURE, Quantity.PRESSURE}


@dataclass(frozen=True, eq=False)
class Sheet:
    """A provider's table, with what its format says beyond the cells."""

    table: Table
    variables: Mapping[str, Variable] = field(default_factory=dict)
    #: By site, why it has no rows.
    left_out: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class WeatherTable:
    sheet: Sheet
    times: Times
    delay: timedelta
    fields: Fields
    #: Each site's rows; None where all sites share all rows.
    groups: dict[str, Ints] | None
    #: Each row's latitude and longitude, if they vary.
    places: Floats | None
    #: Whether rows that repeat a time have been judged already, as the power's.
    is_judged: bool
    _made: dict[object, Runs] = field(default_factory=dict)

    def runs_of(self, site: str, position: Position | None, notes: list[str]) -> Runs:
        if self.groups is not None and site not in self.groups:
            reason = self.sheet.left_out.get(site)
            raise InputError(reason or f"The weather file has no rows for the site {site!r}.")
        times, remarks = self.times, list[str]()
        rows = self.groups[site] if self.groups else np.arange(len(times.valid))
        if self.places is not None:
            rows = nearest(rows, self.places, position)
        if (first := rows[0]) not in self._made:
            if not self.is_judged:
                when = np.column_stack([x for x in (times.valid, times.issued) if x is not None])
                leading = next(iter(self.fields.columns.values()))
                rows = one_for_each_time(self.sheet.table, rows, when, leading, remarks)
            issued = None if times.issued is None else times.issued[rows]
            own = self.fields._replace(columns={k: x[rows] for k, x in self.fields.columns.items()})
            self._made[first] = to_runs(times.valid[rows], issued, self.delay.total_seconds(), own)
            notes += [f"Weather: {remark}" for remark in remarks]
        return self._made[first]


def read_weather_table(
    sheet: Sheet, names: list[str], power: Stamps | None, options: DataOptions, notes: list[str]
) -> WeatherTable:
    """`power` has the stamps if the table holds the power too. No `names` means all that suit."""
    table = sheet.table
    remarks = [*table.notes] if power is None else []
    labels = [options.site_column or "", *(["site"] if power is None else [])]
    site_columns = [x for label in labels for x in table.names if label and key(x) == key(label)]
    groups = table.rows_by(site_columns[0]) if site_columns else None
    times = read_times(table, power, groups, options, remarks)
    if times.issued is None:
        if options.weather_delay:
            raise InputError(
                "--weather-delay counts from an issue time. Add --weather-issue-column."
            )
        notes.append(
            "The weather has no --weather-issue-column, so each value counts as known at any "
            "earlier time. A backtest flatters the model unless they are forecasts made in advance."
        )

    taken = times.columns + site_columns
    columns = names or [x for x in table.names if x not in taken and holds_numbers(table, x)]
    variables = _variables(sheet, columns, times, options)
    chosen = _as_named(variables, options) if names else _suitable(variables, table, remarks)
    by_header = {table.header(name): name for name in columns}
    raw = {x: to_numbers(table, by_header[x], options.decimal, remarks) for x in chosen}
    hub_height = options.hub_height or (None if names else USUAL_HUB_HEIGHT)
    fields = standardised(raw, chosen, options.weather_unit, hub_height, remarks)
    notes += [f"Weather: {remark}" for remark in remarks]
    places = places_of(table) if power is None else None
    return WeatherTable(
        sheet, times, options.weather_delay, fields, groups, places, is_judged=power is not None
    )


def _variables(
    sheet: Sheet, columns: list[str], times: Times, options: DataOptions
) -> dict[str, Variable]:
    """By header. A grid knows its own timing, unless the user says otherwise."""
    table, known = sheet.table, {}
    for name in columns:
        own = sheet.variables.get(name)
        is_timed = own is not None and not options.weather_stamp
        known[table.header(name)] = replace(
            own or Variable(), timing=own.timing if own and is_timed else times.timing
        )
    return variables_of(list(known), table.preamble, known)


def _as_named(variables: dict[str, Variable], options: DataOptions) -> dict[str, Variable]:
    """Where no name tells a speed, a unit of speed does."""
    if _has_wind(variables):
        return variables
    unknown = [header for header, x in variables.items() if x.quantity == Quantity.OTHER]
    with_units = [x for x in unknown if speed_unit_in(x)] or (
        unknown if options.weather_unit else []
    )
    return variables | {
        x: replace(variables[x], quantity=Quantity.SPEED, unit=speed_unit_in(x) or "")
        for x in with_units[:1]
    }


def _suitable(
    variables: dict[str, Variable], table: Table, remarks: list[str]
) -> dict[str, Variable]:
    known = {header: x for header, x in variables.items() if x.quantity in _USED_UNASKED}
    chosen = {header: x for header, x in known.items() if not x.is_aloft}
    aloft = [header for header in known if header not in chosen]
    if not _has_wind(chosen):
        cause = "is named like a wind speed"
        if any(known[header].quantity.is_velocity for header in aloft):
            cause = "has the wind near the ground"
        raise InputError(
            f"No column of numbers in {table.source} {cause}. Name one with --weather, and its "
            f"unit with --weather-unit; there are {listed(table.names)}."
        )
    if aloft:
        remarks.append(f"not used, being far above any hub: {listed(aloft)}.")
    return chosen


def _has_wind(variables: dict[str, Variable]) -> bool:
    return bool(components(variables)) or any(
        x.quantity == Quantity.SPEED for x in variables.values()
    )
