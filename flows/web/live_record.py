"""The live page's account of how past forecasts did: over months, and in the last week."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd
from fastapi import HTTPException

from mqrlr.core.text.names import spell_count
from mqrlr.core.time_grid import compact
from mqrlr.core.time_options import DAY
from mqrlr.reports.panels import Panel, Section
from mqrlr.reports.run_figures import MEAN, add_readings
from mqrlr.reports.run_tables import scores_table
from mqrlr.reports.run_view import RunView, Sum, title_of
from mqrlr.reports.time_chart import POWER, TimeChart
from mqrlr.reports.track_record import months_section
from mqrlr.reports.wording import local_time

from .months import scores_by_month
from .published import PublishedRuns, Run

_RUNS_TRIED = 3


def months_of(feed: Path, view: RunView, has_gate: bool) -> Section:
    section = months_section(*scores_by_month(feed, view.subject), has_gate)
    return replace(
        section, downloads=[("scores (CSV)", "v1/scores?format=csv")] if section.tables else []
    )


def last_week(runs: PublishedRuns, run: Run, view: RunView) -> Section:
    scores = run.frame("verification")
    scores, title = scores[scores["site"].isin(view.sites)], title_of(view.subject, view.record)
    means = scores.drop(columns="site").astype(float).groupby("horizon", as_index=False).mean()
    table = scores_table(means.assign(site=title, calibrated=means["calibrated"] == 1), {})
    note = table.note or ("" if view.subject.kind == "site" else "These are means over the sites.")
    table = replace(table, header=table.header[1:], rows=[x[1:] for x in table.rows], note=note)
    earlier = _earlier_panel(runs, view)
    return Section("How recent runs did", tables=[table], panels=[earlier] if earlier else [])


def _earlier_panel(runs: PublishedRuns, view: RunView) -> Panel | None:
    """Of the run of about a day before."""
    before = [name for name in runs.names() if name < compact(view.issue_time)]
    a_day_ago = f"{compact(view.issue_time - DAY)}~"
    oldest_first = [name for name in before[::-1] if name > a_day_ago]
    for name in [*[x for x in before if x < a_day_ago][:1], *oldest_first][:_RUNS_TRIED]:
        with suppress(HTTPException):
            if panel := _against_readings(runs.find(name), view):
                return panel
    return None


def _against_readings(run: Run, view: RunView) -> Panel | None:
    """Both sides have the same sites. If its total had others, only the means can be added."""
    subject = run.subject(view.subject.kind, view.subject.name)
    if subject is None or view.readings.whole.empty:
        return None
    then, readings = run.view(subject, view.zone), view.rows("readings")
    if not (common := sorted({*then.sites} & {*view.sites})) or then.grid.step != view.grid.step:
        return None
    first = max(then.issue_time, view.readings.whole.index[0])
    if first > (last := min(then.summary.index[-1], view.readings.whole.index[-1])):
        return None
    chart, notes = TimeChart(first, last, view.grid.step, view.zone, POWER), []
    mean: pd.Series = then.summary["mean_mw"]
    if len(common) == len(then.sites):
        notes.append(chart.add_bands(then.quantiles, MEAN["color"]))
    else:
        mean = run.frame("summary", common).groupby("valid_time")["mean_mw"].sum()
    if not len(common) == len(then.sites) == len(view.sites):
        notes.append(
            f"Both lines are of the {spell_count(len(common), 'site')} that the two runs share."
        )
    chart.add("Mean", mean, MEAN)
    shared = readings[readings["site"].isin(common) & readings["time"].between(first, last)]
    notes.append(add_readings(chart, Sum.of(shared, "time", "power_mw"), len(common)))
    title = f"The forecast of {local_time(then.issue_time, view.zone)}, against what happened"
    return Panel("earlier", title, " ".join(notes).strip(), chart.figure, wide=True, low=True)
