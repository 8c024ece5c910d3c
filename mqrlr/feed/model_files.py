"""Trained models on disk: a site's file, and the folder that `mqrlr train` writes."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

from filelock import FileLock

from mqrlr.core.errors import InputError
from mqrlr.core.time_grid import TimeGrid
from mqrlr.core.time_options import MINUTE
from mqrlr.core.trained_model import TrainedModel
from mqrlr.core.version import FORMAT_VERSION
from mqrlr.execution.pieces import MANY_SITES, Piece, shards_of
from mqrlr.execution.runner import Runner
from mqrlr.execution.shelf import FileContent
from mqrlr.feed import migrate
from mqrlr.storage import archive
from mqrlr.storage.files import require_writable, slug, write_bytes, write_json
from mqrlr.storage.versions import checked_version, read_stored

INDEX = "model.json"
#: Beyond this many sites, a run leaves each model on disk until its turn.
HELD_IN_MEMORY = 32
UNREADABLE = (archive.DamagedError, json.JSONDecodeError, UnicodeError, KeyError, TypeError)
#: Gives the fields of a model from its file, and says in its own way if that is damaged.
_Reader: TypeAlias = Callable[[FileContent, Path], dict[str, Any]]


class DamagedModelError(InputError):
    """Of one that was taken on trust. It is no `FitError`, since no fallback must hide it."""


@dataclass(frozen=True, eq=False)
class TrainedFleet:
    """What one `mqrlr train` made."""

    #: The options that were given, ready for JSON.
    settings: Mapping[str, Any]
    models: Mapping[str, TrainedModel]


def save_trained(trained: TrainedFleet, folder: Path) -> None:
    """model.json is replaced last, so that a reader finds the old model or the new one."""
    require_writable(folder)
    with FileLock(folder / ".lock"):
        sites, replaced = {}, {}
        if len(trained.models) > HELD_IN_MEMORY:  # A run may be on its way through those.
            with suppress(InputError):
                replaced = _read_index(folder)["sites"]
        for name, model in trained.models.items():
            content = pack_model(model)
            digest = _sha256(content)
            file = f"sites/{slug(name)}-{digest[:12]}.npz"
            write_bytes(folder / file, content)
            when = model.grid.iso(model.trained_at)
            sites[name] = {"trained_at": when, "file": file, "sha256": digest}
        index = {"format_version": FORMAT_VERSION, "settings": trained.settings, "sites": sites}
        write_json(folder / INDEX, index | {"checksum": _checksum(index)})
        kept = {folder / entry["file"] for entry in (*sites.values(), *replaced.values())}
        for old in set(folder.glob(f"sites/*-{'[0-9a-f]' * 12}.npz")) - kept:
            old.unlink()


def trained_settings(folder: Path) -> Mapping[str, Any]:
    return migrate.settings_of_index(_read_index(folder))


def load_trained(folder: Path, runner: Runner | None = None) -> TrainedFleet:
    """Raises `InputError`, naming the file, if the folder holds no whole model."""
    index = _read_index(folder)
    while True:
        try:
            entries = list(index["sites"].values())
            if runner and len(entries) >= MANY_SITES:
                shards = [_ReadSites(folder.absolute(), x, True) for x in shards_of(entries)]
                found = chain(*runner.run_shards("Loading models", shards, reads=[folder / INDEX]))
            else:
                is_lean = runner is not None and len(entries) > HELD_IN_MEMORY
                found = chain(_ReadSites(folder, entries, is_lean).run())
            models = dict(zip(index["sites"], found, strict=True))
        except InputError:
            previous, index = index, _read_index(folder)
            if index == previous:  # Else a training replaced the model while it was being read.
                raise
        else:
            return TrainedFleet(migrate.settings_of_index(index), models)


@dataclass(frozen=True, eq=False)
class _ReadSites(Piece[list[TrainedModel]]):
    folder: Path
    entries: Sequence[dict[str, str]]
    is_lean: bool

    def run(self) -> list[TrainedModel]:
        return [_read_site(self.folder, entry, self.is_lean) for entry in self.entries]


def _read_index(folder: Path) -> dict[str, Any]:
    path = folder / INDEX
    try:
        index = read_stored(path)
        if index.pop("checksum") == _checksum(index):
            return index
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{folder} has no {INDEX}. Give the --out folder of `mqrlr train`, or of a feed."
        ) from None
    except UNREADABLE:
        pass
    raise _damage_error(path)


def _read_site(folder: Path, entry: dict[str, str], is_lean: bool) -> TrainedModel:
    """A lean model's file is read, and checked, when its state is."""
    path = folder / "sites" / Path(entry["file"]).name
    read = partial(_checked_fields, entry["sha256"])
    with suppress(*UNREADABLE):
        return on_trust(path, read) if is_lean else _as_model(read(FileContent(path), path))
    raise _damage_error(path)


def _checked_fields(sha256: str, file: FileContent, path: Path) -> dict[str, Any]:
    with suppress(FileNotFoundError, *UNREADABLE):
        if _sha256(content := file.read()) == sha256:
            return _fields(archive.unpack(content), path)
    raise _damage_error(path)


def _damage_error(path: Path) -> InputError:
    state = "damaged" if path.exists() else "missing"
    return InputError(f"The trained model's file {path} is {state}. Run `mqrlr train` again.")


def pack_model(model: TrainedModel) -> bytes:
    fields = {name: value for name, value in vars(model).items() if name != "grid"}
    step = {"step_minutes": model.grid.minutes}
    return archive.pack({"format_version": FORMAT_VERSION} | step | fields)


def unpack_model(content: bytes, path: Path) -> TrainedModel:
    return _as_model(_fields(archive.unpack(content), path))


def _stored_fields(file: FileContent, path: Path) -> dict[str, Any]:
    return _fields(archive.unpack(file.read()), path)


def _trusted_fields(file: FileContent, path: Path) -> dict[str, Any]:
    with suppress(FileNotFoundError, *UNREADABLE):
        return _stored_fields(file, path)
    raise DamagedModelError(f"The stored model {path} is damaged or gone.")


def on_trust(path: Path, read: _Reader = _trusted_fields) -> TrainedModel:
    """Left on disk, and checked only when its state is read. So a run reads it once."""
    return left_on_disk(_as_model(_fields(archive.peek(path), path)), path, read)


def left_on_disk(model: TrainedModel, path: Path, read: _Reader = _stored_fields) -> TrainedModel:
    """The copies let go of the buffer that they share with the state."""
    small = {
        name: deepcopy(getattr(model, name)) for name in ("errors", "parameters", "calibration")
    }
    state = partial(_state_in, read, FileContent(path.absolute()), path)
    return replace(model, state=state, **small)


def _state_in(read: _Reader, file: FileContent, path: Path) -> dict[str, Any]:
    return dict(read(file, path)["state"])


def _fields(stored: Any, path: Path) -> dict[str, Any]:
    return migrate.model_fields(checked_version(stored, path))


def _as_model(fields: dict[str, Any]) -> TrainedModel:
    known = {name: fields[name] for name in TrainedModel.__annotations__ if name != "grid"}
    return TrainedModel(grid=TimeGrid(fields["step_minutes"] * MINUTE), **known)


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _checksum(index: Mapping[str, Any]) -> str:
    return _sha256(json.dumps(index, sort_keys=True).encode())
