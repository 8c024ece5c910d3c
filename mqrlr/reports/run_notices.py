"""A run's notices as people are shown them: one line for each kind, and the most pressing first."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

from mqrlr.core.notices import Code, Notice, Severity
from mqrlr.core.record import RunRecord
from mqrlr.core.subjects import Subject
from mqrlr.core.text.names import spell_count
from mqrlr.reports.wording import localise, titles_of

#: These ask for a decision, whatever their severity.
_PRESSING = (Code.STORM, Code.GATE_MISSED, Code.BID_LACKING, Code.POSITION)
#: These are among the notes on the data, or in the words on the bid.
_SHOWN_ELSEWHERE = (Code.INPUT_NOTE, Code.MODEL_NOTE, Code.GATE_CLOSED)
#: Without a site, these are about the total.
_OF_THE_TOTAL = (Code.RAMP, Code.POSITION)
_SEVERITIES = [Severity.ERROR, Severity.WARNING, Severity.INFO]
_MOST_LISTED = 200


class Line(NamedTuple):
    #: Whom it concerns, if that is not the whole run.
    about: str
    text: str


class NoticeKind(NamedTuple):
    """All notices of one code."""

    code: str
    severity: str
    is_pressing: bool
    #: Such as "storm at 6 sites"; empty for a lone notice.
    title: str
    lines: list[Line]
    #: How many more there are than `lines`.
    unlisted: int

    @property
    def summary(self) -> str:
        about, text = self.lines[0]
        return f"{self.title}. " * bool(self.title) + f"{about}: " * bool(about) + text


def notice_kinds(
    record: RunRecord, subject: Subject, zone: tzinfo, without: Code | None = None
) -> list[NoticeKind]:
    by_code, sites = defaultdict(list), {*subject.sites, subject.name}
    is_whole = subject.kind == "portfolio" or subject == record.whole
    for notice in record.notices:
        is_about_it = notice.site in sites if notice.site else notice.code not in _OF_THE_TOTAL
        is_shown = notice.code != without and (
            notice.degrades or notice.code not in _SHOWN_ELSEWHERE
        )
        if is_shown and (is_whole or is_about_it):
            by_code[notice.code].append(notice)
    return sorted((_kind(notices, zone) for notices in by_code.values()), key=_urgency)


def _kind(notices: Sequence[Notice], zone: tzinfo) -> NoticeKind:
    notices = sorted(notices, key=lambda x: (_SEVERITIES.index(Severity(x.severity)), bool(x.site)))
    code, severity, listed = notices[0].code, notices[0].severity, notices[:_MOST_LISTED]
    titles = titles_of(x.site for x in listed if x.site)
    fate = " is left out" if code in (Code.SITE_MISSING, Code.SITE_FAILED) else ""
    lines = [Line(titles[x.site] + fate if x.site else "", localise(x.text, zone)) for x in listed]
    sites, name = {x.site for x in notices} - {None}, code.replace("-", " ").capitalize()
    where = (
        " in the total and" * (notices[0].site is None) + f" at {spell_count(len(sites), 'site')}"
    )
    title = name + where if sites else f"{name}, {len(notices)} times"
    is_pressing = code in _PRESSING or severity == Severity.ERROR
    unlisted = len(notices) - len(lines)
    return NoticeKind(code, severity, is_pressing, title * (len(notices) > 1), lines, unlisted)


def _urgency(kind: NoticeKind) -> tuple[int, int]:
    order = [code.value for code in _PRESSING]
    place = order.index(kind.code) if kind.code in order else len(order)
    return place, _SEVERITIES.index(Severity(kind.severity))
