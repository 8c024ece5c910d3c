"""Whether all is well now, by the server's clock and the feed's step. Only that is green."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from functools import cached_property, lru_cache

from mqrlr.core.notices import Notice, in_words
from mqrlr.core.record import BidState
from mqrlr.core.subjects import Subject
from mqrlr.core.text.names import spell_count
from mqrlr.core.time_options import MINUTE
from mqrlr.feed.book.scores import MISCALIBRATED
from mqrlr.feed.messages import Failure, failure_of
from mqrlr.reports.wording import local_day, local_time, localise, roughly

from .bids import DayBid, PublishedBids
from .published import Run

#: From the worst. Each but the last keeps a badge from being green.
STATES = ("left out", "failing", "stale", "late", "gate missed", "degraded", "miscalibrated", "ok")

#: A run is scheduled up to this far into its step.
_INTO_THE_STEP = 5 * MINUTE


@dataclass(frozen=True)
class Health:
    run: Run
    bids: PublishedBids
    now: datetime
    stale_after: timedelta

    @cached_property
    def of_the_feed(self) -> str:
        """What holds for every site."""
        if self._failure:
            return "failing"
        if self._age > self.stale_after:
            return "stale"
        if self._runs_missed:
            return "late"
        if self._next_bid and self._next_bid.state == BidState.MISSED:
            return "gate missed"
        return "degraded" if None in _troubles(self.run) else "ok"

    def alarms(self, zone: tzinfo) -> Iterator[str]:
        """What the run itself cannot know."""
        if failure := self._failure:
            since, reason = local_time(failure.since, zone), localise(failure.reason, zone)
            yield f"Runs have failed since {since}. The last one said: {reason}"
        if self._age > self.stale_after or self._runs_missed:
            missed = f": it has missed {spell_count(self._runs_missed, 'run')}" * bool(
                self._runs_missed
            )
            yield (
                f"This forecast is {roughly(self._age)} old. The feed has published no newer "
                f"one{missed}."
            )
        if (bid := self._next_bid) and bid.gate and not bid.record.rehearsal:
            day, gate = local_day(bid.day), local_time(bid.gate, zone)
            if bid.state == BidState.MISSED:
                yield f"There is no bid for {day}, and its gate closed on {gate}."
            elif bid.run is None and (failure or self._runs_missed):
                yield f"There is no bid for {day} yet, and its gate closes on {gate}."

    def of_site(self, name: str) -> tuple[str, str]:
        """Its state, and its own cause."""
        state, cause = _troubles(self.run).get(name, ("ok", ""))
        return min(state, self.of_the_feed, key=STATES.index), cause

    def of(self, subject: Subject) -> str:
        """A total that lacks some of its sites is degraded."""
        record, troubles = self.run.record, _troubles(self.run)
        if not record.published(subject):
            return "left out"
        states = {troubles[name][0] for name in (*subject.sites, subject.name) if name in troubles}
        if "left out" in states or (subject.kind == "portfolio" and record.status != "ok"):
            states = states - {"left out"} | {"degraded"}
        return min([self.of_the_feed, *states], key=STATES.index)

    def others_in_trouble(self, subject: Subject) -> int:
        return len(_troubles(self.run).keys() - {None, *subject.sites})

    @cached_property
    def _failure(self) -> Failure | None:
        return failure_of(self.bids.feed)

    @cached_property
    def _next_bid(self) -> DayBid | None:
        gate = self.bids.gate
        return self.bids.of(gate.delivery_day(self.now)) if gate else None

    @property
    def _age(self) -> timedelta:
        return self.now - self.run.issue_time

    @property
    def _runs_missed(self) -> int:
        """The whole steps that have passed without their run."""
        schedule, step = self.run.schedule, self.run.record.grid.step
        behind = schedule.latency if schedule.clock == "data" else timedelta(0)
        return max((self._age - behind - _INTO_THE_STEP) // step - 1, 0)


@lru_cache(maxsize=4)
def _troubles(run: Run) -> dict[str | None, tuple[str, str]]:
    """The state and the cause of each site that is not ok. None stands for the whole run."""
    record, by_site = run.record, defaultdict[str | None, list[Notice]](list)
    for notice in record.notices:
        by_site[notice.site].append(notice)
    scores = run.frame("verification")
    lost = list(scores["site"][scores["calibrated"].eq(False)]) if len(scores) else []
    found: dict[str | None, tuple[str, str]] = dict.fromkeys(lost, ("miscalibrated", MISCALIBRATED))
    found |= {name: ("degraded", why) for name, x in by_site.items() if (why := in_words(x))}
    for name, why in record.failures.items():
        found[name] = "left out", in_words(by_site[name]) or why
    return found
