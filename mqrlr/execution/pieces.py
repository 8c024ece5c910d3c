"""A piece of work, and the folder that keeps finished ones so that a study can resume."""

import json
import zipfile
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from mqrlr.execution.fingerprint import code_fingerprint, fingerprint
from mqrlr.files import replacing

Result = TypeVar("Result")


class Piece(ABC, Generic[Result]):
    """A dataclass that carries all of its inputs, so that a worker needs no shared disk."""

    #: For a piece to be kept: a dataclass whose fields are arrays or ready for JSON.
    result_type: type[Result]

    @abstractmethod
    def run(self) -> Result: ...


@dataclass(frozen=True)
class PieceStore:
    """Results keyed by the piece's data and settings, and by the code."""

    folder: Path

    def load(self, piece: Piece[Result]) -> Result | None:
        try:
            with self._path(piece).open("rb") as file, np.load(file) as stored:
                arrays = dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None
        return piece.result_type(**json.loads(arrays.pop("json").item()), **arrays)

    def save(self, piece: Piece[Result], result: Result) -> None:
        arrays: dict[str, Any] = {
            k: x for k, x in vars(result).items() if isinstance(x, np.ndarray)
        }
        others = {name: x for name, x in vars(result).items() if name not in arrays}
        with replacing(self._path(piece)) as scratch, scratch.open("wb") as file:
            np.savez(file, json=json.dumps(others), **arrays)

    def _path(self, piece: Piece[Any]) -> Path:
        return self.folder / f"{fingerprint([code_fingerprint(), piece])[:32]}.npz"
