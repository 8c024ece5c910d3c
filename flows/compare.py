"""The comparison flows."""

import shutil
from datetime import UTC, datetime
from pathlib import Path

from prefect import flow

from mqrlr.evaluation.comparison import Comparison
from mqrlr.evaluation.options import CompareOptions, StudyOptions
from mqrlr.pipelines import ar1_pipeline, compare_pipeline
from mqrlr.publish.comparison_tables import paper_tables
from mqrlr.publish.text_table import TextTable, markdown_text
from mqrlr.publish.verdict import verdicts

from .config import Config
from .console import say
from .contexts import job_context
from .tasks import PrefectContext, publish_tables


@flow(name="mqrlr-compare", persist_result=False)
def compare_flow(options: CompareOptions, out: Path) -> Comparison:
    """Tune and backtest the models, and publish the report."""
    with job_context(out, options.dask_address, PrefectContext) as context:
        comparison = compare_pipeline(None, options, context)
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
    compare_flow(settings.options(CompareOptions), out)
    shutil.rmtree(out / ".pieces", ignore_errors=True)  # Next week's data cannot reuse them.
    say(f"Report: {out / 'report.html'}")


@flow(name="mqrlr-ar1-study", persist_result=False)
def ar1_study_flow(options: StudyOptions, out: Path) -> TextTable:
    """The paper's controlled study, on simulated series."""
    with job_context(out, kind=PrefectContext) as context:
        table = ar1_pipeline(options, context)
    publish_tables("mqrlr-ar1-study", [table])
    return table
