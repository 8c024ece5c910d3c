"""A piece of work, and the folder that keeps finished ones so that a study can resume."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, Generic, TypeVar

from mqrlr.storage import archive
from mqrlr.storage.files import write_bytes
from mqrlr.storage.fingerprint import code_fingerprint, fingerprint

Result = TypeVar("Result")
Site = TypeVar("Site")


class Piece(ABC, Generic[Result]):
    """A dataclass that carries all of its inputs, so that a worker needs no shared disk."""

    @abstractmethod
    def run(self) -> Result: ...

    def result_from(self, stored: Any) -> Result:
        """For a piece to be kept: its result, from the arrays and plain values that it held."""
        raise NotImplementedError


@dataclass(frozen=True)
class PieceStore:
    """Results keyed by the piece's data and settings, and by the code."""

    folder: Path

    def load(self, piece: Piece[Result]) -> Result | None:
        try:
            return piece.result_from(archive.unpack(self._path(piece).read_bytes()))
        except (OSError, archive.DamagedError):
            return None

    def save(self, piece: Piece[Result], result: Result) -> None:
        write_bytes(self._path(piece), archive.pack(result))

    def _path(self, piece: Piece[Any]) -> Path:
        return self.folder / f"{fingerprint([code_fingerprint(), piece])[:32]}.npz"


#: For fewer sites than this, starting workers takes longer than a run's forecasts do.
MANY_SITES = 160
_SHARDS, _LARGEST_SHARD = 8, 256


def shards_of(sites: Sequence[Site], smallest: int = 40) -> list[Sequence[Site]]:
    """Equal parts of a fleet. They do not depend on the workers, so neither does any number."""
    count = max(min(_SHARDS, len(sites) // smallest), -(-len(sites) // _LARGEST_SHARD), 1)
    count += count % 2 if count > 1 else 0  # No core of two is left idle at the end.
    edges = [len(sites) * number // count for number in range(count + 1)]
    return [sites[start:end] for start, end in pairwise(edges)]
