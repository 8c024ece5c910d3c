"""Launching and stopping the process of our own Prefect server.

Its imports take longer than a whole forecast. So a command launches it first of all, and it waits
for its port until the command knows that the user has no server.
"""

import os
import secrets
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import BaseFileLock, FileLock

STOP_SECONDS = 10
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


@dataclass
class ServerProcess:
    process: subprocess.Popen[bytes]
    #: It runs while this is held.
    lifeline: BaseFileLock
    #: If so, it is given time to stop.
    has_answered: bool = False

    def listen(self, port: int) -> None:
        assert self.process.stdin is not None
        with suppress(BrokenPipeError):  # Whoever waits for it tells that it has ended.
            self.process.stdin.write(b"%d\n" % port)


_EARLY: list[ServerProcess] = []


def server_home() -> Path:
    return Path(os.environ.get("PREFECT_HOME") or Path.home() / ".mqrlr" / "prefect")


@contextmanager
def head_start(no_prefect: bool) -> Iterator[None]:
    """Launch the server that a command is likely to need."""
    with ExitStack() as stack:
        if not (no_prefect or os.environ.get("PREFECT_API_URL")):
            with suppress(OSError, RuntimeError):  # If it is needed, the cause is told then.
                _EARLY.append(stack.enter_context(_launch(_BRIEF_SERVER_SETTINGS)))
            stack.callback(_EARLY.clear)
        yield


def dismiss_head_start() -> None:
    while _EARLY:
        _EARLY.pop().process.kill()


@contextmanager
def server_process(ui_address: str | None) -> Iterator[ServerProcess]:
    """With an address it serves the UI there, and schedules runs."""
    if _EARLY and not ui_address:
        yield _EARLY.pop()
        return
    ui = {"PREFECT_SERVER_UI_API_URL": f"{ui_address}/api"}
    with _launch(ui if ui_address else _BRIEF_SERVER_SETTINGS) as server:
        yield server


@contextmanager
def _launch(settings: dict[str, str]) -> Iterator[ServerProcess]:
    (home := server_home()).mkdir(parents=True, exist_ok=True)
    log_path, script = home / "server.log", Path(__file__).with_name("server_process.py")
    is_long = log_path.exists() and log_path.stat().st_size > _LONGEST_LOG_BYTES
    lifeline = FileLock(home / f"server-{secrets.token_hex(4)}.lock", thread_local=False)
    variables = {"DO_NOT_TRACK": "1", **os.environ, **_SERVER_SETTINGS, **settings}
    with ExitStack() as stack:
        stack.callback(Path(lifeline.lock_file).unlink, missing_ok=True)
        stack.enter_context(lifeline)
        log = stack.enter_context(log_path.open("wb" if is_long else "ab"))
        process = subprocess.Popen(
            [sys.executable, "-P", str(script), lifeline.lock_file],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            env=variables | {"PREFECT_HOME": str(home)},
            start_new_session=True,  # Ctrl-C must not stop it before the run's end is recorded.
        )
        server = ServerProcess(stack.enter_context(process), lifeline)
        try:
            yield server
        finally:
            lifeline.release()
            with suppress(subprocess.TimeoutExpired):
                process.wait(STOP_SECONDS if server.has_answered else 0)
            process.kill()
