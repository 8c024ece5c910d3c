""".alerts.json: the trouble that is going on in a feed, and what each channel has yet to hear."""

import secrets
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, Literal, NamedTuple, Self

from mqrlr.core.forecast import Forecast
from mqrlr.core.notices import Code
from mqrlr.core.record import BidState
from mqrlr.core.time_options import DAY

ALERTS = ".alerts.json"
#: A channel that a run by hand leaves out is remembered for this long.
_REMEMBERED = 7 * DAY


class Subject(NamedTuple):
    code: str
    #: A site, or a delivery day; empty for the whole feed.
    of: str = ""


class Alert(NamedTuple):
    text: str
    #: When it was last found to hold.
    seen: datetime


class Change(NamedTuple):
    #: One has "passed" if it began and ended before the channel could hear of it.
    kind: Literal["began", "ended", "passed"]
    text: str


@dataclass
class Alerts:
    salt: str = field(default_factory=lambda: secrets.token_hex(16))
    #: Of the newest run that it has heard of.
    issue_time: str = ""
    current: dict[Subject, Alert] = field(default_factory=dict)
    #: By the key of a channel, which is never its address.
    owed: dict[str, dict[Subject, Change]] = field(default_factory=dict)
    #: When each channel was last among those of --notify.
    listed: dict[str, datetime] = field(default_factory=dict)
    #: The channels that have not answered yet.
    untried: set[str] = field(default_factory=set)

    @classmethod
    def of_json(cls, stored: Mapping[str, Any] | None) -> Self:
        if stored is None:
            return cls()
        alerts, when = cls(stored["salt"], stored["issue_time"]), datetime.fromisoformat
        alerts.untried = set(stored["untried"])
        for code, of, text, seen in stored["current"]:
            alerts.current[Subject(code, of)] = Alert(text, when(seen))
        for key, channel in stored["channels"].items():
            alerts.listed[key] = when(channel["listed"])
            alerts.owed[key] = {
                Subject(code, of): Change(kind, text) for code, of, kind, text in channel["owed"]
            }
        return alerts

    def as_json(self) -> dict[str, Any]:
        channels = {
            key: {
                "listed": self.listed[key].isoformat(),
                "owed": [[*subject, *change] for subject, change in owed.items()],
            }
            for key, owed in self.owed.items()
        }
        return {
            "salt": self.salt,
            "issue_time": self.issue_time,
            "current": [
                [*subject, x.text, x.seen.isoformat()] for subject, x in self.current.items()
            ],
            "channels": channels,
            "untried": sorted(self.untried),
        }

    def enlist(self, keys: Collection[str], now: datetime) -> None:
        """A new channel is owed all that is going on."""
        for key in [key for key, listed in self.listed.items() if now - listed > _REMEMBERED]:
            if key not in keys:
                del self.owed[key], self.listed[key]
        for key in keys:
            self.listed[key] = now
            if key not in self.owed:
                self.owed[key] = {
                    x: Change("began", alert.text) for x, alert in self.current.items()
                }
                self.untried.add(key)

    def strike(self, key: str, heard: Mapping[Subject, Change]) -> None:
        """Another run may have had news while the channel was hearing this."""
        self.untried.discard(key)
        self.owed[key] = {
            x: change for x, change in self.owed[key].items() if heard.get(x) != change
        }


#: No run carries this code, since there is none.
RUN_FAILED = "run-failed"

_ENDINGS: dict[str, str] = {
    Code.STORM: "No stop in strong wind is expected any more.",
    Code.RAMP: "No ramp lies ahead any more.",
    Code.POSITION: "No period ahead is far from the bid any more.",
    Code.SITE_MISSING: "It is forecast again.",
    Code.GATE_MISSED: "The next bid was made in time.",
    Code.DISK_FILLING: "The disk has room for over a week again.",
    Code.DISK_FULL: "The paths are published again.",
    RUN_FAILED: "Runs are published again.",
}
_OF_THE_FORECAST = (Code.STORM, Code.RAMP, Code.POSITION)
#: A run with these cannot see that a storm is over. An alert waits so long for one that can.
_BLINDING, _WAITS = (Code.WEATHER_MISSING, Code.FALLBACK), DAY


def note_run(alerts: Alerts, run: Forecast, missed: Mapping[date, str], now: datetime) -> None:
    """With what to say of each `missed` day. A run on older data than the last has no news."""
    if (issued := run.issue_time.isoformat()) < alerts.issue_time:
        return
    alerts.issue_time, found, bid = issued, {}, run.record.bid
    for notice in run.notices:
        if notice.code in (*_OF_THE_FORECAST, Code.DISK_FILLING, Code.DISK_FULL):
            found[Subject(notice.code, notice.site or "")] = notice.text
    found |= {Subject(Code.GATE_MISSED, str(day)): text for day, text in missed.items()}
    failures: Mapping[str, str] = run.record.failures
    found |= {Subject(Code.SITE_MISSING, name): cause for name, cause in failures.items()}
    unseen = {*failures, *(x.site for x in run.notices if x.code in _BLINDING)}

    for subject, alert in list(alerts.current.items()):
        if subject in found:
            continue
        if subject.code == Code.GATE_MISSED and bid and bid.state != BidState.KEPT:
            continue
        is_unseen = subject.of in unseen if subject.of else bool(unseen)
        if subject.code in _OF_THE_FORECAST and is_unseen and now - alert.seen < _WAITS:
            continue
        is_gone = subject.code == Code.SITE_MISSING and subject.of not in run.sites
        _end(alerts, subject, "It is no longer expected." if is_gone else _ENDINGS[subject.code])
    for subject, text in found.items():
        _hold(alerts, subject, text, now)


def note_failure(alerts: Alerts, reason: str, now: datetime) -> None:
    _hold(alerts, Subject(RUN_FAILED), f"Nothing was published. {reason}", now)


def note_missed_gate(alerts: Alerts, day: date, text: str, now: datetime) -> None:
    _hold(alerts, Subject(Code.GATE_MISSED, str(day)), text, now)


def _hold(alerts: Alerts, subject: Subject, text: str, now: datetime) -> None:
    for owed in alerts.owed.values():
        if subject not in alerts.current or subject in owed:
            owed[subject] = Change("began", text)
    alerts.current[subject] = Alert(text, now)


def _end(alerts: Alerts, subject: Subject, text: str) -> None:
    del alerts.current[subject]
    for owed in alerts.owed.values():
        unheard = owed.get(subject)
        owed[subject] = unheard._replace(kind="passed") if unheard else Change("ended", text)
