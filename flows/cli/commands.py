"""The commands. Each imports what it needs, so that the light ones start at once."""

import signal
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import mqrlr
from mqrlr.core.errors import InputError, MqrlrError, SourceUnavailableError
from mqrlr.prepare.data_options import SourceOptions
from mqrlr.workflows.run_options import CompareOptions, ForecastOptions, StudyOptions, TrainOptions

from ..config import Config
from ..console import say, show_facts, show_table, warn
from .flags import with_flags

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Data = Annotated[
    list[str] | None, typer.Argument(help="Files, a glob or a URL.", show_default=False)
]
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


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"mqrlr {mqrlr.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Calibrated quantiles and scenario paths for wind farms."""


@app.command()
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder to write in.")] = Path(
        "mqrlr-demo"
    ),
    no_prefect: NoPrefect = False,
) -> None:
    """Compare the models on a simulated farm, then forecast it."""
    from .demo import run_demo

    run_demo(out, no_prefect)


@app.command()
@with_flags(SourceOptions)
def inspect(
    data: Data = None,
    to: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the steps as CSV.")] = None,
    config: ConfigFile = None,
    **flags: Any,
) -> None:
    """Show how a file is read, and what is wrong with it."""
    from mqrlr.prepare.fleet import ingest
    from mqrlr.stores.csv_text import to_csv
    from mqrlr.stores.files import require_writable_file, write_text

    options = Config.load(config).overridden(data=data, **flags).options(SourceOptions)
    dataset = ingest(options)
    show_facts([*dataset.facts(), *(("Note", note) for note in dataset.notes)])
    if to is not None:
        if to.exists() and any(Path(x).exists() and to.samefile(x) for x in options.data):
            raise InputError(f"--to {to} would overwrite the data. Choose another file.")
        require_writable_file(to)
        write_text(to, to_csv(dataset.to_frame()))
        say(f"Wrote {to}.")


@app.command()
@with_flags(CompareOptions)
def compare(
    data: Data = None,
    out: Out = None,
    config: ConfigFile = None,
    no_prefect: NoPrefect = False,
    **flags: Any,
) -> None:
    """Backtest the models, and report which to trust. The same command resumes a stopped run."""
    settings = Config.load(config).overridden(data=data, out=out, **flags)
    options, folder = settings.options(CompareOptions), settings.out
    from . import running, summaries

    summaries.show_comparison(running.compare(options, folder, no_prefect), folder)


@app.command()
@with_flags(ForecastOptions)
def forecast(
    data: Data = None,
    out: Out = None,
    config: ConfigFile = None,
    no_prefect: NoPrefect = False,
    **flags: Any,
) -> None:
    """Publish quantiles and scenario paths for the coming hours."""
    settings = Config.load(config).overridden(data=data, out=out, **flags)
    options, folder = settings.options(ForecastOptions), settings.out
    from . import running, summaries

    summaries.show_forecast(running.forecast(options, folder, no_prefect))


@app.command()
@with_flags(TrainOptions)
def train(
    data: Data = None,
    out: Out = None,
    config: ConfigFile = None,
    no_prefect: NoPrefect = False,
    **flags: Any,
) -> None:
    """Fit a model once, for `forecast --trained` to predict from."""
    settings = Config.load(config)
    # In a feed's configuration, `out` is the feed and `trained` is where its model belongs.
    settings = settings.overridden(data=data, out=out or settings.settings.get("trained"), **flags)
    options, folder = settings.options(TrainOptions), settings.out
    from . import running, summaries

    summaries.show_training(*running.train(options, folder, no_prefect), folder)


@app.command()
def serve(config: Annotated[Path, typer.Argument(help="TOML file of the feed.")]) -> None:
    """Run the forecast at every step, with the retuning and a weekly report."""
    from ..serve import serve_feed

    serve_feed(config)


@app.command()
def export(
    feed: Annotated[Path, typer.Argument(metavar="DIR", help="A feed, or one of its runs.")],
    format: Annotated[ExportFormat, typer.Option(help="The shape to write.")],
    to: Annotated[Path, typer.Option(metavar="FILE", help="CSV file to write.")],
    reduce: Annotated[
        int | None, typer.Option(metavar="N", help="Keep N weighted scenarios.")
    ] = None,
) -> None:
    """Write the newest run's scenarios for an optimiser."""
    from mqrlr.reports.export import reduction_table, write_pypsa, write_wide
    from mqrlr.stores.files import require_writable_file

    run = full = mqrlr.read_feed(feed)
    if full.folder and full.folder.resolve() in to.resolve().parents:
        raise InputError(
            f"--to {to} is inside a published run, which never changes. Choose another."
        )
    require_writable_file(to)
    if reduce is not None:
        run = full.reduce(reduce)
        show_table(reduction_table(full, run))
    written = (write_pypsa if format is ExportFormat.pypsa else write_wide)(run, to)
    say(f"Wrote {' and '.join(map(str, written))}, issued {run.manifest['issue_time']}.")
    if run.manifest["reason"]:
        warn(f"Warning: the run is degraded. {run.manifest['reason']}")


@app.command("ar1-study")
@with_flags(StudyOptions)
def ar1_study(out: Out = None, no_prefect: NoPrefect = False, **flags: Any) -> None:
    """Repeat the paper's controlled study on simulated AR(1) series."""
    settings = Config({}).overridden(out=out, **flags)
    options, folder = settings.options(StudyOptions), settings.out
    from . import running

    show_table(running.ar1_study(options, folder, no_prefect))
    say(f"Report: {folder / 'report.html'}")


def main() -> None:
    """Exits with 2 for a user's mistake, 1 for any other failure, and 130 when interrupted."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Stop as tidily as on Ctrl-C.
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app()
    except (MqrlrError, OSError) as error:
        warn(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError | SourceUnavailableError) else 1)
