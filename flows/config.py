"""A TOML file of settings. One file serves every command, and each takes the keys that it knows."""

import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import Field

from mqrlr.core.errors import InputError
from mqrlr.core.options import Options, nearest
from mqrlr.workflows.run_options import CompareOptions, ForecastOptions

Kind = TypeVar("Kind", bound=Options)


class ServeOptions(Options):
    """Schedules are cron expressions in UTC. An empty one is switched off."""

    #: By default once a step.
    forecast_cron: str | None = None
    retune_cron: str = "20 2 * * *"
    report_cron: str = "20 3 * * 1"
    port: int | None = Field(default=None, ge=1, le=65535)


_KEYS = [
    *dict.fromkeys(
        key for x in (ForecastOptions, CompareOptions, ServeOptions) for key in x.model_fields
    ),
    "out",
]


@dataclass(frozen=True)
class Config:
    settings: Mapping[str, Any]

    @classmethod
    def load(cls, path: str | Path | None) -> Self:
        """Relative paths in the file start from its own folder."""
        if path is None:
            return cls({})
        try:
            table = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
        except OSError as error:
            raise InputError(f"Cannot open the configuration {path}: {error.strerror}.") from None
        except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
            raise InputError(f"{path} is not valid TOML: {error}.") from None
        settings = _normalised(table, Path(path).resolve().parent)
        for key in settings:
            if key not in _KEYS:
                raise InputError(f"{path} has the unknown key {key!r}. {nearest(key, _KEYS)}")
        return cls(settings)

    def overridden(self, **given: Any) -> Self:
        stated = {name: value for name, value in given.items() if value not in (None, [], ())}
        return type(self)({**self.settings, **stated})

    def options(self, kind: type[Kind], **defaults: Any) -> Kind:
        own = {key: value for key, value in self.settings.items() if key in kind.model_fields}
        return kind.checked(defaults | own)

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
                return str(_located(tomllib.loads(line)["out"], Path(path).resolve().parent))
    return path


def _normalised(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    settings = {key.replace("-", "_"): value for key, value in table.items()}
    for key in settings.keys() & {"data", "out", "weather_file", "trained"}:
        settings[key] = _located(settings[key], folder)
    if isinstance(sites := settings.get("sites"), list):
        settings["sites"] = [_normalised(x, folder) if isinstance(x, dict) else x for x in sites]
    return settings


def _located(value: object, folder: Path) -> object:
    if isinstance(value, list):
        return [_located(item, folder) for item in value]
    if isinstance(value, str) and "://" not in value:
        return str(folder / Path(value).expanduser())
    return value
