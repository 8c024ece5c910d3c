"""A run's page."""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np

from mqrlr.core.forecast import Forecast, SiteForecast
from mqrlr.core.site import Site
from mqrlr.reports.pages import plotly_js, render
from mqrlr.reports.panels import BLUE, GREY, INK, Fan, Panel
from mqrlr.reports.run_tables import model_and_age, summary_table, verification_table
from mqrlr.stores.feed.runs import RECENT_READINGS
from mqrlr.stores.files import write_bytes

_SITES_DRAWN = 12
_PATHS_DRAWN = 12


def share_plotly(feed: Path) -> str:
    """Keep plotly.js once for all runs, not 5 MB in each; return its address from a run."""
    name = f"assets/plotly-py{version('plotly')}.min.js"
    if not (feed / name).exists():
        write_bytes(feed / name, plotly_js().read_bytes())
    return f"../../{name}"


def run_page(forecast: Forecast, sites: Sequence[Site], plotly_url: str) -> str:
    published = [site for site in sites if site.name in forecast.sites]
    panels = [_fan(x.name, forecast.sites[x.name], [x]) for x in published[:_SITES_DRAWN]]
    if len(published) > 1:
        panels.insert(0, _fan(f"Total of {len(published)} sites", forecast.total, published))
    return render(
        "forecast.html",
        plotly_url,
        notes=forecast.manifest["input"]["notes"],
        manifest=forecast.manifest,
        issued=forecast.issue_time.strftime("%d %b %Y %H:%M UTC"),
        grid=forecast.total.grid,
        steps=len(forecast.total.quantiles),
        model=model_and_age(forecast),
        panels=panels,
        undrawn=max(len(published) - _SITES_DRAWN, 0),
        summary=summary_table(forecast),
        verification=verification_table(forecast),
    )


def _fan(title: str, forecast: SiteForecast, sites: Sequence[Site]) -> Panel:
    fan = Fan(forecast.valid_times, forecast.levels, forecast.quantiles, BLUE)
    fan.add_paths(forecast.paths[:_PATHS_DRAWN])
    fan.add("Mean", forecast.mean, {"color": INK, "width": 1.4, "dash": "dash"})
    if (forecast.available < forecast.capacity * (1 - 1e-9)).any():
        fan.add("Can run", forecast.available, {"color": GREY, "shape": "hv"})
    past = forecast.issue + np.arange(-forecast.grid.steps(RECENT_READINGS), 0)
    fan.add_observed(forecast.grid.times(past), np.sum([x.observed(past) for x in sites], axis=0))
    caption = "Bands run from 5 to 95, 15 to 85 and 25 to 75%."
    return Panel("fan", title, caption, fan.figure, wide=True)
