"""A weather service's answers, each with the time that it came, and the calls that they cost."""

import json
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from filelock import FileLock

from mqrlr.core.errors import InputError, SourceUnavailableError
from mqrlr.core.version import FORMAT_VERSION
from mqrlr.io.open_meteo import Answer
from mqrlr.storage import archive
from mqrlr.storage.files import require_writable, slug, write_bytes, write_json
from mqrlr.storage.versions import checked_version, read_stored


@dataclass(frozen=True, eq=False)
class Received:
    #: Seconds from 1970 UTC.
    at: float
    answer: Answer

    def repeats(self, other: "Received") -> bool:
        """A model runs every few hours, and most answers in between are the same."""
        ours, theirs = self.answer, other.answer
        return (
            np.array_equal(ours.times, theirs.times)
            and ours.columns.keys() == theirs.columns.keys()
            and all(
                np.array_equal(x, theirs.columns[name], equal_nan=True)
                for name, x in ours.columns.items()
            )
        )


def without_repeats(answers: Iterable[Received]) -> Iterator[Received]:
    last = None
    for received in answers:
        if last is None or not received.repeats(last):
            yield (last := received)


@dataclass(frozen=True)
class WeatherArchive:
    """A folder for each series, one model's variables at one place, with a file for each day."""

    folder: Path

    def locked(self) -> AbstractContextManager[object]:
        """The free service takes one request at a time, so processes take turns."""
        require_writable(self.folder)
        return FileLock(self.folder / ".lock")

    def add(self, series: str, kind: str, received: Received) -> None:
        day = datetime.fromtimestamp(received.at, UTC).strftime("%Y%m%d")
        path = self.folder / slug(series) / f"{kind}-{day}.npz"
        answers = [*without_repeats(_read(path)), received]  # The last says when it was asked.
        write_bytes(path, archive.pack({"format_version": FORMAT_VERSION, "answers": answers}))

    def answers(self, series: str, kind: str, since: float = 0) -> Iterator[Received]:
        """From the oldest. A damaged file counts as empty, so its days are fetched again."""
        first = f"{kind}-{datetime.fromtimestamp(max(since, 0), UTC):%Y%m%d}"
        for path in sorted((self.folder / slug(series)).glob(f"{kind}-*.npz")):
            if path.stem >= first:
                yield from _read(path)

    def forget(self, before: datetime) -> None:
        """Past runs that were fetched for training stay, since they would be fetched again."""
        for path in self.folder.glob("*/forecast-*.npz"):
            if path.stem < f"forecast-{before.astimezone(UTC):%Y%m%d}":
                path.unlink(missing_ok=True)

    def spend(self, calls: float, limits: Mapping[int, float]) -> None:
        """Wait until the shortest of the `limits` allows the calls. A longer one is an error.

        The service counts by the real clock, whatever time a run is for.
        """
        path, spent = self.folder / "calls.json", []
        with suppress(FileNotFoundError, ValueError, KeyError, InputError):
            spent = [x for x in read_stored(path)["calls"] if x[0] > time.time() - max(limits)]

        def is_over(seconds: int) -> bool:
            used = sum(count for at, count in spent if at > time.time() - seconds)
            return bool(used and used + calls > 0.95 * limits[seconds])

        if any(is_over(seconds) for seconds in limits if seconds > min(limits)):
            raise SourceUnavailableError("More calls would pass the limits of the free service.")
        while is_over(min(limits)):
            time.sleep(1)
        write_json(
            path, {"format_version": FORMAT_VERSION, "calls": [*spent, [time.time(), calls]]}
        )


def _read(path: Path) -> list[Received]:
    with suppress(FileNotFoundError, archive.DamagedError, json.JSONDecodeError):
        stored = checked_version(archive.unpack(path.read_bytes()), path)
        return [Received(x["at"], Answer(**x["answer"])) for x in stored["answers"]]
    return []
