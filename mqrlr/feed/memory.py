"""What a run has besides its inputs: tunings, models, the feed's sites, and its earlier runs.

It saves time, and stands in when something fails. Unless a model is pinned, it decides no number
of a forecast that is `ok`.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any, NamedTuple

from mqrlr.core.availability import Outages
from mqrlr.core.errors import InputError
from mqrlr.core.forecast import Forecast
from mqrlr.core.roster import Member, Roster
from mqrlr.data.dataset import ReadContext
from mqrlr.feed.book.bids import BidRecord
from mqrlr.feed.book.outages import outages_in
from mqrlr.feed.book.store import BOOK
from mqrlr.feed.held_down import booked_stops
from mqrlr.feed.model_files import TrainedFleet
from mqrlr.feed.model_store import FeedCalibrations, FeedModels, FeedTunings
from mqrlr.feed.opening import has_begun, read_feed, reading, writing
from mqrlr.feed.roster import roster_in
from mqrlr.market.periods import Periods

_ALWAYS = datetime.min.replace(tzinfo=UTC)


class Stores(NamedTuple):
    tunings: FeedTunings
    models: FeedModels
    calibrations: FeedCalibrations


class FeedMemory:
    """In a feed's folder or, without one, in this process for as long as it is kept.

    Opening a feed mends its files, and brings it up to today's format.
    """

    def __init__(
        self,
        feed: Path | None = None,
        given: TrainedFleet | None = None,
        *,
        is_replay: bool = False,
    ) -> None:
        self.feed, self.roster, is_live = feed, Roster(), False
        self.stops: Mapping[str, list[Periods]] = {}
        self._outages: Mapping[str, Outages] = {}
        #: The models to predict from, if runs are not to train their own.
        self.given = given
        if feed and (has_begun(feed) or (feed / BOOK).exists()):
            with writing(feed) as book:
                self.roster, self.stops, is_live = roster_in(book), booked_stops(book), book.is_live
                self._outages = outages_in(book)
        self._expect_given()
        is_written = feed is not None and not (is_replay and is_live)
        folder = feed and feed.absolute()  # A worker may have started in another.
        self.tunings, self.models = FeedTunings(folder), FeedModels(folder, is_written)
        self.calibrations = FeedCalibrations(folder if is_written else None)
        self.stores = Stores(self.tunings, self.models, self.calibrations)
        #: By site, the models in force that reading has found, for the run that follows it.
        self.ready: dict[str, Any] = {}
        #: Whether a fleet's models are taken on trust, until one of them is found damaged.
        self.trusts_models = True
        self._by_folder: dict[str, Forecast] = {}
        self._by_site: dict[str, Forecast] = {}

    def context(self, now: datetime) -> ReadContext:
        return ReadContext(now, self.roster, self._outages)

    def remember(self, run: Forecast, news: Roster) -> None:
        """For a replay, which publishes nothing."""
        self.roster = self.roster.merge(news)
        if run.bid is not None:
            self._by_site |= dict.fromkeys(run.sites, run)

    def last_runs(self, sites: Collection[str], day: date) -> dict[str, Forecast]:
        """For each of those that has one, the run whose forecast of it is in the day's bid."""
        found = {
            name: run
            for name, run in self._by_site.items()
            if name in sites and run.record.bid and run.record.bid.delivery_day == day
        }
        if self.feed and sites:
            with reading(self.feed) as book:
                sources = BidRecord.of(book, day).sites
            for name in (name for name in sites if name in sources):
                if (run := self._run(sources[name].run)) and name in run.sites:
                    found[name] = run
        return found

    def _run(self, path: str | None) -> Forecast | None:
        if self.feed and path and path not in self._by_folder:
            with suppress(InputError):
                if (run := read_feed(self.feed / "runs" / Path(path).name)).record.has_paths:
                    self._by_folder[path] = run
        return self._by_folder.get(path or "")

    def _expect_given(self) -> None:
        """A site that a model is given for is expected, too."""
        trained = {
            name: Member(model.capacity, _ALWAYS, model.grid.time(model.trained_at))
            for name, model in (self.given.models.items() if self.given else ())
            if name not in self.roster.members
        }
        self.roster = self.roster.merge(Roster(trained))
