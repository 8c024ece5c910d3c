"""The feed's flows, and the events that an automation can act on."""

from pathlib import Path
from typing import Any

from prefect import flow
from prefect.events import emit_event

from mqrlr.feed.forecast import Forecast
from mqrlr.feed.options import ForecastOptions
from mqrlr.pipelines import forecast_pipeline, retune_pipeline
from mqrlr.publish.feed_page import summary_table, verification_table
from mqrlr.publish.text_table import markdown_text

from .config import Config
from .console import say, warn
from .contexts import job_context
from .summaries import forecast_line
from .tasks import PrefectContext, publish_tables


@flow(name="mqrlr-forecast", persist_result=False)
def forecast_flow(options: ForecastOptions, out: Path) -> Forecast:
    """Ingest, fit, simulate and publish one run of the feed in `out`."""
    try:
        with job_context(out, options.dask_address, PrefectContext) as context:
            forecast = forecast_pipeline(None, options, context)
    except Exception as error:
        _emit("failed", out, reason=str(error))
        raise
    manifest, scored = forecast.manifest, forecast.verification
    about = {key: manifest[key] for key in ("issue_time", "status", "reason", "data_age_hours")}
    _emit("published", out, **about)
    if forecast.status == "degraded":
        _emit("degraded", out, **about)
    if lost := [row for row in scored.to_dict("records") if not row["calibrated"]]:
        _emit("calibration-lost", out, issue_time=manifest["issue_time"], scores=lost)
    introduction = markdown_text(f"{forecast_line(forecast)} {manifest['reason'] or ''}")
    tables = [summary_table(forecast), verification_table(forecast)]
    publish_tables("mqrlr-forecast", tables, introduction)
    return forecast


@flow(name="mqrlr-hourly-forecast", timeout_seconds=50 * 60)
def scheduled_forecast(config: str) -> None:
    """The run of the feed that `config` describes, for the present hour."""
    settings = Config.load(config)
    try:
        forecast = forecast_flow(settings.options(ForecastOptions, clock="wall"), settings.out)
    except Exception as error:
        warn(f"Error: {error}")
        raise
    say(f"{forecast_line(forecast)} {forecast.manifest['reason'] or ''}")


@flow(name="mqrlr-retune", timeout_seconds=12 * 3600)
def scheduled_retune(config: str) -> None:
    """Prepare the feed's next tuning. Most days it is stored already, and this takes a moment."""
    settings = Config.load(config)
    options = settings.options(ForecastOptions, clock="wall")
    with job_context(settings.out, options.dask_address, PrefectContext) as context:
        tunings = retune_pipeline(options, context)
    renewed = sum(not tuned.was_stored for tuned in tunings.values())
    say(f"Tuning renewed for {renewed} of {len(tunings)} sites.")


def _emit(what: str, out: Path, **payload: Any) -> None:
    resource = {
        "prefect.resource.id": f"mqrlr.feed.{out.resolve()}",
        "prefect.resource.name": out.resolve().name,
    }
    emit_event(f"mqrlr.feed.{what}", resource, payload=payload)
