"""All that is recorded of a run besides its tables. manifest.json is its JSON."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from enum import StrEnum, auto
from functools import cached_property
from typing import Any, Literal, Self

from pydantic import TypeAdapter

from mqrlr.core.groups import Group
from mqrlr.core.notices import Code, Notice, reason_of, status_of
from mqrlr.core.subjects import Subject, one_site
from mqrlr.core.text.names import PORTFOLIO
from mqrlr.core.time_options import Instant
from mqrlr.core.trading_day import Gate, MarketGrid
from mqrlr.core.version import FORMAT_VERSION

Hours = int | float


class BidState(StrEnum):
    """What became of a bid. A run has one of the first six, and a day one of the last five."""

    #: There is no feed to keep it in, or a live feed keeps no replay's.
    OFFERED = auto()
    #: A run that knows more has made the bid.
    SUPERSEDED = auto()
    #: The gate had closed, and the day's bid stays as it is.
    CLOSED = auto()
    #: Filed after the gate. Only a rehearsal takes it as sold.
    LATE = auto()
    KEPT = auto()
    #: The gate has closed without a bid.
    MISSED = auto()
    #: The next run may still replace the day's bid.
    OPEN = auto()
    #: Kept, but a site's rows are a stand-in.
    CARRIED = auto()
    #: Kept, but a site has no rows in it.
    INCOMPLETE = auto()


@dataclass(frozen=True)
class RowSource:
    """Where a site's rows in a bid are from."""

    source: Literal["forecast", "carried", "fallback"]
    run: str | None = None
    issue_time: Instant | None = None
    #: Of a fallback.
    model: str | None = None


@dataclass(frozen=True)
class Offer:
    """What a run offered for its delivery day. After the gate, it offers no energy."""

    delivery_day: date
    gate: Instant
    state: BidState
    mean_mwh: float | None = None
    bid_mwh: float | None = None
    #: The sites whose rows are not this run's own, and those that have none.
    sites: dict[str, RowSource] = field(default_factory=dict)
    lacking: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Balance:
    """One account's position on one delivery day. Below 0 is to buy."""

    delivery_day: date
    account: str
    #: All that is sold, trades included.
    bid_mwh: float
    metered_difference_mwh: float
    to_sell_mwh: float
    to_sell_low_mwh: float
    to_sell_high_mwh: float
    #: The sites that are taken to deliver what was sold, and those that will deliver nothing.
    not_forecast: list[str]
    retired: list[str]


@dataclass(frozen=True)
class SiteRecord:
    status: str
    reason: str | None
    data_age_hours: Hours
    model: str
    parameters: dict[str, Any]
    tuned_at: Instant
    tuning_was_stored: bool
    plant: dict[str, Any]
    capacity_mw: float
    last_power_mw: float | None
    trained_at: Instant
    model_age_hours: Hours


@dataclass(frozen=True)
class GroupRecord:
    sites: tuple[str, ...]
    connection_limit: float | None


@dataclass(frozen=True, eq=False)
class Provenance:
    """What a run and a comparison both record: enough to audit it, and to repeat it."""

    created_at: Instant
    simulated: bool
    #: The options, as JSON and without their secrets.
    settings: dict[str, Any]
    step: str
    seed: int
    input_hash: str
    input: dict[str, Any]
    versions: dict[str, str]
    timings: dict[str, float]
    counts: dict[str, int]
    #: What was left out, and why.
    failures: dict[str, str]

    def as_json(self) -> dict[str, Any]:
        fields = _ADAPTERS[type(self)].dump_python(self, mode="json")
        return {"format_version": FORMAT_VERSION, **fields}


@dataclass(frozen=True, eq=False)
class RunRecord(Provenance):
    issue_time: Instant
    hours_behind_clock: int
    sites: dict[str, SiteRecord]
    groups: dict[str, GroupRecord]
    #: The sites of each, if there are several.
    technologies: dict[str, list[str]]
    #: The sites of each.
    accounts: dict[str, tuple[str, ...]]
    #: False for a replay, and for a run on old data in a feed that has never been live.
    live: bool
    #: Whether its feed has never had a live run, so that nothing was really sold.
    rehearsal: bool = False
    notices: tuple[Notice, ...] = ()
    bid: Offer | None = None
    position: tuple[Balance, ...] = ()
    #: Why its change since earlier runs is not split by cause.
    unexplained: str | None = None

    @classmethod
    def of_json(cls, stored: dict[str, Any]) -> "RunRecord":
        record: RunRecord = _ADAPTERS[cls].validate_python(stored)
        return record

    def as_json(self) -> dict[str, Any]:
        stored = super().as_json()
        for optional in ("bid", "position", "unexplained"):
            if not stored[optional]:
                del stored[optional]
        return stored | {
            "status": self.status,
            "reason": self.reason,
            "data_age_hours": self.data_age_hours,
            "trained_at": self.oldest_model.trained_at.isoformat(),
            "model_age_hours": self.oldest_model.model_age_hours,
        }

    def with_notices(self, notices: Iterable[Notice]) -> Self:
        return replace(self, notices=tuple(dict.fromkeys([*self.notices, *notices])))

    @property
    def status(self) -> str:
        return status_of(self.notices)

    @property
    def reason(self) -> str | None:
        return reason_of(self.notices)

    @property
    def data_age_hours(self) -> Hours:
        return max(site.data_age_hours for site in self.sites.values())

    @cached_property
    def oldest_model(self) -> SiteRecord:
        return max(self.sites.values(), key=lambda site: site.model_age_hours)

    @property
    def model(self) -> str:
        return str(self.settings["model"])

    @property
    def notes(self) -> list[str]:
        """How the data was read, and every notice that degrades nothing."""
        return list(self.input["notes"])

    @property
    def has_paths(self) -> bool:
        """Whether scenarios.parquet is published."""
        return all(notice.code != Code.DISK_FULL for notice in self.notices)

    @property
    def is_day_ahead(self) -> bool:
        return bool(self.settings["day_ahead"])

    @cached_property
    def grid(self) -> MarketGrid:
        return MarketGrid.of(self.step, self.settings["day_ahead"], self.settings["day_start"])

    @property
    def gate(self) -> Gate | None:
        closes = self.settings["gate"]
        return Gate(self.grid, datetime.strptime(closes, "%H:%M").time()) if closes else None

    @property
    def limits(self) -> list[Group]:
        """The groups, and then all sites together."""
        groups = [Group(name, x.sites, x.connection_limit) for name, x in self.groups.items()]
        return [*groups, Group(PORTFOLIO, self.whole.sites, self.settings["connection_limit"])]

    @cached_property
    def whole(self) -> Subject:
        """A lone site is its own total, unless a retired one's sales are still to be delivered."""
        sites = (*self.sites, *self.failures)
        is_lone = len(sites) == 1 and not any(balance.retired for balance in self.position)
        return one_site(sites[0]) if is_lone else Subject("portfolio", PORTFOLIO, sites)

    @cached_property
    def parts(self) -> list[Subject]:
        return [
            *(Subject("group", name, group.sites) for name, group in self.groups.items()),
            *(Subject("technology", name, tuple(x)) for name, x in self.technologies.items()),
        ]

    def published(self, subject: Subject) -> list[str]:
        return [name for name in subject.sites if name in self.sites]


_ADAPTERS: dict[type, TypeAdapter[Any]] = {x: TypeAdapter(x) for x in (Provenance, RunRecord)}
