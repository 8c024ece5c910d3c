"""The steps of each job, in order. The Prefect flows run these same lines, each step as a task."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import ParamSpec, TypeVar

from mqrlr.data.dataset import Dataset
from mqrlr.data.fleet import ingest
from mqrlr.data.table import Source
from mqrlr.evaluation.ar1_study import run_ar1_study
from mqrlr.evaluation.comparison import Comparison, evaluate
from mqrlr.evaluation.options import CompareOptions, StudyOptions
from mqrlr.evaluation.plan import plan_comparison
from mqrlr.evaluation.tuning import tune
from mqrlr.execution.pieces import PieceStore
from mqrlr.execution.runner import Progress, Runner
from mqrlr.feed.forecast import Forecast
from mqrlr.feed.issue import issue
from mqrlr.feed.memory import Memory
from mqrlr.feed.options import ForecastOptions
from mqrlr.feed.plan import plan_forecast
from mqrlr.feed.tuning import Tuned, tune_feed
from mqrlr.files import require_writable
from mqrlr.publish.ar1_writer import publish_ar1_study
from mqrlr.publish.comparison_writer import publish_comparison
from mqrlr.publish.feed_writer import publish_forecast
from mqrlr.publish.text_table import TextTable

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Context:
    """Where a job writes, and where its work runs."""

    out: Path | None
    executor: Executor | None = None
    progress: Progress | None = None

    def step(self, name: str, function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        """An orchestrator overrides this to watch, retry and record each step."""
        return function

    def runner(self, workers: int | None, *, resumable: bool = False) -> Runner:
        if self.out is not None:
            require_writable(self.out)
        store = PieceStore(self.out / ".pieces") if resumable and self.out else None
        return Runner(workers, self.executor, store, self.progress)


def compare_pipeline(
    source: Source | Dataset | None, options: CompareOptions, context: Context
) -> Comparison:
    dataset = context.step("ingest", ingest)(options, source)
    plan = context.step("plan", plan_comparison)(dataset, options)
    with context.runner(options.workers, resumable=True) as runner:
        tuning = context.step("normalise and tune", tune)(plan, runner)
        comparison = context.step("fit, simulate and evaluate", evaluate)(plan, tuning, runner)
    if context.out is not None:
        context.step("publish", publish_comparison)(comparison, context.out)
    return comparison


def forecast_pipeline(
    source: Source | Dataset | None, options: ForecastOptions, context: Context
) -> Forecast:
    dataset = context.step("ingest", ingest)(options, source)
    plan = context.step("plan", plan_forecast)(dataset, options)
    memory = Memory(context.out)
    with context.runner(options.workers) as runner:
        tunings = context.step("tune", tune_feed)(plan, memory, runner)
        forecast = context.step("fit and simulate", issue)(plan, tunings, memory, runner)
    if context.out is None:
        return forecast
    return context.step("publish", publish_forecast)(plan, forecast, context.out)


def retune_pipeline(options: ForecastOptions, context: Context) -> dict[str, Tuned]:
    """Store the tuning that comes into force next, so that no hourly run has to wait for it."""
    dataset = context.step("ingest", ingest)(options, None)
    plan = context.step("plan", plan_forecast)(dataset, options)
    with context.runner(options.workers) as runner:
        return context.step("tune", tune_feed)(plan, Memory(context.out), runner, upcoming=True)


def ar1_pipeline(options: StudyOptions, context: Context) -> TextTable:
    with context.runner(options.workers, resumable=True) as runner:
        slopes = context.step("simulate and fit", run_ar1_study)(options, runner)
    return context.step("publish", publish_ar1_study)(slopes, options, context.out or Path())
