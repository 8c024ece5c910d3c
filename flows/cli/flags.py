"""Command-line flags made from the option classes, so that each setting is described once."""

import inspect
from collections.abc import Callable
from datetime import timedelta
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import typer

from mqrlr.core.options import Options
from mqrlr.models.model_options import ModelOptions
from mqrlr.prepare.data_options import DataOptions

Command = TypeVar("Command", bound=Callable[..., None])

_NOT_FLAGS = ("data", "sites")
#: By the option's name, or else by its type's.
_METAVARS = {
    **{"capacity": "MW", "lam": "MW", "weather_file": "FILE", "trained": "DIR"},
    **{"timezone": "ZONE", "day_ahead": "ZONE", "model": "NAME", "models": "NAMES"},
    **{"int": "N", "float": "X", "datetime": "TIME", "time": "HH:MM", "timedelta": "DURATION"},
}
_PANELS: dict[str, type[Options]] = {"Reading the data": DataOptions, "Models": ModelOptions}


def with_flags(kind: type[Options]) -> Callable[[Command], Command]:
    """Turn a command's `**flags` into a flag per field. They arrive as text, unchecked."""

    def decorate(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        flags = [_flag(kind, name) for name in kind.model_fields if name not in _NOT_FLAGS]
        command.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
        command.__annotations__ = {x.name: x.annotation for x in (*own, *flags)}
        return command

    return decorate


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
        metavar=None
        if field.annotation is bool
        else _METAVARS.get(name) or _metavar(field.annotation),
        show_default=False,
        rich_help_panel=next(
            (x for x, group in _PANELS.items() if name in group.model_fields), None
        ),
    )
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, keyword, default=None, annotation=Annotated[written, option])


def _metavar(annotation: Any) -> str:
    while get_args(annotation) and get_origin(annotation) is not Literal:
        annotation = get_args(annotation)[0]
    if choices := get_args(annotation):
        return "|".join(choices) if len(choices) <= 3 else "NAMES"
    return _METAVARS.get(annotation.__name__, "TEXT")
