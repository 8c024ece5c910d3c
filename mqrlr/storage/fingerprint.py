"""A hash of what a value holds, for keys that must change whenever their inputs do."""

import hashlib
import inspect
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np
from pydantic import BaseModel

NUMERICAL_LIBRARIES = (
    "numpy",
    "scipy",
    "numba",
    "statsmodels",
    "scikit-learn",
    "highspy",
    "lightgbm",
)


def fingerprint(value: object) -> str:
    """SHA-256 over arrays, dataclasses, options, containers and plain values."""
    digest = hashlib.sha256()
    for part in _parts(value):
        digest.update(len(part).to_bytes(8, "little"))
        digest.update(part)
    return digest.hexdigest()


@cache
def code_fingerprint() -> str:
    """This library's source and its numerical dependencies. A checkout changes within a version."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    return fingerprint([sources, [version(name) for name in NUMERICAL_LIBRARIES]])


def _code_of(kind: type) -> bytes:
    """A user's class: its module's source, or if it has none, as in a notebook, its bytecode."""
    with suppress(OSError, TypeError):
        return kind.__qualname__.encode() + Path(inspect.getfile(kind)).read_bytes()
    import cloudpickle

    return bytes(cloudpickle.dumps(kind))


def _parts(value: object) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield f"{value.dtype.str}{value.shape}".encode()
        yield value.tobytes()
    elif isinstance(value, type):
        yield _code_of(value)
    elif is_dataclass(value):
        yield type(value).__name__.encode()
        yield from _parts([getattr(value, field.name) for field in fields(value)])
    elif isinstance(value, BaseModel):
        yield from _parts(value.model_dump())
    elif isinstance(value, Mapping):
        yield from _parts(list(value.items()))
    elif isinstance(value, list | tuple):
        yield f"{len(value)} items".encode()
        for item in value:
            yield from _parts(item)
    else:
        yield value if isinstance(value, bytes) else repr(value).encode()
