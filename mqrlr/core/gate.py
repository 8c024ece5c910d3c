"""When a day-ahead market stops taking bids."""

from dataclasses import dataclass
from datetime import date, datetime, time

from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import DAY, MINUTE


@dataclass(frozen=True)
class Gate:
    #: On the market's clock.
    grid: TimeGrid
    time: time

    def closes(self, delivery_day: date) -> datetime:
        return self.grid.on(delivery_day - DAY, self.time)

    def delivery_day(self, instant: datetime) -> date:
        """The day that a run issued at `instant` is for, even if its gate has closed."""
        return instant.astimezone(self.grid.zone).date() + DAY

    def last_issue(self, delivery_day: date) -> int:
        """The last issue time whose run can be the bid."""
        return self.grid.index(self.closes(delivery_day) - MINUTE)
