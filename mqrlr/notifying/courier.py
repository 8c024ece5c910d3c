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
#: By Apprise's class of a pager, its attribute that names an incident.
_KEY_OF_AN_INCIDENT = {
    "NotifyPagerDuty": "dedup",
    "NotifyOpsgenie": "alias",
    "NotifySplunk": "entity_id",
}


def main() -> None:
    """Reads `seconds` and `letters`. A letter without a `body` has only its `address` checked."""
    from apprise import Apprise, AppriseAsset, NotifyFormat, OverflowMode

    # Without these, Apprise sends from a pool whose threads would keep this process alive.
    asset = AppriseAsset(async_mode=False, service_timeout=0)
    order = json.load(sys.stdin)
    outcomes = [SILENT] * len(order["letters"])

    def notify(service: Any, title: str, body: str, kind: str) -> bool:
        # Declared as text, it is escaped for a service that takes HTML or Markdown.
        return bool(
            Apprise(service, asset=asset).notify(body, title, kind, body_format=NotifyFormat.TEXT)
        )

    def page(service: Any, key: str, title: str, body: str, kind: str) -> bool:
        setattr(service, _KEY_OF_AN_INCIDENT[name := type(service).__name__], key)
        service.action = "map"
        if name == "NotifyOpsgenie" and kind == "success":
            return _close_at_opsgenie(service, key, body)
        # Splunk On-Call opens an incident for a warning only if it is set up to.
        is_too_mild = name == "NotifySplunk" and kind == "warning"
        return notify(service, title, body, "failure" if is_too_mild else kind)

    def send(place: int, service: Any, letter: dict[str, Any]) -> None:
        outcome = FAILED
        try:
            # A service would refuse a message that is too long for it at every attempt.
            if service.overflow_mode == OverflowMode.UPSTREAM:
                service.overflow_mode = OverflowMode.TRUNCATE
            if type(service).__name__ in _KEY_OF_AN_INCIDENT:
                is_sent = all(page(service, *event) for event in letter["incidents"])
            else:
                is_sent = notify(service, letter["title"], letter["body"], letter["kind"])
            outcome = SENT if is_sent else FAILED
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


def _close_at_opsgenie(service: Any, alias: str, note: str) -> bool:
    """Apprise closes only what the same process has opened."""
    from apprise.plugins.opsgenie import OPSGENIE_API_LOOKUP, requests  # type: ignore[attr-defined]

    address = f"{OPSGENIE_API_LOOKUP[service.region_name]}/{alias}/close"
    is_sent, _ = service._fetch(requests.post, address, {"note": note}, {"identifierType": "alias"})
    return bool(is_sent)


if __name__ == "__main__":
    main()
