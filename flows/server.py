"""The Prefect API that a command talks to: the user's if there is one, else a server of our own."""

import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
from filelock import FileLock

from mqrlr.core.errors import InputError, MqrlrError
from mqrlr.core.text.redaction import redact
from mqrlr.storage.files import require_writable

from .console import warn
from .server_launch import (
    STOP_SECONDS,
    ServerProcess,
    dismiss_head_start,
    server_home,
    server_process,
)

_START_SECONDS = 300
_USUAL_PORT = 4200
_LAST_TASK: list[object] = []


class ServerError(MqrlrError):
    """The local Prefect server did not start."""


@contextmanager
def prefect_api(
    meanwhile: Callable[[], object] = lambda: None,
    *,
    with_ui: bool = False,
    port: int | None = None,
) -> Iterator[str | None]:
    """Point Prefect at an API. Yields our own server's address, or None for the user's.

    `meanwhile` runs while the server starts, so that a mistake need not wait to be reported.
    """
    # Our commands report errors in one line. The run's log in Prefect keeps the traceback.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("DO_NOT_TRACK", "1")
    from prefect.settings import PREFECT_API_URL, PREFECT_HOME, temporary_settings

    if url := PREFECT_API_URL.value():
        dismiss_head_start()
        _require_answer(url)
        yield None
        return

    require_writable(home := server_home())
    with ExitStack() as stack:
        # Two servers that build one empty database at once would both fail.
        with FileLock(home / "starting.lock"):
            port = _own_port(port) if port else _free_port([_USUAL_PORT, 0] if with_ui else [0])
            address = f"http://127.0.0.1:{port}"
            server = stack.enter_context(server_process(address if with_ui else None))
            server.listen(port)
            meanwhile()
            hint = "" if with_ui else " (--no-prefect skips it)"
            warn(f"Starting a local Prefect server...{hint}")
            _wait_until_healthy(server, address, home)
        if with_ui:
            threading.Thread(target=_exit_if_lost, args=[server], daemon=True).start()
        _bypass_proxies()
        stack.enter_context(
            temporary_settings({PREFECT_API_URL: f"{address}/api", PREFECT_HOME: home})
        )
        stack.callback(_send_pending, address)
        yield address


def _require_answer(url: str) -> None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise InputError(
                f"The Prefect server at {redact(url)} does not answer ({type(error).__name__}). "
                "Start it, unset PREFECT_API_URL, or use --no-prefect."
            )


def _free_port(choices: list[int]) -> int:
    for choice in choices:
        with suppress(OSError), socket.create_server(("127.0.0.1", choice)) as listener:
            return int(listener.getsockname()[1])
    raise InputError(f"Port {choices[0]} is in use. Set another `port` in the configuration.")


def _own_port(port: int) -> int:
    """The server of a command that was just killed needs a moment to let go of it."""
    deadline = time.monotonic() + STOP_SECONDS
    while time.monotonic() < deadline:
        with suppress(InputError):
            return _free_port([port])
        time.sleep(0.5)
    return _free_port([port])


def _bypass_proxies() -> None:
    others = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    os.environ.update(
        dict.fromkeys(("no_proxy", "NO_PROXY"), f"127.0.0.1,{others or ''}".strip(","))
    )


def _exit_if_lost(server: ServerProcess) -> None:
    """Without its server a feed would wait for ever. A supervisor can restart one that exits."""
    while server.process.poll() is None:
        time.sleep(1)
    if server.lifeline.is_locked:
        warn("Error: the local Prefect server has stopped. Its server.log may say why.")
        os._exit(1)


def _is_healthy(address: str) -> bool:
    try:
        return httpx.get(f"{address}/api/health", trust_env=False, verify=False).is_success
    except httpx.TransportError:
        return False


def _wait_until_healthy(server: ServerProcess, address: str, home: Path) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while not _is_healthy(address):
        if server.process.poll() is not None or time.monotonic() > deadline:
            raise ServerError(
                f"The local Prefect server did not start; {home / 'server.log'} says why. "
                "--no-prefect runs without it."
            )
        time.sleep(0.05)
    server.has_answered = True


def _send_pending(address: str) -> None:
    """Logs and events travel in the background, and must arrive before the server stops."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=STOP_SECONDS)
    APILogWorker.drain_all(timeout=STOP_SECONDS)
    deadline = time.monotonic() + STOP_SECONDS
    with suppress(httpx.TransportError):
        while _LAST_TASK and time.monotonic() < deadline:
            answer = httpx.get(
                f"{address}/api/task_runs/{_LAST_TASK[0]}", trust_env=False, verify=False
            )
            if answer.is_success and answer.json()["end_time"]:
                break
            time.sleep(0.05)


def note_last_task(task_run: object) -> None:
    """The server records tasks in their order, and may stop once it has this one."""
    _LAST_TASK[:] = [task_run]
