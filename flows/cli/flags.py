"""Command-line flags made from the option classes, so that each setting is described once."""

import inspect
from collections.abc import Callable
from datetime import timedelta
from typing import Annotated, Any, Literal, get_args, get_origin

import typer

from mqrlr.spec.options import Options, Tag, Topic, flag_of

from .help import BY_RULE

_BY_TYPE = {"int": "N", "float": "X", "datetime": "TIME", "time": "HH:MM", "timedelta": "DURATION"}


def with_flags(command: Callable[..., None], kind: type[Options]) -> Callable[..., None]:
    """`command` with a flag per field in place of its `**flags`. They arrive as text, unchecked."""
    *parameters, _ = inspect.signature(command).parameters.values()
    names = [name for name in kind.settings() if name not in kind.tagged(Tag.NO_FLAG)]
    names.sort(key=lambda name: list(Topic).index(kind.settings()[name].role.topic))
    flags = [_flag(kind, name) for name in names]

    def flagged(**arguments: Any) -> None:
        command(**arguments)

    flagged.__doc__ = command.__doc__
    flagged.__signature__ = inspect.Signature([*parameters, *flags])  # type: ignore[attr-defined]
    flagged.__annotations__ = {x.name: x.annotation for x in (*parameters, *flags)}
    return flagged


def _flag(kind: type[Options], name: str) -> inspect.Parameter:
    (field, role), default = kind.settings()[name], kind.default_of(name)
    written: Any = str | None
    if field.annotation is bool:
        written = bool | None
    elif get_origin(field.annotation) in (tuple, dict) or Tag.PER_SITE in role.tags:
        written = list[str] | None
    meaning = field.description
    if type(default) in (int, str):
        unit = "h" if field.annotation is timedelta and isinstance(default, int) else ""
        meaning = f"{meaning} Default: {default}{unit}."
    option = typer.Option(
        flag_of(name),
        help=meaning,
        metavar=None if field.annotation is bool else role.takes or _named_type(field.annotation),
        show_default=False,
        hidden=bool(kind.tagged(Tag.COMMON)) and Tag.COMMON not in role.tags,
        rich_help_panel=BY_RULE if Tag.BY_RULE in role.tags else role.topic.value,
    )
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, keyword, default=None, annotation=Annotated[written, option])


def _named_type(annotation: Any) -> str:
    while get_args(annotation) and get_origin(annotation) is not Literal:
        annotation = get_args(annotation)[0]
    if choices := get_args(annotation):
        return "|".join(choices) if len(choices) <= 3 else "NAMES"
    return _BY_TYPE.get(annotation.__name__, "TEXT")
