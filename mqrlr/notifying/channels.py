"""The addresses of --notify. Any part of one may be its secret, so only the courier sees it."""

import hashlib
import json
import re
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pydantic import SecretStr

from mqrlr.core.errors import InputError
from mqrlr.notifying import courier

SECONDS_TO_SEND = 20
_SECONDS_TO_START = 60
#: An address may hold a password that is short enough to guess from a quick hash.
_HASH_ROUNDS = 100_000
_FAULTS = {
    courier.UNKNOWN: "is no address that Apprise knows",
    courier.FAILED: "could not be reached, or refused the message",
    courier.SILENT: "did not answer in time",
}


class Message(NamedTuple):
    title: str = ""
    body: str = ""
    #: Apprise's `warning` or `success`.
    kind: str = ""
    #: For a pager, the same news by incident: its key, a title, a body and a kind.
    incidents: Sequence[tuple[str, str, str, str]] = ()


@dataclass(frozen=True)
class Channel:
    #: Its place among the addresses, from 1.
    number: int
    address: SecretStr

    def __str__(self) -> str:
        scheme = re.match(r"[a-z0-9]{1,20}://", self.address.get_secret_value())
        return f"--notify number {self.number}" + (f" ({scheme[0]})" if scheme else "")

    def key(self, salt: str) -> str:
        """What a feed knows it by."""
        secret = self.address.get_secret_value().encode()
        return hashlib.pbkdf2_hmac("sha256", secret, salt.encode(), _HASH_ROUNDS).hex()[:16]


def channels_of(addresses: Sequence[SecretStr]) -> list[Channel]:
    """One that is given twice counts once."""
    return [Channel(addresses.index(x) + 1, x) for x in dict.fromkeys(addresses)]


def require_known(addresses: Sequence[SecretStr]) -> None:
    """Nothing is sent."""
    for channel, outcome in _outcomes(dict.fromkeys(channels_of(addresses), Message())).items():
        if outcome == courier.UNKNOWN:
            raise InputError(
                f"{channel} {_FAULTS[outcome]}. Write it as json://host/path or "
                "mailto://user:password@host, with any special character escaped as in a URL."
            )


def deliver(messages: Mapping[Channel, Message]) -> dict[Channel, str]:
    """All at once. Returns what went wrong on each channel that failed."""
    return {
        channel: f"{channel} {_FAULTS[outcome]}."
        for channel, outcome in _outcomes(messages).items()
        if outcome != courier.SENT
    }


def _outcomes(messages: Mapping[Channel, Message]) -> dict[Channel, str]:
    if not messages:
        return {}
    letters = [
        {"address": channel.address.get_secret_value(), **message._asdict()}
        for channel, message in messages.items()
    ]
    try:
        done = subprocess.run(
            [sys.executable, "-P", courier.__file__],
            input=json.dumps({"seconds": SECONDS_TO_SEND, "letters": letters}).encode(),
            capture_output=True,
            timeout=_SECONDS_TO_START + SECONDS_TO_SEND,
        )
        return dict(zip(messages, json.loads(done.stdout.splitlines()[-1]), strict=True))
    except (OSError, subprocess.TimeoutExpired, IndexError, ValueError):
        return dict.fromkeys(messages, courier.FAILED)
