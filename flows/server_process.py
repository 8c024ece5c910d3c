"""A Prefect server on loopback that lives as long as its standard input stays open.

That is as long as the command that started it, however that command ends.
"""

import os
import sys
import threading
import time

_GRACE_SECONDS = 5


def main(port: int) -> None:
    import uvicorn

    config = uvicorn.Config(
        "prefect.server.api.server:create_app",
        factory=True,
        host="127.0.0.1",
        port=port,
        log_level="warning",
    )
    server = uvicorn.Server(config)

    def stop_with_parent() -> None:
        os.read(0, 1)
        server.should_exit = True
        time.sleep(_GRACE_SECONDS)
        os._exit(0)

    threading.Thread(target=stop_with_parent, daemon=True).start()
    server.run()
    os._exit(0)


if __name__ == "__main__":
    main(int(sys.argv[1]))
