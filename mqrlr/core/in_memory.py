"""A data frame in the place of a file's name."""

import hashlib
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

from pydantic import BaseModel


class InMemory(str):
    """Its text goes into manifests and messages, and its frame to the reader."""

    __slots__ = ("frame",)
    frame: Any

    @classmethod
    def of(cls, frame: Any) -> Self:
        from pandas.util import hash_pandas_object  # Whoever has a frame has loaded pandas.

        try:
            rows = hash_pandas_object(frame)
        except TypeError:  # Cells may hold lists, as an outage's profile does.
            rows = hash_pandas_object(frame.astype(str))
        content = rows.to_numpy().tobytes() + frame.head(2).to_csv().encode()
        named = cls(f"pandas {type(frame).__name__} {hashlib.sha256(content).hexdigest()[:12]}")
        named.frame = frame
        return named


def is_frame(value: object) -> bool:
    return hasattr(value, "iloc")


def frame_or(value: object, as_text: Callable[[object], str]) -> str:
    if isinstance(value, InMemory):
        return value
    return InMemory.of(value) if is_frame(value) else as_text(value)


def with_frames_of(options: object, settings: Any) -> Any:
    """`settings` as they were dumped, with the frames back in that `options` hold."""
    frames = {str(text): text for text in _texts_in(options) if isinstance(text, InMemory)}

    def restored(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: restored(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(restored, value))
        return frames.get(value, value) if isinstance(value, str) else value

    return restored(settings) if frames else settings


def has_lost_a_frame(value: object) -> bool:
    """Whether a setting has the text that stood for a frame, without the frame."""
    texts = (text for text in _texts_in(value) if not isinstance(text, InMemory))
    return any(re.fullmatch(r"pandas \w+ [0-9a-f]{12}", text) for text in texts)


def _texts_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, BaseModel):
        yield from _texts_in(vars(value))
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts_in(item)
