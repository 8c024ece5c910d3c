"""One BLAS thread while we compute, and the user's own setting back when the last of us is done."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_users: list[None] = []
_limits: dict[Any, Any] = {}


@contextmanager
def serial_blas() -> Iterator[None]:
    """Threads slow our small matrices down, and would change the last digits."""
    with _lock:
        if (libraries := _loaded_libraries(len(sys.modules))) not in _limits:
            _limits[libraries] = libraries.limit(limits=1, user_api="blas")
        _users.append(None)
    try:
        yield
    finally:
        with _lock:
            _users.pop()
            while _limits and not _users:
                _limits.popitem()[1].restore_original_limits()


@lru_cache(maxsize=1)
def _loaded_libraries(modules: int) -> ThreadpoolController:
    """Looking is slow, and only an import can load another."""
    return ThreadpoolController().select(user_api="blas")
