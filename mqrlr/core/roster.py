"""The sites that a feed knows. One that it has published is expected until it is retired."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from mqrlr.core.coordinates import Coordinates
from mqrlr.core.plant import Plant, WindFarm


@dataclass(frozen=True)
class Member:
    """A site as its newest run saw it: enough to stand in for it while its data is absent."""

    capacity: float
    #: The issue times of its first run and of its newest.
    first: datetime
    last: datetime
    #: Its power in MW at evenly spaced levels from 0 to 1; empty if it has had no readings.
    usual: tuple[float, ...] = ()
    group: str | None = None
    coordinates: Coordinates | None = None
    #: The issue time from which it is no longer expected.
    retired: datetime | None = None
    plant: Plant = field(default_factory=WindFarm)
    account: str | None = None

    def is_retired_at(self, time: datetime) -> bool:
        return self.retired is not None and self.retired <= time


@dataclass(frozen=True)
class Roster:
    members: Mapping[str, Member] = field(default_factory=dict)
    #: For each setting that reaches sites without naming them, the sites that it reached.
    bindings: Mapping[str, list[str]] = field(default_factory=dict)
    #: Whether the feed has published. It then goes on through faults that stop a first run.
    is_running: bool = False

    def expected_at(self, time: datetime) -> list[str]:
        """A replay expects no site that came later."""
        return [
            name
            for name, member in self.members.items()
            if member.first <= time and not member.is_retired_at(time)
        ]

    def merge(self, other: "Roster") -> "Roster":
        """With what `other` knows, except of sites whose entries here are newer."""
        newer = {
            name: member
            for name, member in other.members.items()
            if name not in self.members or member.last >= self.members[name].last
        }
        return Roster(
            {**self.members, **newer},
            {**self.bindings, **other.bindings},
            self.is_running or other.is_running,
        )
