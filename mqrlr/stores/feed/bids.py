"""A feed's bids: for each delivery day, the rows of the last run before the gate.

Beside each <day>.csv, a <day>.json names that run, or records that the gate passed without one.
"""

import json
import shutil
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from pathlib import Path
from typing import Any

from mqrlr.core.forecast import Forecast
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import DAY
from mqrlr.stores.feed.folder import FeedStore
from mqrlr.stores.files import replacing, write_json
from mqrlr.stores.versions import FORMAT_VERSION, read_stored


@dataclass(frozen=True)
class Bids:
    feed: Path
    #: On the market's clock.
    grid: TimeGrid
    gate: time

    def closes(self, delivery_day: date) -> datetime:
        return self.grid.on(delivery_day - DAY, self.gate)

    def next_day(self, instant: datetime) -> date:
        return instant.astimezone(self.grid.zone).date() + DAY

    def path(self, delivery_day: date) -> Path:
        return self.feed / "bids" / f"{delivery_day}.csv"

    def keep(self, run: Forecast, *, is_live: bool) -> None:
        """Make a published run its next day's bid, if it is the last before the gate.

        A live run must also be published by then. A replay never replaces a bid made in time.
        """
        assert run.folder is not None
        day = self.next_day(run.issue_time)
        with FeedStore(self.feed).locked():
            is_open, kept = datetime.now(UTC) < self.closes(day), self._record(day)
            if run.issue_time >= self.closes(day) or (not is_open and (is_live or kept["in_time"])):
                return
            rank = [run.manifest["issue_time"], run.manifest["created_at"]]
            if rank < [kept["issue_time"], kept["created_at"]]:
                return
            for table, suffix in (("portfolio_day_ahead", "-portfolio"), ("day_ahead", "")):
                source, bid = run.folder / f"{table}.csv", self.feed / f"bids/{day}{suffix}.csv"
                if not source.exists():
                    bid.unlink(missing_ok=True)
                elif not bid.exists() or bid.read_bytes() != source.read_bytes():
                    with replacing(bid) as scratch:
                        shutil.copyfile(source, scratch)
            about = {key: run.manifest[key] for key in ("issue_time", "created_at", "status")}
            self._update(day, kept, run=f"runs/{run.folder.name}", in_time=is_open, **about)

    def newly_missed(self, now: datetime) -> date | None:
        """The next day, if its gate has passed without a bid. Each such day is told once."""
        day = self.next_day(now)
        if now < self.closes(day) or self.path(day).exists():
            return None
        with FeedStore(self.feed).locked():
            kept = self._record(day)
            self._update(day, kept, gate_missed=True)
        return None if kept["gate_missed"] else day

    def _record(self, day: date) -> dict[str, Any]:
        blank = {"issue_time": "", "created_at": "", "in_time": False, "gate_missed": False}
        try:
            return blank | read_stored(self.path(day).with_suffix(".json"))
        except (FileNotFoundError, json.JSONDecodeError, UnicodeDecodeError):
            return blank

    def _update(self, day: date, kept: dict[str, Any], **changes: object) -> None:
        if (record := {"format_version": FORMAT_VERSION} | kept | changes) != kept:
            write_json(self.path(day).with_suffix(".json"), record)
