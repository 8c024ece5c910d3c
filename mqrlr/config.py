"""A TOML file of settings. One file serves every command, and each takes the keys that it knows."""

import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import Field, SecretStr

from mqrlr.core.errors import InputError
from mqrlr.core.time_options import HOUR, Duration
from mqrlr.options import CompareOptions, ForecastOptions
from mqrlr.spec.options import Options, Tag, Topic, as_pairs, nearest

Kind = TypeVar("Kind", bound=Options)


class WebOptions(Options):
    host: str = Topic.GENERAL.option(
        "127.0.0.1", "Any but a loopback address needs a token.", takes="HOST"
    )
    port: int = Topic.GENERAL.option(8000, "Port to listen on.", ge=0, le=65535)
    stale_after: Duration = Topic.GENERAL.option(
        3 * HOUR, "/healthz fails when the newest issue time is this old."
    )
    token: SecretStr | None = Topic.GENERAL.option(
        None, "What every request must carry. MQRLR_WEB_TOKEN is safer.", takes="SECRET"
    )


class ServeOptions(Options):
    """Schedules are cron expressions in UTC. An empty one is switched off."""

    #: By default once a step.
    forecast_cron: str | None = None
    retune_cron: str = "20 2 * * *"
    report_cron: str = "20 3 * * 1"
    port: int | None = Field(default=None, ge=1, le=65535)
    #: Whether to serve the live page and the API too. Their port or their host implies it.
    web: bool = False
    web_port: int | None = Field(default=None, ge=1, le=65535)
    web_host: str | None = None
    stale_after: Duration = WebOptions.model_fields["stale_after"].default

    def of_the_web(self) -> WebOptions | None:
        stated = {"port": self.web_port, "host": self.web_host}
        stated = {name: value for name, value in stated.items() if value is not None}
        is_on = self.web or (stated and "web" not in self.model_fields_set)
        return WebOptions.checked(stated | {"stale_after": self.stale_after}) if is_on else None


_KEYS = [
    *dict.fromkeys(
        key for x in (ForecastOptions, CompareOptions, ServeOptions) for key in x.settings()
    ),
    "out",
]
_SQLITE = "sqlite:///"
_PATHS = {"out", *ForecastOptions.tagged(Tag.PATH), *CompareOptions.tagged(Tag.PATH)}


@dataclass(frozen=True)
class Config:
    settings: Mapping[str, Any]

    @classmethod
    def load(cls, path: str | PathLike[str] | None) -> Self:
        """Relative paths in the file start from its own folder."""
        if path is None:
            return cls({})
        try:
            table = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
        except OSError as error:
            raise InputError(f"Cannot open the configuration {path}: {error.strerror}.") from None
        except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
            raise InputError(f"{path} is not valid TOML: {error}.") from None
        settings = _normalise(table, Path(path).resolve().parent)
        for key in settings:
            if key not in _KEYS:
                raise InputError(f"{path} has the unknown key {key!r}. {nearest(key, _KEYS)}")
        return cls(settings)

    def overridden(self, **given: Any) -> Self:
        stated = {name: value for name, value in given.items() if value not in (None, [], ())}
        return type(self)({**self.settings, **stated})

    def options(self, kind: type[Kind], **defaults: Any) -> Kind:
        return kind.checked(defaults | self.stated(kind))

    def stated(self, kind: type[Options]) -> dict[str, Any]:
        return {key: value for key, value in self.settings.items() if key in kind.settings()}

    def for_training(self) -> Self:
        """In a feed's configuration, `out` is the feed and `trained` is where its model belongs."""
        return self.overridden(out=self.settings.get("trained"))

    @property
    def out(self) -> Path:
        if not isinstance(out := self.settings.get("out"), str | Path):
            raise InputError("Say where to write: give --out DIR, or `out` in the configuration.")
        return Path(out)


def feed_named_in(path: str) -> str:
    """The `out` of a configuration that may be broken elsewhere; failing that, its own path."""
    with suppress(OSError, UnicodeError, tomllib.TOMLDecodeError):
        for line in Path(path).read_text(encoding="utf-8-sig").splitlines():
            if line.partition("=")[0].strip() == "out":
                return str(_locate(tomllib.loads(line)["out"], Path(path).resolve().parent))
    return path


def _normalise(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    settings = {key.replace("-", "_"): value for key, value in table.items()}
    for key in settings.keys() & {"rival", "vendor"}:
        with suppress(ValueError):  # The options say what is wrong.
            settings[key] = as_pairs(settings[key], "", "")
    for key in settings.keys() & _PATHS:
        settings[key] = _locate(settings[key], folder)
    if isinstance(name := settings.get("pretrained"), str) and (folder / name).is_dir():
        settings["pretrained"] = _locate(name, folder)
    for key in ("sites", "groups", "accounts"):
        if isinstance(tables := settings.get(key), list):
            settings[key] = [_normalise(x, folder) if isinstance(x, dict) else x for x in tables]
    if isinstance(schedule := settings.get("schedule"), dict):
        settings["schedule"] = _normalise(schedule, folder)
    return settings


def _locate(value: object, folder: Path) -> object:
    if isinstance(value, list):
        return [_locate(item, folder) for item in value]
    if isinstance(value, dict) and "path" in value:
        spec = {key.replace("-", "_"): item for key, item in value.items()}
        return spec | {"path": _locate(value["path"], folder)}
    if isinstance(value, dict):
        return {key: _locate(item, folder) for key, item in value.items()}
    if isinstance(value, str) and value.startswith(_SQLITE) and "file:" not in value:
        return f"{_SQLITE}{folder / value.removeprefix(_SQLITE)}"
    if isinstance(value, str) and "://" not in value:
        return str(folder / Path(value).expanduser())
    return value
