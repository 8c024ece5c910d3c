"""The one way in which hot loops are compiled."""

import hashlib
import inspect
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from platformdirs import user_cache_path

from mqrlr.core.version import __version__

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_SETTING_LOCK = threading.Lock()


def compiled(function: Function) -> Function:
    """Compile `function` with numba on its first call, and keep the machine code on disk.

    It may use functions and constants of its own folder alone, since only those renew its cache.
    """
    folder = _cache_folder(Path(inspect.getfile(function)).parent)
    jit = numba.njit(fastmath=_FAST_MATH, error_model="numpy", nogil=True, cache=bool(folder))
    with _SETTING_LOCK:  # numba reads the setting here, and the user's own code may need it too.
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            return cast(Function, jit(function))
        finally:
            numba.config.CACHE_DIR = usual


@cache
def _cache_folder(package: Path) -> str:
    """Named by the sources, as numba watches only the function's own file. Empty if read-only.

    numba's default is inside the package, where pip would leave it behind to shadow the next one.
    """
    sources = b"".join(x.read_bytes() for x in (Path(__file__), *sorted(package.glob("*.py"))))
    with suppress(OSError, RuntimeError):  # The second, if the user has no home.
        root = Path(os.getenv("NUMBA_CACHE_DIR") or user_cache_path("numba"))
        folder = root / f"mqrlr-{__version__}" / hashlib.sha256(sources).hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
        for path in folder.rglob("*.nb[ic]"):
            if not path.stat().st_size:  # A power cut leaves such files, and numba fails on them.
                path.unlink(missing_ok=True)
        return str(folder) if os.access(folder, os.W_OK) else ""
    return ""


@compiled
def start_compiler() -> None:
    """numba sets itself up at the first call of any function, which takes a while."""
