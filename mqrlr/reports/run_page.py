"""A run's page."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from plotly.offline import get_plotlyjs, get_plotlyjs_version

from mqrlr.core.forecast import Forecast, SiteForecast
from mqrlr.core.site import Site
from mqrlr.core.time_options import DAY
from mqrlr.reports import drawing
from mqrlr.reports.pages import render
from mqrlr.reports.run_tables import model_and_age, summary_table, verification_table
from mqrlr.stores.files import write_text

_SITES_DRAWN = 12
_PATHS_DRAWN = 12
_CONTEXT = 2 * DAY


def share_plotly(feed: Path) -> str:
    """Keep plotly.js once for all runs, not 5 MB in each; return its address from a run."""
    name = f"assets/plotly-{get_plotlyjs_version()}.min.js"
    if not (feed / name).exists():
        write_text(feed / name, get_plotlyjs())
    return f"../../{name}"


def run_page(forecast: Forecast, sites: Sequence[Site], plotly_url: str) -> str:
    published = [site for site in sites if site.name in forecast.sites]
    panels = [_fan(x.name, forecast.sites[x.name], [x]) for x in published[:_SITES_DRAWN]]
    if len(published) > 1:
        panels.insert(0, _fan(f"Total of {len(published)} sites", forecast.total, published))
    return render(
        "forecast.html",
        plotly_url,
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


def _fan(title: str, forecast: SiteForecast, sites: Sequence[Site]) -> drawing.Panel:
    times = forecast.valid_times
    figure = drawing.fan(times, forecast.levels, forecast.quantiles, drawing.BLUE)
    drawing.add_paths(figure, times, forecast.paths[:_PATHS_DRAWN], drawing.BLUE)
    past = forecast.issue + np.arange(-forecast.grid.steps(_CONTEXT), 0)
    observed = np.sum([site.observed(past) for site in sites], axis=0)
    drawing.add_observed(figure, forecast.grid.times(past), observed)
    caption = "Bands run from 5 to 95, 15 to 85 and 25 to 75%."
    return drawing.Panel("fan", title, caption, figure, wide=True)
