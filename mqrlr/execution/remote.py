"""Pieces on the user's executor, whose workers may be elsewhere, run other code, or be gone."""

import os
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mqrlr.core.errors import InputError, MqrlrError
from mqrlr.core.numerics.threads import serial_blas
from mqrlr.execution.pieces import Piece, Result
from mqrlr.storage.fingerprint import code_fingerprint

#: How long a Dask cluster may have no worker.
PATIENCE_SECONDS = 30
#: The scheduler holds what is sent, and a fleet's models come to gigabytes.
_SENT_PER_THREAD = 4
_REMEDY = "Install the same mqrlr and numerical libraries there as here, and restart it."


def finish_remotely(
    executor: Executor, pieces: Mapping[int, Piece[Result]]
) -> Iterator[tuple[int, Result]]:
    client = getattr(executor, "_client", None)  # Dask's executor has one.
    futures: dict[Future[Result], int] = {}
    try:
        with _explain_errors():
            if client is not None and pieces and not client.run_on_scheduler(_has_mqrlr()):
                raise InputError(f"The Dask scheduler cannot import mqrlr. {_REMEDY}")
            waiting, staffed_at = deque(pieces.items()), time.monotonic()
            while futures or waiting:
                threads = _threads(client) if waiting else 0
                while waiting and len(futures) < _SENT_PER_THREAD * max(threads, 1):
                    index, piece = waiting.popleft()
                    futures[executor.submit(_run_if_same_code, piece, code_fingerprint())] = index
                done = wait(futures, timeout=2, return_when=FIRST_COMPLETED).done
                for future in done:
                    yield futures.pop(future), future.result()
                if done or client is None or _has_workers(client):
                    staffed_at = time.monotonic()
                elif time.monotonic() > staffed_at + PATIENCE_SECONDS:
                    raise MqrlrError(
                        f"The Dask scheduler has had no worker for {PATIENCE_SECONDS} s. "
                        "Start one with `dask worker ADDRESS`."
                    )
    finally:
        for future in futures:
            future.cancel()


def workers_see(executor: Executor, files: Sequence[Path | str]) -> bool:
    """Whether they have these very paths or URLs. Only Dask can ask each of its workers."""
    names = [str(x) if "://" in str(x) else str(Path(x).resolve()) for x in files]

    with _explain_errors():
        if (client := getattr(executor, "_client", None)) is None:
            return executor.submit(_stamps, names).result() == _stamps(names)
        theirs = client.run(_stamps, names, on_error="return").values()
    return bool(theirs) and all(x == _stamps(names) for x in theirs)


def _stamps(names: list[str]) -> list[object]:
    """Of each file, what changes with it; None if it is out of reach."""
    return list(map(_stamp, names))


def _stamp(name: str) -> object:
    import fsspec

    with suppress(Exception):  # Each protocol's library has exceptions of its own.
        if "://" not in name:
            return (found := Path(name).stat()).st_size, found.st_mtime_ns
        filesystem, path = fsspec.url_to_fs(name, skip_instance_cache=True)
        return filesystem.ukey(path)
    return None


def _run_if_same_code(piece: Piece[Result], code: str) -> Result:
    """Its result is kept under the sender's fingerprint."""
    if code_fingerprint() != code:
        raise InputError(f"A worker runs other code than this process. {_REMEDY}")
    with serial_blas():
        return piece.run()


def _has_mqrlr() -> Any:
    """A function that travels whole, so that it runs where mqrlr is absent."""
    return lambda: __import__("importlib.util").util.find_spec("mqrlr") is not None


def _threads(client: Any) -> int:
    if client is None:
        return os.cpu_count() or 1
    if client.status != "running":
        raise ConnectionError
    return int(sum(client.nthreads(callback_timeout=PATIENCE_SECONDS).values()))


def _has_workers(client: Any) -> bool:
    """A cluster that this process manages may be starting some."""
    return bool(_threads(client)) or client.cluster is not None


@contextmanager
def _explain_errors() -> Iterator[None]:
    try:
        yield
    except MqrlrError:
        raise
    except Exception as error:
        kind = type(error).__name__
        if isinstance(error, ImportError | AttributeError) or "deserializ" in str(error):
            raise InputError(
                f"A worker or its scheduler cannot load the work. {_REMEDY}"
            ) from error
        if kind == "KilledWorker" or isinstance(error, BrokenExecutor):
            raise MqrlrError(
                "Workers died on this work. Check their memory, and that they have this mqrlr."
            ) from error
        if isinstance(error, OSError | CancelledError) or kind.startswith("Closed"):
            raise MqrlrError(
                "The Dask scheduler stopped answering. Start it again, and repeat the command: "
                "a comparison resumes."
            ) from error
        raise
