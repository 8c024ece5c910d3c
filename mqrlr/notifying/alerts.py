""".alerts.json: the trouble that is going on in a feed, and what each channel has yet to hear."""

import secrets
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, Literal, NamedTuple, Self

from mqrlr.core.forecast import Forecast
from mqrlr.core.notices import Code, Notice
from mqrlr.core.record import BidState
from mqrlr.core.time_options import DAY

ALERTS = ".alerts.json"
#: A channel that a run by hand leaves out is remembered for this long.
_REMEMBERED = 7 * DAY
#: An alert ends below this share of its threshold, and is told again at so many times its size.
NEARLY, _WORSE = 0.7, 1.5


class AlertKey(NamedTuple):
    code: str
    #: A site, or a delivery day; empty for the whole feed.
    of: str = ""


class Alert(NamedTuple):
    text: str
    #: When it was last found to hold.
    seen: datetime
    #: How bad it was when people were last told.
    size: float = 0.0


class Finding(NamedTuple):
    text: str
    #: Its figure over its threshold. Under 1, it only keeps up an alert that has begun.
    ratio: float = 1.0
    #: How bad it is, in any unit that does not change; 0 if it has no degrees.
    size: float = 0.0


class Change(NamedTuple):
    #: One has "passed" if it began and ended before the channel could hear of it.
    kind: Literal["began", "worse", "ended", "passed"]
    text: str


@dataclass
class Alerts:
    salt: str = field(default_factory=lambda: secrets.token_hex(16))
    #: Of the newest run that it has heard of.
    issue_time: str = ""
    current: dict[AlertKey, Alert] = field(default_factory=dict)
    #: By the key of a channel, which is never its address.
    owed: dict[str, dict[AlertKey, Change]] = field(default_factory=dict)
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
        for code, of, text, seen, *size in stored["current"]:
            alerts.current[AlertKey(code, of)] = Alert(text, when(seen), *size)
        for key, channel in stored["channels"].items():
            alerts.listed[key] = when(channel["listed"])
            alerts.owed[key] = {
                AlertKey(code, of): Change(kind, text) for code, of, kind, text in channel["owed"]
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
                [*subject, x.text, x.seen.isoformat(), x.size]
                for subject, x in self.current.items()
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

    def strike(self, key: str, heard: Mapping[AlertKey, Change]) -> None:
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
    RUN_FAILED: "Runs are published again.",
}
#: These degrade a run, and are told under another code or are no news that anyone can act on.
_NO_NEWS = (
    *(Code.SITE_MISSING, Code.SITE_FAILED, Code.GATE_MISSED),
    *(Code.BID_CARRIED, Code.BID_FALLBACK, Code.BID_LACKING),
    *(Code.GENERIC_CURVE, Code.BEYOND_TRAINING, Code.WEATHER_FAR),
)
#: Readings are often a step or two late.
_LATE_HOURS = 3
_OF_THE_FORECAST = (Code.STORM, Code.RAMP, Code.POSITION)
#: A run with these cannot see that a storm is over. An alert waits so long for one that can.
_BLINDING, _WAITS = (Code.WEATHER_MISSING, Code.FALLBACK), DAY


def note_run(
    alerts: Alerts,
    run: Forecast,
    measured: Mapping[AlertKey, Finding],
    missed: Mapping[date, str],
    now: datetime,
) -> None:
    """With what to say of each `missed` day. A run on older data than the last has no news."""
    if (issued := run.issue_time.isoformat()) < alerts.issue_time:
        return
    alerts.issue_time, bid, failures = issued, run.record.bid, run.record.failures
    found = {
        AlertKey(x.code, x.site or ""): Finding(x.text) for x in run.notices if _is_news(x, run)
    }
    found |= {k: x for k, x in measured.items() if x.ratio >= 1 or k in alerts.current}
    found |= {AlertKey(Code.GATE_MISSED, str(day)): Finding(text) for day, text in missed.items()}
    found |= {AlertKey(Code.SITE_MISSING, name): Finding(cause) for name, cause in failures.items()}
    unseen = {*failures, *(x.site for x in run.notices if x.code in _BLINDING)}
    # A storm's ramps come and go with each weather run, and its own message covers them.
    stormy = {x.of for x in found if x.code == Code.STORM}
    covered = {AlertKey(Code.RAMP, name) for name in (*stormy, "")} if stormy else set()

    for subject, alert in list(alerts.current.items()):
        if subject in found or subject in covered:
            continue
        if subject.code == Code.GATE_MISSED and bid and bid.state != BidState.KEPT:
            continue
        is_unseen = subject.of in unseen if subject.of else bool(unseen)
        if subject.code in _OF_THE_FORECAST and is_unseen and now - alert.seen < _WAITS:
            continue
        is_gone = subject.code == Code.SITE_MISSING and subject.of not in run.sites
        ending = _ENDINGS.get(subject.code, "This no longer holds.")
        _end(alerts, subject, "It is no longer expected." if is_gone else ending)
    for subject in (x for x in found if x not in covered):
        _hold(alerts, subject, found[subject], now)


def _is_news(notice: Notice, run: Forecast) -> bool:
    if notice.code == Code.DATA_LATE and (site := run.record.sites.get(notice.site or "")):
        return site.data_age_hours >= _LATE_HOURS
    is_pressing = notice.code in (Code.STORM, Code.DISK_FILLING)
    return is_pressing or (notice.degrades and notice.code not in _NO_NEWS)


def note_failure(alerts: Alerts, reason: str, now: datetime) -> None:
    _hold(alerts, AlertKey(RUN_FAILED), Finding(f"Nothing was published. {reason}"), now)


def note_missed_gate(alerts: Alerts, day: date, text: str, now: datetime) -> None:
    _hold(alerts, AlertKey(Code.GATE_MISSED, str(day)), Finding(text), now)


def _hold(alerts: Alerts, subject: AlertKey, finding: Finding, now: datetime) -> None:
    before = alerts.current.get(subject)
    is_worse = before is not None and finding.size >= _WORSE * before.size > 0
    for owed in alerts.owed.values():
        if before is None or (subject in owed and owed[subject].kind != "worse"):
            owed[subject] = Change("began", finding.text)
        elif is_worse or subject in owed:
            owed[subject] = Change("worse", finding.text)
    size = before.size if before and before.size and not is_worse else finding.size
    alerts.current[subject] = Alert(finding.text, now, size)


def _end(alerts: Alerts, subject: AlertKey, text: str) -> None:
    del alerts.current[subject]
    for owed in alerts.owed.values():
        unheard = owed.get(subject)
        is_unknown = unheard is not None and unheard.kind != "worse"
        owed[subject] = (
            owed[subject]._replace(kind="passed") if is_unknown else Change("ended", text)
        )
