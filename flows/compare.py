"""The comparison flows."""

import shutil
from pathlib import Path

from prefect import flow

from mqrlr.comparison.comparison import Comparison
from mqrlr.config import Config
from mqrlr.core.clock import Clock
from mqrlr.jobs import CompareJob, run_study
from mqrlr.options import CompareOptions, StudyOptions
from mqrlr.reports.comparison.tables import leading_tables
from mqrlr.reports.comparison.verdict import verdicts
from mqrlr.reports.text_table import TextTable, markdown_text

from .cluster import run_job
from .console import progress, say
from .tasks import Tasks, local_flow, publish_link, publish_tables
from .turns import own_turn


@local_flow("mqrlr-compare")
def compare_flow(job: CompareJob) -> Comparison:
    """Tune and backtest the models, and publish the report."""
    comparison = run_job(job, Tasks)
    words = [f"{x.site}: {x.headline} {x.detail}" for x in verdicts(comparison)]
    words += [f"{name} is left out. {reason}" for name, reason in comparison.failures.items()]
    introduction = "\n\n".join(map(markdown_text, words))
    publish_tables("mqrlr-comparison", leading_tables(comparison), introduction)
    if job.out:
        publish_link("mqrlr-report", job.out / "report.html", "The report")
    return comparison


@flow(name="mqrlr-report", timeout_seconds=12 * 3600)
def scheduled_report(config: str) -> None:
    """A comparison on the newest data, in reports/<date> of the feed that `config` describes."""
    settings = Config.load(config)
    clock = Clock()
    out = settings.out / "reports" / clock.now.date().isoformat()
    with own_turn(settings.out, "report") as is_free:
        if is_free:
            options = settings.options(CompareOptions, weather_archive=settings.out / "weather")
            compare_flow(CompareJob(options, out, clock=clock))
            shutil.rmtree(out / ".pieces", ignore_errors=True)  # Next week cannot reuse them.
            say(f"Report: {out / 'report.html'}")


@local_flow("mqrlr-ar1-study")
def ar1_study_flow(options: StudyOptions, out: Path) -> TextTable:
    """The paper's controlled study, on simulated series."""
    with progress() as report:
        table = run_study(options, out, Tasks(progress=report))
    publish_tables("mqrlr-ar1-study", [table])
    return table
