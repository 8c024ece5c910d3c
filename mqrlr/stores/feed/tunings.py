"""The parameters that a feed has chosen, by site and time."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from mqrlr.core.time_grid import compact
from mqrlr.stores.files import slug, write_json
from mqrlr.stores.versions import FORMAT_VERSION, read_stored


@dataclass(frozen=True)
class FeedTunings:
    """A `key` stands for all that a tuning depends on. With no feed, they are held here."""

    feed: Path | None
    _held: dict[str, Mapping[str, Any]] = field(default_factory=dict)

    def load(self, site: str, time: datetime, key: str) -> Mapping[str, Any] | None:
        """None if there is no such tuning. A damaged one is made again."""
        if self.feed is None:
            return self._held.get(_name(site, time, key))
        try:
            stored = read_stored(self.feed / _name(site, time, key))
        except (FileNotFoundError, json.JSONDecodeError, UnicodeDecodeError):
            return None
        return stored.get("parameters") if stored.get("key") == key else None

    def save(
        self, site: str, time: datetime, key: str, model: str, parameters: Mapping[str, Any]
    ) -> None:
        if self.feed is None:
            self._held[_name(site, time, key)] = parameters
        else:
            about = {"format_version": FORMAT_VERSION, "key": key, "site": site, "model": model}
            chosen = {"tuned_at": time.isoformat(), "parameters": parameters}
            write_json(self.feed / _name(site, time, key), about | chosen)


def _name(site: str, time: datetime, key: str) -> str:
    return f"tuning/{slug(site)}/{compact(time)}-{key[:12]}.json"
