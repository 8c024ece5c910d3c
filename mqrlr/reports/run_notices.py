"""A run's notices as a page shows them: the grave first, in local time, and not too many."""

from collections.abc import Mapping
from datetime import tzinfo
from typing import Any, NamedTuple

from mqrlr.core.forecast import notices_in
from mqrlr.core.notices import Code, Notice, Severity
from mqrlr.core.subjects import Subject
from mqrlr.reports.wording import localised, titles_of

_MOST = 6
#: These are among the notes on the data, or in the words on the bid.
_TOLD_ELSEWHERE = (Code.INPUT_NOTE, Code.MODEL_NOTE, Code.GATE_CLOSED)
_ORDER = [Severity.ERROR, Severity.WARNING, Severity.INFO]


class Shown(NamedTuple):
    severity: str
    #: Whom it concerns, if that is not the whole run.
    about: str
    text: str


def notices_of(manifest: Mapping[str, Any]) -> list[Notice]:
    """Earlier releases kept a reason for each site, which is more exact than that of the run."""
    if "notices" in manifest:
        return list(notices_in(manifest))
    found = [Notice.error(Code.SITE_FAILED, why, x) for x, why in manifest["failures"].items()]
    for name, account in manifest["sites"].items():
        if account["reason"]:
            found.append(Notice.warning(Code.UNSPECIFIED, account["reason"], name))
    return found or list(notices_in(manifest))


def shown_notices(
    manifest: Mapping[str, Any], subject: Subject, zone: tzinfo, without: Code | None = None
) -> list[Shown]:
    concerned = {None, *subject.sites, subject.name}
    own = [
        notice
        for notice in notices_of(manifest)
        if (subject.kind == "portfolio" or notice.site in concerned)
        and notice.code != without
        and (notice.degrades or notice.code not in _TOLD_ELSEWHERE)
    ]
    own.sort(key=lambda notice: _ORDER.index(Severity(notice.severity)))
    titles, shown = titles_of(x.site for x in own[:_MOST] if x.site), []
    for notice in own[:_MOST]:
        about = titles[notice.site] if notice.site else ""
        if notice.code in (Code.SITE_MISSING, Code.SITE_FAILED):
            about += " is left out"
        shown.append(Shown(notice.severity, about, localised(notice.text, zone)))
    if rest := own[_MOST:]:
        told = f"{len(rest):,} more notices are in the run's manifest."
        shown.append(Shown(rest[0].severity, "", told))
    return shown
