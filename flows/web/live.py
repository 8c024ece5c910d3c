"""What the live page shows, as pieces of HTML. Its script only puts them in place."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cache, lru_cache
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import HTTPException, Query
from jinja2 import Environment, FileSystemLoader

from mqrlr.core.notices import Code
from mqrlr.core.subjects import Kind, Subject, one_site
from mqrlr.core.time_options import DAY, HOUR, find_zone
from mqrlr.core.version import __version__
from mqrlr.io.open_meteo import CREDIT
from mqrlr.reports.pages import TEMPLATES, environment
from mqrlr.reports.panels import Section
from mqrlr.reports.run_causes import changes_section
from mqrlr.reports.run_notices import notice_kinds
from mqrlr.reports.run_sections import (
    firm_section,
    forecast_section,
    money_section,
    position_sections,
)
from mqrlr.reports.run_tables import trade_line
from mqrlr.reports.run_view import RunView, title_of
from mqrlr.reports.wording import (
    amount,
    local_day,
    local_time,
    localise,
    roughly,
    titles_of,
    zone_in,
)
from mqrlr.storage.fingerprint import fingerprint

from .bids import PublishedBids
from .books import newest_money, statements
from .health import STATES, Health
from .live_bid import BidOf, bid_address, csv_address, delivery_section
from .live_record import last_week, months_of
from .months import version_of_scores
from .published import PublishedRuns, Run

_SITES_LISTED, _DAYS_LISTED, _NOTES_LISTED, _STATEMENTS_LISTED = 100, 31, 50, 3
_ZoneName = Annotated[str | None, Query(max_length=64)]


@dataclass(frozen=True)
class Asked:
    site: str | None = None
    group: str | None = None
    technology: str | None = None
    #: Of the bid, if not the next.
    day: date | None = None
    zone: _ZoneName = None
    #: The browser's zone, which serves where the feed has none.
    viewer: _ZoneName = None
    #: What the sites in the list have in their names.
    find: str = ""
    #: The version of the figures that the page has already.
    have: str = ""

    @property
    def subject(self) -> tuple[Kind, str] | None:
        names: dict[Kind, str | None] = {
            "site": self.site,
            "group": self.group,
            "technology": self.technology,
        }
        return next(((kind, name) for kind, name in names.items() if name is not None), None)

    def address(self, subject: Subject, **more: object) -> str:
        chosen = {} if subject.kind == "portfolio" else {subject.kind: subject.name}
        kept = {name: x for name, x in {"day": self.day, "zone": self.zone}.items() if x}
        query: dict[str, Any] = chosen | kept | more
        return f"./?{urlencode(query)}" if query else "./"


def live_page(
    runs: PublishedRuns, asked: Asked, now: datetime, stale_after: timedelta
) -> dict[str, Any]:
    """Figures are sent only when they have changed, and all that hangs on the clock each time."""
    run = runs.find("latest")
    subject = run.subject(*asked.subject) if asked.subject else run.whole
    is_known = subject is not None
    subject = subject or Subject(*(asked.subject or ("site", "")), ())
    viewer = _zone(asked.viewer)
    zone = _zone(asked.zone) or zone_in(run.record.settings, viewer or UTC)
    bids = PublishedBids(runs.feed, run, now)
    health = Health(run, bids, now, stale_after)
    # All of a bid, though a site of it may have been retired since.
    bidder = (
        replace(subject, kind="portfolio") if subject == run.whole and not asked.site else subject
    )
    bid = BidOf(bidder, bids.of(day), bids, zone) if (day := _day(asked, bids)) else None
    status, title = (
        health.of(subject),
        title_of(subject, run.record) if is_known else subject.name,
    )
    parts = {"gate": "", "days": "", "bid": ""}
    money = newest_money(runs.feed)
    records = version_of_scores(runs.feed), money and money[0]
    version = fingerprint([run.name, bid and repr(bid.bid.outline), records, str(zone)])
    if bid and is_known:
        try:
            parts |= _of_the_bid(bid, asked, with_figures=version != asked.have)
        except HTTPException as error:
            parts["gate"] = _html("trouble", error.detail)
            status = min(status, "degraded", key=STATES.index)
    if version == asked.have:
        del parts["bid"]
    else:
        parts["figures"] = _figures(runs, run, subject, zone, records)
    others, is_missed = [run.whole, *run.record.parts], health.of_the_feed == "gate missed"
    parts["head"] = _html(
        "head",
        title=title,
        status=status,
        about=_about(run, subject, now, zone, viewer),
        alarms=[*_mistakes(asked, bids, is_known=is_known), *health.alarms(zone)],
        notices=notice_kinds(run.record, subject, zone, Code.GATE_MISSED if is_missed else None),
        manifest=f"v1/runs/{run.name}",
        trades=_trades(run, subject),
        others=health.others_in_trouble(subject),
        simulated=run.record.simulated,
        choices=[
            (title_of(x, run.record), asked.address(x), x == subject, health.of(x))
            for x in (others if len(run.whole.sites) > 1 or others != [subject] else [])
        ],
    )
    parts["fleet"] = _fleet(run, subject, asked, health, zone)
    notes = run.record.notes
    shown = [localise(note, zone) for note in notes[:_NOTES_LISTED]]
    parts["foot"] = _html("foot", shown, len(notes), __version__, zone, CREDIT in notes)
    return {
        "run": run.name,
        "site": subject.name if subject.kind == "site" else None,
        "status": status,
        "title": title,
        "zones": {"shown": str(zone), "usual": str(zone_in(run.record.settings, viewer or UTC))},
        "now": now.timestamp(),
        "version": version,
        "parts": parts,
    }


def _mistakes(asked: Asked, bids: PublishedBids, *, is_known: bool) -> Iterator[str]:
    """In the page's address."""
    if not is_known:
        yield "The newest run has none of this name."
    if asked.zone and not _zone(asked.zone):
        yield f"There is no zone {asked.zone!r}. Choose one from the list."
    if asked.day and asked.day not in bids.days():
        yield f"The feed has no bid for {asked.day}."


def _trades(run: Run, subject: Subject) -> str:
    """Trades are an account's, so only the page of all sites or of an account has them."""
    rows = run.frame("position")
    if "trade_mw" not in rows:
        return ""
    rows = rows if subject == run.whole else rows[rows["account"] == subject.name]
    return trade_line(rows, run.record.grid) if rows["trade_mw"].any() else ""


def _day(asked: Asked, bids: PublishedBids) -> date | None:
    """A feed that stopped long ago shows the last bid that it was making."""
    if bids.gate is None:
        return None
    if asked.day in bids.days():
        return asked.day
    is_running = bids.now - bids.run.issue_time < 2 * DAY
    return bids.gate.delivery_day(bids.now if is_running else bids.run.issue_time)


def _of_the_bid(bid: BidOf, asked: Asked, *, with_figures: bool) -> dict[str, str]:
    bids, subject = bid.bids, bid.subject
    assert bids.gate is not None
    listed = bids.of_days(bids.days()[:_DAYS_LISTED])
    links = {x.day: (asked.address(subject, day=x.day), bid_address(x, subject)) for x in listed}
    coming = bids.gate.delivery_day(bids.now)
    names = {coming: "tomorrow", coming - DAY: "today"}
    beside = [
        (names[x.day], replace(bid, bid=x).state, links[x.day][0])
        for x in listed
        if x.day in names and x.day != bid.bid.day
    ]
    day = local_day(bid.bid.day, year=bid.bid.day not in names)
    title = f"Bid for {names[bid.bid.day]}, {day}" if bid.bid.day in names else f"Bid for {day}"
    return {
        "gate": _html("gate", title, bid.state, bid.words(), list(bid.tiles()), beside),
        "bid": _html("sections", [bid.section()]) if with_figures else "",
        "days": _html("days", [(local_day(x.day, year=True), x, *links[x.day]) for x in listed]),
    }


@lru_cache(maxsize=16)
def _figures(runs: PublishedRuns, run: Run, subject: Subject, zone: tzinfo, version: object) -> str:
    view, has_gate = run.view(subject, zone), run.schedule.gate is not None
    link = (
        "position (CSV)",
        csv_address(f"v1/runs/{run.name}/{subject.table('position')}", subject),
    )
    positions = [replace(x, downloads=[link]) for x in position_sections(view)]
    if not view.sites:
        return _html("sections", positions)
    sections = [
        None if has_gate else delivery_section(view, run.name),
        *positions,
        _forecast(run, view),
        firm_section(view),
        changes_section(view),
        _money(runs.feed, run, subject),
        months_of(runs.feed, view, has_gate),
        last_week(runs, run, view),
    ]
    return _html("sections", [section for section in sections if section])


def _money(feed: Path, run: Run, subject: Subject) -> Section | None:
    newest = newest_money(feed)
    section = money_section(
        newest[1].table.to_pandas() if newest else run.frame("money"), subject, run.record
    )
    months = [str(x["month"]) for x in statements(feed)[:_STATEMENTS_LISTED]]
    links = [(f"statement of {x} (CSV)", f"v1/statements/{x}?format=csv") for x in months]
    return section and replace(section, downloads=links)


def _forecast(run: Run, view: RunView) -> Section:
    links = [
        (f"{x} (CSV)", csv_address(f"v1/runs/{run.name}/{view.subject.table(x)}", view.subject))
        for x in ("summary", "quantiles")
    ]
    return replace(forecast_section(view, "The newest forecast"), downloads=links)


def _about(run: Run, subject: Subject, now: datetime, zone: tzinfo, viewer: tzinfo | None) -> str:
    record, issued = run.record, local_time(run.issue_time, zone)
    site = record.sites.get(subject.name) if subject.kind == "site" else None
    there = run.issue_time.astimezone(viewer or zone)
    if there.utcoffset() != run.issue_time.astimezone(zone).utcoffset():
        issued += f" ({there:%H:%M} where you are)"
    model, age = site.model if site else record.model, (site or record.oldest_model).model_age_hours
    trained = f", trained on data up to {roughly(age * HOUR)} before" if age > 0 else ""
    return f"Issued {issued}, {roughly(now - run.issue_time)} ago, by {model}{trained}."


def _fleet(run: Run, subject: Subject, asked: Asked, health: Health, zone: tzinfo) -> str:
    """The troubled sites come first."""
    if len(run.whole.sites) < 2:
        return ""
    names = subject.sites if subject.kind != "site" and subject.sites else run.whole.sites
    states = {x: health.of_site(x) for x in names if asked.find.casefold() in x.casefold()}
    found = sorted(states, key=lambda name: (STATES.index(states[name][0]), not states[name][1]))
    rows = []
    for name, title in titles_of(found[:_SITES_LISTED]).items():
        (state, cause), site = states[name], run.record.sites.get(name)
        powers = [site.last_power_mw, site.capacity_mw] if site else [None, None]
        numbers = [amount(x, site.capacity_mw) if site and x is not None else "" for x in powers]
        rows.append((title, asked.address(one_site(name)), state, localise(cause, zone), numbers))
    return _html("fleet", rows, len(found) - len(rows))


def _zone(name: str | None) -> tzinfo | None:
    with suppress(ValueError):
        return find_zone(name) if name else None
    return None


def _html(macro: str, *content: object, **named: object) -> str:
    return str(getattr(_templates().get_template("live.html").module, macro)(*content, **named))


@cache
def _templates() -> Environment:
    folders = [Path(__file__).with_name("templates"), TEMPLATES]
    return environment().overlay(loader=FileSystemLoader(folders))
