"""The demonstration: a simulated wind farm and solar plant that have bid in Spain for some days."""

from contextlib import nullcontext
from pathlib import Path

import pandas as pd

from mqrlr.config import Config
from mqrlr.core.clock import Clock
from mqrlr.core.time_options import DAY, MINUTE
from mqrlr.execution.steps import Steps
from mqrlr.feed.messages import gate_of
from mqrlr.feed.opening import has_begun
from mqrlr.io.simulated import (
    SIMULATED_CAPACITY,
    SIMULATED_PEAK,
    SIMULATED_PLACE,
    simulate_operation,
    simulate_prices,
    simulate_solar,
)
from mqrlr.jobs import ForecastJob
from mqrlr.options import CompareOptions, ForecastOptions
from mqrlr.reports.run_tables import summary_table
from mqrlr.reports.wording import zone_in
from mqrlr.storage.csv_text import to_csv
from mqrlr.storage.files import require_writable, write_text

from ..console import progress, say, show_table
from ..server import prefect_api
from . import running, summaries

_CONFIGURATION = f"""\
out = "feed"
market = "ES"
gate = "12:00"
step = "15min"
clock = "wall"
train_every = "28d"
prices = "simulated_prices.csv"
unit = "MW"
weather_issue_column = "issue_time"

[schedule]
decimals = 1

[[sites]]
data = "simulated_farm.csv"
weather_file = "simulated_weather.csv"
outages = "simulated_outages.csv"
capacity = {SIMULATED_CAPACITY}

[[sites]]
data = "simulated_solar.csv"
weather_file = "simulated_irradiance.csv"
technology = "solar"
capacity = {SIMULATED_PEAK}
latitude = {SIMULATED_PLACE.latitude}
longitude = {SIMULATED_PLACE.longitude}
"""
_COMPARISON = {
    "step": "1h",
    "protocol": "quick",
    "models": "mqr-lr-plus,mqr-lr,persistence,climatology",
    "test_hours": "21d",
    "train_every": "21d",
    "scenarios": 200,
}
_PAST_GATES = 3


def run_demo(out: Path, no_prefect: bool) -> None:
    require_writable(out)
    write_text(out / "demo.toml", _CONFIGURATION)
    config, now = Config.load(out / "demo.toml"), pd.Timestamp.now("UTC")
    options, feed, tables = config.options(ForecastOptions), out / "feed", _simulate_inputs(now)
    if not has_begun(feed):
        _bid_in_the_past(options, out, tables, now)
    _write(tables, out, now)
    farm = config.settings["sites"][0] | {"sites": []} | _COMPARISON
    of_the_farm = Config({**config.settings, **farm}).options(CompareOptions)
    with nullcontext() if no_prefect else prefect_api():  # One server for both.
        forecast = running.forecast(options, feed, no_prefect)
        comparison = running.compare(of_the_farm, out, no_prefect)

    say("A simulated wind farm and solar plant bid in Spain's market. No figure is real.")
    for line in summaries.decision_lines(forecast):
        say(line)
    show_table(summary_table(forecast, zone_in(forecast.record.settings)))
    say("")
    say(f"In a backtest of the farm: {summaries.comparison_lines(comparison)[0]}")
    say("")
    say(f"The live page:  mqrlr web {feed}")
    say(f"The backtest:   {out / 'report.html'}")
    say(f"The settings:   {out / 'demo.toml'}")


def _simulate_inputs(now: pd.Timestamp) -> dict[str, pd.DataFrame]:
    (wind, weather, outages), (sun, irradiance) = simulate_operation(now), simulate_solar(now)
    tables = {"farm": wind.reset_index(), "weather": weather, "outages": outages}
    tables |= {"solar": sun.reset_index(), "irradiance": irradiance}
    return tables | {"prices": simulate_prices(now)}


def _write(tables: dict[str, pd.DataFrame], out: Path, at: pd.Timestamp) -> None:
    """The rows that are known `at` a time. Each table's first column says when one came."""
    for name, table in tables.items():
        known = table if name == "outages" else table[table.iloc[:, 0] <= at - 15 * MINUTE]
        write_text(out / f"simulated_{name}.csv", to_csv(known))


def _bid_in_the_past(
    options: ForecastOptions, out: Path, tables: dict[str, pd.DataFrame], now: pd.Timestamp
) -> None:
    """On a clock that is set to just before each gate. The outage is not announced yet."""
    gate = gate_of(options)
    assert gate is not None
    with progress() as report:
        for done in range(_PAST_GATES):
            report("Bidding the last days", done, _PAST_GATES)
            day = gate.last_closed(now) - (_PAST_GATES - 1 - done) * DAY
            at = pd.Timestamp(gate.closes(day) - 10 * MINUTE)
            _write(tables | {"outages": tables["outages"].iloc[:0]}, out, at)
            ForecastJob(options, out / "feed", clock=Clock(at.to_pydatetime())).run(Steps())
