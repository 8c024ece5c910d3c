"""What a feed remembers between runs, per site: its tunings, and the last model that fitted."""

import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mqrlr.data.hours import compact, iso
from mqrlr.files import write_json
from mqrlr.models.forecaster import Parameters
from mqrlr.stored import FORMAT_VERSION, read_stored

#: A stored model older than this is no better than a baseline.
MODEL_SHELF_HOURS = 168


@dataclass(frozen=True)
class StoredModel:
    hour: int
    parameters: Parameters
    state: dict[str, Any]


@dataclass(frozen=True)
class Memory:
    """A `key` stands for all that an entry depends on. With no folder, nothing is remembered."""

    folder: Path | None

    def tuning(self, site: str, hour: int, key: str) -> Parameters | None:
        return self._read(self._tuning_file(site, hour, key), key).get("parameters")

    def save_tuning(self, site: str, hour: int, key: str, model: str, chosen: Parameters) -> None:
        content = {"site": site, "model": model, "tuned_at": iso(hour), "parameters": chosen}
        self._write(self._tuning_file(site, hour, key), key, content)

    def last_good(self, site: str, key: str, issue_hour: int) -> StoredModel | None:
        """The stored model, unless it is too old, or younger than a replayed hour."""
        stored = self._read(f"models/{_slug(site)}.json", key)
        if not stored or not 0 <= issue_hour - stored["hour"] <= MODEL_SHELF_HOURS:
            return None
        return StoredModel(stored["hour"], stored["parameters"], stored["state"])

    def save_model(self, site: str, key: str, model: StoredModel) -> None:
        name = f"models/{_slug(site)}.json"
        if self._read(name, key).get("hour", model.hour - 1) < model.hour:
            self._write(name, key, {"site": site, **vars(model)})

    @staticmethod
    def _tuning_file(site: str, hour: int, key: str) -> str:
        return f"tuning/{_slug(site)}/{compact(hour)}-{key[:12]}.json"

    def _read(self, name: str, key: str) -> dict[str, Any]:
        """Empty if there is no such entry. A damaged one is made again."""
        try:
            stored = read_stored(self.folder / name) if self.folder else {}
        except (FileNotFoundError, json.JSONDecodeError, UnicodeDecodeError):
            return {}
        return stored if stored.get("key") == key else {}

    def _write(self, name: str, key: str, content: dict[str, Any]) -> None:
        if self.folder:
            write_json(self.folder / name, {"format_version": FORMAT_VERSION, "key": key} | content)


def _slug(site: str) -> str:
    """A file name that is safe, and distinct, whatever the site is called."""
    readable = re.sub(r"[^a-z0-9]+", "-", site.lower()).strip("-")[:40] or "site"
    return f"{readable}-{hashlib.sha256(site.encode()).hexdigest()[:8]}"
