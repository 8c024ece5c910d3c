"""A run's page."""

from dataclasses import replace
from datetime import date
from importlib.metadata import version
from pathlib import Path

from mqrlr.core.forecast import Forecast
from mqrlr.core.record import BidState
from mqrlr.core.subjects import Subject, one_site
from mqrlr.reports.pages import plotly_js, render
from mqrlr.reports.panels import Section
from mqrlr.reports.run_causes import changes_section
from mqrlr.reports.run_figures import bid_panel
from mqrlr.reports.run_notices import notice_kinds
from mqrlr.reports.run_sections import (
    firm_section,
    forecast_section,
    money_section,
    position_sections,
)
from mqrlr.reports.run_tables import (
    bid_line,
    delivery_line,
    model_and_age,
    summary_table,
    verification_table,
)
from mqrlr.reports.run_view import RunView, title_of, total_in
from mqrlr.reports.wording import local_day, local_time, localise, zone_in
from mqrlr.storage.files import write_bytes

_SITES_DRAWN = 12
_OFFERS = (BidState.OFFERED, BidState.KEPT)


def _share_plotly(feed: Path) -> str:
    """Keep plotly.js once for all runs, not 5 MB in each; return its address from a run."""
    name = f"assets/plotly-py{version('plotly')}.min.js"
    if not (feed / name).exists():
        write_bytes(feed / name, plotly_js().read_bytes())
    return f"../../{name}"


def run_page(run: Forecast, feed: Path) -> str:
    record, zone = run.record, zone_in(run.record.settings)
    try:
        sections = _all_sections(run)
    except Exception as error:  # A figure is never worth a run, or its bid.
        sections = [Section("No figures", f"They could not be drawn: {error!r}")]
    return render(
        "forecast.html",
        _share_plotly(feed),
        notes=[localise(note, zone) for note in record.notes],
        zone=zone,
        record=record,
        issued=local_time(run.issue_time, zone, year=True),
        grid=run.total.grid,
        steps=len(run.total.quantiles),
        model=model_and_age(run),
        bid=bid_line(run) or delivery_line(run),
        notices=notice_kinds(record, record.whole, zone),
        sections=sections,
        undrawn=max(len(run.sites) - _SITES_DRAWN, 0),
    )


def sections_of(run: Forecast, view: RunView) -> list[Section]:
    """All that a run shows of one site or total. The forecast comes first."""
    found = [
        forecast_section(view, title_of(view.subject, run.record)),
        _offer(run, view),
        *position_sections(view),
        firm_section(view),
        changes_section(view),
        money_section(run.money, view.subject, run.record),
    ]
    return [section for section in found if section]


def _all_sections(run: Forecast) -> list[Section]:
    whole = RunView.of(run, run.record.whole)
    first, *others = sections_of(run, whole)
    sections = [replace(first, folded=[summary_table(run, whole.zone)]), *others]
    if run.is_fleet:
        totals = [part for part in run.record.parts if run.record.published(part)]
        parts = [*totals[:_SITES_DRAWN], *map(one_site, list(run.sites)[:_SITES_DRAWN])]
        sections += [_part(run, part) for part in parts]
    return [*sections, Section("How the feed has been doing", tables=[verification_table(run)])]


def _part(run: Forecast, subject: Subject) -> Section:
    return forecast_section(RunView.of(run, subject), title_of(subject, run.record))


def _offer(run: Forecast, view: RunView) -> Section | None:
    """A later run may replace it, which a page that never changes cannot know."""
    offer, bid = run.record.bid, run.bid or run
    if not run.record.is_day_ahead or (offer and offer.state not in _OFFERS):
        return None
    rows = replace(bid, sites={view.subject.name: total_in(bid, view.subject)}).day_ahead
    day = local_day(date.fromisoformat(rows["delivery_day"].iloc[0]))
    panel = bid_panel(rows, view.grid.step, view.zone, "Its periods")
    caveat = "A later run before the gate replaces it. The bid that stands is in the feed's bids/."
    return Section(f"This run's bid for {day}", caveat if offer else "", panels=[panel])
