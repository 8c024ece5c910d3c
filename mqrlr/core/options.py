"""The base of all settings: typed, described, and checked with messages that name the flag."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from numbers import Real
from os import PathLike, fspath
from typing import Annotated, Any, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from mqrlr.core.errors import InputError
from mqrlr.core.text.redaction import redact_all

Item = TypeVar("Item")
Function = TypeVar("Function", bound=Callable[..., Any])


def _one_or_many(value: object) -> object:
    if value is None:
        return ()
    return (value,) if isinstance(value, str | Real | PathLike) else value


def _split_commas(value: object) -> object:
    items = _one_or_many(value)
    if not isinstance(items, list | tuple):
        return items
    groups = [item.split(",") if isinstance(item, str) else [item] for item in items]
    return [x.strip() if isinstance(x, str) else x for group in groups for x in group if x != ""]


def as_pairs(value: object, form: str, if_repeated: str) -> object:
    """Texts of the `form` KEY=VALUE as a dict."""
    texts = [value] if isinstance(value, str) else value or []
    if not isinstance(texts, list | tuple):
        return texts
    pairs = [str(text).partition("=") for text in texts]
    if not all(name and equals for name, equals, _ in pairs):
        raise ValueError(f"write it as {form}")
    if len(found := {name.strip(): cell.strip() for name, _, cell in pairs}) < len(pairs):
        raise ValueError(if_repeated)
    return found


def _as_text(value: object) -> object:
    return fspath(value) if isinstance(value, PathLike) else value


#: A setting whose flag can be repeated, and one that is also written as "1,4".
Repeated = Annotated[tuple[Item, ...], BeforeValidator(_one_or_many)]
Listed = Annotated[tuple[Item, ...], BeforeValidator(_split_commas)]
PathText = Annotated[str, BeforeValidator(_as_text)]


class Options(BaseModel):
    """Each field is a keyword in Python, a key in a configuration file, and a flag."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False
    )

    @classmethod
    def checked(cls, options: Mapping[str, Any]) -> Self:
        """Build the options, turning a mistake into an `InputError` that names the flag."""
        for name in options:
            if name not in cls.model_fields:
                raise InputError(f"There is no option {name!r}. {nearest(name, cls.model_fields)}")
        try:
            return cls(**options)
        except ValidationError as error:
            first = error.errors()[0]
            if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
                raise cause from None
            flag = "--" + str(first["loc"][0]).replace("_", "-")
            reason = first["msg"].removeprefix("Value error, ")
            raise InputError(
                f"{flag} cannot be {redact_all(repr(first['input']))}: {reason}."
            ) from None

    @classmethod
    def default_of(cls, name: str) -> Any:
        """A field's default as a user would write it."""
        return cls.model_construct().model_dump(include={name})[name]

    def stated(self) -> dict[str, Any]:
        """The options that were given, even if they equal their defaults."""
        return {name: getattr(self, name) for name in self.model_fields_set}

    @classmethod
    def within(cls, wider: "Options") -> Self:
        """These options alone, out of a set that includes them."""
        return cls.model_construct(**{name: getattr(wider, name) for name in cls.model_fields})


def documented(kind: type[Options], keywords: type) -> Callable[[Function], Function]:
    """Let `help()` show a function's `**options` one by one, with their defaults and meanings."""

    def decorate(function: Function) -> Function:
        signature, names = inspect.signature(function), keywords.__annotations__
        *own, _ = signature.parameters.values()
        only = inspect.Parameter.KEYWORD_ONLY
        own += [inspect.Parameter(x, only, default=kind.default_of(x)) for x in names]
        function.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
        meanings = "".join(f"{x}\n    {kind.model_fields[x].description}\n" for x in names)
        text = inspect.getdoc(function) or ""
        function.__doc__ = text.replace("\nReturns\n", f"{meanings}\nReturns\n")
        return function

    return decorate


def nearest(wrong: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest right word, or else all of them."""
    names = list(known)
    close = get_close_matches(wrong.casefold(), names, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(names)}."
