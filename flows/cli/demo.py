"""The demonstration, on a simulated farm."""

from contextlib import nullcontext
from pathlib import Path

from mqrlr.sources.simulated import SIMULATED_CAPACITY, simulate_farm
from mqrlr.stores.csv_text import to_csv
from mqrlr.stores.files import require_writable, write_text
from mqrlr.workflows.run_options import CompareOptions, ForecastOptions

from ..console import say
from ..server import prefect_api
from . import running, summaries


def run_demo(out: Path, no_prefect: bool) -> None:
    require_writable(out)
    data = out / "simulated_farm.csv"
    write_text(data, to_csv(simulate_farm().reset_index()))
    say(f"A simulated farm of {SIMULATED_CAPACITY:g} MW is in {data}. No figure below is real.")
    farm = {"data": data, "capacity": SIMULATED_CAPACITY, "unit": "MW"}
    with nullcontext() if no_prefect else prefect_api():  # One server for both.
        quick = CompareOptions.checked(farm | {"protocol": "quick"})
        summaries.show_comparison(running.compare(quick, out, no_prefect), out)
        feed = ForecastOptions.checked(farm)
        summaries.show_forecast(running.forecast(feed, out / "feed", no_prefect))
