"""A table of weather forecasts: its times, its zone, its columns, and each site's rows."""

import re
from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats, Ints
from mqrlr.core.text.names import key, listed
from mqrlr.core.weather import Runs
from mqrlr.prepare.columns import holds_dates, time_columns
from mqrlr.prepare.data_options import DataOptions
from mqrlr.prepare.numbers import holds_numbers, to_numbers
from mqrlr.prepare.time.stamps import Stamps, to_stamps
from mqrlr.prepare.time.zones import zone_in_header, zone_in_preamble
from mqrlr.prepare.weather.quantities import USUAL_HUB_HEIGHT, is_weather, standardised
from mqrlr.prepare.weather.runs import to_runs
from mqrlr.sources.table import Table
from mqrlr.sources.text.dates import HOUR_SECONDS

_ISSUE = re.compile(
    r"issue|^run|run$|modelrun|^init|reference|reftime|origin|analysis|basetime|availableat"
)


@dataclass(frozen=True, eq=False)
class WeatherTable:
    source: str
    input_hash: str
    zone: str
    #: Seconds from 1970 UTC.
    valid: Floats
    issued: Floats | None
    delay: timedelta
    columns: dict[str, Floats]
    speeds: tuple[str, ...]
    #: Each site's rows; None where all sites share all rows.
    groups: dict[str, Ints] | None
    _made: dict[str | None, Runs] = field(default_factory=dict)

    def runs_of(self, site: str) -> Runs:
        if self.groups is not None and site not in self.groups:
            raise InputError(f"The weather file has no rows for the site {site!r}.")
        rows, own = (self.groups[site], site) if self.groups else (np.arange(len(self.valid)), None)
        if own not in self._made:
            issued = None if self.issued is None else self.issued[rows]
            columns = {name: values[rows] for name, values in self.columns.items()}
            delay = self.delay.total_seconds()
            self._made[own] = to_runs(self.valid[rows], issued, delay, columns, self.speeds)
        return self._made[own]


def read_weather_table(
    table: Table, names: list[str], power: Stamps | None, options: DataOptions, notes: list[str]
) -> WeatherTable:
    """`power` has the stamps if the table holds the power too. No `names` means all that suit."""
    remarks = [*table.notes] if power is None else []
    site_columns = [x for x in table.names if key(x) == key(options.site_column or "site")]
    is_long = site_columns and (options.site_column or power is None)
    groups = table.rows_by(site_columns[0]) if is_long else None
    valid, issued, zone, timing = _times(table, power, groups, options, remarks)
    if issued is None:
        if options.weather_delay:
            raise InputError(
                "--weather-delay counts from an issue time. Add --weather-issue-column."
            )
        notes.append(
            "The weather has no --weather-issue-column, so each value counts as known at any "
            "earlier time. A backtest flatters the model unless they are forecasts made in advance."
        )

    hub_height = options.hub_height or (None if names else USUAL_HUB_HEIGHT)
    if not names:
        free = [
            x for x in table.names if x not in timing + site_columns and holds_numbers(table, x)
        ]
        names = [name for name in free if is_weather(name, free)]
    raw = {table.header(x): to_numbers(table, x, options.decimal, remarks) for x in names}
    columns, speeds = standardised(raw, options.weather_unit, hub_height, remarks, table.preamble)
    if not (speeds or options.weather):
        raise InputError(
            f"No column of numbers in {table.source} is named like a wind speed. Name the weather "
            f"columns with --weather; there are {listed(table.names)}."
        )
    notes += [f"Weather: {remark}" for remark in remarks]
    delay = options.weather_delay
    return WeatherTable(
        table.source, table.input_hash, zone, valid, issued, delay, columns, speeds, groups
    )


def _times(
    table: Table,
    power: Stamps | None,
    groups: dict[str, Ints] | None,
    options: DataOptions,
    remarks: list[str],
) -> tuple[Floats, Floats | None, str, list[str]]:
    """Valid times, issue times, the zone in words, and the columns that gave them."""
    lead_column = table.find_if_there(options.weather_lead_column)
    issue_column = table.find_if_there(options.weather_issue_column)
    dated = [name for name in table.names if name != lead_column and holds_dates(table, name)]
    if issue_column is None and power is None and (len(dated) > 1 or lead_column):
        issue_column = next((name for name in dated if _ISSUE.search(key(name))), None)
        if issue_column:
            remarks.append(f"{issue_column!r} was taken as the issue time of each run.")
    timing = [name for name in (issue_column, lead_column) if name]

    def stamps_of(columns: list[str], series: list[Ints] | None = None) -> Stamps:
        own = _stamp_options(table, columns, options, remarks)
        return to_stamps(table, columns, own, remarks, series)

    issues = stamps_of([issue_column]) if issue_column else None
    lead = HOUR_SECONDS * to_numbers(table, lead_column, None, remarks) if lead_column else None
    if issues and lead is not None and power is None:
        return issues.seconds + lead, issues.seconds, issues.zone, timing
    if (stamps := power) is None:
        others = replace(table, cells=table.cells.drop(columns=timing))
        timing += (columns := time_columns(others, DataOptions(), remarks))
        by_run = [issue_column] if issue_column else []
        series = list(table.rows_by(*by_run).values()) if by_run else groups and [*groups.values()]
        stamps = stamps_of(columns, series or None)
    if issues or lead is None:
        return stamps.seconds, issues.seconds if issues else None, stamps.zone, timing
    # One column of times and a lead: there are fewer issue times than valid times.
    if power is None and len(np.unique(stamps.seconds)) < len(np.unique(stamps.seconds - lead)):
        return stamps.seconds + lead, stamps.seconds, stamps.zone, timing
    return stamps.seconds, stamps.seconds - lead, stamps.zone, timing


def _stamp_options(
    table: Table, columns: list[str], options: DataOptions, remarks: list[str]
) -> DataOptions:
    """What the weather's file says of its own zone comes before the zone of the power."""
    zone = options.weather_timezone
    if zone is None and not zone_in_header(" ".join(map(table.header, columns))):
        has_offsets = table.sample(columns[-1]).str.contains(r"(?i):\d\d ?(?:z|utc|[+-]\d\d)").all()
        if (own := zone_in_preamble(table.preamble)) is not None:
            zone = str(own)
        elif not has_offsets and (zone := options.timezone):
            remarks.append(
                f"the stamps name no zone, and were given the power's, {zone}. "
                "--weather-timezone sets another."
            )
    return DataOptions(timezone=zone, date_order=options.date_order, stamp="start")
