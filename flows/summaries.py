"""What each job tells its user when it ends."""

from pathlib import Path

from mqrlr.evaluation.comparison import Comparison
from mqrlr.feed.forecast import Forecast
from mqrlr.publish.comparison_tables import paper_tables
from mqrlr.publish.feed_page import summary_table
from mqrlr.publish.verdict import verdicts

from .console import say, show_table, warn

_MOST_NOTES = 10


def show_comparison(comparison: Comparison, out: Path) -> None:
    _show_notes(list(comparison.plan.dataset.notes))
    for table in paper_tables(comparison):
        show_table(table)
    say("")
    for verdict in verdicts(comparison):
        site = f"{verdict.site}: " * (len(comparison.sites) > 1)
        say(f"{site}{verdict.headline} {verdict.detail}")
    for name, reason in comparison.failures.items():
        warn(f"Warning: {name} is left out. {reason}")
    if failed := comparison.counts["failed_fits"]:
        warn(f"Warning: {failed:,} of {comparison.counts['fits']:,} fits failed; see the report.")
    say(f"Report: {out / 'report.html'}, beside scores.csv and forecasts.parquet.")


def show_forecast(forecast: Forecast) -> None:
    manifest = forecast.manifest
    _show_notes(manifest["input"]["notes"])
    show_table(summary_table(forecast))
    say("")
    say(forecast_line(forecast))
    if manifest["reason"]:
        warn(f"Warning: {manifest['reason']}")
    if (behind := manifest["hours_behind_clock"]) > 1:
        warn(f"Note: this is not a live forecast. Its issue time is {behind:,} hours ago.")


def forecast_line(forecast: Forecast) -> str:
    settings = forecast.manifest["settings"]
    return (
        f"Issued {forecast.manifest['issue_time']}, {settings['model']}, "
        f"{settings['scenarios']:,} paths of {settings['horizon']} h, status {forecast.status}: "
        f"{forecast.folder}"
    )


def _show_notes(notes: list[str]) -> None:
    for note in notes[:_MOST_NOTES]:
        warn(f"Note: {note}")
    if len(notes) > _MOST_NOTES:
        warn(f"Note: {len(notes) - _MOST_NOTES} more notes are in manifest.json.")
