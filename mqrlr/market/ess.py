"""A schedule as an IEC 62325-451-2 document, version 5.2: ENTSO-E's scheduling system."""

import re
from datetime import UTC, datetime
from hashlib import sha256
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from mqrlr.market.schedule import Schedule, Series

MOST_REVISIONS = 999

_NAMESPACE = "urn:iec62325.351:tc57wg16:451-2:scheduledocument:5:2"
# From ENTSO-E's code lists.
_BALANCE_SCHEDULE = _DAY_AHEAD = _DETAILED = _EIC = "A01"
_BALANCE_RESPONSIBLE, _SYSTEM_OPERATOR = "A08", "A04"
_OF_ONE_RESOURCE, _OF_THE_PARTY = "A01", "A03"
_ACTIVE_POWER, _MEGAWATTS = "8716867000016", "MAW"


def document_name(schedule: Schedule) -> str:
    """The same for all of a day's revisions."""
    return f"{schedule.options.sender}_{_DAY_AHEAD}_{schedule.day:%Y%m%d}"


def document(schedule: Schedule, revision: int, created: datetime) -> str:
    options, root = schedule.options, Element("Schedule_MarketDocument", xmlns=_NAMESPACE)
    _add(root, "mRID", document_name(schedule))
    _add(root, "revisionNumber", revision)
    _add(root, "type", _BALANCE_SCHEDULE)
    _add(root, "process.processType", _DAY_AHEAD)
    _add(root, "process.classificationType", _DETAILED)
    _add_eic(root, "sender_MarketParticipant", options.sender)
    _add(root, "sender_MarketParticipant.marketRole.type", _BALANCE_RESPONSIBLE)
    _add_eic(root, "receiver_MarketParticipant", options.receiver)
    _add(root, "receiver_MarketParticipant.marketRole.type", _SYSTEM_OPERATOR)
    _add(root, "createdDateTime", f"{created.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}")
    _add_day(root, "schedule_Time_Period.timeInterval", schedule)
    _add_eic(root, "domain", options.area)
    for series in schedule.series:
        _add_series(SubElement(root, "TimeSeries"), series, schedule, revision)
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _add_series(element: Element, series: Series, schedule: Schedule, revision: int) -> None:
    options = schedule.options
    _add(element, "mRID", _series_name(series.name))
    _add(element, "version", revision)
    _add(element, "businessType", series.business_type)
    _add(element, "product", _ACTIVE_POWER)
    _add(element, "objectAggregation", _OF_ONE_RESOURCE if series.eic else _OF_THE_PARTY)
    _add_eic(element, "in_Domain", options.area)
    _add_eic(element, "out_Domain", options.area)
    _add_eic(element, "in_MarketParticipant", series.eic or options.sender)
    _add_eic(element, "out_MarketParticipant", options.sender)
    _add(element, "measurement_Unit.name", _MEGAWATTS)
    period = SubElement(element, "Period")
    _add_day(period, "timeInterval", schedule)
    _add(period, "resolution", f"PT{schedule.grid.minutes}M")
    for position, power in enumerate(series.power, start=1):
        point = SubElement(period, "Point")
        _add(point, "position", position)
        _add(point, "quantity", f"{power:.{options.decimals}f}")


def _series_name(name: str) -> str:
    """Stays the same when other series come and go, and within older systems' 35 characters."""
    plain = re.sub(r"[^A-Za-z0-9_.-]", "_", name)
    if plain == name and len(name) <= 35:
        return name
    return f"{plain[:26]}-{sha256(name.encode()).hexdigest()[:8]}"


def _add(parent: Element, tag: str, value: object) -> None:
    SubElement(parent, tag).text = str(value)


def _add_eic(parent: Element, tag: str, code: str | None) -> None:
    SubElement(parent, f"{tag}.mRID", codingScheme=_EIC).text = code


def _add_day(parent: Element, tag: str, schedule: Schedule) -> None:
    interval, steps = SubElement(parent, tag), schedule.grid.day(schedule.day)
    for edge, step in (("start", steps.start), ("end", steps.stop)):
        _add(interval, edge, f"{schedule.grid.time(step):%Y-%m-%dT%H:%MZ}")
