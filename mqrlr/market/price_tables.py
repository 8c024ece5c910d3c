"""Tables of prices, from files, databases and ENTSO-E's documents, to `Prices`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, tzinfo
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from mqrlr.core.errors import InputError
from mqrlr.core.in_memory import InMemory
from mqrlr.core.numerics.arrays import Floats, fill_nan
from mqrlr.core.site import Readings, Revisions
from mqrlr.core.text.names import list_names, spell_count
from mqrlr.core.units import PriceUnit, are_one_currency, price_unit
from mqrlr.data.conflicts import remedy_for_conflicts
from mqrlr.data.numbers import are_markers, holds_numbers, to_numbers
from mqrlr.data.roles import ByRole
from mqrlr.data.time.resampling import local_steps
from mqrlr.data.time.stamps import to_stamps
from mqrlr.io.reading import advising, narrow, parse, read_tables
from mqrlr.io.table import Table
from mqrlr.io.text.cells import is_match, is_text
from mqrlr.io.text.dates import HOUR_SECONDS
from mqrlr.market.prices import ANY_GROUP, Prices
from mqrlr.spec.table import SourceSpec, TableSpec, place_of

#: Ours, and those of ENTSO-E, entsoe-py and Elexon.
_PRICES = {
    "price_day_ahead": "pricedayahead dayahead(?:price)?",
    "price_imbalance": "priceimbalance imbalanceprice",
    "price_intraday": "priceintraday intraday(?:price|index)?",
    "price_up": "priceup short|systembuyprice|negativeimbalanceprice",
    "price_down": "pricedown long|systemsellprice|positiveimbalanceprice",
}
_HEADERS = _PRICES | {
    "time": "",
    "published_at": "publishedat",
    "group": "group",
    "status": "status",
    "sequence": "sequence",
}
#: With fewer prices than this, a column's gaps could pass for a longer step.
_SHOWS_ITS_STEP = 13
#: No market's prices per MWh stay under this. Nor is one kind of price a hundredth of another.
_PER_KWH, _ANOTHER_UNIT = 1.5, 100
_NUMBER = r"[-+]?\d[\d.,' ]*"
_ON_PRICES = re.compile(r"(?i)currenc|unit|pri[csxj]|preis|precio|pre[cç]o|währung|/ ?[km]wh")
_A_FEE = re.compile(r"(?i)\d ?[^\s\d]+ ?/ ?kwh")


def read_prices(
    sources: Sequence[SourceSpec],
    spec: TableSpec,
    of_the_power: TableSpec,
    market_zone: tzinfo | None = None,
    *,
    are_expected: bool = False,
) -> Prices:
    """A forecast of prices that does not say when it was made was always known."""
    notes, tables = list[str](), []
    with advising(spec, notes) as remarks:
        for source in sources:
            if not (isinstance(place := place_of(source), InMemory) and place.frame.empty):
                tables += read_tables(source, spec, of_the_power, partial(parse, holds="prices"))
        parts = [rows for x in tables for rows in _rows(narrow(x, tables), market_zone, remarks)]
        if not parts:
            return Prices()
        rows = pd.concat(parts, ignore_index=True)
        known = (
            rows["published"].fillna(-np.inf)
            if are_expected
            else _publication_times(rows, market_zone)
        )
        rows["known"], currencies = known, _currencies(rows)
        is_final = rows.groupby(["group", "kind", "start", "known"])["is_final"].transform("max")
        rows = rows[rows["is_final"] == is_final]
        _require_sides_in_order(rows)
        _require_one_scale(rows)
        series = {
            str(group): {str(kind): _revisions(x) for kind, x in of_group.groupby("kind")}
            for group, of_group in rows.groupby("group")
        }
    return Prices(series, currencies, tuple(notes))


def to_prices(
    table: Table, name: str, notes: list[str], *, has_volumes: bool = False
) -> pd.DataFrame:
    """Each row's `price` per MWh; its `currency`, or ""; and whether its unit `is_stated`.

    The option comes first, then the cell, its row, its header, and the lines above that. Where the
    table `has_volumes`, an energy without money is theirs.
    """
    cells, places = table.cells[name], list[pd.Series | str]([table.spec.unit or ""])
    if is_text(cells):  # A spreadsheet writes a sign or a code in each cell.
        around = cells.str.replace(rf"^(.*?){_NUMBER}", r"\1", regex=True)
        has_unit = around.map({x: any(price_unit(x)) for x in around.unique()}).to_numpy(bool)
        bare = cells.mask(
            has_unit, cells.str.replace(r"[^-+\d.,' ]|\.\D.*", "", regex=True).str.strip()
        )
        table = replace(table, cells=table.cells.assign(**{name: bare}))
        places.append(around)
    if len(table.sample(name)) > _SHOWS_ITS_STEP and not holds_numbers(table, name):
        raise InputError(f"{name!r} of {table.source} holds no numbers. Check --column.")
    header, beside = price_unit(table.header(name)), price_unit_columns(table)
    # A column of currencies overrules a header, which ENTSO-E leaves in EUR. One of units does not.
    beside = [
        x for x in beside if not (header.energy and price_unit(table.sample(x).iloc[0]).energy)
    ]
    above = [
        x for x in table.preamble.splitlines() if _ON_PRICES.search(x) and not _A_FEE.search(x)
    ]
    if len({price_unit(line).currency for line in above} - {""}) > 1:
        above = [line for line in above if price_unit(line).energy]
    found = pd.DataFrame(PriceUnit()._asdict(), range(len(cells))).astype({"money": float})
    for place in [*places, *map(table.text, beside), table.header(name), *above]:
        is_header = isinstance(place, str) and place == table.header(name)
        codes, texts = pd.factorize(
            pd.Series(place, range(len(cells))) if isinstance(place, str) else place
        )
        units = pd.DataFrame([price_unit(text) for text in texts])
        if has_volumes and not is_header:
            units.loc[units["money"] == 0, "energy"] = ""
        said = units.take(codes).set_axis(found.index)
        # A currency alone does not say that cents are whole units.
        is_cents = (said["money"] != 0) & (said["energy"] != "") & (found["energy"] == "")
        found["money"] = found["money"].mask(is_cents | (found["money"] == 0), said["money"])
        found = found.mask(found.eq(""), said)
    if (found["money"].isna() & (found["energy"] == "kWh")).any():
        raise InputError(f"The unit of {table.header(name)!r} is not known. Give it with --unit.")
    factor = found["money"].replace(0, 1).fillna(1) * np.where(found["energy"] == "kWh", 1000, 1)
    if others := set(factor) - {1}:
        notes.append(f"{name!r} is not per MWh, and was multiplied by {max(others):g}.")
    prices = to_numbers(table, name, notes, has_markers=False) * factor
    return found[["currency"]].assign(price=prices, is_stated=found["energy"] != "")


def price_unit_columns(table: Table) -> list[str]:
    """Those that name a currency, or a unit such as EUR/kWh, in each row."""

    def is_one(name: str) -> bool:
        cells = table.sample(name).unique()[:20]
        return len(cells) > 0 and all(any(price_unit(x)) and not re.search(r"\d", x) for x in cells)

    return [name for name in table.names if is_text(table.cells[name]) and is_one(name)]


def _require_one_currency(found: ByRole) -> None:
    """Headers that differ, or columns of currencies that do, may each be right for one price."""
    table = found.table
    headers = [table.header(name) for role, name in found.items() if role in _PRICES]
    for texts in (headers, [table.sample(name).iloc[0] for name in price_unit_columns(table)]):
        _one_currency({price_unit(text).currency for text in texts})


def _one_currency(named: set[str]) -> str:
    """A code comes before a sign."""
    ordered = sorted(named - {""}, key=lambda x: (not x.isupper(), x))
    if not all(are_one_currency(x, y) for x, y in combinations(ordered, 2)):
        raise InputError(f"They are in {list_names(ordered)}. Convert them to one currency.")
    return next(iter(ordered), "")


def _rows(table: Table, market_zone: tzinfo | None, notes: list[str]) -> Iterator[pd.DataFrame]:
    """For each group and column, a row for each price."""
    found = ByRole(table, _HEADERS, "group", "time")
    sides = ["price_up", "price_down"] if found.keys() & {"price_up", "price_down"} else []
    found.require(sides if found.keys() & _PRICES else ["price_day_ahead"])
    _require_one_currency(found)
    if sequence := found.get("sequence"):  # ENTSO-E lists EXAA's auction too, as the second.
        is_coupled = ~is_match(table.text(sequence), r"\D*[2-9]")
        table = found.table = table.take(np.flatnonzero(is_coupled)) if is_coupled.any() else table
    groups = (
        table.rows_by(x) if (x := found.get("group")) else {ANY_GROUP: np.arange(len(table.cells))}
    )
    time = found.times("time", notes)
    starts = _starts(table, time, found.get("group"), market_zone, notes)
    published = found.instants("published_at", [])
    is_final = is_match(found.text("status"), "final")
    for role in (role for role in _PRICES if role in found):
        rows = to_prices(table, found[role], notes).assign(
            start=starts, published=published, is_final=is_final, kind=role.removeprefix("price_")
        )
        # An imbalance price may really be -999, though not for long.
        markers = are_markers(rows["price"].to_numpy())
        if markers.any() and (role == "price_day_ahead" or markers.sum() > max(8, len(rows) / 10)):
            notes.append(
                f"Read {spell_count(markers.sum(), 'marker')} in {found[role]!r} as missing."
            )
            rows.loc[markers, "price"] = np.nan
        for name, of_group in groups.items():
            dated = rows.take(of_group).dropna(subset="start")
            priced = dated.dropna(subset="price")
            times = np.unique((priced if len(priced) >= _SHOWS_ITS_STEP else dated)["start"])
            lengths = local_steps(times).clip(max=HOUR_SECONDS)
            versions = ["start", "published", "is_final"]
            if priced.drop_duplicates([*versions, "price"]).duplicated(versions).mean() > 0.1 and (
                remedy := remedy_for_conflicts(table.take(of_group), time, found[role])
            ):
                raise InputError(f"{found[role]!r} has several prices at one time. {remedy}")
            if len(priced):
                yield priced.assign(
                    group=name, length=lengths[np.searchsorted(times, priced["start"])]
                )
    notes += found.notes(*price_unit_columns(table))


def _starts(
    table: Table, time: list[str], group: str | None, zone: tzinfo | None, notes: list[str]
) -> Floats:
    """Exchanges publish on their own clock, so stamps without a zone must show which is theirs."""
    remarks = list[str]()
    stamps = to_stamps(table, time, remarks, [group])
    if zone and stamps.is_zone_assumed:
        local = to_stamps(table.read_as(timezone=str(zone)), time, [], [group])
        first = datetime.fromtimestamp(np.nanmin(stamps.seconds), zone)
        is_utc = local.skipped.any() or (first.hour, first.minute) == (0, 0)
        if not (is_utc or np.array_equal(local.seconds, stamps.seconds, equal_nan=True)):
            if not _gaps(local.seconds) < _gaps(stamps.seconds):
                raise InputError(
                    f"The stamps of {table.source} name no zone. Give --timezone {zone} if they "
                    "are on the market's clock, or else --timezone UTC."
                )
            stamps, remarks = (
                local,
                [f"The stamps follow the clock changes of {zone}, and were read in it."],
            )
    notes += remarks
    return stamps.seconds


def _gaps(seconds: Floats) -> int:
    steps = np.diff(np.unique(seconds))
    return int(np.count_nonzero(np.diff(steps))) - len(steps)


def _publication_times(rows: pd.DataFrame, market_zone: tzinfo | None) -> Floats:
    """A row may carry its auction's time beside imbalance prices that were filled in later."""
    start, published = rows["start"].to_numpy(), rows["published"].to_numpy()
    end, cleared = start + rows["length"].to_numpy(), start
    if market_zone:
        local = pd.to_datetime(start, unit="s", utc=True).tz_convert(market_zone)
        midnights = local.tz_localize(None).floor("D")
        on_the_clock = midnights.tz_localize(
            market_zone, np.ones(len(start), bool), "shift_forward"
        )
        cleared = on_the_clock.as_unit("s").astype("int64").to_numpy(float)
    settled = np.where(published >= end, published, end + HOUR_SECONDS)
    return np.where(rows["kind"] == "day_ahead", fill_nan(published, cleared), settled)


def _revisions(rows: pd.DataFrame) -> Revisions:
    rows = rows.drop_duplicates(["start", "known", "price"]).sort_values(["start", "known"])
    if (twice := rows.duplicated(["start", "known"])).any():
        first = rows[twice].iloc[0]
        raise InputError(
            f"price_{first['kind']} has different values for {spell_count(twice.sum(), 'period')}, "
            f"first {pd.Timestamp(first['start'], unit='s', tz='UTC').isoformat()}. Local "
            "stamps need --timezone, several zones a column `group`, and revisions "
            "`published_at`."
        )
    starts, lengths, prices, known = rows[["start", "length", "price", "known"]].to_numpy(float).T
    return Revisions(Readings(starts, lengths, prices), known)


def _require_sides_in_order(rows: pd.DataFrame) -> None:
    up, down = (
        rows[rows["kind"] == side].groupby(["group", "start"])["price"].last()
        for side in ("up", "down")
    )
    if ((width := up - down) < 0).sum() > (width > 0).sum():
        raise InputError(
            "price_up is mostly below price_down, so they look swapped. A shortfall pays "
            "price_up, and a surplus earns price_down."
        )


def _require_one_scale(rows: pd.DataFrame) -> None:
    """Prices that state no unit are taken as per MWh, unless they are far too low for that."""
    for _, of_group in rows.groupby("group"):
        sizes = of_group["price"].abs().groupby(of_group["kind"]).quantile(0.95)
        for kind, unstated in of_group[~of_group["is_stated"]].groupby("kind")["price"]:
            lowest = max(_PER_KWH, sizes.max() / _ANOTHER_UNIT)
            if unstated.nunique() >= _SHOWS_ITS_STEP and unstated.abs().quantile(0.95) < lowest:
                raise InputError(
                    f"price_{kind} reaches only {unstated.abs().max():g}, as if it were per kWh. "
                    "Put the unit in its header, or give --unit kWh or --unit MWh."
                )


def _currencies(rows: pd.DataFrame) -> dict[str, str]:
    """By group, which may borrow a kind of price from the rows that name none."""
    found, shared = dict[str, str](), rows[rows["group"] == ANY_GROUP]
    for group, of_group in rows.groupby("group"):
        borrowed = shared[~shared["kind"].isin(of_group["kind"].unique())]
        if currency := _one_currency(
            {*of_group["currency"].unique(), *borrowed["currency"].unique()}
        ):
            found[str(group)] = currency
    return found
