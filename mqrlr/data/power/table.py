"""The readings' sources as one table, also where each file has options of its own."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.data.columns import holds_dates, time_columns, unfold_days, unused_columns
from mqrlr.data.dataset import combined_hash
from mqrlr.data.numbers import holds_numbers, to_numbers
from mqrlr.data.power.megawatts import choose_unit
from mqrlr.data.power.roles import power_columns
from mqrlr.data.publishers import as_published
from mqrlr.data.time.stamps import to_stamps
from mqrlr.data.units import unit_column
from mqrlr.io.database import is_database
from mqrlr.io.files.excerpt import Cut, Excerpt
from mqrlr.io.files.typed import arrow_columns
from mqrlr.io.reading import read_joined
from mqrlr.io.table import Table, from_columns, stack
from mqrlr.spec.portfolio import SiteSpec
from mqrlr.spec.table import PowerSpec, TableSpec, place_of

_TIME = "time (UTC)"


def read_power_table(options: SiteSpec, excerpt: Excerpt | None) -> Table:
    """Its `spec` has the options with which to read it on."""
    by_options, notes = defaultdict(list), list[str]()
    for number, source in enumerate(options.power.sources):
        by_options[number if isinstance(source, dict) else None].append(source)
    tables = []
    for sources in by_options.values():
        spec, places = options.power.of(sources[0]), list(map(place_of, sources))
        if (spec.query or spec.table) and not all(map(is_database, places)):
            raise InputError(
                "With --query or --table, DATA is a database URL, such as sqlite:///farm.db or "
                "postgresql://user:password@host/name."
            )
        cut = cut_of(excerpt, options.model_copy(update={"power": spec}))
        tables += [unfold_days(as_published(x, notes)) for x in read_joined(places, spec, cut)]
    table = tables[0] if len(tables) == 1 else _in_common_terms(tables, notes)
    return replace(table, notes=(*table.notes, *notes))


def cut_of(excerpt: Excerpt | None, options: SiteSpec, *, of_weather: bool = False) -> Cut | None:
    """How to find the rows of `excerpt` in the power's source, or in the weather's."""
    spec = options.weather if of_weather else options.power

    def time_column(sample: Any) -> str | None:
        with suppress(InputError):
            table = replace(from_columns(arrow_columns(sample), "", ""), spec=spec)
            if len(found := time_columns(table, [], options.weather.issue_column)) == 1:
                return found[0] if found[0] in sample.column_names else "__index_level_0__"
        return None

    if excerpt is None:
        return None
    span = excerpt.weather_span if of_weather else excerpt.span
    site_column = spec.site_column or options.power.site_column
    return Cut(span, excerpt.end, excerpt.sites, site_column, time_column, excerpt.scanned)


def _in_common_terms(tables: list[Table], notes: list[str]) -> Table:
    """With typed cells, UTC, and the names and the unit of the first table."""
    parts: list[Table] = []
    for table in tables:
        spec = table.spec
        assert isinstance(spec, PowerSpec)
        time = time_columns(table, notes)
        site = spec.site_column and table.find(spec.site_column, "--site-column")
        beside = unit_column(table)
        others = unused_columns(table, [*time, site, beside])
        free = [x for x in others if x not in map(table.find_if_there, _named_in(spec))]
        power = power_columns(table, free, notes)
        units = [choose_unit(table, name, beside, spec, notes)[0] for name in power]
        if not parts:
            first, names, unit, site_name = spec, power, units[0], site
        is_alike = bool(site) == bool(site_name) and _named_in(spec) == _named_in(first)
        if (
            not is_alike
            or spec.cumulative != first.cumulative
            or ([x.kind for x in units] != [unit.kind] * len(names))
        ):
            raise InputError(
                f"{table.source} and {tables[0].source} differ in their sites, or in what their "
                "readings measure. Give each its own [[sites]] table, or convert one."
            )
        cells: dict[str, Any] = {_TIME: _times(table, time, notes, site)}
        cells |= {site_name: table.text(site).array} if site_name else {}
        for name, column_power, written in zip(names, power, units, strict=True):
            cells[name] = to_numbers(table, column_power, notes) * written.size / unit.size
        for name in (name for name in others if name not in [*power, *cells]):
            if holds_dates(table, name):
                cells[name] = _times(table.read_as(stamp="start"), [name], [], site)
            elif holds_numbers(table, name):
                cells[name] = to_numbers(table, name, notes)
            else:
                cells[name] = table.cells[name].array
        parts.append(replace(table, cells=pd.DataFrame(cells, table.cells.index), units={}))
    every = list(dict.fromkeys(name for part in parts for name in part.names))
    whole = stack([replace(x, cells=x.cells.reindex(columns=every)) for x in parts])
    plain = {name: field.default for name, field in TableSpec.model_fields.items()}
    plain |= {"column": names, "time_column": [_TIME], "site_column": site_name}
    return replace(
        whole.read_as(**plain | {"unit": unit.name, "stamp": "start"}),
        source=", ".join(table.source for table in tables),
        input_hash=combined_hash(table.input_hash for table in tables),
        since=max(filter(None, (table.since for table in tables)), default=None),
        preamble="",
    )


def _named_in(spec: PowerSpec) -> list[str | None]:
    return [*spec.exogenous, spec.available_column, spec.limit_column, spec.unavailable_column]


def _times(table: Table, columns: list[str], notes: list[str], site: str | None) -> Any:
    seconds = to_stamps(table, columns, notes, [site]).seconds
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC").array
