"""The flows that train, and those of the feed."""

from pathlib import Path

from prefect import flow

from mqrlr.core.forecast import Forecast
from mqrlr.prepare.dataset import Dataset
from mqrlr.reports.run_files import publish_run
from mqrlr.reports.run_tables import headline, summary_table, verification_table
from mqrlr.reports.text_table import markdown_text
from mqrlr.stores.trained_models import TrainedFleet, save_trained
from mqrlr.workflows.feed.given_model import with_given_model
from mqrlr.workflows.feed.issue import issue_forecast
from mqrlr.workflows.feed.plan import plan_forecast, plan_training
from mqrlr.workflows.feed.reading import read_for_run
from mqrlr.workflows.feed.training import prepare_tunings, train_sites
from mqrlr.workflows.inputs.ingest import ingest
from mqrlr.workflows.run_options import ForecastOptions, TrainOptions

from .config import Config
from .console import say, warn
from .events import announce, announce_failed_run, announce_missed_gate
from .tasks import ingest_flow, local_flow, publish_tables, step, workers
from .turns import own_turn


@local_flow("mqrlr-forecast")
def forecast_flow(
    options: ForecastOptions, out: Path, given: TrainedFleet | None, read: Dataset | None = None
) -> Forecast:
    """Ingest, train if it is due, predict and publish one run of the feed."""
    dataset = ingest_flow(lambda: read or read_for_run(options, None, out, given))
    plan = step("plan", lambda: plan_forecast(dataset, options, given))
    with workers(options, out) as runner:
        made = step("train if due, and predict", lambda: issue_forecast(plan, out, runner))
    forecast = step("publish", lambda: publish_run(plan, made, out), does_io=True)

    announce(forecast, out)
    introduction = markdown_text(f"{headline(forecast)} {forecast.manifest['reason'] or ''}")
    tables = [summary_table(forecast), verification_table(forecast)]
    publish_tables("mqrlr-forecast", tables, introduction)
    return forecast


@local_flow("mqrlr-train")
def train_flow(
    options: TrainOptions, out: Path, read: Dataset | None = None
) -> tuple[TrainedFleet, dict[str, str]]:
    """Tune and fit a model for each site, and save them."""
    dataset = ingest_flow(lambda: read or ingest(options, out=out))
    plan = step("plan", lambda: plan_training(dataset, options))
    with workers(options, out) as runner:
        trained, failures = step("tune and fit", lambda: train_sites(plan, runner))
    step("publish", lambda: save_trained(trained, out), does_io=True)
    return trained, failures


@flow(
    name="mqrlr-hourly-forecast",
    timeout_seconds=50 * 60,
    on_failure=[announce_failed_run],
    on_crashed=[announce_failed_run],
)
def scheduled_forecast(config: str) -> None:
    """The run of the feed that `config` describes, for the present step."""
    settings = Config.load(config)
    options = settings.options(ForecastOptions, clock="wall")
    try:
        with own_turn(settings.out, "forecast") as is_free:
            if is_free:
                options, given = with_given_model(options)
                forecast = forecast_flow(options, settings.out, given)
                say(f"{headline(forecast)} {forecast.manifest['reason'] or ''}")
                if forecast.unsent:
                    warn(f"Warning: {forecast.unsent}")
    finally:
        if options.clock == "wall":
            announce_missed_gate(options, settings.out)


@flow(name="mqrlr-gate", timeout_seconds=15 * 60)
def scheduled_gate(config: str) -> None:
    """As the gate closes, emit mqrlr.feed.gate-missed unless the feed has a bid."""
    settings = Config.load(config)
    announce_missed_gate(settings.options(ForecastOptions), settings.out)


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
        dataset = ingest_flow(lambda: ingest(options, out=settings.out))
        plan = step("plan", lambda: plan_forecast(dataset, options))
        with workers(options, settings.out) as runner:
            tunings = step("tune", lambda: prepare_tunings(plan, settings.out, runner))
    renewed = sum(not tuned.was_stored for tuned in tunings)
    say(f"Tuning renewed for {renewed} of {len(tunings)} sites.")
