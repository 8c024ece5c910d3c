"""The generation documents of ENTSO-E's Transparency Platform: series, periods and positions."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any
from xml.etree.ElementTree import Element

from mqrlr.core.errors import InputError

#: A few positions can stand for any number of steps.
MAX_STEPS = 5_000_000

_UNITS = {"MAW": "MW", "MWH": "MWh", "KWT": "kW", "KWH": "kWh"}
_LABELS = {
    "psrType": "MktPSRType/psrType",
    "resource": "MktPSRType/PowerSystemResources/name",
    "zone": "inBiddingZone_Domain.mRID",
}
#: The curve type in which a position that is left out repeats the last value.
_VARIABLE_BLOCKS = "A03"


def is_market_document(root: Element) -> bool:
    return root.tag.endswith("_MarketDocument")


def points(root: Element, name: str) -> dict[str, list[Any]]:
    """Columns with a row for each step. What stations draw is left out, beside what they make."""
    every = [x for x in root.findall("TimeSeries") if x.find("Period/Point") is not None]
    if not every:
        reason = (root.findtext("Reason/text") or "It gives no reason.").strip()
        raise InputError(f"{name} is an answer of ENTSO-E without data: {reason[:300]}")
    generation = [x for x in every if x.find("outBiddingZone_Domain.mRID") is None] or every
    units = {x.findtext("quantity_Measure_Unit.name", "MAW").strip() for x in generation}
    if len(units) > 1:
        raise InputError(f"{name} has series in several units. Ask for them apart.")
    unit = units.pop()

    columns: dict[str, list[Any]] = defaultdict(list)
    for series in generation:
        labels = {label: series.findtext(path, "").strip() for label, path in _LABELS.items()}
        repeats = series.findtext("curveType", "").strip() == _VARIABLE_BLOCKS
        for period in series.findall("Period"):
            try:
                steps = list(_steps(period, repeats, MAX_STEPS - len(columns["time"])))
            except (ValueError, OverflowError) as error:
                raise InputError(f"{name} has a period that cannot be read: {error}.") from None
            columns["time"] += [time for time, _ in steps]
            columns[f"generation ({_UNITS.get(unit, unit)})"] += [value for _, value in steps]
            for label, text in labels.items():
                columns[label] += [text] * len(steps)
    return {label: column for label, column in columns.items() if any(column)}


def _steps(period: Element, repeats: bool, room: int) -> Iterator[tuple[datetime, str | None]]:
    start, end = (
        datetime.fromisoformat(period.findtext(f"timeInterval/{edge}", "").strip())
        for edge in ("start", "end")
    )
    start, end = (x.astimezone(UTC) if x.tzinfo else x.replace(tzinfo=UTC) for x in (start, end))
    resolution = period.findtext("resolution", "").strip()
    if not (found := re.fullmatch(r"PT([1-9]\d*)([MH])", resolution)):
        raise ValueError(f"its resolution is {resolution!r}, and an hour or less is needed")
    step = timedelta(minutes=int(found[1]) * (60 if found[2] == "H" else 1))
    if (count := (end - start) // step) > room:
        raise ValueError(f"it takes the document over the limit of {MAX_STEPS:,} steps")
    given = {int(x.findtext("position", "")): x.findtext("quantity") for x in period.iter("Point")}
    if outside := [position for position in given if not 1 <= position <= count]:
        raise ValueError(f"position {outside[0]} lies outside its {max(count, 0)} steps")
    value = None
    for position in range(1, count + 1):
        value = given.get(position, value if repeats else None)
        yield start + (position - 1) * step, value
