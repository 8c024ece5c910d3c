"""A feed's error, bias and coverage over months."""

from typing import Any

import pandas as pd

from mqrlr.reports.panels import BLUE, GREY, RED, Panel, Section, base_layout, compact
from mqrlr.reports.text_table import TextTable

_TITLE = "Error, bias and coverage over months"
_MONTHS_SHOWN = 24


def months_section(scores: pd.DataFrame, is_pooled: bool, has_gate: bool) -> Section:
    """`scores` has a row for each month, the oldest first."""
    if scores.empty:
        return Section(_TITLE, "No day is scored yet. Each is, by the first run after its end.")
    scores = scores.tail(_MONTHS_SHOWN)
    cells = [
        [
            x["month"],
            f"{x['n']:,.0f}",
            f"{x['nmae']:.1f}",
            f"{x['nrmse']:.1f}",
            f"{x['bias']:+z.1f}",
            f"{x['coverage']:.0f}% of {x['interval']:.3g}%",
        ]
        for x in scores.to_dict("records")[::-1]
    ]
    notes = [
        "Of the forecasts behind the bids." if has_gate else "Of runs that follow on each other.",
        "Errors are in percent of capacity. A bias above 0 is a forecast that runs high.",
    ]
    if is_pooled:
        notes.append("These are the sites' own scores: no step had readings of all for a total.")
    header = ["Month", "Steps", "nMAE %", "nRMSE %", "Bias %", "Coverage"]
    table = TextTable("", header, cells, note=" ".join(notes))
    if len(scores) == 1:
        return Section(_TITLE, tables=[table])
    errors = {"nMAE": ("nmae", BLUE), "Bias": ("bias", RED)}
    coverage = {"Covered": ("coverage", BLUE), "Promised": ("interval", GREY)}
    panels = [
        _panel("error_by_month", "Error and bias", "Percent of capacity", scores, errors),
        _panel("coverage_by_month", "Coverage", "Percent of steps", scores, coverage),
    ]
    return Section(_TITLE, tables=[table], panels=panels)


def _panel(
    name: str, title: str, unit: str, scores: pd.DataFrame, lines: dict[str, tuple[str, str]]
) -> Panel:
    layout = base_layout("Month", unit)
    layout["xaxis"]["type"] = "category"
    traces: list[dict[str, Any]] = [
        {"name": label, "x": list(scores["month"]), "y": compact(scores[column].to_numpy())}
        | {"mode": "lines+markers", "line": {"color": colour}}
        for label, (column, colour) in lines.items()
    ]
    return Panel(name, title, "", {"data": traces, "layout": layout}, low=True)
