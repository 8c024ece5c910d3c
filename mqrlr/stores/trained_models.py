"""Trained models on disk: the folder that `mqrlr train` writes, and those that a feed keeps."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from filelock import FileLock

from mqrlr.core.errors import InputError
from mqrlr.core.time_grid import TimeGrid, compact
from mqrlr.core.time_options import MINUTE
from mqrlr.core.trained_model import TrainedModel
from mqrlr.stores import archive
from mqrlr.stores.files import PARTIAL_SUFFIX, require_writable, slug, write_bytes, write_json
from mqrlr.stores.versions import FORMAT_VERSION, checked_version, read_stored

_INDEX = "model.json"
_KEPT_IN_A_FEED = 3
_UNREADABLE = (archive.DamagedError, json.JSONDecodeError, UnicodeError, KeyError, TypeError)


@dataclass(frozen=True, eq=False)
class TrainedSites:
    """What one `mqrlr train` made."""

    #: The options that were given, ready for JSON.
    settings: Mapping[str, Any]
    models: Mapping[str, TrainedModel]


def save_trained(trained: TrainedSites, folder: Path) -> None:
    """model.json is replaced last, so that a reader finds the old model or the new one."""
    require_writable(folder)
    with FileLock(folder / ".lock"):
        sites = {}
        for name, model in trained.models.items():
            content = _packed(model)
            digest = _sha256(content)
            file = f"sites/{slug(name)}-{digest[:12]}.npz"
            write_bytes(folder / file, content)
            when = model.grid.iso(model.trained_at)
            sites[name] = {"trained_at": when, "file": file, "sha256": digest}
        index = {"format_version": FORMAT_VERSION, "settings": trained.settings, "sites": sites}
        write_json(folder / _INDEX, index | {"checksum": _checksum(index)})
        current = {folder / entry["file"] for entry in sites.values()}
        for replaced in set(folder.glob(f"sites/*-{'[0-9a-f]' * 12}.npz")) - current:
            replaced.unlink()


def load_trained(folder: Path) -> TrainedSites:
    """Raises `InputError`, naming the file, if the folder holds no whole model."""
    index = _read_index(folder)
    while True:
        try:
            models = {name: _read_site(folder, x) for name, x in index["sites"].items()}
        except InputError:
            previous, index = index, _read_index(folder)
            if index == previous:  # Else a training replaced the model while it was being read.
                raise
        else:
            return TrainedSites(index["settings"], models)


def _read_index(folder: Path) -> dict[str, Any]:
    path = folder / _INDEX
    try:
        index = read_stored(path)
        if index.pop("checksum") == _checksum(index):
            return index
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{folder} has no {_INDEX}. Give the --out folder of `mqrlr train`."
        ) from None
    except _UNREADABLE:
        pass
    raise _damaged(path)


def _read_site(folder: Path, entry: dict[str, str]) -> TrainedModel:
    path = folder / "sites" / Path(entry["file"]).name
    with suppress(FileNotFoundError, *_UNREADABLE):
        if _sha256(content := path.read_bytes()) == entry["sha256"]:
            return _unpacked(content, path)
    raise _damaged(path)


def _damaged(path: Path) -> InputError:
    state = "damaged" if path.exists() else "missing"
    return InputError(f"The trained model's file {path} is {state}. Run `mqrlr train` again.")


@dataclass(frozen=True)
class FeedModels:
    """A feed's last few models of each site, for one set of settings. None remembers nothing."""

    feed: Path | None
    settings_key: str

    def load(self, site: str, time: datetime, data_key: str) -> TrainedModel | None:
        """None if there is none. Raises `InputError` if it is of a newer format."""
        return _read_if_whole(self._path(site, time, data_key)) if self.feed else None

    def is_stored(self, site: str, time: datetime, data_key: str) -> bool:
        return self.feed is not None and self._path(site, time, data_key).exists()

    def newest_first(self, site: str) -> Iterator[TrainedModel]:
        if self.feed:
            paths = self._folder(site).glob(f"*Z-{self.settings_key[:8]}-*.npz")
            yield from filter(None, map(_read_if_whole, sorted(paths, reverse=True)))

    def save(self, model: TrainedModel, data_key: str) -> None:
        if not self.feed:
            return
        path = self._path(model.site, model.grid.time(model.trained_at), data_key)
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.parent / ".lock"):
            for leftover in path.parent.glob(f".*{PARTIAL_SUFFIX}"):
                leftover.unlink()
            write_bytes(path, _packed(model))
            # By when they were written, but a replay of the past must not evict the live model.
            stored = sorted(path.parent.glob("*.npz"), key=lambda x: (x.stat().st_mtime_ns, x))
            for old in set(stored[:-_KEPT_IN_A_FEED]) - {max(stored), path}:
                old.unlink()

    def _folder(self, site: str) -> Path:
        assert self.feed is not None
        return self.feed / "models" / slug(site)

    def _path(self, site: str, time: datetime, data_key: str) -> Path:
        return self._folder(site) / f"{compact(time)}-{self.settings_key[:8]}-{data_key[:8]}.npz"


@dataclass(frozen=True)
class FirstReleaseFit:
    """The one fit that release 9f879c0 kept for a site, in the terms of today's forecasters."""

    hour: int
    parameters: dict[str, Any]
    #: None for a direct model, whose trees and copula were not kept: they follow from `hour`.
    state: dict[str, Any] | None


def first_release_fit(feed: Path, site: str, model_key: str) -> FirstReleaseFit | None:
    with suppress(FileNotFoundError, *_UNREADABLE):
        stored = read_stored(feed / "models" / f"{slug(site)}.json")
        if stored["key"] == model_key:
            renamed = {"first_hour": "first", "hour": "end"}
            state = {renamed.get(name, name): x for name, x in stored["state"].items()}
            state |= {"cycle": []} if "state_mean" in state else {}
            whole = None if "fits" in state else state
            return FirstReleaseFit(stored["hour"], stored["parameters"], whole)
    return None


def _packed(model: TrainedModel) -> bytes:
    fields = {name: value for name, value in vars(model).items() if name != "grid"}
    step = {"step_minutes": model.grid.minutes}
    return archive.pack({"format_version": FORMAT_VERSION} | step | fields)


def _unpacked(content: bytes, path: Path) -> TrainedModel:
    fields = checked_version(archive.unpack(content), path)
    known = {name: fields[name] for name in TrainedModel.__annotations__ if name != "grid"}
    return TrainedModel(grid=TimeGrid(fields["step_minutes"] * MINUTE), **known)


def _read_if_whole(path: Path) -> TrainedModel | None:
    with suppress(FileNotFoundError, *_UNREADABLE):
        return _unpacked(path.read_bytes(), path)
    return None


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _checksum(index: Mapping[str, Any]) -> str:
    return _sha256(json.dumps(index, sort_keys=True).encode())
