"""The feed's three schedules, served from this process."""

import hashlib
from pathlib import Path
from typing import Any

from mqrlr.data.fleet import ingest
from mqrlr.errors import InputError, MqrlrError
from mqrlr.evaluation.options import CompareOptions
from mqrlr.feed.options import ForecastOptions
from mqrlr.feed.plan import plan_forecast
from mqrlr.files import require_writable

from .config import Config, ServeOptions
from .console import say, warn
from .server import prefect_api


def serve_feed(path: Path) -> None:
    """Blocks until it is interrupted."""
    config = Config.load(path)
    schedules, options = config.options(ServeOptions), config.options(ForecastOptions, clock="wall")
    config.options(CompareOptions)  # A mistake must show now, not in a week.
    if options.at is not None:
        raise InputError(
            "A served feed cannot stay `at` one hour. Remove it from the configuration."
        )
    if not (options.data or options.sites):
        raise InputError(f"{path} names no data. Add `data`, or [[sites]] tables.")
    require_writable(config.out)

    deployments: list[Any] = []

    def prepare() -> None:
        deployments.extend(_deployments(path, config.out, schedules))
        for trouble in data_troubles(options):
            warn(f"Warning: {trouble}")

    with prefect_api(prepare, with_ui=True, port=schedules.port) as address:
        from prefect import serve

        if address is None:
            prepare()
        say(f"Prefect UI: {address}" if address else "Using your Prefect server.")
        for deployment in deployments:
            say(f"{deployment.flow_name}/{deployment.name}: {deployment.description}")
        say(f"Publishing to {config.out}. Ctrl-C stops.")
        serve(*deployments, print_starting_message=False)


def data_troubles(options: ForecastOptions) -> list[str]:
    """What would spoil a run now. Serving goes on, since the data may be right by the first run."""
    try:
        plan = plan_forecast(ingest(options), options)
    except MqrlrError as error:
        return [f"A run would fail now. {error}"]
    troubles = [f"{name} would be left out: {reason}" for name, reason in plan.failures.items()]
    age = min(site.history(plan.issue_hour).age for site in plan.sites)
    if age > options.max_gap_hours:
        troubles.append(
            f"The newest usable reading is {age:,} hours old. To try the feed on an old file, "
            'put clock = "data" in the configuration.'
        )
    return troubles


def _deployments(path: Path, out: Path, schedules: ServeOptions) -> list[Any]:
    from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
    from prefect.client.schemas.schedules import CronSchedule
    from prefect.types.entrypoint import EntrypointType

    from .compare import scheduled_report
    from .forecast import scheduled_forecast, scheduled_retune

    # Named after the folder, so that two feeds on one server never share a schedule.
    name = f"feed-{hashlib.sha256(bytes(out.resolve())).hexdigest()[:8]}"
    one_at_a_time = ConcurrencyLimitConfig(
        limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW
    )
    flows = {
        "forecast_cron": scheduled_forecast,
        "retune_cron": scheduled_retune,
        "report_cron": scheduled_report,
    }
    deployments = []
    for key, flow in flows.items():
        cron = getattr(schedules, key)
        try:
            schedule = [CronSchedule(cron=cron, timezone="UTC")] if cron else []
        except ValueError:
            raise InputError(
                f"{key} = {cron!r} is not a cron expression. Five past each hour is '5 * * * *'."
            ) from None
        deployments.append(
            flow.to_deployment(
                name,
                schedules=schedule,
                parameters={"config": str(path.resolve())},
                description=f"cron {cron} (UTC)" if cron else "not scheduled",
                concurrency_limit=one_at_a_time,
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
        )
    return deployments
