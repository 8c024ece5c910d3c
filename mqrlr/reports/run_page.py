"""A run's page."""

from importlib.metadata import version
from pathlib import Path

import numpy as np

from mqrlr.core.forecast import Forecast
from mqrlr.core.site_forecast import SiteForecast
from mqrlr.reports.pages import plotly_js, render
from mqrlr.reports.panels import BLUE, GREY, INK, Fan, Panel
from mqrlr.reports.run_tables import bid_line, model_and_age, summary_table, verification_table
from mqrlr.stores.files import write_bytes

_SITES_DRAWN = 12
_PATHS_DRAWN = 12


def share_plotly(feed: Path) -> str:
    """Keep plotly.js once for all runs, not 5 MB in each; return its address from a run."""
    name = f"assets/plotly-py{version('plotly')}.min.js"
    if not (feed / name).exists():
        write_bytes(feed / name, plotly_js().read_bytes())
    return f"../../{name}"


def run_page(forecast: Forecast, plotly_url: str) -> str:
    published = forecast.sites
    panels = [_fan(name, site) for name, site in list(published.items())[:_SITES_DRAWN]]
    if len(published) > 1:
        groups = list(forecast.group_totals.items())[:_SITES_DRAWN]
        totals = [(f"Total of {len(published)} sites", forecast.total), *groups]
        panels = [*(_fan(name, total) for name, total in totals), *panels]
    return render(
        "forecast.html",
        plotly_url,
        notes=forecast.manifest["input"]["notes"],
        manifest=forecast.manifest,
        issued=forecast.issue_time.strftime("%d %b %Y %H:%M UTC"),
        grid=forecast.total.grid,
        steps=len(forecast.total.quantiles),
        model=model_and_age(forecast),
        bid=bid_line(forecast),
        panels=panels,
        undrawn=max(len(published) - _SITES_DRAWN, 0),
        summary=summary_table(forecast),
        verification=verification_table(forecast),
    )


def _fan(title: str, forecast: SiteForecast) -> Panel:
    fan = Fan(forecast.valid_times, forecast.levels, forecast.quantiles, BLUE)
    fan.add_paths(forecast.paths[:_PATHS_DRAWN])
    fan.add("Mean", forecast.mean, {"color": INK, "width": 1.4, "dash": "dash"})
    if (forecast.available < forecast.capacity * (1 - 1e-9)).any():
        fan.add("Can run", forecast.available, {"color": GREY, "shape": "hv"})
    if forecast.recent is not None:
        past = forecast.issue + np.arange(-len(forecast.recent), 0)
        fan.add_observed(forecast.grid.times(past), forecast.recent)
    caption = "Bands run from 5 to 95, 15 to 85 and 25 to 75%."
    return Panel("fan", title, caption, fan.figure, wide=True)
