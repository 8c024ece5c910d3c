"""The base of all settings: typed, described, and checked with messages that name the flag."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from numbers import Real
from os import PathLike, fspath
from typing import Annotated, Any, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from mqrlr.errors import InputError

Item = TypeVar("Item")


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
            raise InputError(f"{flag} cannot be {first['input']!r}: {reason}.") from None

    @classmethod
    def within(cls, wider: "Options") -> Self:
        """These options alone, out of a set that includes them."""
        return cls.model_construct(**{name: getattr(wider, name) for name in cls.model_fields})


def nearest(wrong: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest right word, or else all of them."""
    names = list(known)
    close = get_close_matches(wrong.casefold(), names, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(names)}."
