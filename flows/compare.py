"""The comparison flows."""

import shutil
from datetime import UTC, datetime
from pathlib import Path

from prefect import flow

from mqrlr.prepare.dataset import Dataset
from mqrlr.reports.ar1_study import publish_ar1_study
from mqrlr.reports.comparison.files import publish_comparison
from mqrlr.reports.comparison.tables import paper_tables
from mqrlr.reports.comparison.verdict import verdicts
from mqrlr.reports.text_table import TextTable, markdown_text
from mqrlr.workflows.ar1_study import run_ar1_study
from mqrlr.workflows.compare.comparison import Comparison, run_comparison
from mqrlr.workflows.compare.plan import plan_comparison
from mqrlr.workflows.execution.runner import Runner
from mqrlr.workflows.inputs.ingest import ingest
from mqrlr.workflows.run_options import CompareOptions, StudyOptions

from .config import Config
from .console import progress, say
from .tasks import ingest_flow, local_flow, publish_tables, step, workers
from .turns import own_turn


@local_flow("mqrlr-compare")
def compare_flow(options: CompareOptions, out: Path, read: Dataset | None = None) -> Comparison:
    """Tune and backtest the models, and publish the report."""
    dataset = ingest_flow(lambda: read or ingest(options, out=out))
    plan = step("plan", lambda: plan_comparison(dataset, options))
    with workers(options, out, resumable=True) as runner:
        comparison = step("tune, backtest and score", lambda: run_comparison(plan, runner))
    step("publish", lambda: publish_comparison(comparison, out), does_io=True)

    words = [f"{x.site}: {x.headline} {x.detail}" for x in verdicts(comparison)]
    words += [f"{name} is left out. {reason}" for name, reason in comparison.failures.items()]
    introduction = "\n\n".join(map(markdown_text, words))
    publish_tables("mqrlr-comparison", paper_tables(comparison), introduction)
    return comparison


@flow(name="mqrlr-report", timeout_seconds=12 * 3600)
def scheduled_report(config: str) -> None:
    """A comparison on the newest data, in reports/<date> of the feed that `config` describes."""
    settings = Config.load(config)
    out = settings.out / "reports" / datetime.now(UTC).date().isoformat()
    with own_turn(settings.out, "report") as is_free:
        if is_free:
            compare_flow(
                settings.options(CompareOptions, weather_archive=settings.out / "weather"), out
            )
            shutil.rmtree(out / ".pieces", ignore_errors=True)  # Next week cannot reuse them.
            say(f"Report: {out / 'report.html'}")


@local_flow("mqrlr-ar1-study")
def ar1_study_flow(options: StudyOptions, out: Path) -> TextTable:
    """The paper's controlled study, on simulated series."""
    with (
        progress() as report,
        Runner.for_job(options.workers, out, progress=report, resumable=True) as runner,
    ):
        slopes = step("simulate and fit", lambda: run_ar1_study(options, runner))
    table = step("publish", lambda: publish_ar1_study(slopes, options, out), does_io=True)
    publish_tables("mqrlr-ar1-study", [table])
    return table
