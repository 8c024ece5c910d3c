"""The feed's events, on which a Prefect automation can act."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

from prefect.events import emit_event

from mqrlr.config import Config, feed_named_in
from mqrlr.core.clock import Clock
from mqrlr.core.errors import InputError, MqrlrError
from mqrlr.core.forecast import Forecast
from mqrlr.core.text.redaction import redact_all
from mqrlr.feed.messages import Notifier, gate_of
from mqrlr.options import ForecastOptions

from .console import warn, warn_of_unsent
from .turns import SERVED_FEED

#: Prefect limits an event's size.
_MOST_NOTICES = 100


def announce(forecast: Forecast, feed: Path) -> None:
    record, issued = forecast.record, forecast.issue_time.isoformat()
    about: dict[str, Any] = {"issue_time": issued, "status": record.status, "reason": record.reason}
    about["data_age_hours"] = record.data_age_hours
    notices = sorted(forecast.notices, key=lambda notice: not notice.degrades)
    about["notices"] = [asdict(notice) for notice in notices[:_MOST_NOTICES]]
    about["bid"] = record.bid and record.bid.state.value
    codes = list(dict.fromkeys(notice.code for notice in notices))
    _emit("published", feed, codes, **about)
    if forecast.status == "degraded":
        _emit("degraded", feed, codes, **about)
    if forecast.unsent:
        _emit("database-failed", feed, issue_time=issued, reason=forecast.unsent)
    if lost := [row for row in forecast.verification.to_dict("records") if not row["calibrated"]]:
        _emit("calibration-lost", feed, issue_time=issued, scores=lost)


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
    with suppress(InputError):  # A run that was killed or timed out has told nobody.
        settings = Config.load(config)
        notifier = Notifier(settings.options(ForecastOptions, clock="wall"), settings.out)
        warn_of_unsent(notifier.after_failure(MqrlrError(reason), Clock().now))


def announce_missed_gate(options: ForecastOptions, feed: Path, now: datetime) -> None:
    """If a gate has passed without a bid, and that has not been told yet."""
    notifier = Notifier(options, feed)
    if (gate := gate_of(options)) and (day := notifier.at_gate(now)):
        closed = gate.closes(day).isoformat()
        warn(f"Warning: there is no bid for {day}. Its gate closed at {closed}.")
        _emit("gate-missed", feed, delivery_day=day.isoformat(), gate=closed)
        warn_of_unsent(notifier.send())


def _emit(what: str, feed: Path, codes: Sequence[str] = (), **payload: Any) -> None:
    """An automation can match on the `codes` of notices, which are related resources."""
    resource = {
        "prefect.resource.id": f"mqrlr.feed.{feed.resolve()}",
        "prefect.resource.name": feed.resolve().name,
    }
    related = [
        {"prefect.resource.id": f"mqrlr.notice.{code}", "prefect.resource.role": "notice"}
        for code in codes
    ]
    emit_event(f"mqrlr.feed.{what}", resource, related=related, payload=payload)
