"""The Prefect API that a command talks to: the user's if there is one, else a server of our own."""

import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
from filelock import BaseFileLock, FileLock

from mqrlr.core.errors import InputError, MqrlrError
from mqrlr.core.text.redaction import redact
from mqrlr.storage.files import require_writable

from .console import warn

_START_SECONDS = 300
_STOP_SECONDS = 10
_USUAL_PORT = 4200
_LONGEST_LOG_BYTES = 5_000_000
# The recorder of task runs writes in batches. A shorter wait lets a brief server save them all.
# Prefect rounds that wait down to whole seconds, and at 0 it spins a core.
_SERVER_SETTINGS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
}
_BRIEF_SERVER_SETTINGS = {
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "1",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "1",
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_SCHEDULER_ENABLED": "false",
}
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
        _require_answer(url)
        yield None
        return

    home = Path(os.environ.get("PREFECT_HOME") or Path.home() / ".mqrlr" / "prefect")
    require_writable(home)
    with ExitStack() as stack:
        # Two servers that build one empty database at once would both fail.
        with FileLock(home / "starting.lock"):
            port = _own_port(port) if port else _free_port([_USUAL_PORT, 0] if with_ui else [0])
            address = f"http://127.0.0.1:{port}"
            process = stack.enter_context(_server_process(home, address, port, with_ui))
            meanwhile()
            hint = "" if with_ui else " (--no-prefect skips it)"
            warn(f"Starting a local Prefect server...{hint}")
            _wait_until_healthy(process, address, home)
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
    deadline = time.monotonic() + _STOP_SECONDS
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


@contextmanager
def _server_process(
    home: Path, address: str, port: int, with_ui: bool
) -> Iterator[subprocess.Popen[bytes]]:
    variables = _SERVER_SETTINGS | ({} if with_ui else _BRIEF_SERVER_SETTINGS)
    variables |= {"PREFECT_HOME": str(home), "PREFECT_SERVER_UI_API_URL": f"{address}/api"}
    log_path = home / "server.log"
    is_long = log_path.exists() and log_path.stat().st_size > _LONGEST_LOG_BYTES
    lifeline = FileLock(home / f"server-{port}-{os.getpid()}.lock", thread_local=False)
    script = Path(__file__).with_name("server_process.py")
    with lifeline, log_path.open("wb" if is_long else "ab") as log:
        process = subprocess.Popen(
            [sys.executable, "-P", str(script), str(port), lifeline.lock_file],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=os.environ | variables,
            start_new_session=True,  # Ctrl-C must not stop it before the run's end is recorded.
        )
        if with_ui:
            threading.Thread(target=_exit_if_lost, args=[process, lifeline], daemon=True).start()
        try:
            yield process
        finally:
            lifeline.release()
            try:
                process.wait(_STOP_SECONDS if _is_healthy(address) else 0)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            Path(lifeline.lock_file).unlink(missing_ok=True)


def _exit_if_lost(server: subprocess.Popen[bytes], lifeline: BaseFileLock) -> None:
    """Without its server a feed would wait for ever. A supervisor can restart one that exits."""
    while server.poll() is None:
        time.sleep(1)
    time.sleep(1)  # A server that fails to start is reported by whoever waits for it.
    if lifeline.is_locked:
        warn("Error: the local Prefect server has stopped. Its server.log may say why.")
        os._exit(1)


def _is_healthy(address: str) -> bool:
    try:
        return httpx.get(f"{address}/api/health", trust_env=False, verify=False).is_success
    except httpx.TransportError:
        return False


def _wait_until_healthy(process: subprocess.Popen[bytes], address: str, home: Path) -> None:
    deadline = time.monotonic() + _START_SECONDS
    while not _is_healthy(address):
        if process.poll() is not None or time.monotonic() > deadline:
            raise ServerError(
                f"The local Prefect server did not start; {home / 'server.log'} says why. "
                "--no-prefect runs without it."
            )
        time.sleep(0.05)


def _send_pending(address: str) -> None:
    """Logs and events travel in the background, and must arrive before the server stops."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=_STOP_SECONDS)
    APILogWorker.drain_all(timeout=_STOP_SECONDS)
    deadline = time.monotonic() + _STOP_SECONDS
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
