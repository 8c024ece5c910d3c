"""Nested plain values and arrays as one .npz file: JSON, with each array beside it. No pickles."""

import io
import json
import zipfile
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from mqrlr.core.errors import InputError

_INDEX, _ARRAY = "index.json", "$array"


class DamagedError(ValueError):
    """The bytes are not a whole archive."""


def pack(value: object) -> bytes:
    """Dataclasses become dicts and tuples lists. The same value gives the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:

        def plain(item: Any) -> object:
            if isinstance(item, np.ndarray) and not item.dtype.hasobject:
                name = f"{len(archive.filelist)}.npy"
                with archive.open(zipfile.ZipInfo(name), "w") as member:
                    np.save(member, item, allow_pickle=False)
                return {_ARRAY: name}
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

        index = json.dumps(value, default=plain)
        archive.writestr(zipfile.ZipInfo(_INDEX), index)
    return buffer.getvalue()


def unpack(content: bytes) -> Any:
    """Raises `DamagedError` unless every part matches its checksum."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:

            def with_array(item: dict[str, Any]) -> object:
                if list(item) != [_ARRAY]:
                    return item
                return np.load(io.BytesIO(archive.read(item[_ARRAY])), allow_pickle=False)

            return json.loads(archive.read(_INDEX), object_hook=with_array)
    except Exception as error:  # A wrong byte can surface as nearly any exception of zipfile's.
        raise DamagedError(str(error)) from error
