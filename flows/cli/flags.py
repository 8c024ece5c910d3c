"""Command-line flags made from the option classes, so that each setting is described once."""

import inspect
import re
from collections.abc import Callable
from datetime import timedelta
from typing import Annotated, Any, Literal, get_args, get_origin

import typer

from mqrlr.core.options import Options
from mqrlr.models.model_options import ModelOptions
from mqrlr.prepare.data_options import DataOptions

_NOT_FLAGS = ("data", "sites")
#: By the option's name, or else by its type's.
_METAVARS = {
    **{"capacity": "MW", "lam": "MW", "weather_file": "FILE", "trained": "DIR"},
    **{"outages": "FILE", "weather_archive": "DIR", "weather_url": "URL", "hub_height": "METRES"},
    **{"latitude": "DEGREES", "longitude": "DEGREES", "weather_timezone": "ZONE"},
    **{"timezone": "ZONE", "day_ahead": "ZONE", "model": "NAME", "models": "NAMES"},
    **{"query": "SQL", "weather_query": "SQL", "publish_to": "URL", "rival": "NAME=FILE"},
    **{"where": "COLUMN=VALUE", "dask_address": "URL", "host": "HOST", "token": "SECRET"},
    **dict.fromkeys(("table", "weather_table", "pretrained", "sheet", "neighbour"), "NAME"),
    **{"exogenous": "COLUMN", "weather": "COLUMNS", "quantiles": "LEVELS", "unit": "UNIT"},
    **{"weather_unit": "UNIT", "weather_models": "NAMES", "encoding": "NAME"},
    **{"int": "N", "float": "X", "datetime": "TIME", "time": "HH:MM", "timedelta": "DURATION"},
}
#: The first that matches an option's name takes it.
_PANELS = {
    "Weather": r"weather.*|l\w+itude|hub_height",
    "What can run": r"(?:un)?available_column|limit_column|outages",
    "Market": r"step|horizons?|day_ahead|gate|quantiles|scenarios",
    "Reading the data": "|".join(DataOptions.model_fields),
    "Models": "|".join([*ModelOptions.model_fields, "models?", "rival", "trained"]),
    "Backtest": r"protocol|test_.*|validation_hours|issue_every|latency|.*refit_every|mae_weights",
    "Feed": r"at|clock|\w+_every|max_\w+|keep_days|publish_.*",
}


def with_flags(command: Callable[..., None], kind: type[Options]) -> Callable[..., None]:
    """`command` with a flag per field in place of its `**flags`. They arrive as text, unchecked."""
    *own, _ = inspect.signature(command).parameters.values()
    names = [name for name in kind.model_fields if name not in _NOT_FLAGS]
    order = [None, *_PANELS]
    flags = [_flag(kind, x) for x in sorted(names, key=lambda name: order.index(_panel(name)))]

    def flagged(**arguments: Any) -> None:
        command(**arguments)

    flagged.__doc__ = command.__doc__
    flagged.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    flagged.__annotations__ = {x.name: x.annotation for x in (*own, *flags)}
    return flagged


def _panel(name: str) -> str | None:
    return next((title for title, names in _PANELS.items() if re.fullmatch(names, name)), None)


def _flag(kind: type[Options], name: str) -> inspect.Parameter:
    field, default = kind.model_fields[name], kind.default_of(name)
    written: Any = str | None
    if field.annotation is bool:
        written = bool | None
    elif get_origin(field.annotation) in (tuple, dict):
        written = list[str] | None
    told = (
        f" Default: {default}{'h' * (field.annotation is timedelta and isinstance(default, int))}."
    )
    option = typer.Option(
        "--" + name.replace("_", "-"),
        help=f"{field.description}{told * (type(default) in (int, str))}",
        metavar=None if field.annotation is bool else _metavar(name, field.annotation),
        show_default=False,
        rich_help_panel=_panel(name),
    )
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, keyword, default=None, annotation=Annotated[written, option])


def _metavar(name: str, annotation: Any) -> str:
    if name in _METAVARS or name.endswith("column"):
        return _METAVARS.get(name, "COLUMN")
    while get_args(annotation) and get_origin(annotation) is not Literal:
        annotation = get_args(annotation)[0]
    if choices := get_args(annotation):
        return "|".join(choices) if len(choices) <= 3 else "NAMES"
    return _METAVARS.get(annotation.__name__, "TEXT")
