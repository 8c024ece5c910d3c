"""Nested plain values and arrays as one .npz file: JSON, and the arrays' bytes. No pickles."""

import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mqrlr.core.errors import InputError

# One member for all arrays, since a model has hundreds and opening a member is slow.
_INDEX, _BYTES, _ARRAY = "index.json", "arrays.npy", "$array"
_ALIGNMENT = 64


class DamagedError(ValueError):
    """The bytes are not a whole archive."""


def pack(value: object) -> bytes:
    """Dataclasses become dicts and tuples lists. The same value gives the same bytes."""
    arrays, buffer = bytearray(), io.BytesIO()

    def plain(item: Any) -> object:
        if isinstance(item, np.ndarray) and not (item.dtype.hasobject or item.dtype.names):
            arrays.extend(bytes(-len(arrays) % _ALIGNMENT))
            place = [item.shape, item.dtype.str, len(arrays), "F" if np.isfortran(item) else "C"]
            arrays.extend(item.tobytes("A"))
            return {_ARRAY: place}
        if isinstance(item, np.generic):
            return item.item()
        if isinstance(item, Mapping):
            return dict(item)
        if is_dataclass(item):
            return {field.name: getattr(item, field.name) for field in fields(item)}
        raise InputError(
            f"A {type(item).__name__} cannot be stored. A model's state and parameters may "
            "hold numbers, text, numpy arrays, and lists and dicts of those."
        )

    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_INDEX), json.dumps(value, default=plain))
        with archive.open(zipfile.ZipInfo(_BYTES), "w", force_zip64=len(arrays) > 2**30) as member:
            np.save(member, np.frombuffer(arrays, np.uint8))
    return buffer.getvalue()


def unpack(content: bytes) -> Any:
    """Raises `DamagedError` unless every part matches its checksum. The arrays share one buffer."""
    with _as_damage(), zipfile.ZipFile(io.BytesIO(content)) as archive:
        return _with_arrays(archive, np.load(archive.open(_BYTES), allow_pickle=False))


def peek(path: Path) -> Any:
    """The same with its arrays mapped, so that each is read only if it is used, and not checked."""
    with _as_damage(), zipfile.ZipFile(path) as archive, archive.open(_BYTES) as member:
        np.lib.format.read_magic(member)
        (length,), *_ = np.lib.format.read_array_header_1_0(member)
        # They end where the archive's directory begins.
        return _with_arrays(archive, np.memmap(path, np.uint8, "r", archive.start_dir - length))


def _with_arrays(archive: zipfile.ZipFile, arrays: Any) -> Any:
    def with_array(item: dict[str, Any]) -> object:
        if list(item) != [_ARRAY]:
            return item
        shape, kind, offset, order = item[_ARRAY]
        return np.ndarray(shape, kind, arrays, offset, order=order)

    return json.loads(archive.read(_INDEX), object_hook=with_array)


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A wrong byte can surface as nearly any exception of zipfile's.
        raise DamagedError(str(error)) from error
