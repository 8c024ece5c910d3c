"""The price documents of ENTSO-E's Transparency Platform: day ahead (A44), and imbalance (A85)."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from mqrlr.core.errors import InputError
from mqrlr.core.text.names import list_names
from mqrlr.io.files.entsoe import filled_series, series_steps
from mqrlr.io.files.formats import NoDataError, UnreadContentError

_DAY_AHEAD, _IMBALANCE, _FINAL = "A44", "A85", "A02"
#: By the code list's "excess balance" and "insufficient balance".
_BY_CATEGORY = {"A04": "price_down", "A05": "price_up", "": "price_imbalance"}
_COLUMNS = ("price_day_ahead", "price_imbalance", "price_up", "price_down")
_AUCTION = "classificationSequence_AttributeInstanceComponent.position"


def points(root: Element, name: str, notes: list[str]) -> dict[str, list[Any]]:
    """Columns with a row for each price. All documents give the same ones, so they stack."""
    every, kind = filled_series(root, name), root.findtext("type", "").strip()
    if kind not in (_DAY_AHEAD, _IMBALANCE):
        raise UnreadContentError(
            f"{name} is ENTSO-E's document type {kind or 'unknown'}, which holds no prices of "
            f"energy. Ask for documentType {_DAY_AHEAD} and {_IMBALANCE}."
        )
    if kind == _DAY_AHEAD:
        every = _of_the_coupled_auction(every, name, notes)
    _require_one_market(every, name)
    is_final = root.findtext("docStatus/value", "").strip() == _FINAL
    columns: dict[str, list[Any]] = defaultdict(list)
    for series in every:
        currency = series.findtext("currency_Unit.name", "").strip()
        for time, column, price in _prices(series, kind, name, len(columns["time"])):
            row = {"time": time, "currency": currency, "status": "final" if is_final else ""}
            row |= dict.fromkeys(_COLUMNS) | {column: price}
            for label, cell in row.items():
                columns[label].append(cell)
    return columns


def _prices(series: Element, kind: str, name: str, so_far: int) -> Iterator[tuple[Any, str, Any]]:
    if kind == _DAY_AHEAD:
        for time, price in series_steps(series, "price.amount", name, so_far):
            yield time, "price_day_ahead", price
        return
    prices, categories = (
        series_steps(series, f"imbalance_Price.{part}", name, so_far)
        for part in ("amount", "category")
    )
    for (time, price), (_, category) in zip(prices, categories, strict=True):
        if column := _BY_CATEGORY.get((category or "").strip()):
            yield time, column, price


def _of_the_coupled_auction(every: list[Element], name: str, notes: list[str]) -> list[Element]:
    """Intraday auctions come in the same document, and so does EXAA's, as sequence 2."""
    coupled = [
        series
        for series in every
        if series.findtext("contract_MarketAgreement.type", "A01").strip() == "A01"
        and series.findtext(_AUCTION, "1").strip() == "1"
    ]
    if not coupled:
        raise NoDataError(f"{name} has only intraday prices, or those of a second auction.")
    # Before there were sequences, only its quarter-hours told EXAA's auction from the coupled one.
    hourly = {_span(x) for x in coupled if x.findtext("Period/resolution") == "PT60M"}
    coupled = [
        x for x in coupled if x.findtext("Period/resolution") == "PT60M" or _span(x) not in hourly
    ]
    if len(coupled) < len(every):
        notes.append("Of ENTSO-E's auctions, the coupled day-ahead one was read.")
    return coupled


def _span(series: Element) -> str | None:
    return series.findtext("Period/timeInterval/start")


def _require_one_market(every: list[Element], name: str) -> None:
    zones = {series.findtext("in_Domain.mRID", "").strip() for series in every}
    if len(zones) > 1:
        raise InputError(f"{name} has the prices of {list_names(sorted(zones))}. Ask for one zone.")
    units = {series.findtext("price_Measure_Unit.name", "MWH").strip() for series in every}
    if units != {"MWH"}:
        raise InputError(
            f"{name} has prices per {list_names(sorted(units))}. They must be per MWh."
        )
