"""The demonstration, on a simulated farm."""

from contextlib import nullcontext
from pathlib import Path

import pandas as pd

from mqrlr.sources.simulated import SIMULATED_CAPACITY, simulate_operation
from mqrlr.stores.csv_text import to_csv
from mqrlr.stores.files import require_writable, write_text
from mqrlr.workflows.run_options import CompareOptions, ForecastOptions

from ..console import say
from ..server import prefect_api
from . import running, summaries

_COMPARISON = {
    "protocol": "quick",
    "models": "mqr-lr-plus,mqr-lr,persistence,climatology",
    "horizons": (1, 24),
    "others_refit_every": "5d",
    "scenarios": 200,
}


def run_demo(out: Path, no_prefect: bool) -> None:
    require_writable(out)
    files = {
        "data": out / "simulated_farm.csv",
        "weather_file": out / "simulated_weather.csv",
        "outages": out / "simulated_outages.csv",
    }
    power, *tables = simulate_operation(pd.Timestamp.now("UTC"))
    for path, table in zip(files.values(), (power.reset_index(), *tables), strict=True):
        write_text(path, to_csv(table))
    say(
        f"A simulated farm of {SIMULATED_CAPACITY:g} MW, its weather runs and an outage tomorrow "
        f"are in {out}. No figure below is real."
    )
    farm = files | {
        "capacity": SIMULATED_CAPACITY,
        "unit": "MW",
        "weather_issue_column": "issue_time",
    }
    bidding = farm | {"step": "15min", "day_ahead": "UTC"}
    with nullcontext() if no_prefect else prefect_api():  # One server for both.
        forecast = running.forecast(ForecastOptions.checked(bidding), out / "feed", no_prefect)
        summaries.show_forecast(forecast)
        say(f"Look at {forecast.folder}/forecast.html, or run: mqrlr web {out / 'feed'}")
        options = CompareOptions.checked(farm | _COMPARISON)
        summaries.show_comparison(running.compare(options, out, no_prefect), out)
