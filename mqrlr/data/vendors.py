"""A table of someone else's forecasts: points or quantiles, by site, issue time and valid time."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.text.names import PORTFOLIO, key, list_names, site_called
from mqrlr.core.units import unit_in_header
from mqrlr.core.variable import Variable
from mqrlr.core.vendor import Vendor
from mqrlr.core.weather import Fields
from mqrlr.data.conflicts import remedy_for_conflicts
from mqrlr.data.dataset import combined_hash
from mqrlr.data.numbers import to_numbers
from mqrlr.data.roles import ByRole
from mqrlr.data.time.resampling import LONGEST_STEP, local_steps
from mqrlr.data.time.stamps import to_stamps
from mqrlr.data.units import to_amounts, unit_column
from mqrlr.data.weather.runs import to_runs
from mqrlr.io.files.formats import check_cells
from mqrlr.io.reading import advising, narrow, read_tables
from mqrlr.io.table import Table
from mqrlr.io.text.cells import is_text
from mqrlr.io.text.dates import DAY_SECONDS, HOUR_SECONDS
from mqrlr.spec.options import flag_of
from mqrlr.spec.table import RivalSpec, TableSpec, VendorSpec

MAX_LEVELS = 200

_HEADERS = {
    "power_mw": "power (?:power|generation|production|energy)?forecast|forecastpower "
    "generation|production|energy value mean",
    "issue_time": "issuetime issued?(?:at|date|datetime)? "
    "(?:run|init|reference|creation)(?:time|date) (?:created|published)at",
    "valid_time": "validtime valid(?:from|at|datetime)? targettime",
    "quantile": "quantile percentile",
    "site": "site",
    "delivery_day": "deliveryday",
}
#: Such as p10, Q0.9 (kW), power_q05_mw or 90%.
_LEVEL_HEADER = re.compile(
    r"(?i)(?:(?:(?:power|forecast|generation|production|energy|wind|solar|pv|[km]w)[ _])*"
    r"(?:p|poe|q|quantile|percentile)[ _-]?(\d\d?(?:[.,]\d+)?|0_\d+)(?: ?%)?"
    r"|(\d\d?(?:[.,]\d+)?(?= ?%)|0[.,]\d+) ?%?)(?:[ _][kmg]wh?| ?[(\[].*)?"
)
_OF_ALL_SITES = (PORTFOLIO, "total", "sum", "all", "allsites")
_AMOUNTS = ("power", "is_mwh", "is_share")


@dataclass(frozen=True, eq=False)
class VendorTable:
    #: MW by site, issue time and valid time in seconds, with a column for each level.
    power: pd.DataFrame
    #: The seconds that each value covers.
    step: float
    input_hash: str

    def rows_of(self, site: str) -> pd.DataFrame:
        return self.power.take(self._places.get(site, []))

    def whole_rows_of(self, site: str) -> pd.DataFrame:
        """Those that have every level that the site has at all."""
        return self.rows_of(site).dropna(how="all", axis=1).dropna()

    def of(self, name: str, site: str) -> Vendor | None:
        """None if it has no whole forecast for the site."""
        if (rows := self.whole_rows_of(site)).empty:
            return None
        columns = {f"{level:g}": rows[level].to_numpy() for level in rows}
        fields = Fields(columns, dict.fromkeys(columns, Variable(unit="MW")))
        valid, issued = (rows.index.get_level_values(x).to_numpy() for x in ("valid", "issued"))
        return Vendor(
            name,
            tuple(rows.columns.to_numpy(float).tolist()),
            to_runs(valid, issued, 0, fields, None),
        )

    @cached_property
    def _places(self) -> dict[Any, Any]:
        return dict(self.power.groupby(level="site").indices)


def read_vendor(
    name: str,
    spec: VendorSpec | RivalSpec,
    of_the_power: TableSpec,
    capacities: Mapping[str, float],
    notes: list[str],
    doubts: list[str],
    totals: Mapping[str, float] | None = None,
) -> VendorTable:
    """`capacities` has the sites that it may be for, and `totals` any such totals of them.

    `doubts` gets what may make it another's.
    """
    flag = f"{flag_of(spec.key_of('sources'))} {name}"
    with advising(spec, notes, flag) as remarks:
        loaded = read_tables(spec.sources[name], spec, of_the_power)
        tables = [narrow(table, loaded) for table in loaded]
        parts = [_rows(table, len(capacities) > 1 and not totals, remarks) for table in tables]
        rows, keys = (
            pd.concat(parts).drop_duplicates(ignore_index=True),
            ["site", "issued", "valid"],
        )
        if rows.empty:
            raise InputError(f"{tables[0].source} has no values.")
        _check_levels(levels := rows["level"].nunique())
        if rows.duplicated([*keys, "level"]).any():
            remedy = _remedy(tables[0]) or "Keep one of each."
            raise InputError(
                f"It has several values for one site, pair of times and level. {remedy}"
            )

        labels = list(rows["site"].unique())
        if totals and labels == [""]:
            doubts.append(f"{flag} names no site, and is taken for the total of all.")
            rows["site"], labels = PORTFOLIO, [PORTFOLIO]
        meant = _totals_meant([x for x in labels if not site_called(x, capacities)], totals or {})
        if of_sites := [x for x in labels if x not in meant]:
            meant |= _sites_meant(flag, of_sites, [*capacities], doubts)
        rows["site"], capacities = rows["site"].map(meant), {**(totals or {}), **capacities}
        if (rows := rows.dropna()).empty:
            raise InputError(doubts[-1].removeprefix(flag).replace(" has", "It has", 1))
        if rows.duplicated([*keys, "level"]).any():
            raise InputError("It spells one site in several ways. Keep one of them.")
        gaps = np.diff(np.unique(rows["valid"]))
        step = step if (step := float(gaps.min(initial=np.inf))) <= LONGEST_STEP else HOUR_SECONDS
        if rows["is_mwh"].any():
            runs = (rows := rows.sort_values("valid")).groupby(["site", "issued", "level"])["valid"]
            lengths = runs.transform(lambda x: local_steps(x.to_numpy()) if len(x) > 1 else step)
            rows["power"] /= (lengths / HOUR_SECONDS).clip(upper=1).where(rows["is_mwh"], 1)
        rows["power"] *= rows["site"].map(capacities).replace(0, np.nan).where(rows["is_share"], 1)

        check_cells(levels * (~rows.duplicated(keys)).sum(), tables[0].source)
        power = rows.pivot(index=keys, columns="level", values="power")
        spread = power.iloc[:, -1] - power.iloc[:, 0]
        if (spread < 0).sum() > (spread > 0).sum():
            power = power.set_axis(np.round(1 - power.columns.to_numpy(), 9), axis=1).iloc[:, ::-1]
            remarks.append(
                "its values fall as the level rises, so levels were read as chances of being "
                "exceeded: P90 is the 10% quantile."
            )
    return VendorTable(power, step, combined_hash(table.input_hash for table in tables))


def _rows(table: Table, needs_sites: bool, notes: list[str]) -> pd.DataFrame:
    """A row for each value, whether the levels are in a column or have one each."""
    wide = _level_columns(table)
    found = ByRole(
        table, _HEADERS | {"power_mw": "power forecast"} if wide else _HEADERS, "site", "valid_time"
    )
    if "quantile" in found or "power_mw" in found.stated:
        wide = {}
    elif wide and "power_mw" in found and 0.5 not in wide.values():
        wide[found["power_mw"]] = 0.5
    needed = [] if wide else ["power_mw"]
    needed += [] if "delivery_day" in found else ["issue_time"]
    found.require([*needed, *(["site"] if needs_sites else [])])
    issue, valid = found.times("issue_time", notes), found.times("valid_time", notes)

    rows = pd.DataFrame({"site": found.text("site").to_numpy()})
    rows["level"] = _levels(table, found["quantile"], notes) if "quantile" in found else np.nan
    rows["level"] = rows["level"].fillna(0.5 if rows["level"].isna().all() else np.nan)

    by = [found.get("site"), found.get("quantile")]
    if issue:
        rows["issued"] = to_stamps(table.read_as(stamp="start"), issue, notes, by).seconds
    rows["valid"] = to_stamps(table, valid, notes, [*by, *issue]).seconds
    if not issue:
        days = rows["valid"].groupby(found.text("delivery_day").to_numpy())
        rows["issued"] = days.transform("min") - DAY_SECONDS
        notes.append(
            "There is no issue_time, so each delivery day counts as known from the start of the "
            "day before. A backtest flatters forecasts that came later."
        )
    rows["level"] = rows["level"].where(rows["valid"].notna())  # A footer may hold a sum.

    if len(units := {unit_in_header(table.header(x)) for x in wide} - {None}) == 1:
        table = table.read_as(unit=table.spec.unit or next(x.name for x in units if x))
    columns: Mapping[str, Any] = wide or {found["power_mw"]: rows["level"]}
    parts = [
        rows.assign(level=level, **dict(zip(_AMOUNTS, to_amounts(table, x, notes), strict=True)))
        for x, level in columns.items()
    ]
    values = pd.concat(parts).dropna()
    values["level"] /= 100 if values["level"].max() > 1 else 1
    if len(wrong := values["level"][(values["level"] <= 0) | (values["level"] >= 1)]):
        raise InputError(f"It has the quantile {wrong.iloc[0]:g}. Give levels between 0 and 1.")
    if wide and found.get("power_mw") not in wide:
        found.pop("power_mw", None)
    notes += found.notes(*wide, unit_column(table))
    return values


def _level_columns(table: Table) -> dict[str, float]:
    """By name, where each level has a column. They reach the middle, as P1 and P2 do not."""
    written = {x: y[1] or y[2] for x in table.names if (y := _LEVEL_HEADER.fullmatch(x))}
    _check_levels(len(written))
    levels = {name: float(re.sub("[,_]", ".", text)) for name, text in written.items()}
    scale = 100 if max(levels.values(), default=0) > 1 else 1
    levels = {name: level / scale for name, level in levels.items()}
    return levels if levels and min(levels.values()) <= 0.5 <= max(levels.values()) else {}


def _check_levels(count: int) -> None:
    if count > MAX_LEVELS:
        raise InputError(f"It has {count:,} quantile levels, and the limit is {MAX_LEVELS}.")


def _levels(table: Table, column: str, notes: list[str]) -> Floats:
    """Also from P10 and q0.1."""
    if is_text(cells := table.cells[column]):
        bare = cells.str.replace(r"^[pPqQ][ _-]?(\d)", r"\1", regex=True)
        table = replace(table, cells=table.cells.assign(**{column: bare}))
    return to_numbers(table, column, notes)


def _remedy(table: Table) -> str | None:
    found = ByRole(table, _HEADERS | {"power_mw": ""}, "site", "valid_time")
    return remedy_for_conflicts(table, [*found.values()], "") if found else None


def _totals_meant(labels: Sequence[str], totals: Collection[str]) -> dict[str, str]:
    """A group by its name, and the total of all by any usual word for it."""
    by_key = dict.fromkeys(_OF_ALL_SITES if totals else (), PORTFOLIO) | {key(x): x for x in totals}
    return {x: site_called(x, totals) or by_key[key(x)] for x in labels if key(x) in by_key}


def _sites_meant(
    flag: str, labels: Iterable[str], sites: Sequence[str], doubts: list[str]
) -> dict[str, str]:
    """A lone site is often named by a header, so a file's lone label may well mean it."""
    labels, by_key = list(labels), defaultdict(list)
    for site in sites:
        by_key[key(site)].append(site)
    meant = {}
    for label in labels:
        if exact := site_called(label, sites):
            meant[label] = exact
        elif len(alike := by_key[key(label)]) == 1:
            meant[label] = alike[0]
    if unknown := [label for label in labels if label not in meant]:
        if len(labels) == len(sites) == 1:
            if labels[0]:
                doubts.append(f"{flag} is for {labels[0]!r}, and is taken for {sites[0]!r}.")
            return {labels[0]: sites[0]}
        if lacking := [site for site in sites if site not in meant.values()]:
            doubts.append(
                f"{flag} has nothing for {list_names(lacking)}. It has {list_names(unknown)}, "
                "which the data has not: check the spelling."
            )
    return meant
