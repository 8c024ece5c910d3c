"""The weather files that a run names, each read as one provider or several."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial

import numpy as np

from mqrlr.core.coordinates import Coordinates
from mqrlr.core.errors import InputError, MqrlrError, SourceUnavailableError
from mqrlr.core.text.names import match
from mqrlr.core.text.redaction import redact
from mqrlr.core.weather import Runs
from mqrlr.data.time.stamps import Stamps
from mqrlr.data.weather.headers import bare
from mqrlr.data.weather.rows import PROVIDER, column_like, with_heights_as_columns
from mqrlr.data.weather.runs import describe, drivers
from mqrlr.data.weather.table import Place, WeatherTable, read_weather_table
from mqrlr.io.files.excerpt import Cut
from mqrlr.io.files.fetch import File
from mqrlr.io.grids.rows import is_gridded, rows_at
from mqrlr.io.reading import advising, narrow, parse, read_tables
from mqrlr.io.table import Table
from mqrlr.spec.portfolio import SiteSpec
from mqrlr.spec.table import TableSpec, WeatherSpec, place_of

_MOST_PROVIDERS = 10


@dataclass(frozen=True, eq=False)
class Providers:
    #: By the suffix that keeps their columns apart. One whose unit changed has several tables.
    tables: dict[str, list[WeatherTable]] = field(default_factory=dict)
    #: A sentence for each file that could not be read.
    left_out: list[str] = field(default_factory=list)
    #: Rows before this time may have been left out.
    since: datetime | None = None

    @property
    def hashes(self) -> list[str]:
        return [table.table.input_hash for provided in self.tables.values() for table in provided]

    def of(self, site: str, place: Place, notes: list[str]) -> list[tuple[Runs, str]]:
        """Each provider's runs, and how they were read. Raises `InputError` if there are none."""
        found, errors = [], []
        for suffix, (first, *others) in self.tables.items():
            try:
                runs = _join([table.runs_of(site, place, notes) for table in (first, *others)])
            except InputError as error:
                errors.append(error)
                continue
            message = f"{first.table.source}: {drivers(runs)}; "
            message += f"zone {first.times.zone}; {describe(runs)}"
            found.append((runs.with_suffix(suffix), message))
        if errors and not found:
            raise errors[0]
        notes += [f"One provider's weather is left out. {error}" for error in errors]
        return found


def read_providers(
    power: tuple[Table, Stamps] | None,
    places: Mapping[str, Place],
    options: SiteSpec,
    notes: list[str],
    cut: Cut | None = None,
    is_running: bool = False,
) -> Providers:
    """A file that fails is left out. If all do, that is a mistake, unless a feed `is_running`."""
    spec = options.weather
    if not spec.sources:
        if not (spec.variables or spec.column) or spec.source or power is None:
            if spec.issue_column or spec.lead_column:
                raise InputError("Name the weather columns with --weather, such as u100,v100.")
            return Providers()
        _require_columns([power[0]], spec)
        return Providers(
            {"": [read_weather_table(power[0], spec, power[1], places.values(), notes)]}
        )

    parser = partial(_parse, {name: place.coordinates for name, place in places.items()})
    numbers, loaded = list[int](), list[Table]()
    errors: dict[str, MqrlrError] = {}
    for number, source in enumerate(spec.sources, start=1):
        try:
            with advising(spec, notes):
                loaded += read_tables(source, spec, options.power, parser, cut)
        except MqrlrError as error:
            errors[redact(place_of(source))] = error
        numbers += [number] * (len(loaded) - len(numbers))
    if not errors:
        for table in loaded:
            _require_columns(loaded, table.spec)
    among = [] if errors else loaded
    tables: dict[str, list[WeatherTable]] = defaultdict(list)
    for number, whole in zip(numbers, loaded, strict=True):
        try:
            with advising(spec, notes):
                parts = _by_provider(narrow(whole, among))
            for label, table in parts.items():
                assert isinstance(table.spec, WeatherSpec)
                read = read_weather_table(table, table.spec, None, places.values(), notes)
                tables[_suffix(number, label, read, tables)].append(read)
        except InputError as error:
            errors[whole.source] = error
    if not (tables or is_running):
        for fault in errors.values():
            if not isinstance(fault, SourceUnavailableError):
                raise fault
    left_out = [f"The weather of {name} is left out. {error}" for name, error in errors.items()]
    notes += left_out
    return Providers(
        dict(tables), left_out, max((x.since for x in loaded if x.since), default=None)
    )


def _parse(
    by_site: Mapping[str, Coordinates | None], files: list[File], spec: TableSpec
) -> list[Table]:
    return [rows_at(files, by_site)] if all(map(is_gridded, files)) else parse(files, spec)


def _by_provider(table: Table) -> dict[str, Table]:
    column, parts = column_like(table, PROVIDER), {"": table}
    if column and 1 < len(rows := table.rows_by(column)) <= _MOST_PROVIDERS:
        parts = {name: table.take(rows[name]) for name in sorted(rows)}
    return {
        x: part if part.variables else with_heights_as_columns(part) for x, part in parts.items()
    }


def _require_columns(tables: list[Table], spec: TableSpec) -> None:
    """Each name must be in one table at least."""
    assert isinstance(spec, WeatherSpec)
    names = list({bare(x): None for table in tables for x in table.names})
    named = dict.fromkeys(spec.variables, "--weather")
    named |= {name: "--weather-column" for _, name in spec.roles}
    named |= {spec.issue_column or "": "--weather-issue-column"}
    named |= {spec.lead_column or "": "--weather-lead-column"}
    for wanted, flag in named.items():
        if wanted and not any(table.find_if_there(wanted) for table in tables):
            match(wanted, names, flag)


def _suffix(
    number: int, label: str, table: WeatherTable, others: Mapping[str, list[WeatherTable]]
) -> str:
    """The same for the same file and columns, whichever other files are there."""
    if number > 1:
        label = f"{number} {label}".strip()
    suffix = f" [{label}]" if label else ""
    while suffix in others and others[suffix][0].names != table.names:
        suffix += "+"
    return suffix


def _join(parts: list[Runs]) -> Runs:
    first, *others = parts
    if not others or any(part.grid != first.grid for part in others):
        return max(parts, key=lambda part: part.valid[-1])
    valid, arrived, issued = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("valid", "arrived", "issued")
    )
    columns = {x: np.concatenate([part.columns[x] for part in parts]) for x in first.columns}
    return replace(first, valid=valid, arrived=arrived, issued=issued, columns=columns).ordered()
