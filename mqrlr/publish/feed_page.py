"""A run's page and its summary tables."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from plotly.offline import get_plotlyjs, get_plotlyjs_version

from mqrlr.data.hours import to_hour, to_times
from mqrlr.data.site import Site
from mqrlr.evaluation.scores import central_interval
from mqrlr.feed.forecast import Forecast, SiteForecast
from mqrlr.feed.verification import VERIFIED_HOURS
from mqrlr.files import write_text
from mqrlr.publish import drawing
from mqrlr.publish.pages import render
from mqrlr.publish.text_table import TextTable

_SITES_DRAWN = 12
_PATHS_DRAWN = 12
_CONTEXT_HOURS = 48
_HOURS_TO_JUDGE = 24
_SUMMARY_HORIZONS = (1, 2, 4, 8, 12, 24, 48)


def share_plotly(feed: Path) -> str:
    """Keep plotly.js once for all runs, not 5 MB in each; return its address from a run."""
    name = f"assets/plotly-{get_plotlyjs_version()}.min.js"
    if not (feed / name).exists():
        write_text(feed / name, get_plotlyjs())
    return f"../../{name}"


def feed_page(forecast: Forecast, sites: Sequence[Site], plotly_url: str) -> str:
    published = [site for site in sites if site.name in forecast.sites]
    panels = [_fan(x.name, forecast.sites[x.name], [x]) for x in published[:_SITES_DRAWN]]
    if len(published) > 1:
        panels.insert(0, _fan(f"Total of {len(published)} sites", forecast.total, published))
    return render(
        "forecast.html",
        plotly_url,
        manifest=forecast.manifest,
        issued=forecast.issue_time.strftime("%d %b %Y %H:%M UTC"),
        panels=panels,
        undrawn=max(len(published) - _SITES_DRAWN, 0),
        summary=summary_table(forecast),
        verification=verification_table(forecast),
    )


def summary_table(forecast: Forecast) -> TextTable:
    total, names = forecast.total, list(forecast.sites)
    lower, upper = central_interval(total.levels)
    shown = sorted({lower, int(np.abs(total.levels - 0.5).argmin()), upper})
    last = len(total.valid_times)
    rows = [
        [total.valid_times[horizon - 1].strftime("%Y-%m-%d %H:%M"), f"{horizon} h"]
        + [f"{value:.4g}" if total.capacity < 10 else f"{value:.1f}" for value in quantiles[shown]]
        for horizon, quantiles in enumerate(total.quantiles, start=1)
        if horizon in (*_SUMMARY_HORIZONS, last)
    ]
    subject = names[0] if len(names) == 1 else f"Total of {len(names)} sites"
    subject += " (simulated data)" * forecast.manifest["simulated"]
    header = ["Hour from (UTC)", "Ahead", *(f"{100 * total.levels[x]:g}%" for x in shown)]
    return TextTable(f"{subject}, MW", header, rows)


def verification_table(forecast: Forecast) -> TextTable:
    scored: pd.DataFrame = forecast.verification
    rows = [
        [
            x["site"],
            f"{x['horizon']} h",
            f"{x['n']}",
            f"{x['pinball']:.4g}",
            f"{x['coverage']:.0f}% of {x['interval']:g}%",
            "NO" if not x["calibrated"] else "yes" if x["n"] >= _HOURS_TO_JUDGE else "too early",
        ]
        for x in scored.to_dict("records")
    ]
    header = ["Site", "Ahead", "Hours", "Pinball MW", "Coverage", "Calibrated"]
    note = "" if rows else "No earlier run has been observed yet."
    return TextTable(f"Runs of the last {VERIFIED_HOURS // 24} days", header, rows, note=note)


def _fan(title: str, forecast: SiteForecast, sites: Sequence[Site]) -> drawing.Panel:
    times = forecast.valid_times
    figure = drawing.fan(times, forecast.levels, forecast.quantiles, drawing.BLUE)
    drawing.add_paths(figure, times, forecast.paths[:_PATHS_DRAWN], drawing.BLUE)
    past = to_hour(times[0]) + np.arange(-_CONTEXT_HOURS, 0)
    drawing.add_observed(figure, to_times(past), np.sum([x.observed(past) for x in sites], axis=0))
    caption = "Bands run from 5 to 95, 15 to 85 and 25 to 75%."
    return drawing.Panel("fan", title, caption, figure, wide=True)
