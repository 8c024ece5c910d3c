"""calibration/<site>.json: each model's newest review of its own forecasts."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mqrlr.stores.files import slug, write_json
from mqrlr.stores.versions import FORMAT_VERSION, read_stored


@dataclass(frozen=True)
class FeedReviews:
    """A `key` stands for the model and all that it reviewed. With no feed, they are held here."""

    feed: Path | None
    _held: dict[str, dict[str, Any]] = field(default_factory=dict)

    def load(self, site: str, key: str) -> list[Any] | None:
        """None if there is no such review. A damaged one is made again."""
        stored = self._held.get(site, {})
        if self.feed:
            with suppress(FileNotFoundError, json.JSONDecodeError, UnicodeDecodeError):
                stored = read_stored(self._path(self.feed, site))
        return stored.get("review") if stored.get("key") == key else None

    def save(self, site: str, key: str, review: list[Any]) -> None:
        stored = {"format_version": FORMAT_VERSION, "key": key, "review": review}
        if self.feed:
            write_json(self._path(self.feed, site), stored)
        else:
            self._held[site] = stored

    def _path(self, feed: Path, site: str) -> Path:
        return feed / "calibration" / f"{slug(site)}.json"
