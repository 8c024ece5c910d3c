"""Trouble as data. A run's status and its reason follow from its notices."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Self


class Severity(StrEnum):
    #: Worth knowing. The run stays `ok`.
    INFO = auto()
    #: Numbers are published, and rest on less than they should.
    WARNING = auto()
    #: Something that was expected is not published.
    ERROR = auto()


class Code(StrEnum):
    """docs/notices.md gives the meaning and the remedy of each."""

    INPUT_NOTE = "input-note"
    FILE_MISSING = "file-missing"
    DATA_LATE = "data-late"
    FUTURE_READINGS = "future-readings"
    UNIT_CHANGE = "unit-change"
    OVER_CAPACITY = "over-capacity"
    SERIES_CONSTANT = "series-constant"
    COLUMN_MISSING = "column-missing"
    WEATHER_MISSING = "weather-missing"
    WEATHER_STALE = "weather-stale"
    WEATHER_SET_ASIDE = "weather-set-aside"
    WEATHER_SHIFTED = "weather-shifted"
    WEATHER_FAR = "weather-far"
    WEATHER_UNUSED = "weather-unused"
    WEATHER_WEAK = "weather-weak"
    LOOKS_LIKE_SOLAR = "looks-like-solar"
    SUN_DISAGREES = "sun-disagrees"
    GENERIC_CURVE = "generic-curve"
    OUTAGE_CONTRADICTED = "outage-contradicted"
    DERATING = "derating"
    STORM = "storm"
    SNOW = "snow"
    STANDSTILL = "standstill"
    BEYOND_TRAINING = "beyond-training"
    PRETRAINED_MISSING = "pretrained-missing"
    TRAINING_FAILED = "training-failed"
    TRAINING_REJECTED = "training-rejected"
    MODEL_PINNED = "model-pinned"
    PIN_UNUSED = "pin-unused"
    MODEL_FAILED = "model-failed"
    MODEL_DAMAGED = "model-damaged"
    MODEL_OVERDUE = "model-overdue"
    MODEL_SAW_FUTURE = "model-saw-future"
    MODEL_SHORTFALL = "model-shortfall"
    MODEL_NOTE = "model-note"
    FALLBACK = "fallback"
    CHECK_FAILED = "check-failed"
    CALIBRATION_LOST = "calibration-lost"
    SITE_MISSING = "site-missing"
    SITE_FAILED = "site-failed"
    SITE_RETIRED = "site-retired"
    SITE_UNKNOWN = "site-unknown"
    SITE_ORDER = "site-order"
    BID_CARRIED = "bid-carried"
    BID_FALLBACK = "bid-fallback"
    BID_LACKING = "bid-lacking"
    VENDOR_MISSING = "vendor-missing"
    VENDOR_SET_ASIDE = "vendor-set-aside"
    VENDOR_SHIFTED = "vendor-shifted"
    VENDOR_UNUSED = "vendor-unused"
    GATE_CLOSED = "gate-closed"
    GATE_MISSED = "gate-missed"
    PRICES_MISSING = "prices-missing"
    PRICES_STALE = "prices-stale"
    SCHEDULE_FAILED = "schedule-failed"
    SETTLEMENT_FAILED = "settlement-failed"
    TRADES_FAILED = "trades-failed"
    TRADE_MISSING = "trade-missing"
    UNSETTLED = "unsettled"
    REHEARSAL = "rehearsal"
    FILE_RESTORED = "file-restored"
    DISK_FILLING = "disk-filling"
    DISK_FULL = "disk-full"
    SITE_RENAMED = "site-renamed"
    ACCOUNT_MISSING = "account-missing"
    RAMP = "ramp"
    POSITION = "position"
    NOTIFY_FAILED = "notify-failed"
    NOTIFY_BEHIND = "notify-behind"
    UNSPECIFIED = "unspecified"


@dataclass(frozen=True)
class Notice:
    """Something that a run has to tell.

    Attributes
    ----------
    code
        For programs. Later releases add codes, and change none.
    severity
        "info", "warning" or "error". Any but "info" makes the run `degraded`.
    site
        None if it concerns the whole run.
    text
        For people. Its words may change.
    """

    code: str
    severity: str
    site: str | None
    text: str

    @classmethod
    def info(cls, code: Code, text: str, site: str | None = None) -> Self:
        return cls(code.value, Severity.INFO.value, site, text)

    @classmethod
    def warning(cls, code: Code, text: str, site: str | None = None) -> Self:
        return cls(code.value, Severity.WARNING.value, site, text)

    @classmethod
    def error(cls, code: Code, text: str, site: str | None = None) -> Self:
        return cls(code.value, Severity.ERROR.value, site, text)

    @property
    def degrades(self) -> bool:
        return self.severity != Severity.INFO

    @property
    def line(self) -> str:
        return self.text if self.site is None else f"{self.site}: {self.text}"

    def about(self, site: str) -> Self:
        return type(self)(self.code, self.severity, site, self.text)


def status_of(notices: Iterable[Notice]) -> str:
    return "degraded" if any(notice.degrades for notice in notices) else "ok"


def in_words(notices: Iterable[Notice]) -> str | None:
    """The texts of those that degrade a run; None if none does."""
    return " ".join(notice.text for notice in notices if notice.degrades) or None


def reason_of(notices: Iterable[Notice]) -> str | None:
    """`in_words`, site by site."""
    by_site = defaultdict(list)
    for notice in notices:
        if notice.degrades:
            by_site[notice.site].append(notice)
    parts = []
    for site, found in by_site.items():
        if site is None:
            parts.append(f"{in_words(found)}")
        elif any(notice.severity == Severity.ERROR for notice in found):
            parts.append(f"{site} is left out: {in_words(found)}")
        else:
            parts.append(f"{site}: {in_words(found)}")
    return " ".join(parts) or None
