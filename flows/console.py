"""What the commands print. Results go to stdout; progress and warnings go to stderr."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from mqrlr.core.notices import Code, Notice
from mqrlr.core.text.names import printable
from mqrlr.reports.text_table import TextTable

_SECONDS_BETWEEN_LINES, _BETWEEN_COLUMNS = 15, 3


def say(message: str) -> None:
    _console().print(printable(message), soft_wrap=True)


def warn(message: str) -> None:
    _console(stderr=True).print(printable(message), soft_wrap=True)


def warn_of_unsent(notices: Iterable[Notice]) -> None:
    """These arise after the run is published, so its manifest cannot have them."""
    for notice in notices:
        if notice.code == Code.NOTIFY_FAILED:
            warn(f"Warning: {notice.text}")


def show_facts(facts: Iterable[tuple[str, str]]) -> None:
    lines = list(facts)
    width = max(len(label) for label, _ in lines)
    for label, text in lines:
        say(f"{label:{width}}  {text}")


def show_table(table: TextTable) -> None:
    """No word or number is broken. A table that is then too wide runs past the window."""
    drawn, console = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False), _console()
    rows, needed = [list(map(printable, row)) for row in table.rows], 0
    for index, (name, *cells) in enumerate(zip(table.header, *rows, strict=True)):
        width = max(map(cell_len, [*name.split(), *cells]), default=0)
        justify: JustifyMethod = "left" if index < table.text_columns else "right"
        drawn.add_column(name, justify=justify, width=width)
        needed += width + _BETWEEN_COLUMNS
    for index, row in enumerate(rows):
        drawn.add_row(*map(Text, row), style="bold" if index in table.best else None)
    console.print(f"\n{printable(table.title)}", style="bold", soft_wrap=True)
    console.width = max(console.width, needed)
    console.print(drawn)
    if table.note:
        console.print(table.note, style="dim", soft_wrap=True)


@contextmanager
def progress() -> Iterator[Callable[[str, int, int], None]]:
    """Bars on a terminal; in a log, a line as each stage starts and then now and again."""
    console = _console(stderr=True)
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    bars = Progress(*columns, console=console, transient=True)
    stages, said_at = {}, 0.0

    def report(title: str, done: int, total: int) -> None:
        nonlocal said_at
        if title not in stages:
            stages[title], said_at = bars.add_task(title), -float("inf")
        bars.update(stages[title], completed=done, total=total)
        if not console.is_terminal and time.monotonic() > said_at + _SECONDS_BETWEEN_LINES:
            said_at = time.monotonic()
            warn(f"{title}: {done} of {total} pieces done" if done else f"{title}...")

    if console.is_terminal:
        with bars:
            yield report
    else:
        yield report


def _console(*, stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)
