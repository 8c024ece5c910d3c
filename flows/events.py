"""The feed's events, on which a Prefect automation can act."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from prefect.events import emit_event

from mqrlr.core.forecast import Forecast
from mqrlr.core.text.redaction import redact_all
from mqrlr.core.time_grid import TimeGrid
from mqrlr.stores.feed.bids import Bids
from mqrlr.workflows.run_options import ForecastOptions
from mqrlr.workflows.schedule import market_grid

from .config import feed_named_in
from .console import warn
from .turns import SERVED_FEED


def announce(forecast: Forecast, feed: Path) -> None:
    manifest = forecast.manifest
    about = {key: manifest[key] for key in ("issue_time", "status", "reason", "data_age_hours")}
    _emit("published", feed, **about)
    if forecast.status == "degraded":
        _emit("degraded", feed, **about)
    if forecast.unsent:
        _emit("database-failed", feed, issue_time=manifest["issue_time"], reason=forecast.unsent)
    if lost := [row for row in forecast.verification.to_dict("records") if not row["calibrated"]]:
        _emit("calibration-lost", feed, issue_time=manifest["issue_time"], scores=lost)


@contextmanager
def announcing_failure(feed: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        _emit("failed", feed, reason=redact_all(str(error)))
        raise


def announce_failed_run(flow: object, flow_run: Any, state: Any) -> None:
    """A hook, so that it also hears of a time-out, a crash, and a configuration that is wrong."""
    config = flow_run.parameters["config"]
    reason = str(state.message).removeprefix("Flow run encountered an exception: ")
    reason = redact_all(re.sub(r"^\w+Error: ", "", reason))
    warn(f"Error: {reason}")
    _emit("failed", Path(os.environ.get(SERVED_FEED) or feed_named_in(config)), reason=reason)


def announce_missed_gate(options: ForecastOptions, feed: Path) -> None:
    """If today's gate has passed without a bid, and that has not been told yet."""
    if options.gate is None:
        return
    bids = Bids(feed, market_grid(TimeGrid(options.step), options), options.gate)
    if day := bids.newly_missed(datetime.now(UTC)):
        closed = bids.closes(day).isoformat()
        warn(f"Warning: there is no bid for {day}. Its gate closed at {closed}.")
        _emit("gate-missed", feed, delivery_day=day.isoformat(), gate=closed)


def _emit(what: str, feed: Path, **payload: Any) -> None:
    resource = {
        "prefect.resource.id": f"mqrlr.feed.{feed.resolve()}",
        "prefect.resource.name": feed.resolve().name,
    }
    emit_event(f"mqrlr.feed.{what}", resource, payload=payload)
