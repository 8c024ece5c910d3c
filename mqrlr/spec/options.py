"""The base of all settings: typed, described, and checked with messages that name the flag."""

import inspect
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from difflib import get_close_matches
from enum import Flag, StrEnum, auto
from functools import cache
from numbers import Real
from os import PathLike, fspath
from typing import Annotated, Any, ClassVar, NamedTuple, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    ValidationError,
    WrapValidator,
    model_serializer,
    model_validator,
)
from pydantic import Tag as Branch
from pydantic.fields import FieldInfo

from mqrlr.core.errors import InputError
from mqrlr.core.in_memory import frame_or, is_frame
from mqrlr.core.text.redaction import redact_all

Item = TypeVar("Item")
Kind = TypeVar("Kind", bound="Options")
Function = TypeVar("Function", bound=Callable[..., Any])


class Tag(Flag):
    """What other code must know of a setting, so that none of it keeps a list of names."""

    NONE = 0
    #: In a configuration, it is relative to that file's folder.
    PATH = auto()
    #: It has a value for each site.
    PER_SITE = auto()
    #: It decides which cells a source gives, before any is interpreted.
    SHAPES_TABLE = auto()
    #: It is stored with a trained model, and holds for a forecast that does not state it.
    KEPT = auto()
    #: It is stored with a trained model, and a forecast cannot change it.
    FIXED = auto()
    #: Its values are written with commas between them.
    COMMAS = auto()
    #: It has no flag, or no keyword, since those take it in another way or not at all.
    NO_FLAG = auto()
    NO_KEYWORD = auto()
    #: Most users need it, so `--help` shows it. The others wait for `--help-all`.
    COMMON = auto()
    #: It is in no dump of the settings, and no error quotes it.
    SECRET = auto()
    #: It follows from a rule, which help states in its place.
    BY_RULE = auto()


class Topic(StrEnum):
    """The panels of `--help`, in their order."""

    GENERAL = "Options"
    PLANT = "The plant"
    WEATHER = "Weather"
    AVAILABILITY = "What can run"
    MARKET = "Market"
    MONEY = "Money"
    READING = "Reading the data"
    MODELS = "Models"
    BACKTEST = "Backtest"
    FEED = "Feed"

    def option(
        self, default: Any, meaning: str, tags: Tag = Tag.NONE, takes: str = "", **limits: Any
    ) -> Any:
        """A field of an `Options` class. `limits` are pydantic's, such as `ge`."""
        role: Any = {"role": Role(self, tags, takes)}
        if Tag.SECRET in tags:
            limits |= {"exclude": True, "repr": False}
        return Field(default=default, description=meaning, json_schema_extra=role, **limits)


class Role(NamedTuple):
    topic: Topic = Topic.GENERAL
    tags: Tag = Tag.NONE
    #: What `--help` calls its value, where the type does not say.
    takes: str = ""


class Setting(NamedTuple):
    """What one key stands for."""

    field: FieldInfo
    role: Role


def _one_or_many(value: object) -> object:
    if value is None:
        return ()
    return (value,) if isinstance(value, str | Real | PathLike) else value


def _one_frame_or_many(value: object) -> object:
    return (value,) if is_frame(value) or isinstance(value, Mapping) else _one_or_many(value)


def _split_commas(value: object) -> object:
    items = _one_or_many(value)
    if not isinstance(items, list | tuple):
        return items
    groups = [item.split(",") if isinstance(item, str) else [item] for item in items]
    return [x.strip() if isinstance(x, str) else x for group in groups for x in group if x != ""]


def as_pairs(value: object, form: str, if_repeated: str) -> object:
    """Texts of the `form` KEY=VALUE as a dict."""
    if is_frame(value):
        raise ValueError(f"give a dict, by the {form.partition('=')[0].lower()}")
    texts = [value] if isinstance(value, str) else value or []
    if not isinstance(texts, list | tuple):
        return texts
    pairs = [str(text).partition("=") for text in texts]
    if not all(name and equals for name, equals, _ in pairs):
        raise ValueError(f"write it as {form}")
    if len(found := {name.strip(): cell.strip() for name, _, cell in pairs}) < len(pairs):
        raise ValueError(if_repeated)
    return found


def _listed_or_named(value: Any) -> object:
    """Texts of the form NAME=VALUE, and a pandas Series, become a dict by name."""
    if hasattr(value, "items"):
        return {str(name): each for name, each in value.items()}
    items = _one_or_many(value)
    if not isinstance(items, list | tuple) or not any("=" in str(item) for item in items):
        return items
    pairs = [str(item).rpartition("=") for item in items]
    if not all(name for name, _, _ in pairs):
        raise ValueError("write every value as NAME=VALUE, or none of them")
    if len(by_name := {name.strip(): each.strip() for name, _, each in pairs}) < len(pairs):
        raise ValueError("give each site once")
    return by_name


def _as_text(value: object) -> object:
    return fspath(value) if isinstance(value, PathLike) else value


#: A setting whose flag can be repeated, and one that is also written as "1,4".
Repeated = Annotated[tuple[Item, ...], BeforeValidator(_one_or_many)]
Listed = Annotated[tuple[Item, ...], BeforeValidator(_split_commas)]
#: One value for all sites, one for each in the source's order, or values by name.
PerSite = Annotated[
    Annotated[tuple[Item, ...], Branch("listed")] | Annotated[dict[str, Item], Branch("named")],
    Discriminator(lambda value: "named" if isinstance(value, dict) else "listed"),
    BeforeValidator(_listed_or_named),
]
PathText = Annotated[str, BeforeValidator(_as_text)]
#: A path, a URL or a data frame; and any number of them.
TableText = Annotated[PathText, WrapValidator(frame_or)]
Several = Annotated[tuple[Item, ...], BeforeValidator(_one_frame_or_many)]


class Options(BaseModel):
    """Settings are nested, and users write them flat: as keywords, keys and flags.

    A field that holds other options is a part, and gives each of them a key.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False
    )
    #: What the keys of its own fields begin with, and the keys that are spelled otherwise.
    prefix: ClassVar[str] = ""
    keys: ClassVar[Mapping[str, str]] = {}

    @classmethod
    def key_of(cls, field: str) -> str:
        return cls.keys.get(field, cls.prefix + field)

    @classmethod
    def role_of(cls, field: str) -> Role:
        extra: Any = cls.model_fields[field].json_schema_extra
        role: Role = extra["role"] if extra else Role()
        return role

    @classmethod
    @cache
    def parts(cls) -> dict[str, type["Options"]]:
        kinds = {name: field.annotation for name, field in cls.model_fields.items()}
        return {name: x for name, x in kinds.items() if isinstance(x, type(Options))}

    @classmethod
    @cache
    def settings(cls) -> dict[str, Setting]:
        """By key, with those of its parts."""
        found: dict[str, Setting] = {}
        for name, field in cls.model_fields.items():
            if part := cls.parts().get(name):
                found |= part.settings()
            else:
                found[cls.key_of(name)] = Setting(field, cls.role_of(name))
        return found

    @classmethod
    @cache
    def tagged(cls, tags: Tag) -> tuple[str, ...]:
        """The keys that have any of the `tags`."""
        return tuple(key for key, setting in cls.settings().items() if setting.role.tags & tags)

    @classmethod
    def checked(cls, options: Mapping[str, Any]) -> Self:
        """Build the options, turning a mistake into an `InputError` that names the flag."""
        for key in options:
            if key not in cls.settings():
                raise InputError(f"There is no option {key!r}. {nearest(key, cls.settings())}")
        try:
            return cls(**options)
        except ValidationError as error:
            first = error.errors()[0]
            if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
                raise cause from None
            flag = flag_of(key := cls.key_of(str(first["loc"][0])))
            reason = first["msg"].removeprefix("Value error, ")
            if key in cls.tagged(Tag.SECRET):
                raise InputError(f"{flag} cannot be what was given: {reason}.") from None
            given = "a table" if is_frame(first["input"]) else redact_all(repr(first["input"]))
            raise InputError(f"{flag} cannot be {given}: {reason}.") from None

    @classmethod
    def default_of(cls, key: str) -> Any:
        """As a user would write it."""
        return _defaults(cls).get(key)

    @classmethod
    def within(cls, wider: "Options") -> Self:
        """These options alone, out of a set that includes them."""
        return cls.model_construct(**{name: getattr(wider, name) for name in cls.model_fields})

    def stated(self) -> dict[str, Any]:
        """By key, the options that were given, even if they equal their defaults."""
        found: dict[str, Any] = {}
        for name in self.model_fields_set:
            value = getattr(self, name)
            found |= value.stated() if name in self.parts() else {self.key_of(name): value}
        return found

    def dump(self, keys: Collection[str], **how: Any) -> dict[str, Any]:
        """`model_dump`, for some keys."""
        return {key: value for key, value in self.model_dump(**how).items() if key in keys}

    def overridden(self, other: "Options") -> Self:
        """With what `other` states."""
        changes = {}
        for name in other.model_fields_set & type(self).model_fields.keys():
            ours, theirs = getattr(self, name), getattr(other, name)
            changes[name] = ours.overridden(theirs) if name in self.parts() else theirs
        return self.model_copy(update=changes)

    @classmethod
    def complete(cls, options: dict[str, Any]) -> dict[str, Any]:
        """With those that follow from others."""
        return options

    @model_validator(mode="before")
    @classmethod
    def _nested(cls, options: Any) -> Any:
        if not isinstance(options, dict):
            return options
        rest, nested = dict(cls.complete(options)), {}
        for name, part in cls.parts().items():
            if of_part := {key: rest.pop(key) for key in [*rest] if key in part.settings()}:
                nested[name] = part.checked(of_part)
        fields = {cls.key_of(name): name for name in cls.model_fields}
        return nested | {fields.get(key, key): value for key, value in rest.items()}

    @model_serializer(mode="wrap")
    def _flat(self, dump: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
        flat: dict[str, Any] = {}
        for name, value in dump(self).items():
            flat |= value if name in self.parts() else {self.key_of(name): value}
        return flat


@cache
def _defaults(kind: type[Options]) -> dict[str, Any]:
    return kind.model_construct().model_dump()


def as_table(kind: type[Options], title: str) -> BeforeValidator:
    """For a field that is a table in a configuration. Its errors name keys, and not flags."""
    return BeforeValidator(lambda table: checked_table(kind, title, table))


def as_tables(kind: type[Options], title: str) -> BeforeValidator:
    """For a list of such tables, each with a `name`."""

    def check(tables: object) -> object:
        if not isinstance(tables, list | tuple):
            return tables or ()
        checked = [checked_table(kind, title, table) for table in tables]
        names = [getattr(table, "name", place) for place, table in enumerate(checked)]
        if len(set(names)) < len(names):
            raise InputError(f"Several {title} have the same name. Give each its own.")
        return checked

    return BeforeValidator(check)


def checked_table(kind: type[Kind], title: str, table: Any) -> Kind:
    try:
        return kind.checked(table) if isinstance(table, dict) else table
    except InputError as error:
        message = re.sub(r"--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), str(error))
        message = re.sub(rf"\b{kind.prefix}", "", message)
        raise InputError(f"In {title}: {message}") from None


def document_options(kind: type[Options], keywords: type) -> Callable[[Function], Function]:
    """Let `help()` show a function's `**options` one by one, with their defaults and meanings."""

    def decorate(function: Function) -> Function:
        signature, names = inspect.signature(function), keywords.__annotations__
        *parameters, _ = signature.parameters.values()
        only = inspect.Parameter.KEYWORD_ONLY
        parameters += [inspect.Parameter(x, only, default=kind.default_of(x)) for x in names]
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        meanings = "".join(f"{x}\n    {kind.settings()[x].field.description}\n" for x in names)
        text = inspect.getdoc(function) or ""
        function.__doc__ = text.replace("\nReturns\n", f"{meanings}\nReturns\n")
        return function

    return decorate


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def nearest(wrong: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest right word, or else all of them."""
    names = list(known)
    close = get_close_matches(wrong.casefold(), names, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(names)}."
