""".alerts.json: the trouble that is going on in a feed, and what each channel has yet to hear."""

import json
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Literal, NamedTuple

from filelock import FileLock

from mqrlr.stores.files import write_json
from mqrlr.stores.versions import FORMAT_VERSION, read_stored

_FILE = ".alerts.json"
#: Longer than the holder of the lock can take to send.
_LOCK_SECONDS = 120


class Subject(NamedTuple):
    code: str
    #: A site, or a delivery day; empty for the whole feed.
    of: str = ""


class Alert(NamedTuple):
    text: str
    #: When it was last found to hold.
    seen: datetime


class Change(NamedTuple):
    #: One has "passed" if it began and ended before the channel could hear of it.
    kind: Literal["began", "ended", "passed"]
    text: str


@dataclass
class AlertBook:
    salt: str = field(default_factory=lambda: secrets.token_hex(16))
    #: Of the newest run that it has heard of.
    issue_time: str = ""
    current: dict[Subject, Alert] = field(default_factory=dict)
    #: By the key of a channel, which is never its address.
    owed: dict[str, dict[Subject, Change]] = field(default_factory=dict)
    #: When each channel was last among those of --notify.
    listed: dict[str, datetime] = field(default_factory=dict)


@contextmanager
def opened_book(feed: Path) -> Iterator[AlertBook]:
    """Locked, so that two runs do not tell the same. A damaged one starts anew."""
    feed.mkdir(parents=True, exist_ok=True)
    with FileLock(feed / ".alerts.lock", timeout=_LOCK_SECONDS):
        yield _read(feed / _FILE)


def save_book(feed: Path, book: AlertBook) -> None:
    channels = {
        key: {
            "listed": book.listed[key].isoformat(),
            "owed": [[*subject, *change] for subject, change in owed.items()],
        }
        for key, owed in book.owed.items()
    }
    content = {
        "format_version": FORMAT_VERSION,
        "salt": book.salt,
        "issue_time": book.issue_time,
        "current": [[*subject, x.text, x.seen.isoformat()] for subject, x in book.current.items()],
        "channels": channels,
    }
    write_json(feed / _FILE, content)


def _read(path: Path) -> AlertBook:
    when = datetime.fromisoformat
    with suppress(FileNotFoundError, json.JSONDecodeError, UnicodeError, KeyError, TypeError):
        stored = read_stored(path)
        book = AlertBook(stored["salt"], stored["issue_time"])
        for code, of, text, seen in stored["current"]:
            book.current[Subject(code, of)] = Alert(text, when(seen))
        for key, channel in stored["channels"].items():
            book.listed[key] = when(channel["listed"])
            book.owed[key] = {
                Subject(code, of): Change(kind, text) for code, of, kind, text in channel["owed"]
            }
        return book
    return AlertBook()
