"""The one way in which hot loops are compiled."""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def compiled(function: Function) -> Function:
    """Compile `function` with numba on its first call, and keep the machine code on disk.

    It may call compiled functions of its own folder alone, since only those renew its cache.
    """
    dispatcher = numba.njit(fastmath=_FAST_MATH, error_model="numpy", nogil=True)(function)
    with suppress(RuntimeError, OSError):  # No folder is writable, as in a locked-down container.
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


class _OutsideThePackage(CompileResultCacheImpl):  # type: ignore[misc]
    """In NUMBA_CACHE_DIR, or else the user's cache folder.

    pip does not remove files that it did not install, and their folder would shadow the package.
    """

    _locator_classes = tuple(
        x for x in CompileResultCacheImpl._locator_classes if "InTree" not in x.__name__
    )


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's own watches just the function's file, and fails on a damaged index or a full disk."""

    _impl_class = _OutsideThePackage

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _compiled_sources(Path(inspect.getfile(function)).parent)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Machine code needs numba's runtime alone, not the compiler that its own method loads."""
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, code)


@cache
def _compiled_sources(folder: Path) -> str:
    sources = (path.read_bytes() for path in (Path(__file__), *sorted(folder.glob("*.py"))))
    return hashlib.sha256(b"".join(x for x in sources if b"@compiled" in x)).hexdigest()
