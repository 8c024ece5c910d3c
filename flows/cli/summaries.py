"""What each job tells its user when it ends."""

from dataclasses import replace
from pathlib import Path

from mqrlr.comparison.comparison import Comparison
from mqrlr.core.forecast import Forecast
from mqrlr.core.notices import Code, Severity
from mqrlr.core.text.names import spell_count
from mqrlr.core.time_options import HOUR
from mqrlr.feed.book.statements import Statement, gap_lines
from mqrlr.feed.model_files import TrainedFleet
from mqrlr.reports.comparison.money import money_headlines
from mqrlr.reports.comparison.tables import is_for_an_operator, main_table
from mqrlr.reports.comparison.verdict import verdicts
from mqrlr.reports.run_notices import notice_kinds
from mqrlr.reports.run_tables import (
    bid_line,
    bills_table,
    delivery_line,
    firm_line,
    headline,
    money_lines,
    position_lines,
    summary_table,
)
from mqrlr.reports.wording import localise, roughly, zone_in

from ..console import say, show_table, warn

_MOST_NOTES, _MOST_WARNINGS, _MOST_POSITIONS = 4, 6, 5
_NEWS = (Code.STORM, Code.POSITION, Code.RAMP)


def show_comparison(comparison: Comparison, out: Path) -> None:
    """The verdicts, and the table of the longest horizon. The report has the rest."""
    for line in comparison_lines(comparison):
        say(line)
    show_table(replace(main_table(comparison), note=""))
    say("")
    doubts = list(comparison.plan.doubts)
    warnings = [f"{name} is left out. {why}" for name, why in comparison.failures.items()]
    if failed := comparison.counts["failed_fits"]:
        warnings.append(f"{failed:,} of {comparison.counts['fits']:,} fits failed.")
    show_notes([*doubts, *warnings], "Warning")
    show_notes([note for note in comparison.plan.dataset.notes if note not in doubts])
    say(f"Report: {out / 'report.html'}, beside scores.csv and forecasts.parquet.")


def comparison_lines(comparison: Comparison) -> list[str]:
    is_fleet = len(comparison.plan.expected) > 1
    main = [verdict for verdict in verdicts(comparison) if verdict.is_main]
    lines = [f"{x.site}: " * is_fleet + x.headline for x in main]
    lines[-1:] = [f"{line} {main[-1].detail}" for line in lines[-1:]]
    money = money_headlines(comparison)
    return [*money, *lines] if is_for_an_operator(comparison) else [*lines, *money]


def show_forecast(forecast: Forecast) -> None:
    """What to bid and to trade comes first."""
    record, zone = forecast.record, zone_in(forecast.record.settings)
    for line in decision_lines(forecast):
        say(line)
    say(headline(forecast))
    show_table(summary_table(forecast, zone))
    kinds = notice_kinds(record, record.whole, zone)
    show_notes([x.summary for x in kinds if x.severity != Severity.INFO], "Warning", _MOST_WARNINGS)
    if forecast.unsent:
        warn(f"Warning: {forecast.unsent}")
    news = [x.summary for x in kinds if x.severity == Severity.INFO and x.code in _NEWS]
    summarised = {x.line for x in record.notices if x.code in _NEWS}
    show_notes([*news, *(localise(x, zone) for x in record.notes if x not in summarised)])
    if (behind := record.hours_behind_clock) > 1:
        warn(f"Note: this is not a live forecast. Its issue time is {roughly(behind * HOUR)} ago.")


def decision_lines(forecast: Forecast) -> list[str]:
    positions = position_lines(forecast)
    if len(positions) > _MOST_POSITIONS:
        positions[_MOST_POSITIONS - 1 : -1] = ["The other accounts are in position.csv."]
    lines = bid_line(forecast), delivery_line(forecast), *positions, firm_line(forecast)
    return list(filter(None, [*lines, *money_lines(forecast)]))


def show_statement(statement: Statement, feed: Path) -> None:
    show_notes([x.line for x in statement.notices if not x.degrades], most=len(statement.notices))
    show_table(bills_table(statement))
    stem = feed / "statements" / statement.month
    if statement.closed_at is None:
        say(f"The statement by site is {stem}.csv. It stays open until you give --close.")
    else:
        say(f"The statement {stem}.csv was closed on {statement.closed_at:%Y-%m-%d}.")
    if count := len(statement.corrections):
        say(f"The sums above include {spell_count(count, 'correction')} in {stem}-corrections.csv.")
    gaps = gap_lines(statement.unsettled)
    for line in [*(x.line for x in statement.notices if x.degrades), *gaps]:
        warn(f"Warning: {line}")
    if gaps:
        warn(f"Warning: those periods are not settled. All are in {stem}-unsettled.csv.")


def show_training(trained: TrainedFleet, failures: dict[str, str], out: Path) -> None:
    for name, reason in failures.items():
        warn(f"Warning: {name} is left out. {reason}")
    first, names = next(iter(trained.models.values())), list(trained.models)
    say(
        f"Trained {first.model} for {names[0] if len(names) == 1 else f'{len(names)} sites'} as of "
        f"{first.grid.iso(first.trained_at)}, to {first.grid.spell(first.horizon)} ahead in steps "
        f"of {first.grid.spell(1)}: {out}"
    )


def show_notes(notes: list[str], kind: str = "Note", most: int = _MOST_NOTES) -> None:
    for note in notes if len(notes) == most + 1 else notes[:most]:
        warn(f"{kind}: {note}")
    if len(notes) > most + 1:
        warn(f"{kind}: {len(notes) - most:,} more are on the page, and in manifest.json.")
