"""Command-line flags made from the option classes, so that each setting is described once."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import typer
from pydantic.fields import FieldInfo

from mqrlr.data.options import DataOptions
from mqrlr.models.options import ModelOptions
from mqrlr.options import Options

Command = TypeVar("Command", bound=Callable[..., None])

_NOT_FLAGS = ("data", "sites")
_PANELS: dict[str, type[Options]] = {"Reading the data": DataOptions, "Models": ModelOptions}


def with_flags(kind: type[Options]) -> Callable[[Command], Command]:
    """Turn a command's `**flags` into a flag per field. They arrive as text, unchecked."""

    def decorate(command: Command) -> Command:
        *own, _ = inspect.signature(command).parameters.values()
        flags = [_flag(name, x) for name, x in kind.model_fields.items() if name not in _NOT_FLAGS]
        command.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
        command.__annotations__ = {x.name: x.annotation for x in (*own, *flags)}
        return command

    return decorate


def _flag(name: str, field: FieldInfo) -> inspect.Parameter:
    written: Any = str | None
    if field.annotation is bool:
        written = bool | None
    elif get_origin(field.annotation) in (tuple, dict):
        written = list[str] | None
    has_default = type(field.default) in (int, str)
    option = typer.Option(
        "--" + name.replace("_", "-"),
        help=f"{field.description}{f' Default: {field.default}.' if has_default else ''}",
        metavar=None if field.annotation is bool else _metavar(field.annotation),
        show_default=False,
        rich_help_panel=next((x for x, kind in _PANELS.items() if name in kind.model_fields), None),
    )
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, keyword, default=None, annotation=Annotated[written, option])


def _metavar(annotation: Any) -> str:
    while get_args(annotation) and get_origin(annotation) is not Literal:
        annotation = get_args(annotation)[0]
    if choices := get_args(annotation):
        return "|".join(choices) if len(choices) <= 3 else "NAMES"
    return {"int": "N", "float": "X", "datetime": "TIME"}.get(annotation.__name__, "TEXT")
