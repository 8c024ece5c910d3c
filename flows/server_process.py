"""A Prefect server on loopback that lives as long as its command holds a lock on a file.

The system releases that lock however the command ends.
"""

import gc
import os
import signal
import sys
import threading
import time
from importlib import import_module

from filelock import FileLock

_APP, _GRACE_SECONDS = "prefect.server.api.server", 5


def main(lifeline: str) -> None:
    """It touches no database until its port comes on the standard input."""
    # systemd signals every process at once, but the command needs its server until it has stopped.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    gc.disable()  # Imports make little garbage, and looking for it slows them.
    import uvicorn

    config = uvicorn.Config(
        f"{_APP}:create_app", factory=True, host="127.0.0.1", log_level="warning"
    )
    import_module(_APP)
    gc.freeze()
    gc.set_threshold(100_000)  # Building its routes makes little garbage either.
    gc.enable()
    if not (port := sys.stdin.readline()):
        os._exit(0)
    config.port = int(port)
    server = uvicorn.Server(config)
    server.handle_exit = lambda *_: None  # type: ignore[method-assign]

    def stop_with_command() -> None:
        FileLock(lifeline).acquire(poll_interval=0.05)
        server.should_exit = True
        time.sleep(_GRACE_SECONDS)
        os._exit(0)

    threading.Thread(target=stop_with_command, daemon=True).start()
    server.run()
    os._exit(0)


if __name__ == "__main__":
    main(sys.argv[1])
