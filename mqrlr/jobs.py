"""Each job from its options to its files. The flows wire the same steps as Prefect tasks."""

from concurrent.futures import Executor
from pathlib import Path

from mqrlr.core.errors import InputError
from mqrlr.core.forecast import Forecast
from mqrlr.prepare.dataset import Dataset
from mqrlr.reports.run_files import publish_run
from mqrlr.reports.text_table import TextTable
from mqrlr.sources.table import Source
from mqrlr.stores.trained_models import TrainedFleet, save_trained
from mqrlr.workflows.compare.comparison import Comparison, run_comparison
from mqrlr.workflows.compare.plan import plan_comparison
from mqrlr.workflows.execution.runner import Progress, Runner
from mqrlr.workflows.feed.given_model import with_given_model
from mqrlr.workflows.feed.issue import issue_forecast
from mqrlr.workflows.feed.plan import plan_forecast, plan_training
from mqrlr.workflows.feed.reading import read_for_run
from mqrlr.workflows.feed.training import train_sites
from mqrlr.workflows.inputs.ingest import ingest
from mqrlr.workflows.run_options import CompareOptions, ForecastOptions, StudyOptions, TrainOptions


def run_compare(
    options: CompareOptions,
    out: Path | None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    source: Source | Dataset | None = None,
) -> Comparison:
    plan = plan_comparison(ingest(options, source, out), options)
    with Runner.for_job(options.workers, out, executor, progress, resumable=True) as runner:
        comparison = run_comparison(plan, runner)
    if out is not None:
        from mqrlr.reports.comparison.files import publish_comparison  # Loads plotly.

        publish_comparison(comparison, out)
    return comparison


def run_forecast(
    options: ForecastOptions,
    out: Path | None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    source: Source | Dataset | None = None,
    given: TrainedFleet | None = None,
) -> Forecast:
    options, given = with_given_model(options, given, is_read=isinstance(source, Dataset))
    if options.publish_to and out is None:
        raise InputError("publish_to needs `out`, where runs wait while the database is down.")
    plan = plan_forecast(read_for_run(options, source, out, given), options, given)
    with Runner.for_job(options.workers, out, executor, progress) as runner:
        forecast = issue_forecast(plan, out, runner)
    return forecast if out is None else publish_run(plan, forecast, out)


def run_train(
    options: TrainOptions,
    out: Path | None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    source: Source | Dataset | None = None,
) -> tuple[TrainedFleet, dict[str, str]]:
    """The models, and the sites that are left out, each with the reason."""
    plan = plan_training(ingest(options, source, out), options)
    with Runner.for_job(options.workers, out, executor, progress) as runner:
        trained, failures = train_sites(plan, runner)
    if out is not None:
        save_trained(trained, out)
    return trained, failures


def run_study(
    options: StudyOptions, out: Path, executor: Executor | None, progress: Progress | None
) -> TextTable:
    from mqrlr.reports.ar1_study import publish_ar1_study  # Loads plotly.
    from mqrlr.workflows.ar1_study import run_ar1_study

    with Runner.for_job(options.workers, out, executor, progress, resumable=True) as runner:
        slopes = run_ar1_study(options, runner)
    return publish_ar1_study(slopes, options, out)
