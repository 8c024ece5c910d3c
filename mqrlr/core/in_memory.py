"""A data frame in the place of a file's name."""

import hashlib
from collections.abc import Callable
from typing import Any, Self


class InMemory(str):
    """Its text goes into manifests and messages, and its frame to the reader."""

    __slots__ = ("frame",)
    frame: Any

    @classmethod
    def of(cls, frame: Any) -> Self:
        from pandas.util import hash_pandas_object  # Whoever has a frame has loaded pandas.

        content = hash_pandas_object(frame).to_numpy().tobytes() + frame[:2].to_csv().encode()
        named = cls(f"pandas {type(frame).__name__} {hashlib.sha256(content).hexdigest()[:12]}")
        named.frame = frame
        return named


def is_frame(value: object) -> bool:
    return hasattr(value, "iloc")


def frame_or(value: object, as_text: Callable[[object], str]) -> str:
    if isinstance(value, InMemory):
        return value
    return InMemory.of(value) if is_frame(value) else as_text(value)
