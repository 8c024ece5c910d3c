"""The feed's schedules, served from this process."""

import asyncio
import hashlib
import os
import threading
from contextlib import suppress
from datetime import UTC, date, datetime, timezone
from pathlib import Path
from typing import Any, NamedTuple

from mqrlr.config import Config, ServeOptions
from mqrlr.core.errors import InputError, MqrlrError
from mqrlr.core.time_options import HOUR, MINUTE, find_zone
from mqrlr.feed.plan import plan_run
from mqrlr.jobs import ForecastJob
from mqrlr.notifying.channels import require_known
from mqrlr.options import CompareOptions, ForecastOptions
from mqrlr.storage.files import require_writable

from .console import say, warn
from .server import prefect_api
from .turns import SERVED_FEED

_STOP_SECONDS = 25
#: By the minutes in a step. Each run waits a little for the readings of the step before it.
_ONCE_A_STEP = {60: "5", 30: "5,35", 15: "2-59/15", 10: "2-59/10", 5: "1-59/5"}


class Cron(NamedTuple):
    expression: str
    zone: str = "UTC"


def serve_feed(path: Path, **flags: object) -> None:
    """Blocks until it is interrupted."""
    config = Config.load(path).overridden(**flags)
    schedules, options = config.options(ServeOptions), config.options(ForecastOptions, clock="wall")
    config.options(CompareOptions)  # A mistake must show now, not in a week.
    if options.at is not None:
        raise InputError(
            "A served feed cannot stay `at` one time. Remove it from the configuration."
        )
    if not (
        options.power.sources or options.sites or options.weather.sources or options.weather.source
    ):
        raise InputError(f"{path} names no data. Add `data`, or [[sites]] tables.")
    require_writable(config.out)
    require_known(options.notify)
    options = options.model_copy(update={"notify": ()})  # What follows only looks ahead.
    completed = ForecastJob(options, config.out).options
    if web := schedules.of_the_web():
        from .web.server import WebServer

        WebServer(config.out, web).start_in_background()

    deployments: list[Any] = []

    def prepare() -> None:
        deployments.extend(_deployments(path, config.out, _timetable(schedules, completed)))
        for trouble in data_troubles(options, config.out):
            warn(f"Warning: {trouble}")

    with prefect_api(prepare, with_ui=True, port=schedules.port) as address:
        if address is None:
            prepare()
        say(f"Prefect UI: {address}" if address else "Using your Prefect server.")
        for deployment in deployments:
            say(f"{deployment.flow_name}/{deployment.name}: {deployment.description}")
        say(f"Publishing to {config.out}. Ctrl-C stops.")
        os.environ[SERVED_FEED] = str(config.out.resolve())
        _run_until_stopped(deployments)


def _run_until_stopped(deployments: list[Any]) -> None:
    from prefect.exceptions import TerminationSignal
    from prefect.runner import Runner

    class Prompt(Runner):
        def handle_sigterm(self, *args: Any, **kwargs: Any) -> None:
            """Prefect waits without limit for a run that will not end, or a server that is gone."""
            deadline = threading.Timer(_STOP_SECONDS, os._exit, [0])
            deadline.daemon = True
            deadline.start()
            super().handle_sigterm(*args, **kwargs)

    runner = Prompt(pause_on_shutdown=True)
    for deployment in deployments:
        runner.add_deployment(deployment)
    with suppress(KeyboardInterrupt, TerminationSignal):
        asyncio.run(runner.start())


def data_troubles(options: ForecastOptions, out: Path | None = None) -> list[str]:
    """What would spoil a run now. Serving goes on, since the data may be right by the first run."""
    try:
        job = ForecastJob(options, out)
        with job.runner:
            plan = plan_run(job.dataset, job.clock.now, job.options, job.memory, job.market)
    except MqrlrError as error:
        return [f"A run would fail now. {error}"]
    troubles = [f"{name} would be left out: {x.text}" for name, x in plan.left_out.items()]
    age = min(plan.histories[site.name].age for site in plan.sites) * plan.grid.step
    if age > options.max_gap_hours:
        troubles.append(
            f"The newest usable reading is {age // HOUR:,} hours old. To try the feed on an old "
            'file, put clock = "data" in the configuration.'
        )
    return troubles


def _timetable(schedules: ServeOptions, options: ForecastOptions) -> dict[str, Cron]:
    """By the configuration's key."""
    forecast = schedules.forecast_cron
    if forecast is None:
        forecast = f"{_ONCE_A_STEP[options.step // MINUTE]} * * * *"
    timetable = {
        "forecast_cron": Cron(forecast),
        "retune_cron": Cron(schedules.retune_cron),
        "report_cron": Cron(schedules.report_cron),
    }
    if options.gate is not None and options.day_ahead and options.clock == "wall":
        gate = datetime.combine(date.today(), options.gate, find_zone(options.day_ahead))
        if isinstance(gate.tzinfo, timezone):  # Prefect takes named zones alone.
            gate = gate.astimezone(UTC)
        timetable["gate"] = Cron(f"{gate.minute} {gate.hour} * * *", str(gate.tzinfo))
    return timetable


def _deployments(path: Path, out: Path, timetable: dict[str, Cron]) -> list[Any]:
    from prefect.client.schemas.schedules import CronSchedule
    from prefect.types.entrypoint import EntrypointType

    from .compare import scheduled_report
    from .forecast import scheduled_forecast, scheduled_gate, scheduled_retune

    # Named after the folder, so that two feeds on one server never share a schedule.
    name = f"feed-{hashlib.sha256(bytes(out.resolve())).hexdigest()[:8]}"
    flows = {
        "forecast_cron": scheduled_forecast,
        "retune_cron": scheduled_retune,
        "report_cron": scheduled_report,
        "gate": scheduled_gate,
    }
    deployments = []
    for key, (cron, zone) in timetable.items():
        try:
            schedule = [CronSchedule(cron=cron, timezone=zone)] if cron else []
        except ValueError:
            raise InputError(
                f"{key} = {cron!r} is not a cron expression. Five past each hour is '5 * * * *'."
            ) from None
        deployments.append(
            flows[key].to_deployment(
                name,
                schedules=schedule,
                parameters={"config": str(path.resolve())},
                description=f"cron {cron} ({zone})" if cron else "not scheduled",
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
        )
    return deployments
