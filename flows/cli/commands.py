"""The commands and their flags. Each imports what it needs, so that `--help` answers at once."""

import gc
import signal
import sys
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from pkgutil import resolve_name
from typing import Annotated, Any

import typer

import mqrlr
from mqrlr.core.errors import InputError, MqrlrError, SourceUnavailableError

from .help import Command, HelpGroup

app = typer.Typer(
    cls=HelpGroup,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_RUN_OPTIONS = "mqrlr.options"
#: At Python's 700, a short run spends a sixth of its time collecting among what it imports.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000

Data = Annotated[
    list[str] | None,
    typer.Argument(metavar="DATA", help="Files, a folder, a glob or a URL.", show_default=False),
]
Feed = Annotated[Path, typer.Argument(metavar="FEED", help="The --out folder of a feed.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Folder to write in.")]
ConfigFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="TOML file of settings. Flags override it.")
]
NoPrefect = Annotated[
    bool, typer.Option("--no-prefect", help="Run the same steps without a Prefect server.")
]


class ExportFormat(StrEnum):
    pypsa = "pypsa"
    wide = "wide"
    ess = "ess"
    schedule = "schedule"


def command_with(options: str, name: str | None = None) -> Callable[[Callable[..., None]], None]:
    """A command with a flag for each field of the class `options`, which loads when it is run."""

    def register(command: Callable[..., None]) -> None:
        class Deferred(Command):
            def make_context(self, *arguments: Any, **keywords: Any) -> Any:
                from .flags import with_flags

                whole = typer.Typer(add_completion=False)
                whole.command(self.name, cls=Command)(with_flags(command, resolve_name(options)))
                return typer.main.get_command(whole).make_context(*arguments, **keywords)

        app.command(name or command.__name__, cls=Deferred, help=command.__doc__)(lambda: None)

    return register


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mqrlr {mqrlr.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Calibrated quantiles and scenario paths for wind and solar plants."""


@app.command(cls=Command)
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder to write in.")] = Path(
        "mqrlr-demo"
    ),
    no_prefect: NoPrefect = False,
) -> None:
    """Bid tomorrow's quarter-hours for a simulated farm, then compare some models on it."""
    from .demo import run_demo

    run_demo(out, no_prefect)


@command_with(f"{_RUN_OPTIONS}:InspectOptions")
def inspect(
    data: Data = None,
    to: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the steps as CSV.")] = None,
    config: ConfigFile = None,
    **flags: Any,
) -> None:
    """Show how a file is read, and what is wrong with it."""
    from . import actions

    actions.inspect(data, to, config, flags)


@command_with(f"{_RUN_OPTIONS}:CompareOptions")
def compare(
    data: Data = None,
    out: Out = None,
    config: ConfigFile = None,
    no_prefect: NoPrefect = False,
    **flags: Any,
) -> None:
    """Backtest the models, and report which to trust. The same command resumes a stopped run."""
    from ..server_launch import head_start

    with head_start(no_prefect):
        from . import actions

        actions.compare(config, no_prefect, data=data, out=out, **flags)


@command_with(f"{_RUN_OPTIONS}:ForecastOptions")
def forecast(
    data: Data = None,
    out: Out = None,
    config: ConfigFile = None,
    no_prefect: NoPrefect = False,
    **flags: Any,
) -> None:
    """Publish quantiles and scenario paths for the coming hours."""
    from ..server_launch import head_start

    with head_start(no_prefect):
        from . import actions

        actions.forecast(config, no_prefect, data=data, out=out, **flags)


@command_with(f"{_RUN_OPTIONS}:TrainOptions")
def train(
    data: Data = None,
    out: Out = None,
    config: ConfigFile = None,
    no_prefect: NoPrefect = False,
    **flags: Any,
) -> None:
    """Fit a model once, for `forecast --trained` to predict from."""
    from ..server_launch import head_start

    with head_start(no_prefect):
        from . import actions

        actions.train(config, no_prefect, data=data, out=out, **flags)


@command_with(f"{_RUN_OPTIONS}:ForecastOptions")
def settle(
    month: Annotated[str, typer.Option(metavar="YYYY-MM", help="The month to settle.")],
    data: Data = None,
    close: Annotated[
        bool,
        typer.Option("--close", help="Fix the statement. Later changes go to its corrections."),
    ] = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The feed's folder.")] = None,
    config: ConfigFile = None,
    no_prefect: Annotated[
        bool, typer.Option("--no-prefect", help="As ever: settle starts no server.")
    ] = False,
    **flags: Any,
) -> None:
    """Settle a month of a feed from its book and the newest meters and prices, by site."""
    from . import actions

    actions.settle(config, month, close, data=data, out=out, **flags)


@app.command(cls=Command)
def models(
    feed: Feed,
    pin: Annotated[
        list[str] | None,
        typer.Option(metavar="SITE=TIME", help="Keep to the model of that time; can be repeated."),
    ] = None,
    unpin: Annotated[
        list[str] | None, typer.Option(metavar="SITE", help="Train it again; can be repeated.")
    ] = None,
) -> None:
    """List a feed's stored models with their recent scores, and pin or unpin one."""
    from .models import manage

    manage(feed, pin or [], unpin or [])


@app.command(cls=Command)
def serve(
    config: Annotated[Path, typer.Argument(metavar="FILE", help="TOML file of the feed.")],
    web: Annotated[
        bool, typer.Option("--web", help="Serve the live page and the API too.")
    ] = False,
    web_port: Annotated[
        int | None, typer.Option(metavar="N", help="Their port. Default: 8000.")
    ] = None,
    web_host: Annotated[
        str | None, typer.Option(metavar="HOST", help="Their address. Default: 127.0.0.1.")
    ] = None,
) -> None:
    """Run the forecast at every step, with the retuning and a weekly report."""
    from ..serve import serve_feed

    serve_feed(config, web=web or None, web_port=web_port, web_host=web_host)


@command_with("mqrlr.config:WebOptions")
def web(
    feed: Feed,
    **flags: Any,
) -> None:
    """Serve a feed's live page and its read-only API."""
    from mqrlr.config import Config, WebOptions

    from ..web.server import WebServer

    WebServer(feed, Config({}).overridden(**flags).options(WebOptions)).run()


@command_with("mqrlr.spec.market:ScheduleOptions")
def export(
    feed: Annotated[Path, typer.Argument(metavar="DIR", help="A feed, or one of its runs.")],
    format: Annotated[
        ExportFormat,
        typer.Option(
            metavar="NAME", help="Scenarios as pypsa or wide; the bid as ess (XML) or schedule."
        ),
    ],
    to: Annotated[Path, typer.Option(metavar="FILE", help="File to write.")],
    reduce: Annotated[
        int | None, typer.Option(metavar="N", help="Keep N weighted scenarios.")
    ] = None,
    day: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="The schedule's day, if not the newest run's."),
    ] = None,
    config: ConfigFile = None,
    **flags: Any,
) -> None:
    """Write scenarios for an optimiser, or a bid as a schedule for a grid operator."""
    from . import exporting

    if format in (ExportFormat.ess, ExportFormat.schedule):
        exporting.refuse_unused(format, reduce=reduce)
        exporting.schedule(feed, format is ExportFormat.ess, to, day, config, flags)
    else:
        exporting.refuse_unused(format, day=day, **flags)
        exporting.scenarios(feed, format is ExportFormat.pypsa, to, reduce)


@command_with(f"{_RUN_OPTIONS}:StudyOptions", "ar1-study")
def ar1_study(out: Out = None, no_prefect: NoPrefect = False, **flags: Any) -> None:
    """Repeat the paper's controlled study on simulated AR(1) series."""
    from . import actions

    actions.ar1_study(no_prefect, out=out, **flags)


def main() -> None:
    """Exits with 2 for a user's mistake, 1 for any other failure, and 130 when interrupted."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Stop as tidily as on Ctrl-C.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app()
    except (MqrlrError, OSError) as error:
        from ..console import warn

        warn(f"Error: {error}")
        for note in getattr(error, "__notes__", ()):
            warn(f"Warning: {note}")
        sys.exit(2 if isinstance(error, InputError | SourceUnavailableError) else 1)
    finally:
        gc.freeze()  # Else the interpreter's exit would search every module for cycles.
