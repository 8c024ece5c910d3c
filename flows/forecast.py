"""The flows that train, and those of the feed."""

from prefect import flow

from mqrlr.config import Config
from mqrlr.core.clock import Clock
from mqrlr.core.forecast import Forecast
from mqrlr.core.text.names import spell_count
from mqrlr.feed.book.bids import bid_tables
from mqrlr.feed.model_files import TrainedFleet
from mqrlr.jobs import ForecastJob, RetuneJob, TrainJob
from mqrlr.options import ForecastOptions
from mqrlr.reports.run_tables import bid_line, headline, summary_table, verification_table
from mqrlr.reports.text_table import markdown_text

from .cluster import run_job
from .console import say, warn, warn_of_unsent
from .events import announce, announce_failed_run, announce_missed_gate
from .tasks import Tasks, local_flow, publish_link, publish_tables
from .turns import own_turn


@local_flow("mqrlr-forecast")
def forecast_flow(job: ForecastJob) -> Forecast:
    """Ingest, train if it is due, predict, bid, publish and settle one run of the feed."""
    assert job.out is not None
    forecast = run_job(job, Tasks)
    announce(forecast, job.out)
    tables = [summary_table(forecast), verification_table(forecast)]
    publish_tables("mqrlr-forecast", tables, markdown_text(_in_a_line(forecast)))
    if forecast.folder:
        publish_link("mqrlr-page", forecast.folder / "forecast.html", "The run's page")
    if offer := forecast.record.bid:
        day = offer.delivery_day
        publish_link("mqrlr-bid", job.out / bid_tables(day)["site"], f"The bid for {day}")
    return forecast


@local_flow("mqrlr-train")
def train_flow(job: TrainJob) -> tuple[TrainedFleet, dict[str, str]]:
    """Tune and fit a model for each site, and save them."""
    return run_job(job, Tasks)


@flow(
    name="mqrlr-hourly-forecast",
    timeout_seconds=50 * 60,
    on_failure=[announce_failed_run],
    on_crashed=[announce_failed_run],
)
def scheduled_forecast(config: str) -> None:
    """The run of the feed that `config` describes, for the present step."""
    settings = Config.load(config)
    options, clock = settings.options(ForecastOptions, clock="wall"), Clock()
    try:
        with own_turn(settings.out, "forecast") as is_free:
            if is_free:
                forecast = forecast_flow(ForecastJob(options, settings.out, clock=clock))
                say(_in_a_line(forecast))
                warn_of_unsent(forecast.notices)
                if forecast.unsent:
                    warn(f"Warning: {forecast.unsent}")
    finally:
        if options.clock == "wall":
            announce_missed_gate(options, settings.out, clock.later())


@flow(name="mqrlr-gate", timeout_seconds=15 * 60)
def scheduled_gate(config: str) -> None:
    """As the gate closes, tell of it unless the feed has a bid."""
    settings = Config.load(config)
    announce_missed_gate(settings.options(ForecastOptions), settings.out, Clock().now)


@flow(name="mqrlr-retune", timeout_seconds=12 * 3600)
def scheduled_retune(config: str) -> None:
    """Prepare the feed's next tuning. Most days it is stored already, and this takes a moment."""
    settings = Config.load(config)
    options = settings.options(ForecastOptions, clock="wall")
    if options.trained is not None:
        say("The feed predicts from the model in `trained`, so there is nothing to tune.")
        return
    with own_turn(settings.out, "retune") as is_free:
        if not is_free:
            return
        tunings = run_job(RetuneJob(options, settings.out), Tasks)
    renewed = sum(not tuned.was_stored for tuned in tunings)
    say(f"Tuning renewed for {renewed} of {spell_count(len(tunings), 'site')}.")


def _in_a_line(forecast: Forecast) -> str:
    parts = (headline(forecast), bid_line(forecast), forecast.record.reason)
    return " ".join(filter(None, parts))
