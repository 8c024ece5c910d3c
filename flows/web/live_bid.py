"""The live page's subject: a delivery day's bid."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import cached_property
from urllib.parse import urlencode

import numpy as np
import pandas as pd
from fastapi import HTTPException

from mqrlr.core.record import BidState
from mqrlr.core.subjects import STEMS, Subject
from mqrlr.feed.tables import level_columns
from mqrlr.reports.panels import Section, Tile
from mqrlr.reports.run_figures import bid_panel
from mqrlr.reports.run_view import RunView
from mqrlr.reports.text_table import TextTable
from mqrlr.reports.wording import amount, local_time, roughly, some_of
from mqrlr.scoring.quantile_scores import central_interval

from .bids import DayBid, PublishedBids


def csv_address(path: str, subject: Subject) -> str:
    chosen = {} if subject.kind == "portfolio" else {subject.kind: subject.name}
    return f"{path}?{urlencode(chosen | {'format': 'csv'})}"


def bid_address(bid: DayBid, subject: Subject) -> str:
    total = f"/{STEMS[subject.kind]}" if subject.kind in STEMS else ""
    return csv_address(f"v1/bids/{bid.day}{total}", subject)


@dataclass(frozen=True)
class BidOf:
    """One site's or total's part in a day's bid."""

    subject: Subject
    bid: DayBid
    bids: PublishedBids
    zone: tzinfo

    @cached_property
    def periods(self) -> pd.DataFrame:
        """Empty if it is not in the bid."""
        try:
            _, table = self.bids.rows(self.bid.day, self.subject.kind)
            name = None if self.subject.kind == "portfolio" else self.subject.name
            rows: pd.DataFrame = table.rows(name, "The bid").to_pandas()
        except HTTPException as error:
            if error.status_code != 404:
                raise
            return pd.DataFrame()
        return rows.dropna(axis=1, how="all")

    @property
    def state(self) -> BidState:
        """A site whose rows are the run's own is not carried for another's sake."""
        if self.bid.state not in (BidState.KEPT, BidState.CARRIED, BidState.INCOMPLETE):
            return self.bid.state
        if self.periods.empty or {*self.bid.record.lacking} & {*self.subject.sites}:
            return BidState.INCOMPLETE
        return BidState.CARRIED if any(self._stand_ins()) else BidState.KEPT

    def words(self) -> str:
        record, gate = self.bid.record, self.bid.gate
        if record.issue_time is None:
            if self.bid.is_open:
                return "There is no bid yet. The next run makes one."
            return "There is no bid: no run was published before the gate closed."
        issued = record.issue_time
        run = f"{'degraded ' if record.status == 'degraded' else ''}run of {self._time(issued)}"
        if self.bid.is_open:
            message = f"So far it is the {run}. Each run before the gate replaces it."
        elif record.in_time:
            before = f", {roughly(gate - issued)} before the gate" if gate else ""
            message = f"It is the {run}{before}. Later runs do not change it."
        elif record.rehearsal:
            message = f"This is a rehearsal, from the {run}. Nothing was sold."
        else:
            message = f"No bid was made in time. This is the {run}, which was filed after the gate."
        absent = ["It has no rows for this."] if self.periods.empty else []
        left_out = self.bids.run.record.failures.keys() & set(self.subject.sites)
        if (since := left_out - {*record.stand_ins, *record.lacking}) and not absent:
            absent = [f"Left out of the newest run, but not of the bid: {some_of(sorted(since))}."]
        return " ".join([message, *self._stand_ins(), *absent])

    def tiles(self) -> Iterator[Tile]:
        if (gate := self.bid.gate) and self.bid.is_open:
            yield Tile("To the gate", roughly(gate - self.bids.now), self._time(gate))
        elif gate:
            yield Tile("The gate closed", f"{roughly(self.bids.now - gate)} ago", self._time(gate))
        if len(rows := self.periods):
            size = _size(rows)
            yield Tile(
                "Bid", f"{amount(rows['bid_mwh'].sum(), size)} MWh", f"in {len(rows)} periods"
            )
            yield Tile("Expected", f"{amount(rows['mean_mwh'].sum(), size)} MWh", "when it was bid")

    def section(self) -> Section:
        if (rows := self.periods).empty:
            return Section("")
        day = f"v1/bids/{self.bid.day}"
        links = [("bid (CSV)", bid_address(self.bid, self.subject))]
        if self.subject.kind == "portfolio":
            links.append(("bid by site (CSV)", f"{day}?format=csv"))
        whose = "" if len(self.bids.run.whole.sites) == len(self.subject.sites) else " of all sites"
        if self.bid.record.in_time or self.bid.record.rehearsal:
            links.append((f"schedule{whose} (CSV)", f"{day}/schedule"))
        for account in self.bids.documents(self.bid.day):
            query = urlencode({"format": "xml"} | ({"account": account} if account else {}))
            links.append(
                (
                    f"schedule{f' of {account}' if account else whose} (XML)",
                    f"{day}/schedule?{query}",
                )
            )
        return _periods_section("", "", rows, self.zone, links)

    def _stand_ins(self) -> Iterator[str]:
        record, sites = self.bid.record, set(self.subject.sites)
        sources = {name: x for name, x in record.stand_ins.items() if name in sites}
        if carried := [name for name, x in sources.items() if x.source == "carried"]:
            oldest = min(filter(None, (sources[name].issue_time for name in carried)))
            yield f"Carried over, at the oldest from {self._time(oldest)}: {some_of(carried)}."
        if others := [name for name in sources if name not in carried]:
            yield f"From the weather alone, or the usual power: {some_of(others)}."
        if lacking := [name for name in record.lacking if name in sites]:
            yield f"It lacks {some_of(lacking)}."

    def _time(self, instant: datetime) -> str:
        return local_time(instant, self.zone)


def delivery_section(view: RunView, run: str) -> Section | None:
    """For a day-ahead feed without a gate."""
    if (rows := view.rows("day_ahead")).empty:
        return None
    energy = amount(rows["bid_mwh"].sum(), view.capacity)
    words = f"{energy} MWh by this run. The feed has no --gate, so it keeps no bid."
    address = csv_address(f"v1/runs/{run}/{view.subject.table('day_ahead')}", view.subject)
    title = f"Delivery on {rows['delivery_day'].iloc[0]}"
    return _periods_section(title, words, rows, view.zone, [("day ahead (CSV)", address)])


def _periods_section(
    title: str, words: str, rows: pd.DataFrame, zone: tzinfo, links: list[tuple[str, str]]
) -> Section:
    step, levels = rows["valid_time"].diff().iloc[-1], level_columns(rows.columns)
    ends = (
        [list(levels)[x] for x in central_interval(np.array([*levels.values()]))]
        if len(levels) > 1
        else []
    )
    columns = {"bid_mw": "Bid, MW", "mean_mw": "Mean", **{x: x.upper() for x in ends}}
    shown, size = list(columns), _size(rows)
    cells = [
        [
            f"{row['period']}",
            f"{row['valid_time'].astimezone(zone):%H:%M %Z}",
            *(amount(row[name], size) for name in shown),
        ]
        for row in rows.to_dict("records")
    ]
    table = TextTable(
        f"The {len(rows)} periods", ["Period", "From", *map(columns.__getitem__, shown)], cells, 2
    )
    panel = bid_panel(rows, step, zone, "")
    return Section(title, words, panels=[panel], folded=[table], downloads=links)


def _size(rows: pd.DataFrame) -> float:
    """Stands in for the capacity, which a site that is left out has none of."""
    return float(rows[[*level_columns(rows.columns), "mean_mw"]].to_numpy().max())
