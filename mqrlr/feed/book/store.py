"""The book: a feed's record, in SQLite. Its files for other programs are views of it.

A transaction stages each file that it changes, and puts them in place once it has committed. What a
crash cuts off, or anything else damages, the next transaction writes again from the book.
"""

import errno
import hashlib
import json
import secrets
import shutil
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import pandas as pd
from filelock import FileLock

from mqrlr.core.errors import InputError
from mqrlr.core.notices import Code, Notice
from mqrlr.core.text.names import list_names
from mqrlr.core.version import FORMAT_VERSION
from mqrlr.storage import archive
from mqrlr.storage.files import flush, json_text, replacing, slug
from mqrlr.storage.versions import require_known_format

BOOK = "book.db"
LOCK_SECONDS = 600

#: Times are in seconds from 1970 UTC. Tables with `known_at` are entries, and are only added to,
#: except that a bid is replaced until its gate. The others can be worked out again.
_SCHEMA = """
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE files (path TEXT PRIMARY KEY, stamp TEXT, digest TEXT, content BLOB);
CREATE TABLE terms (
    id INTEGER PRIMARY KEY AUTOINCREMENT, day TEXT, known_at REAL, start REAL, end REAL,
    content TEXT
);
CREATE TABLE curves (id INTEGER PRIMARY KEY, day TEXT, kind TEXT, known_at REAL, content BLOB);
CREATE TABLE trades (
    batch INTEGER, known_at REAL, account TEXT, product TEXT, start REAL, end REAL, traded_at REAL,
    power_mw REAL, price REAL
);
CREATE TABLE settled_days (day TEXT PRIMARY KEY, until REAL, marks BLOB);
CREATE TABLE settled_periods (
    day TEXT, account TEXT, currency TEXT, start REAL, sold REAL, metered REAL, imbalance REAL,
    price REAL, revenue REAL, cost REAL, unsold INTEGER, is_due INTEGER, lacking INTEGER
);
CREATE TABLE settled_sites (
    day TEXT, account TEXT, currency TEXT, site TEXT, energy REAL, sold REAL, revenue REAL,
    cost REAL, periods INTEGER, unsettled INTEGER
);
CREATE TABLE gaps (
    day TEXT, account TEXT, site TEXT, lacks TEXT, start REAL, end REAL, periods INTEGER
);
CREATE TABLE stops (day TEXT, sites TEXT, seconds REAL, starts TEXT);
CREATE TABLE sale_versions (day TEXT PRIMARY KEY, digest TEXT, version INTEGER, used INTEGER);
CREATE TABLE forecasts (
    id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT UNIQUE, issue REAL, start REAL, end REAL,
    content BLOB
);
CREATE TABLE scores (
    view TEXT, day TEXT, kind TEXT, name TEXT, detail TEXT, n INTEGER, absolute_error REAL,
    squared_error REAL, error REAL, covered REAL, expected REAL, pinball REAL, pinball_share REAL,
    PRIMARY KEY (view, day, kind, name, detail)
) WITHOUT ROWID;
CREATE TABLE offers (
    name TEXT, sites TEXT, start REAL, end REAL, reliability REAL, firm REAL, lowest REAL
);
CREATE INDEX offers_by_end ON offers (end);
CREATE INDEX terms_by_day ON terms (day);
CREATE INDEX curves_by_day ON curves (day, kind);
CREATE INDEX trades_by_end ON trades (end);
CREATE INDEX settled_periods_by_day ON settled_periods (day);
CREATE INDEX settled_sites_by_day ON settled_sites (day);
CREATE INDEX gaps_by_day ON gaps (day)
"""
_OF_THE_MARKET = (
    *("terms", "curves", "trades", "sale_versions"),
    *("settled_days", "settled_periods", "settled_sites", "gaps", "stops"),
)
_STAGING = ".staging"
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class Book:
    """With a `feed`, it is being written, and its files go there."""

    def __init__(self, database: sqlite3.Connection, feed: Path | None = None) -> None:
        self._database, self.feed = database, feed
        #: By a view's path, its staged content; None removes it.
        self._staged: dict[str, Path | None] = {}
        self.is_new = not self.rows("PRAGMA user_version")[0][0]

    @classmethod
    def in_memory(cls) -> Self:
        book = cls(sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False))
        book._create()
        return book

    def rows(self, statement: str, *values: object) -> list[Any]:
        return self._database.execute(statement, values).fetchall()

    def frame(self, query: str, *values: object) -> pd.DataFrame:
        cursor = self._database.execute(query, values)
        return pd.DataFrame(cursor.fetchall(), columns=[x[0] for x in cursor.description])

    def insert(self, table: str, rows: Iterable[Sequence[object]], conflict: str = "") -> None:
        """Each row has all of the table's columns. NaN is stored as NULL."""
        places = ", ".join("?" * len(self.rows(f"PRAGMA table_info({table})")))
        self._database.executemany(f"INSERT INTO {table} VALUES ({places}) {conflict}", rows)

    def fact(self, name: str) -> Any:
        found = self.rows("SELECT value FROM facts WHERE name = ?", name)
        return json.loads(found[0][0]) if found else None

    def set_fact(self, name: str, value: object) -> None:
        if self.fact(name) != value:
            self.rows("REPLACE INTO facts VALUES (?, ?)", name, json.dumps(value))

    @property
    def is_live(self) -> bool:
        """Until its first live run, a feed is a rehearsal."""
        return self.fact("live_since") is not None

    def tell_next_run(self, notice: Notice) -> None:
        if asdict(notice) not in (untold := self.fact("untold") or []):
            self.set_fact("untold", [*untold, asdict(notice)])

    def take_untold(self) -> list[Notice]:
        untold = self.fact("untold") or ()
        self.set_fact("untold", None)
        return [Notice(**notice) for notice in untold]

    def paths(self, pattern: str) -> list[str]:
        """Of the files that match a glob, in order."""
        query = "SELECT path FROM files WHERE path GLOB ? AND digest NOT NULL ORDER BY path"
        return [path for (path,) in self.rows(query, pattern)]

    def digest(self, path: str) -> str | None:
        """It changes with the file's content. None if there is no such file."""
        found = self.rows("SELECT digest FROM files WHERE path = ?", path)
        return found[0][0] if found else None

    def file(self, path: str) -> bytes | None:
        found = self.rows("SELECT content FROM files WHERE path = ? AND digest NOT NULL", path)
        return zlib.decompress(found[0][0]) if found else None

    def json(self, path: str) -> dict[str, Any] | None:
        content = self.file(path)
        return json.loads(content) if content else None

    def put(self, path: str, content: str | bytes | None) -> None:
        """None removes the file. One that would not change is left alone, so nobody resends it."""
        content = content.encode() if isinstance(content, str) else content
        if (digest := _digest(content)) == self.digest(path):
            return
        stamp = self._stage(path, content) if self.feed else None
        packed = None if content is None else zlib.compress(content, 1)
        self.rows("REPLACE INTO files VALUES (?, ?, ?, ?)", path, stamp, digest, packed)

    def put_json(self, path: str, content: Mapping[str, Any]) -> None:
        self.put(path, json_text({"format_version": FORMAT_VERSION, **content}))

    def mend(self) -> None:
        """Write each file again that is not as the book has it."""
        assert self.feed is not None
        for path, stamp in self.rows("SELECT path, stamp FROM files ORDER BY rowid"):
            if stamp_of(self.feed / path) != stamp:
                stamp = self._stage(path, self.file(path))
                self.rows("UPDATE files SET stamp = ? WHERE path = ?", stamp, path)
            elif stamp is None:
                self.rows("DELETE FROM files WHERE path = ?", path)
        if mended := list(self._staged):
            message = (
                f"These files differed from the book, and were written again: {list_names(mended)}."
            )
            self.tell_next_run(Notice.info(Code.FILE_RESTORED, message))
        self._put_in_place()

    def folder_for_a_run(self) -> Path:
        """Empty, and gone after the transaction unless `add_run` is called."""
        assert self.feed is not None
        (folder := self.feed / _STAGING / "run").mkdir(parents=True)
        return folder

    def add_run(self, folder: Path, name: str) -> None:
        """It appears in runs/ with the commit."""
        for path in (*folder.iterdir(), folder):
            flush(path)
        self._staged = {f"runs/{name}": folder.rename(folder.with_name(name))} | self._staged
        flush(folder.parent)
        self.set_fact("last_run", name)

    def discard(self, path: str) -> None:
        """A file or a folder that is no view. It goes after the commit."""
        self._staged[path] = None

    @contextmanager
    def savepoint(self, *, is_undone: bool = False) -> Iterator[None]:
        """What is done meanwhile is undone if it fails, or in any case."""
        staged = dict(self._staged)
        self.rows("SAVEPOINT part")
        try:
            yield
        except Exception:
            is_undone = True
            raise
        finally:
            if is_undone and self._database.in_transaction:
                self.rows("ROLLBACK TO part")
                self._staged = staged
            if self._database.in_transaction:
                self.rows("RELEASE part")

    def start_anew(self) -> None:
        """Without any entry, and as another book to a grid operator."""
        for table in _OF_THE_MARKET:
            self.rows(f"DELETE FROM {table}")
        self.set_fact("identity", secrets.token_hex(8))

    def back_up(self, path: Path) -> None:
        """As it was before this transaction."""
        assert self.feed is not None
        with replacing(path) as scratch, _connect(self.feed, "rw") as committed:
            committed.execute("VACUUM INTO ?", [str(scratch)])

    def _create(self) -> None:
        for statement in _SCHEMA.split(";"):
            self.rows(statement)
        self.rows(f"PRAGMA user_version = {FORMAT_VERSION}")
        self.set_fact("identity", secrets.token_hex(8))

    def _stage(self, path: str, content: bytes | None) -> str | None:
        """Gives the stamp that the view will have. A full disk shows here, before the commit."""
        assert self.feed is not None
        self._staged.pop(path, None)
        self._staged[path] = None
        if content is None:
            return None
        if _content(self.feed / path) == content:
            del self._staged[path]
            return stamp_of(self.feed / path)
        scratch = self._staged[path] = self.feed / _STAGING / slug(path)
        scratch.parent.mkdir(exist_ok=True)
        scratch.write_bytes(content)
        flush(scratch)
        (self.feed / path).parent.mkdir(parents=True, exist_ok=True)
        return stamp_of(scratch)

    def _put_in_place(self) -> None:
        """In the order in which they were written."""
        assert self.feed is not None
        for path, scratch in self._staged.items():
            if scratch is None and (self.feed / path).is_dir():  # Never half a run in runs/.
                (self.feed / _STAGING).mkdir(exist_ok=True)
                (self.feed / path).rename(self.feed / _STAGING / slug(path))
            elif scratch is None:
                (self.feed / path).unlink(missing_ok=True)
            else:
                (self.feed / path).parent.mkdir(exist_ok=True)
                scratch.replace(self.feed / path)
        for folder in filter(Path.exists, {(self.feed / path).parent for path in self._staged}):
            flush(folder)
        self._staged = {}
        shutil.rmtree(self.feed / _STAGING, ignore_errors=True)

    def _finish_last_commit(self) -> None:
        """Its run, since that alone cannot be written again."""
        assert self.feed is not None
        if (name := self.fact("last_run")) and (run := self.feed / _STAGING / name).exists():
            self._staged[f"runs/{name}"] = run
        self._put_in_place()


@contextmanager
def transaction(feed: Path) -> Iterator[Book]:
    """All or nothing, and one at a time. The system frees the lock if its holder dies."""
    feed.mkdir(parents=True, exist_ok=True)
    with FileLock(feed / ".lock", timeout=LOCK_SECONDS), _connect(feed, "rwc") as database:
        database.execute("PRAGMA cache_spill = OFF")  # Readers wait only for the commit itself.
        database.execute("BEGIN IMMEDIATE")
        book = Book(database, feed)
        if book.is_new:
            book._create()
        book._finish_last_commit()
        try:
            yield book
            database.execute("COMMIT")
        except BaseException:
            if database.in_transaction:
                shutil.rmtree(feed / _STAGING, ignore_errors=True)
            raise
        book._put_in_place()


@contextmanager
def stored_book(feed: Path) -> Iterator[Book | None]:
    """As it was at one instant, to read; None if the feed has none. Writers wait, so be brief."""
    if not (feed / BOOK).is_file():
        yield None
        return
    # Not read-only, since SQLite must undo a commit that a crash has cut off.
    with _connect(feed, "rw") as database:
        database.execute("PRAGMA query_only = ON")
        database.execute("BEGIN")
        book = Book(database)
        yield None if book.is_new else book


@contextmanager
def _connect(feed: Path, mode: str) -> Iterator[sqlite3.Connection]:
    path = feed / BOOK
    damaged = InputError(
        f"The book {path} is damaged. Restore it from a backup, or else move it away. The next run "
        "takes what the book lacks from the feed's files."
    )
    address = f"{path.resolve().as_uri()}?mode={mode}"
    try:
        with closing(
            sqlite3.connect(address, LOCK_SECONDS, isolation_level=None, uri=True)
        ) as database:
            require_known_format(database.execute("PRAGMA user_version").fetchone()[0], path)
            yield database
    except (zlib.error, archive.DamagedError) as error:
        raise damaged from error
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode & 0xFF in _DAMAGED:
            raise damaged from error
        code = errno.ENOSPC if error.sqlite_errorcode == sqlite3.SQLITE_FULL else errno.EIO
        raise OSError(code, f"The book {path} cannot be used, and is unchanged: {error}") from error


def _digest(content: bytes | None) -> str | None:
    return None if content is None else hashlib.sha256(content).hexdigest()[:32]


def stamp_of(path: Path) -> str | None:
    """It changes whenever the file does, and is quicker than reading that."""
    with suppress(FileNotFoundError):
        facts = path.lstat()
        return f"{facts.st_size} {facts.st_mtime_ns}"
    return None


def _content(path: Path) -> bytes | None:
    return path.read_bytes() if path.is_file() and not path.is_symlink() else None
