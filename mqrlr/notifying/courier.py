"""A program that hands messages to Apprise, and prints what became of each.

It is a process of its own, because a thread that hangs cannot be stopped, and because Apprise and
the libraries under it log parts of an address.
"""

import json
import sys
import time
from threading import Thread
from typing import Any

SENT, UNKNOWN, FAILED, SILENT = "sent", "unknown", "failed", "silent"


def main() -> None:
    """Reads `seconds` and `letters`. A letter without a `body` has only its `address` checked."""
    from apprise import Apprise, AppriseAsset, NotifyFormat, OverflowMode

    # Without these, Apprise sends from a pool whose threads would keep this process alive.
    asset = AppriseAsset(async_mode=False, service_timeout=0)
    order = json.load(sys.stdin)
    outcomes = [SILENT] * len(order["letters"])

    def send(place: int, service: Any, letter: dict[str, str]) -> None:
        outcome = FAILED
        try:
            # A service would refuse a message that is too long for it at every attempt.
            if service.overflow_mode == OverflowMode.UPSTREAM:
                service.overflow_mode = OverflowMode.TRUNCATE
            # Declared as text, it is escaped for a service that takes HTML or Markdown.
            if Apprise(service, asset=asset).notify(
                letter["body"], letter["title"], letter["kind"], body_format=NotifyFormat.TEXT
            ):
                outcome = SENT
        finally:
            outcomes[place] = outcome

    threads = []
    for place, letter in enumerate(order["letters"]):
        try:
            service = Apprise.instantiate(letter["address"], asset)
        except Exception:  # Each service parses its own addresses.
            service = None
        if service is not None and letter["body"]:
            threads.append(Thread(target=send, args=(place, service, letter), daemon=True))
        else:
            outcomes[place] = UNKNOWN if service is None else SENT
    deadline = time.monotonic() + order["seconds"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
    print(f"\n{json.dumps(outcomes)}", flush=True)


if __name__ == "__main__":
    main()
