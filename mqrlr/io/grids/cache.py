"""Each file's fields at the sites, kept so that it is decoded once. No failure here matters."""

import hashlib
import time
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path
from pydantic import TypeAdapter

from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.version import __version__
from mqrlr.io.grids.fields import GridFields, Kind, PointSeries

_KEPT_SECONDS = 30 * 86_400
_KINDS = TypeAdapter(list[Kind], config={"defer_build": True})


def key_of(content: bytes, sites: Floats) -> str:
    digest = hashlib.sha256(_decoder() + repr(sites.tolist()).encode())
    digest.update(content)
    return digest.hexdigest()


def load(key: str) -> GridFields | None:
    # The archive's checksums find an entry that is damaged or half written.
    with suppress(Exception), (path := _folder() / key).open("rb") as file:
        kinds, inside, *arrays = np.load(file).values()
        series = map(PointSeries, arrays[::2], arrays[1::2])
        with suppress(OSError):
            path.touch()  # Its age counts from its last use.
        return GridFields(
            dict(zip(_KINDS.validate_json(kinds.item()), series, strict=True)), inside
        )
    return None


def store(key: str, fields: GridFields) -> None:
    arrays = (x for series in fields.series.values() for x in (series.stamps, series.values))
    with suppress(OSError, RuntimeError):  # The second, if the user has no home.
        _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with (_folder() / key).open("wb") as file:
            np.savez(file, _KINDS.dump_json(list(fields.series)), fields.inside, *arrays)


def prune() -> None:
    with suppress(OSError, RuntimeError):
        for path in _folder().iterdir():
            if path.stat().st_mtime < time.time() - _KEPT_SECONDS:
                path.unlink()


def _folder() -> Path:
    return user_cache_path("mqrlr") / "grids"


@cache
def _decoder() -> bytes:
    """Our own code, and the version of ecCodes, which renames parameters between releases."""
    versions = [__version__, *(x.version for x in metadata.distributions(name="eccodes"))]
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return b"".join([repr(versions).encode(), *sources])
