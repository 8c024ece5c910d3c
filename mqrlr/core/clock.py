"""The wall clock. A job reads it once, as it starts, and hands `now` to all that it calls."""

import time
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta


@dataclass(frozen=True)
class Clock:
    now: datetime = field(default_factory=lambda: datetime.now(UTC))
    _started: float = field(default_factory=time.monotonic)

    def later(self) -> datetime:
        """`now` plus the time taken since. A gate can close while a run works."""
        return self.now + timedelta(seconds=time.monotonic() - self._started)
