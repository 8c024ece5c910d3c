"""Running the installed commands as a user would, each in a process of its own."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

MQRLR = [sys.executable, "-m", "mqrlr_flows"]
PREFECT = [sys.executable, "-m", "prefect"]


def environment(folder, **extra):
    """With a Prefect home of its own, and none of the developer's Prefect settings."""
    inherited = {key: x for key, x in os.environ.items() if not key.startswith("PREFECT_")}
    own = {"PREFECT_HOME": str(folder / "prefect"), "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return inherited | own | {"DO_NOT_TRACK": "1", "PATH": path} | extra


def run(command, folder, **extra):
    env = environment(folder, **extra)
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=400)


@contextmanager
def running(command, folder, log="log.txt", **extra):
    """A process in a group of its own, which is gone when the block ends."""
    with (folder / log).open("w") as file:
        env = environment(folder, **extra)
        process = subprocess.Popen(
            command, cwd=folder, env=env, stdout=file, stderr=file, start_new_session=True
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.2)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def are_gone(processes):
    def is_gone(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() == psutil.STATUS_ZOMBIE
        return True

    return all(map(is_gone, processes))
