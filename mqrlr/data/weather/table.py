"""A table of weather forecasts: its times, its variables, and each site's rows."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from mqrlr.core.coordinates import Coordinates
from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.plant import USUAL_HUB_HEIGHT, Plant, Technology
from mqrlr.core.text.names import key
from mqrlr.core.variable import Quantity, Timing, Variable
from mqrlr.core.weather import Fields, Runs
from mqrlr.data.columns import note_unused, unused_columns
from mqrlr.data.numbers import holds_numbers, to_numbers
from mqrlr.data.time.stamps import Stamps
from mqrlr.data.weather.choice import as_named, has_sun, suitable
from mqrlr.data.weather.headers import bare, ends_its_interval, speed_unit_in, variables_of
from mqrlr.data.weather.irradiance import with_the_sun
from mqrlr.data.weather.quantities import SPEED_UNITS, standardise
from mqrlr.data.weather.rows import (
    column_like,
    columns_of_rows,
    one_for_each_time,
    places_of,
    rows_of_nearest_place,
    with_spread,
)
from mqrlr.data.weather.runs import repeats_a_time, to_runs
from mqrlr.data.weather.times import Times, read_times
from mqrlr.io.reading import advising
from mqrlr.io.table import Table
from mqrlr.spec.table import WeatherSpec


class Place(NamedTuple):
    """What decides which weather a site gets."""

    coordinates: Coordinates | None
    plant: Plant


@dataclass(frozen=True, eq=False)
class WeatherTable:
    table: Table
    times: Times
    delay: timedelta
    #: For each kind of plant its columns, or else why it has none.
    fields: dict[Technology, Fields | InputError]
    #: Each site's rows; None where all sites share all rows.
    groups: dict[str, Ints] | None
    #: Each row's latitude and longitude, if they vary.
    places: Floats | None
    #: Whether rows that repeat a time have been judged already, as the power's.
    is_judged: bool
    #: Whether the user has said what the stamps mark.
    is_timed: bool
    _made: dict[object, Runs] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return [name for x in self.fields.values() if isinstance(x, Fields) for name in x.columns]

    def runs_of(self, site: str, place: Place, notes: list[str]) -> Runs:
        if isinstance(fields := self.fields[place.plant.technology], InputError):
            raise fields
        if self.groups is not None and site not in self.groups:
            reason = self.table.left_out.get(site)
            raise InputError(reason or f"The weather file has no rows for the site {site!r}.")
        rows = self.groups[site] if self.groups else np.arange(len(self.times.valid))
        if self.places is not None:
            rows = rows_of_nearest_place(rows, self.places, place.coordinates)
        lit_at = place.coordinates if place.plant.solar and has_sun(fields.variables) else None
        known_as = (rows[0], place.plant.technology, lit_at, place.plant.solar)
        if known_as not in self._made:
            remarks: list[str] = []
            leading = Quantity.SPEED if place.plant.wind else Quantity.GLOBAL
            self._made[known_as] = self._runs(
                fields.led_by(leading), rows, lit_at, place.plant, leading, remarks
            )
            notes += [f"Weather: {remark}" for remark in remarks]
        return self._made[known_as]

    def _runs(
        self,
        fields: Fields,
        rows: Ints,
        lit_at: Coordinates | None,
        plant: Plant,
        leading: Quantity,
        remarks: list[str],
    ) -> Runs:
        valid, issued, found_here = self._at(rows, fields)
        if not self.is_judged and repeats_a_time(valid, issued):
            when = np.column_stack([x for x in (valid, issued) if x is not None])
            kept = one_for_each_time(
                self.table.take(rows), when, next(iter(found_here.columns.values())), remarks
            )
            valid, issued, found_here = self._at(rows := rows[kept], fields)
        if (is_timeless := np.isnan(valid if issued is None else valid + issued)).any():
            valid, issued, found_here = self._at(rows[~is_timeless], fields)
        if lit_at and len(valid):
            found_here = with_the_sun(
                found_here,
                valid,
                issued,
                lit_at,
                remarks,
                is_timed=self.is_timed,
                panels=plant.solar,
            )
        found_here = with_spread(self.table, valid, issued, found_here.led_by(leading))
        return to_runs(valid, issued, self.delay.total_seconds(), found_here, lit_at)

    def _at(self, rows: Ints, fields: Fields) -> tuple[Floats, Floats | None, Fields]:
        issued = None if self.times.issued is None else self.times.issued[rows]
        columns = {name: values[rows] for name, values in fields.columns.items()}
        return self.times.valid[rows], issued, fields._replace(columns=columns)


def read_weather_table(
    table: Table,
    spec: WeatherSpec,
    power: Stamps | None,
    places: Collection[Place],
    notes: list[str],
) -> WeatherTable:
    """`power` has the stamps if the table holds the power too."""
    labels = (
        [table.spec.site_column] if power else [spec.site_column, table.usual.site_column, "site"]
    )
    sites = [x for label in labels for x in table.names if label and key(x) == key(label)]
    groups = table.rows_by(sites[0]) if sites else None
    with advising(table.spec, notes, spec.title) as remarks:
        times = read_times(table, spec, power, next(iter(sites), None), remarks)
        if times.issued is None and spec.delay:
            raise InputError(
                "--weather-delay counts from an issue time. Add --weather-issue-column."
            )
        taken, named = times.columns + sites, named_columns(table, spec)
        headers = named or {
            table.header(x): x for x in table.names if x not in taken and holds_numbers(table, x)
        }
        variables = _variables(table, headers, times, spec)
        of_the_wind = spec.unit if spec.unit in SPEED_UNITS else None
        hub_height = next((x.plant.wind.hub_height for x in places if x.plant.wind), None)
        hub_height = hub_height or (None if named else USUAL_HUB_HEIGHT)
        fields: dict[Technology, Fields | InputError] = {}
        for technology in dict.fromkeys(place.plant.technology for place in places):
            try:
                if named:
                    chosen = as_named(variables, technology, table, of_the_wind)
                else:
                    chosen = suitable(variables, technology, table, remarks)
            except InputError as error:
                fields[technology] = error
                continue
            raw = {x: to_numbers(table, headers[x], remarks) for x in chosen}
            taken += map(headers.__getitem__, chosen)
            fields[technology] = standardise(
                raw, chosen, of_the_wind, hub_height, remarks, technology
            )
        if len(faults := [x for x in fields.values() if isinstance(x, InputError)]) == len(fields):
            raise faults[0]
        if power is None:
            unused = unused_columns(table, [*taken, *columns_of_rows(table)])
            remarks += [*table.notes, *note_unused(table.source, unused)]
    if times.issued is None:
        notes.append(
            "The weather has no --weather-issue-column, so each value counts as known at any "
            "earlier time. A backtest flatters the model unless they are forecasts made in advance."
        )
    where = places_of(table) if power is None else None
    return WeatherTable(
        table, times, spec.delay, fields, groups, where, bool(power), bool(spec.stamp)
    )


def named_columns(table: Table, spec: WeatherSpec) -> dict[str, str]:
    """Those that the user names, by their headers. NAME=COLUMN gives one a name that says more."""
    named = {}
    for called, wanted in [("", x) for x in spec.variables] + spec.roles:
        if name := table.find_if_there(wanted):
            header = table.header(name)
            named[called + header.removeprefix(bare(header)) if called else header] = name
    return named


def _variables(
    table: Table, headers: Mapping[str, str], times: Times, spec: WeatherSpec
) -> dict[str, Variable]:
    """By header. A grid knows its own timing, unless the user says otherwise."""
    known = {}
    for header, name in headers.items():
        variable = table.variables.get(name, Variable(timing=times.timing))
        if spec.stamp and variable.timing != Timing.ACCUMULATED:
            variable = replace(variable, timing=times.timing)
        elif ends_its_interval(header) and variable.timing != Timing.ACCUMULATED:
            variable = replace(variable, timing=Timing.MEAN_TO_STAMP)
        known[header] = replace(
            variable, unit=variable.unit or speed_unit_in(table.header(name)) or ""
        )
    beside = column_like(table, "units?")
    said = [
        table.preamble,
        *(f"Unit: {x}" for x in (table.sample(beside).unique() if beside else ())),
    ]
    variables = variables_of(list(known), "\n".join(said), known)
    if spec.unit and spec.unit not in SPEED_UNITS:
        variables |= {
            x: replace(y, unit=spec.unit) for x, y in variables.items() if y.quantity.is_sunlight
        }
    return variables
