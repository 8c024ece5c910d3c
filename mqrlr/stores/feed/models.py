"""The last few trained models that a feed keeps of each site."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from mqrlr.core.time_grid import compact
from mqrlr.core.trained_model import TrainedModel
from mqrlr.stores.files import PARTIAL_SUFFIX, slug, write_bytes
from mqrlr.stores.trained_models import UNREADABLE, left_on_disk, packed, unpacked
from mqrlr.stores.versions import read_stored

_KEPT = 3


class ModelKey(NamedTuple):
    """Fingerprints of all that a training saw. One is None if that part was not read in full."""

    time: datetime
    settings: str
    #: The last weeks, which every reading of the data has.
    recent: str
    readings: str | None
    weather: str | None

    def file_name(self, unknown: str) -> str:
        parts = (self.settings, self.recent, self.readings, self.weather)
        return "-".join([compact(self.time), *((x or unknown)[:8] for x in parts)]) + ".npz"


@dataclass(frozen=True)
class FeedModels:
    """With no feed, each site's newest is held here. A lean model leaves its state on disk."""

    feed: Path | None
    _held: dict[str, tuple[ModelKey, TrainedModel]] = field(default_factory=dict)

    def load(self, site: str, key: ModelKey, *, is_lean: bool) -> TrainedModel | None:
        """None if there is none. Raises `InputError` if it is of a newer format."""
        if self.feed is None:
            held_key, model = self._held.get(site, (None, None))
            return model if held_key == key else None
        paths = self._paths(site, key.file_name("*"))
        return _read(max(paths, key=_written_at), is_lean) if paths else None

    def is_stored(self, site: str, key: ModelKey) -> bool:
        return bool(self._paths(site, key.file_name("*")))

    def newest_first(self, site: str, settings: str) -> Iterator[TrainedModel]:
        if site in self._held and self._held[site][0].settings == settings:
            yield self._held[site][1]
        paths = sorted(self._paths(site, f"*Z-{settings[:8]}-*.npz"), reverse=True)
        yield from filter(None, (_read(path, is_lean=False) for path in paths))

    def save(self, model: TrainedModel, key: ModelKey, *, is_lean: bool) -> TrainedModel:
        """Returns it as `load` would."""
        if self.feed is None:
            self._held[model.site] = key, model
            return model
        path = self.feed / "models" / slug(model.site) / key.file_name("excerpt")
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.parent / ".lock"):
            for leftover in path.parent.glob(f".*{PARTIAL_SUFFIX}"):
                leftover.unlink()
            write_bytes(path, packed(model))
            # By when they were written, but a replay of the past must not evict the live model.
            stored = sorted(path.parent.glob("*.npz"), key=_written_at)
            for old in set(stored[:-_KEPT]) - {max(stored), path}:
                old.unlink()
        return left_on_disk(model, path) if is_lean else model

    def _paths(self, site: str, pattern: str) -> list[Path]:
        return list((self.feed / "models" / slug(site)).glob(pattern)) if self.feed else []


def _written_at(path: Path) -> tuple[int, Path]:
    with suppress(FileNotFoundError):
        return path.stat().st_mtime_ns, path
    return 0, path


def _read(path: Path, is_lean: bool) -> TrainedModel | None:
    with suppress(FileNotFoundError, *UNREADABLE):
        model = unpacked(path.read_bytes(), path)
        return left_on_disk(model, path) if is_lean else model
    return None


@dataclass(frozen=True)
class FirstReleaseFit:
    """The one fit that release 9f879c0 kept for a site, in the terms of today's forecasters."""

    hour: int
    parameters: dict[str, Any]
    #: None for a direct model, whose trees and copula were not kept: they follow from `hour`.
    state: dict[str, Any] | None


def first_release_fit(feed: Path, site: str, model_key: str) -> FirstReleaseFit | None:
    with suppress(FileNotFoundError, *UNREADABLE):
        stored = read_stored(feed / "models" / f"{slug(site)}.json")
        if stored["key"] == model_key:
            renamed = {"first_hour": "first", "hour": "end"}
            state = {renamed.get(name, name): x for name, x in stored["state"].items()}
            state |= {"cycle": []} if "state_mean" in state else {}
            whole = None if "fits" in state else state
            return FirstReleaseFit(stored["hour"], stored["parameters"], whole)
    return None
