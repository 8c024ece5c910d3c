"""Schedules as IEC 62325-451-2 documents, version 5.2: ENTSO-E's scheduling system."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from hashlib import sha256
from typing import NamedTuple, Self
from xml.etree.ElementTree import Element, ParseError, SubElement, indent, tostring

import numpy as np
import pandas as pd
from defusedxml.ElementTree import fromstring

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.time_options import DAY
from mqrlr.market.schedule import Schedule

_MOST_REVISIONS = 999
_NAMESPACE = "urn:iec62325.351:tc57wg16:451-2:scheduledocument:5:2"
# From ENTSO-E's code lists.
_BALANCE_SCHEDULE = _DAY_AHEAD = _DETAILED = _EIC = "A01"
_BALANCE_RESPONSIBLE, _SYSTEM_OPERATOR, _TRADE = "A08", "A04", "A02"
_INDIVIDUAL, _AGGREGATED = "A01", "A03"
_ACTIVE_POWER, _MEGAWATTS = "8716867000016", "MAW"
_TIME = "%Y-%m-%dT%H:%MZ"


class Flow(NamedTuple):
    """All by which an operator tells one series from another."""

    business_type: str
    #: The EICs of the plant or the party that gets the energy, and of the one that gives it.
    to: str | None
    of: str | None


@dataclass(frozen=True)
class Document:
    #: The same for all of its revisions.
    name: str
    sender: str
    receiver: str
    area: str
    start: str
    end: str
    minutes: int
    #: By each series' own name.
    series: dict[str, tuple[Flow, list[str]]]
    revision: int = field(default=1, compare=False)
    created: str = field(default="", compare=False)

    @classmethod
    def of(cls, schedules: Sequence[Schedule], owner: str) -> Self:
        """Of accounts with the same parties. The `owner` sets it apart from the sender's others."""
        options, periods = schedules[0].options, schedules[0].periods
        sender, receiver, area = str(options.sender), str(options.receiver), str(options.area)
        power = defaultdict[Flow, Floats](lambda: np.zeros(len(periods.starts)))
        sales = defaultdict[str | None, Floats](lambda: np.zeros(len(periods.starts)))
        for schedule in schedules:
            sales[schedule.options.counterparty] += schedule.sold
            for series in schedule.series:
                power[Flow(series.business_type, series.eic or sender, sender)] += series.power
                if series.business_type == _TRADE:
                    sales[schedule.options.counterparty] -= series.power
        for buyer, sold in sales.items():
            power[Flow(_TRADE, buyer, sender)] += sold.clip(0)
            if (sold.round(9) < 0).any():
                power[Flow(_TRADE, sender, buyer)] += (-sold).clip(0)
        digest = sha256(f"{owner} {receiver} {area}".encode()).hexdigest()[:5]
        start, end = (pd.Timestamp(x, unit="s") for x in (periods.starts[0], periods.ends[-1]))
        return cls(
            f"{sender}_{_DAY_AHEAD}_{schedules[0].day.date:%Y%m%d}_{digest}",
            sender,
            receiver,
            area,
            f"{start:{_TIME}}",
            f"{end:{_TIME}}",
            round(periods.seconds / 60),
            {
                _series_name(flow, sender): (flow, [f"{x:z.{options.decimals}f}" for x in values])
                for flow, values in power.items()
            },
        )

    @classmethod
    def parse(cls, text: bytes) -> Self | None:
        """None if it is no such document."""
        try:
            root = fromstring(text)
            return cls(
                _text(root, "mRID"),
                _text(root, "sender_MarketParticipant.mRID"),
                _text(root, "receiver_MarketParticipant.mRID"),
                _text(root, "domain.mRID"),
                _text(root, "start"),
                _text(root, "end"),
                int(_text(root, "resolution")[2:-1]),
                {_text(x, "mRID"): _parsed_series(x) for x in root.iterfind("{*}TimeSeries")},
                int(_text(root, "revisionNumber")),
                _text(root, "createdDateTime"),
            )
        except (ParseError, ValueError):
            return None

    def is_revision_of(self, other: "Document") -> bool:
        """Whether it goes to the same operator, for much the same hours."""
        parties = [(x.sender, x.receiver, x.area) for x in (self, other)]
        starts = [datetime.fromisoformat(x.start) for x in (self, other)]
        return parties[0] == parties[1] and abs(starts[0] - starts[1]) < DAY / 2

    def after(self, last: "Document | None", now: datetime, least: int = 1) -> "Document":
        """As the revision that follows the `last`; or that one, if nothing has changed.

        An operator refuses a revision that lacks an earlier series, so such a series is zeros.
        """
        created, document = f"{now.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}", self
        if last and self.is_revision_of(last):
            left, series = dict(self.series.values()), {}
            zeros = ["0"] * len(next(iter(left.values())))
            for name, (flow, quantities) in last.series.items():
                was_empty = len(quantities) == len(zeros) and not any(map(float, quantities))
                series[name] = flow, left.pop(flow, quantities if was_empty else zeros)
            series |= {name: entry for name, entry in self.series.items() if entry[0] in left}
            if (document := replace(self, name=last.name, series=series)) == last:
                return last
            least = max(least, last.revision + 1)
        if least > _MOST_REVISIONS:
            raise InputError(f"{document.name} has had all {_MOST_REVISIONS} revisions.")
        return replace(document, revision=least, created=created)

    def without_series(self) -> Self:
        """For an account that is no longer scheduled."""
        series = {name: (flow, ["0"] * len(x)) for name, (flow, x) in self.series.items()}
        return replace(self, series=series)

    def xml(self, *, is_rehearsal: bool) -> str:
        root = Element("Schedule_MarketDocument", xmlns=_NAMESPACE)
        _add(root, "mRID", self.name)
        _add(root, "revisionNumber", self.revision)
        _add(root, "type", _BALANCE_SCHEDULE)
        _add(root, "process.processType", _DAY_AHEAD)
        _add(root, "process.classificationType", _DETAILED)
        _add_eic(root, "sender_MarketParticipant", self.sender)
        _add(root, "sender_MarketParticipant.marketRole.type", _BALANCE_RESPONSIBLE)
        _add_eic(root, "receiver_MarketParticipant", self.receiver)
        _add(root, "receiver_MarketParticipant.marketRole.type", _SYSTEM_OPERATOR)
        _add(root, "createdDateTime", self.created)
        self._add_day(root, "schedule_Time_Period.timeInterval")
        _add_eic(root, "domain", self.area)
        for name, (flow, quantities) in self.series.items():
            self._add_series(SubElement(root, "TimeSeries"), name, flow, quantities)
        indent(root)
        remark = "<!-- A rehearsal: nothing of this was sold. -->\n" if is_rehearsal else ""
        body = tostring(root, encoding="unicode")
        return f'<?xml version="1.0" encoding="UTF-8"?>\n{remark}{body}\n'

    def _add_series(self, element: Element, name: str, flow: Flow, quantities: list[str]) -> None:
        is_aggregated = flow.to == flow.of and flow.business_type != _TRADE
        _add(element, "mRID", name)
        _add(element, "version", self.revision)
        _add(element, "businessType", flow.business_type)
        _add(element, "product", _ACTIVE_POWER)
        _add(element, "objectAggregation", _AGGREGATED if is_aggregated else _INDIVIDUAL)
        _add_eic(element, "in_Domain", self.area)
        _add_eic(element, "out_Domain", self.area)
        _add_eic(element, "in_MarketParticipant", flow.to)
        _add_eic(element, "out_MarketParticipant", flow.of)
        _add(element, "measurement_Unit.name", _MEGAWATTS)
        period = SubElement(element, "Period")
        self._add_day(period, "timeInterval")
        _add(period, "resolution", f"PT{self.minutes}M")
        for position, quantity in enumerate(quantities, start=1):
            point = SubElement(period, "Point")
            _add(point, "position", position)
            _add(point, "quantity", quantity)

    def _add_day(self, parent: Element, tag: str) -> None:
        interval = SubElement(parent, tag)
        _add(interval, "start", self.start)
        _add(interval, "end", self.end)


def _series_name(flow: Flow, sender: str) -> str:
    """Within the 35 characters of older systems."""
    side, other = ("to", flow.to) if flow.of == sender else ("of", flow.of)
    return f"{flow.business_type}_{side}_{other or 'market'}"


def _parsed_series(element: Element) -> tuple[Flow, list[str]]:
    parties = (element.findtext(f"{{*}}{x}_MarketParticipant.mRID") for x in ("in", "out"))
    quantities = [x.text or "0" for x in element.iterfind(".//{*}quantity")]
    return Flow(_text(element, "businessType"), *parties), quantities


def _text(parent: Element, tag: str) -> str:
    return parent.findtext(f".//{{*}}{tag}", "")


def _add(parent: Element, tag: str, value: object) -> None:
    SubElement(parent, tag).text = str(value)


def _add_eic(parent: Element, tag: str, code: str | None) -> None:
    if code:
        SubElement(parent, f"{tag}.mRID", codingScheme=_EIC).text = code
