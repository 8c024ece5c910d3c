"""The last few trained models that a feed keeps of each site, and the one that is pinned.

A model's file is named for its time and for fingerprints of what made it. Beside it may lie a
record that it was rejected.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from mqrlr.core.errors import InputError
from mqrlr.core.record import RunRecord
from mqrlr.core.time_grid import compact
from mqrlr.core.trained_model import TrainedModel
from mqrlr.core.version import FORMAT_VERSION
from mqrlr.execution.runner import Runner
from mqrlr.feed.book.store import Book
from mqrlr.feed.model_files import (
    HELD_IN_MEMORY,
    INDEX,
    UNREADABLE,
    TrainedFleet,
    left_on_disk,
    load_trained,
    on_trust,
    pack_model,
    trained_settings,
    unpack_model,
)
from mqrlr.feed.runs import IN_FORCE
from mqrlr.storage.files import PARTIAL_SUFFIX, if_there_is_room, slug, write_bytes, write_json
from mqrlr.storage.versions import read_stored

_KEPT = 3
_PIN, _REJECTED = "pinned.json", ".rejected.json"
_DIGITS = 8


class ModelKey(NamedTuple):
    """Fingerprints of all that a training saw. One is None if that part was not read in full."""

    time: datetime
    settings: str
    #: The last weeks, which every reading of the data has.
    recent: str
    readings: str | None
    weather: str | None

    def stem(self, unknown: str) -> str:
        parts = (self.settings, self.recent, self.readings, self.weather)
        return "-".join([compact(self.time), *((x or unknown)[:_DIGITS] for x in parts)])


class ModelFile(str):
    """The name of a stored model."""

    __slots__ = ()

    @property
    def time(self) -> datetime:
        return datetime.fromisoformat(self.partition("-")[0])

    def has_settings(self, settings: str) -> bool:
        return self.split("-")[1:2] == [settings[:_DIGITS]]

    def was_read_with(self, reading: str) -> bool:
        """One whose name does not say passes."""
        return self._reading in ("", reading[:_DIGITS])

    def is_like(self, other: "ModelFile") -> bool:
        """Whether it was made with the same options."""
        return self.has_settings(other.split("-")[1]) and self.was_read_with(other._reading)

    @property
    def _reading(self) -> str:
        return "".join(self.removesuffix(".npz").split("-")[5:])


class Rejection(NamedTuple):
    #: The model that stays in force.
    instead: ModelFile
    #: The mean pinball losses of the two in MW, on the same days.
    loss: float
    loss_instead: float


@dataclass(frozen=True)
class FeedModels:
    """A lean model leaves its state on disk."""

    feed: Path | None
    #: If not, or if the disk is full, each site's newest is held here.
    is_written: bool = True
    _held: dict[str, dict[ModelFile, TrainedModel]] = field(
        default_factory=partial(defaultdict, dict)
    )
    _rejections: dict[str, dict[ModelFile, Rejection]] = field(default_factory=dict)

    def find(self, site: str, key: ModelKey) -> ModelFile | None:
        return next(iter(self.files(site, f"{key.stem('*').removesuffix('*')}*.npz")), None)

    def files(self, site: str, pattern: str = "[0-9]*Z-*.npz") -> list[ModelFile]:
        """The newest first. Of those with one time, that is the last one written."""
        paths = sorted(self._folder(site).glob(pattern), key=_written_at) if self.feed else []
        files = [ModelFile(path.name) for path in paths]
        files += [file for file in self._held[site] if fnmatchcase(file, pattern)]
        return sorted(files, key=lambda file: file.time)[::-1]

    def load(
        self, site: str, file: ModelFile, *, is_lean: bool = False, is_trusted: bool = False
    ) -> TrainedModel | None:
        """None if it is gone, damaged, or not the model that its name says.

        Raises `InputError` if it is of a newer format.
        """
        if self.feed is None or file in self._held[site]:
            return self._held[site].get(file)
        with suppress(FileNotFoundError, *UNREADABLE):
            path = self._folder(site) / file
            if is_lean and is_trusted:
                model = on_trust(path)
            else:
                model = unpack_model(path.read_bytes(), path)
                model = left_on_disk(model, path) if is_lean else model
            if (model.site, model.grid.time(model.trained_at)) == (site, file.time):
                return model
        return None

    def accepted(self, site: str, settings: str) -> Iterator[tuple[ModelFile, TrainedModel]]:
        """With these settings, the newest first."""
        for file in (file for file in self.files(site) if file.has_settings(settings)):
            if not self.rejection(site, file) and (model := self.load(site, file)):
                yield file, model

    def save(
        self, model: TrainedModel, key: ModelKey, reading: str, rejection: Rejection | None
    ) -> ModelFile:
        """`reading` is a fingerprint of the options with which the site was read."""
        site, file = model.site, ModelFile(f"{key.stem('excerpt')}-{reading[:_DIGITS]}.npz")
        with if_there_is_room():
            if self.is_written:
                self._write(model, file, rejection)
                return file
        held = self._held[site].items()
        self._held[site] = {x: kept for x, kept in held if rejection and x == rejection.instead}
        self._held[site][file] = model
        self._rejections[site] = {file: rejection} if rejection else {}
        return file

    def _write(self, model: TrainedModel, file: ModelFile, rejection: Rejection | None) -> None:
        (folder := self._folder(model.site)).mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock"):
            for leftover in folder.glob(f".*{PARTIAL_SUFFIX}"):
                leftover.unlink()
            # First, so that no crash leaves a rejected model in force.
            if rejection:
                _write(folder / f"{file}{_REJECTED}", **rejection._asdict())
            else:
                (folder / f"{file}{_REJECTED}").unlink(missing_ok=True)
            write_bytes(folder / file, pack_model(model))
            self._evict(model.site, file)

    def lean(self, model: TrainedModel, file: ModelFile) -> TrainedModel:
        is_held = file in self._held[model.site]
        return model if is_held else left_on_disk(model, self._folder(model.site) / file)

    def rejection(self, site: str, file: ModelFile) -> Rejection | None:
        if self.feed is None or file in self._held[site]:
            return self._rejections.get(site, {}).get(file)
        with suppress(FileNotFoundError, *UNREADABLE):
            stored = read_stored(self._folder(site) / f"{file}{_REJECTED}")
            return Rejection(as_file(stored["instead"]), stored["loss"], stored["loss_instead"])
        return None

    def pinned(self, site: str) -> ModelFile | None:
        """A record that is damaged names no file, and must not pass for no pin."""
        try:
            return as_file(read_stored(self._folder(site) / _PIN)["file"]) if self.feed else None
        except FileNotFoundError:
            return None
        except UNREADABLE:
            return ModelFile(_PIN)

    def pin(self, site: str, file: ModelFile) -> None:
        with FileLock(self._folder(site) / ".lock"):
            if self.load(site, file) is None:
                raise InputError(f"That model of {site!r} is damaged or gone. Pin another.")
            _write(self._folder(site) / _PIN, file=file)

    def unpin(self, site: str) -> None:
        (self._folder(site) / _PIN).unlink(missing_ok=True)

    def _evict(self, site: str, saved: ModelFile) -> None:
        """By when they were written, but a replay of the past must not evict the live model."""
        folder = self._folder(site)
        stored = [ModelFile(x.name) for x in sorted(folder.glob("*.npz"), key=_written_at)]
        kept = {*stored[-_KEPT:], max(stored), saved}
        rejections = filter(None, (self.rejection(site, file) for file in kept))
        for old in set(stored) - kept - {self.pinned(site), *(x.instead for x in rejections)}:
            (folder / old).unlink()
            (folder / f"{old}{_REJECTED}").unlink(missing_ok=True)

    def _folder(self, site: str) -> Path:
        assert self.feed is not None
        return self.feed / "models" / slug(site)


def as_file(stored: str) -> ModelFile:
    """A record cannot lead out of its site's folder."""
    return ModelFile(Path(stored).name)


def _write(path: Path, **record: object) -> None:
    write_json(path, {"format_version": FORMAT_VERSION} | record)


def _written_at(path: Path) -> tuple[int, Path]:
    with suppress(FileNotFoundError):
        return path.stat().st_mtime_ns, path
    return 0, path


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
            with if_there_is_room():
                write_json(self.feed / _name(site, time, key), about | chosen)


def _name(site: str, time: datetime, key: str) -> str:
    return f"tuning/{slug(site)}/{compact(time)}-{key[:12]}.json"


@dataclass(frozen=True)
class FeedCalibrations:
    """A `key` stands for the model and what calibrated it. With no feed, they are held here."""

    feed: Path | None
    _held: dict[str, dict[str, Any]] = field(default_factory=dict)

    def load(self, site: str, key: str) -> list[Any] | None:
        """None if there is no such calibration. A damaged one is made again."""
        stored = self._held.get(site, {})
        if self.feed:
            with suppress(FileNotFoundError, json.JSONDecodeError, UnicodeDecodeError):
                stored = read_stored(self._path(self.feed, site))
        return stored.get("review") if stored.get("key") == key else None

    def save(self, site: str, key: str, calibration: list[Any]) -> None:
        stored = {"format_version": FORMAT_VERSION, "key": key, "review": calibration}
        if self.feed:
            with if_there_is_room():
                write_json(self._path(self.feed, site), stored)
        else:
            self._held[site] = stored

    def _path(self, feed: Path, site: str) -> Path:
        return feed / "calibration" / f"{slug(site)}.json"


@dataclass(frozen=True)
class ModelsInForce:
    """models/in_force.json."""

    #: The fingerprint of the model's settings, as its files' names have it.
    settings_key: str
    #: As `mqrlr train` would store them.
    settings: Mapping[str, Any]
    files: Mapping[str, ModelFile]


def read_in_force(feed: Path) -> ModelsInForce | None:
    with suppress(OSError, AttributeError, *UNREADABLE):
        stored = read_stored(feed / IN_FORCE)
        stored["files"] = {site: as_file(file) for site, file in stored["files"].items()}
        return ModelsInForce(**{name: stored[name] for name in ModelsInForce.__annotations__})
    return None


def keep_in_force(book: Book, now: ModelsInForce, run: RunRecord) -> None:
    """A site that the `run` has no model for keeps the one that it had."""
    before, files = book.json(IN_FORCE), dict(now.files)
    if before and before["settings_key"] == now.settings_key:
        files = {x: file for x, file in before["files"].items() if x in run.whole.sites} | files
    about = {"issue_time": run.issue_time.isoformat(), "live": run.live}
    book.put_json(IN_FORCE, about | vars(now) | {"files": files})


def given_settings(folder: Path) -> Mapping[str, Any]:
    """Those of `load_given`, without reading any model."""
    return _in_force(folder).settings if _is_feed(folder) else trained_settings(folder)


def load_given(folder: Path, runner: Runner | None = None) -> TrainedFleet:
    """What `mqrlr train` wrote in `folder`, or the models in force in the feed that it is.

    With a `runner` they are for one run, and a fleet's stay on disk.
    """
    if not _is_feed(folder):
        return load_trained(folder, runner)
    in_force, store, models = _in_force(folder), FeedModels(folder), {}
    is_lean = runner is not None and len(in_force.files) > HELD_IN_MEMORY
    for site, file in in_force.files.items():
        pinned = store.pinned(site)  # Perhaps since that run.
        chosen = pinned if pinned and pinned.is_like(file) else file
        if (model := store.load(site, chosen, is_lean=is_lean)) is None:
            raise InputError(
                f"The model of {site!r} in the feed {folder} is damaged or gone. Run it again."
            )
        models[site] = model
    return TrainedFleet(in_force.settings, models)


def _is_feed(folder: Path) -> bool:
    return not (folder / INDEX).exists() and (folder / "latest.json").exists()


def _in_force(feed: Path) -> ModelsInForce:
    if not (in_force := read_in_force(feed)) or not in_force.files:
        raise InputError(
            f"The feed {feed} names no model of its own. Run it once without --trained, or give "
            "the --out folder of `mqrlr train`."
        )
    return in_force
