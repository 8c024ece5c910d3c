"""A feed's book as a server sees it. What is read of its files is kept, by their content."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Self

import pyarrow as pa
from fastapi import HTTPException

from mqrlr.core.errors import InputError
from mqrlr.feed import migrate
from mqrlr.feed.book.statements import MONEY, Statement
from mqrlr.feed.book.store import Book
from mqrlr.feed.opening import reading
from mqrlr.feed.runs import DAMAGE
from mqrlr.feed.tables import read_rows

from .published import Indexed

_MONTH = re.compile(r"\d{4}-\d\d")


@dataclass(frozen=True)
class Stored:
    """One of the book's files, while the book is open."""

    digest: str | None
    read: Callable[[], bytes | None] = field(compare=False)

    @classmethod
    def of(cls, book: Book, path: str) -> Self:
        return cls(book.digest(path), partial(book.file, path))


@contextmanager
def open_book(feed: Path) -> Iterator[Book]:
    try:
        with reading(feed) as book:
            yield book
    except (InputError, ValueError, *DAMAGE):
        raise HTTPException(503, "The feed's book cannot be read. Its next run says why.") from None


@lru_cache(maxsize=16)
def rows_in(file: Stored) -> Indexed:
    return Indexed.of(migrate.table(read_rows(file.read() or b"")))


def newest_money(feed: Path) -> tuple[str, Indexed] | None:
    """With its version. `mqrlr settle` changes it between runs."""
    with open_book(feed) as book:
        file = Stored.of(book, MONEY)
        return (file.digest, rows_in(file)) if file.digest else None


def statements(feed: Path) -> list[dict[str, object]]:
    """Newest first."""
    with open_book(feed) as book:
        months = [Path(path).stem for path in book.paths("statements/????-??.csv")[::-1]]
        closings = [book.json(f"statements/{month}.json") or {} for month in months]
        return [
            {"month": month, "closed_at": closing.get("closed_at"), "rehearsal": not book.is_live}
            for month, closing in zip(months, closings, strict=True)
        ]


def statement_rows(feed: Path, month: str, part: str) -> tuple[str, Indexed]:
    """With their version. A month may have no corrections, and nothing unsettled."""
    with open_book(feed) as book:
        if not (_MONTH.fullmatch(month) and book.digest(f"statements/{month}.csv")):
            raise HTTPException(404, "There is no such statement. /v1/statements lists them.")
        file = Stored.of(book, f"statements/{month}{f'-{part}' if part else ''}.csv")
        if file.digest:
            return file.digest, rows_in(file)
        empty = getattr(Statement.of(book, month), part)
        return "", Indexed.of(pa.Table.from_pandas(empty, preserve_index=False))
