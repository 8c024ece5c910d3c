"""What each command does with its flags. Options are checked before the heavy imports."""

from pathlib import Path
from typing import Any

from mqrlr.config import Config
from mqrlr.core.errors import InputError
from mqrlr.core.time_options import find_zone
from mqrlr.options import (
    CompareOptions,
    ForecastOptions,
    InspectOptions,
    StudyOptions,
    TrainOptions,
)
from mqrlr.spec.portfolio import SiteSpec
from mqrlr.spec.table import place_of
from mqrlr.storage.files import require_writable_file, write_text

from ..console import say, show_facts, show_table, warn_of_unsent


def inspect(
    data: list[str] | None, to: Path | None, config: Path | None, flags: dict[str, Any]
) -> None:
    from mqrlr.core.clock import Clock
    from mqrlr.data.dataset import Dataset, ReadContext
    from mqrlr.inputs.ingest import ingest
    from mqrlr.market.price_tables import read_prices
    from mqrlr.market.trades import read_trades, trade_facts
    from mqrlr.storage.csv_text import to_csv

    settings = Config.load(config).overridden(data=data, **flags)
    options = settings.options(InspectOptions)
    sources = list(map(place_of, options.power.sources))
    has_power = (
        to or sources or options.sites or not (options.prices.sources or options.trades.sources)
    )
    nothing = Dataset((), SiteSpec.within(options), "none", "")
    dataset = ingest(options, ReadContext(Clock().now)) if has_power else nothing
    has_money = options.prices.sources or options.trades.sources
    zone, remarks = settings.options(ForecastOptions).day_ahead if has_money else None, list[str]()
    clock = find_zone(zone) if zone else None
    prices = read_prices(options.prices.sources, options.prices, options.power, clock)
    trades = read_trades(options.trades, options.power, zone, remarks)
    notes = [("Note", note) for note in (*dataset.notes, *prices.notes, *remarks)]
    show_facts(
        [*(dataset.facts() if has_power else ()), *prices.facts(), *trade_facts(trades), *notes]
    )
    if to is not None:
        if to.exists() and any(Path(x).exists() and to.samefile(x) for x in sources):
            raise InputError(f"--to {to} would overwrite the data. Choose another file.")
        require_writable_file(to)
        write_text(to, to_csv(dataset.to_frame()))
        say(f"Wrote {to}.")


def compare(config: Path | None, no_prefect: bool, **flags: Any) -> None:
    settings = Config.load(config).overridden(**flags)
    options, folder = settings.options(CompareOptions), settings.out
    from . import running, summaries

    summaries.show_comparison(running.compare(options, folder, no_prefect), folder)


def forecast(config: Path | None, no_prefect: bool, **flags: Any) -> None:
    settings = Config.load(config).overridden(**flags)
    options, folder = settings.options(ForecastOptions), settings.out
    from . import running, summaries

    run = running.forecast(options, folder, no_prefect)
    summaries.show_forecast(run)
    warn_of_unsent(run.notices)


def train(config: Path | None, no_prefect: bool, out: Path | None, **flags: Any) -> None:
    settings = Config.load(config).for_training().overridden(out=out, **flags)
    options, folder = settings.options(TrainOptions), settings.out
    from . import running, summaries

    summaries.show_training(*running.train(options, folder, no_prefect), folder)


def settle(config: Path | None, month: str, close: bool, **flags: Any) -> None:
    settings = Config.load(config).overridden(**flags)
    options, feed = settings.options(ForecastOptions), settings.out
    from mqrlr.core.clock import Clock
    from mqrlr.feed.month_end import settle_month

    from . import summaries

    summaries.show_statement(settle_month(options, feed, month, Clock().now, close=close), feed)


def ar1_study(no_prefect: bool, **flags: Any) -> None:
    settings = Config({}).overridden(**flags)
    options, folder = settings.options(StudyOptions), settings.out
    from . import running

    show_table(running.ar1_study(options, folder, no_prefect))
    say(f"Report: {folder / 'report.html'}")
