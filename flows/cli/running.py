"""Run a job as its Prefect flow or, with --no-prefect, directly. Only the first loads Prefect."""

from contextlib import AbstractContextManager
from importlib import import_module
from pathlib import Path
from typing import Any

from mqrlr.comparison.comparison import Comparison
from mqrlr.core.forecast import Forecast
from mqrlr.execution.steps import Steps
from mqrlr.feed.model_files import TrainedFleet
from mqrlr.jobs import CompareJob, ForecastJob, Job, TrainJob, run_study
from mqrlr.options import CompareOptions, ForecastOptions, StudyOptions, TrainOptions
from mqrlr.reports.text_table import TextTable
from mqrlr.storage.files import require_writable

from ..cluster import run_job
from ..console import progress


def compare(options: CompareOptions, out: Path, no_prefect: bool) -> Comparison:
    job = CompareJob(options, out)
    if no_prefect:
        return run_job(job, Steps)
    with _prefect(out, job):
        from ..compare import compare_flow

        return compare_flow(job)


def forecast(options: ForecastOptions, out: Path, no_prefect: bool) -> Forecast:
    job = ForecastJob(options, out)
    with job.telling_of_failure():  # Also of a cluster or a server that does not answer.
        if no_prefect:
            return run_job(job, Steps)
        with _prefect(out, job):
            from ..events import announcing_failure
            from ..forecast import forecast_flow

            with announcing_failure(out):
                return forecast_flow(job)


def train(
    options: TrainOptions, out: Path, no_prefect: bool
) -> tuple[TrainedFleet, dict[str, str]]:
    job = TrainJob(options, out)
    if no_prefect:
        return run_job(job, Steps)
    with _prefect(out, job):
        from ..forecast import train_flow

        return train_flow(job)


def ar1_study(options: StudyOptions, out: Path, no_prefect: bool) -> TextTable:
    if no_prefect:
        with progress() as report:
            return run_study(options, out, Steps(progress=report))
    with _prefect(out):
        from ..compare import ar1_study_flow

        return ar1_study_flow(options, out)


def _prefect(out: Path, job: Job[Any, Any] | None = None) -> AbstractContextManager[object]:
    """While a server starts, look ahead, so that a mistake is told at once. Remote work waits."""
    from mqrlr.core.numerics.compiled import start_compiler

    from ..server import prefect_api

    def meanwhile() -> None:
        if job and not (job.options.is_remote or job.options.dask_address):
            job.look_ahead()
        require_writable(out)
        import_module("prefect.flow_engine")
        start_compiler()

    return prefect_api(meanwhile)
