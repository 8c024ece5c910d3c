"""What begins and what ends with a run, with its failure, or at the gate."""

from collections.abc import Mapping
from datetime import date, datetime

from mqrlr.core.forecast import Forecast
from mqrlr.core.notices import Code
from mqrlr.core.time_options import DAY
from mqrlr.stores.feed.alerts import Alert, AlertBook, Change, Subject

#: No run carries this code, since there is none.
RUN_FAILED = "run-failed"

_ENDINGS: dict[str, str] = {
    Code.STORM: "No stop in strong wind is expected any more.",
    Code.RAMP: "No ramp lies ahead any more.",
    Code.POSITION: "No period ahead is far from the bid any more.",
    Code.SITE_MISSING: "It is forecast again.",
    Code.GATE_MISSED: "The next bid was made in time.",
    RUN_FAILED: "Runs are published again.",
}
_OF_THE_FORECAST = (Code.STORM, Code.RAMP, Code.POSITION)
#: A run with these cannot see that a storm is over. An alert waits so long for one that can.
_BLINDING, _WAITS = (Code.WEATHER_MISSING, Code.FALLBACK), DAY


def note_run(book: AlertBook, run: Forecast, now: datetime) -> None:
    """A run on older data than the last one's has no news."""
    if (issued := run.manifest["issue_time"]) < book.issue_time:
        return
    book.issue_time, found, bid = issued, {}, run.manifest.get("bid", {})
    for notice in run.notices:
        if notice.code in _OF_THE_FORECAST:
            found[Subject(notice.code, notice.site or "")] = notice.text
        elif notice.code == Code.GATE_MISSED and notice.degrades:
            found[Subject(notice.code, bid["delivery_day"])] = notice.text
    failures: Mapping[str, str] = run.manifest["failures"]
    found |= {Subject(Code.SITE_MISSING, name): cause for name, cause in failures.items()}
    unseen = {*failures, *(x.site for x in run.notices if x.code in _BLINDING)}

    for subject, alert in list(book.current.items()):
        if subject in found:
            continue
        if subject.code == Code.GATE_MISSED and bid and bid["state"] != "kept":
            continue
        is_unseen = subject.of in unseen if subject.of else bool(unseen)
        if subject.code in _OF_THE_FORECAST and is_unseen and now - alert.seen < _WAITS:
            continue
        is_gone = subject.code == Code.SITE_MISSING and subject.of not in run.sites
        _end(book, subject, "It is no longer expected." if is_gone else _ENDINGS[subject.code])
    for subject, text in found.items():
        _hold(book, subject, text, now)


def note_failure(book: AlertBook, reason: str, now: datetime) -> None:
    _hold(book, Subject(RUN_FAILED), f"Nothing was published. {reason}", now)


def note_missed_gate(book: AlertBook, day: date, now: datetime) -> None:
    told = f"There is no bid for {day}: none was made before its gate closed."
    _hold(book, Subject(Code.GATE_MISSED, day.isoformat()), told, now)


def _hold(book: AlertBook, subject: Subject, text: str, now: datetime) -> None:
    for owed in book.owed.values():
        if subject not in book.current or subject in owed:
            owed[subject] = Change("began", text)
    book.current[subject] = Alert(text, now)


def _end(book: AlertBook, subject: Subject, text: str) -> None:
    del book.current[subject]
    for owed in book.owed.values():
        unheard = owed.get(subject)
        owed[subject] = unheard._replace(kind="passed") if unheard else Change("ended", text)
