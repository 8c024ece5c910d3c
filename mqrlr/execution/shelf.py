"""A temporary folder through which the processes of a run share a fleet's arrays.

Whoever makes an array writes it there once. From then on it travels as its place in a file, and is
mapped into memory, so the system reads it in only where it is used, and can drop it again.
"""

import io
import mmap
import pickle
import secrets
import shutil
import tempfile
import weakref
from collections import ChainMap
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import cloudpickle
import numpy as np
from filelock import FileLock, Timeout

from mqrlr.core.errors import InputError

_PREFIX, _LOCK = ".mqrlr-shelf-", "lock"
_ALIGNMENT, _FEWEST_BYTES = 64, 2048
#: Arrays stay in memory unless the disk then keeps this many bytes free, for the run itself.
_LEFT_FREE = 2**30
#: By file, this process's mapping, for as long as any of its arrays lives.
_MAPPED: "weakref.WeakValueDictionary[Path, np.ndarray[Any, Any]]" = weakref.WeakValueDictionary()


@dataclass(frozen=True)
class FileContent:
    """It travels as its path through a shelf, and else as its bytes."""

    source: Path | bytes

    def read(self) -> bytes:
        return self.source.read_bytes() if isinstance(self.source, Path) else self.source

    def __reduce__(self) -> tuple[Any, ...]:
        with suppress(OSError):
            return FileContent, (self.read(),)
        return FileContent, (b"",)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    dispatch_table: ClassVar = ChainMap(
        {FileContent: lambda x: (FileContent, (x.source,))}, cloudpickle.Pickler.dispatch_table
    )


class Parcel(NamedTuple):
    """A value without its arrays; and of each, its file, start and length, or else its bytes."""

    rest: bytes
    arrays: list[tuple[str, int, int] | bytearray]


@dataclass(frozen=True)
class Shelf:
    folder: Path

    @property
    def marker(self) -> Path:
        """A file that a process sees if it sees the shelf."""
        return self.folder / _LOCK

    def pack(self, value: object) -> Parcel:
        arrays: list[memoryview] = []

        def stays_inside(buffer: pickle.PickleBuffer) -> bool:
            if not (is_small := buffer.raw().nbytes < _FEWEST_BYTES):
                arrays.append(buffer.raw())
            return is_small

        _Pickler(rest := io.BytesIO(), 5, buffer_callback=stays_inside).dump(value)
        places = self._places(arrays)
        new = iter(self._write([x for x, found in zip(arrays, places, strict=True) if not found]))
        return Parcel(rest.getvalue(), [place or next(new) for place in places])

    def unpack(self, parcel: Parcel) -> Any:
        names = {x[0] for x in parcel.arrays if isinstance(x, tuple)}
        files = {name: self._map(name) for name in names}
        arrays = [
            files[x[0]][x[1] : x[1] + x[2]] if isinstance(x, tuple) else x for x in parcel.arrays
        ]
        return pickle.loads(parcel.rest, buffers=arrays)

    def _places(self, arrays: list[memoryview]) -> list[tuple[str, int, int] | None]:
        """Of those that are on the shelf already."""
        mapped = {path.name: x for path, x in _MAPPED.copy().items() if path.parent == self.folder}
        files = sorted((x.ctypes.data, len(x), name) for name, x in mapped.items())
        starts = [np.frombuffer(x, np.uint8).ctypes.data for x in arrays]
        nearest = np.searchsorted([x[0] for x in files], starts, side="right") - 1
        places: list[tuple[str, int, int] | None] = []
        for array, start, number in zip(arrays, starts, nearest.tolist(), strict=True):
            first, length, name = files[number] if number >= 0 else (0, 0, "")
            places.append((name, start - first, len(array)) if start < first + length else None)
        return places

    def _write(self, arrays: list[memoryview]) -> list[tuple[str, int, int] | bytearray]:
        path, places = self.folder / secrets.token_hex(8), list[tuple[str, int, int] | bytearray]()
        with suppress(OSError):
            if arrays and shutil.disk_usage(self.folder).free > sum(map(len, arrays)) + _LEFT_FREE:
                with path.open("wb") as file:
                    for array in arrays:
                        file.write(bytes(-file.tell() % _ALIGNMENT))
                        places.append((path.name, file.tell(), len(array)))
                        file.write(array)
                return places
        path.unlink(missing_ok=True)
        return [bytearray(x) for x in arrays]

    def _map(self, name: str) -> "np.ndarray[Any, Any]":
        if (content := _MAPPED.get(path := self.folder / name)) is None:
            if not self.marker.exists():
                raise InputError(f"A worker has joined that does not see {self.folder.parent}.")
            with path.open("rb") as file:
                mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
            content = _MAPPED[path] = np.frombuffer(mapping, np.uint8)
        return content


@contextmanager
def shelf_in(parent: Path | None) -> Iterator[Shelf]:
    """By default among the temporary files. Those that killed runs have left there are removed."""
    parent = (parent or Path(tempfile.gettempdir())).resolve()
    for lock in parent.glob(f"{_PREFIX}*/{_LOCK}"):
        with suppress(Timeout, OSError), FileLock(lock, timeout=0):
            shutil.rmtree(lock.parent)
    shelf = Shelf(parent / f"{_PREFIX}{secrets.token_hex(8)}")
    shelf.folder.mkdir(parents=True)
    try:
        with FileLock(shelf.marker, thread_local=False):
            yield shelf
    finally:
        shutil.rmtree(shelf.folder, ignore_errors=True)
