"""Run a job as its Prefect flow or, with --no-prefect, directly. Only the first loads Prefect."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mqrlr import jobs
from mqrlr.core.forecast import Forecast
from mqrlr.prepare.dataset import Dataset
from mqrlr.reports.text_table import TextTable
from mqrlr.stores.files import require_writable
from mqrlr.stores.trained_models import TrainedFleet
from mqrlr.workflows.compare.comparison import Comparison
from mqrlr.workflows.compare.plan import ComparisonPlan, plan_comparison
from mqrlr.workflows.feed.given_model import with_given_model
from mqrlr.workflows.feed.plan import FeedPlan, plan_forecast, plan_training
from mqrlr.workflows.feed.reading import read_for_run
from mqrlr.workflows.inputs.ingest import ingest
from mqrlr.workflows.run_options import (
    CompareOptions,
    ForecastOptions,
    RunOptions,
    StudyOptions,
    TrainOptions,
)

from ..cluster import dask_executor
from ..console import progress


def compare(options: CompareOptions, out: Path, no_prefect: bool) -> Comparison:
    if no_prefect:
        with dask_executor(options.dask_address) as executor, progress() as report:
            return jobs.run_compare(options, out, executor, report)
    with _reading_ahead(options, out, lambda: plan_comparison(ingest(options), options)) as dataset:
        from ..compare import compare_flow

        return compare_flow(options, out, dataset)


def forecast(options: ForecastOptions, out: Path, no_prefect: bool) -> Forecast:
    if no_prefect:
        with dask_executor(options.dask_address) as executor, progress() as report:
            return jobs.run_forecast(options, out, executor, report)
    options, given = with_given_model(options)

    def plan() -> FeedPlan:
        return plan_forecast(read_for_run(options, None, out, given), options, given)

    with _reading_ahead(options, out, plan) as dataset:
        from ..events import announcing_failure
        from ..forecast import forecast_flow

        with announcing_failure(out):
            return forecast_flow(options, out, given, dataset)


def train(
    options: TrainOptions, out: Path, no_prefect: bool
) -> tuple[TrainedFleet, dict[str, str]]:
    if no_prefect:
        with dask_executor(options.dask_address) as executor, progress() as report:
            return jobs.run_train(options, out, executor, report)
    with _reading_ahead(options, out, lambda: plan_training(ingest(options), options)) as dataset:
        from ..forecast import train_flow

        return train_flow(options, out, dataset)


def ar1_study(options: StudyOptions, out: Path, no_prefect: bool) -> TextTable:
    if no_prefect:
        with progress() as report:
            return jobs.run_study(options, out, None, report)
    from ..server import prefect_api

    with prefect_api(lambda: require_writable(out)):
        from ..compare import ar1_study_flow

        return ar1_study_flow(options, out)


@contextmanager
def _reading_ahead(
    options: RunOptions, out: Path, plan: Callable[[], FeedPlan | ComparisonPlan]
) -> Iterator[Dataset | None]:
    """Start Prefect, and meanwhile read and plan, so that a mistake is told at once.

    Yields the data, or None if the flow is to read it: a download, or with the user's own server.
    """
    from ..server import prefect_api

    dataset = None

    def read() -> None:
        nonlocal dataset
        if not options.is_remote:
            dataset = plan().dataset
        require_writable(out)

    with prefect_api(read):
        yield dataset
