"""A Prefect server on loopback that lives as long as its command holds a lock on a file.

The system releases that lock however the command ends.
"""

import os
import signal
import sys
import threading
import time

from filelock import FileLock

_GRACE_SECONDS = 5


def main(port: int, lifeline: str) -> None:
    # systemd signals every process at once, but the command needs its server until it has stopped.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    import uvicorn

    config = uvicorn.Config(
        "prefect.server.api.server:create_app",
        factory=True,
        host="127.0.0.1",
        port=port,
        log_level="warning",
    )
    server = uvicorn.Server(config)
    server.handle_exit = lambda *_: None  # type: ignore[method-assign]

    def stop_with_command() -> None:
        FileLock(lifeline).acquire(poll_interval=0.1)
        server.should_exit = True
        time.sleep(_GRACE_SECONDS)
        os._exit(0)

    threading.Thread(target=stop_with_command, daemon=True).start()
    server.run()
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
