"""The one way from any input's sources to its tables."""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime

import pandas as pd
import pyarrow as pa

from mqrlr.core.errors import InputError
from mqrlr.core.in_memory import InMemory
from mqrlr.core.text.names import key
from mqrlr.core.text.redaction import SECRET_KEY, redact
from mqrlr.io.database import is_database, read_rows
from mqrlr.io.files.documents import Content
from mqrlr.io.files.excerpt import Cut, seekable_files
from mqrlr.io.files.fetch import File, fetch
from mqrlr.io.files.formats import NoDataError, check_cells, decode
from mqrlr.io.files.typed import arrow_columns, frame_columns
from mqrlr.io.parsing import finish_table, from_files
from mqrlr.io.table import Table, from_columns, stack, unique_names, with_line_numbers
from mqrlr.io.text.cells import TEXT
from mqrlr.spec.table import SourceSpec, TableSpec, place_of

#: The fields in which an answer says how it went, and what they hold if it went well.
_OUTCOME = re.compile("status|error|message|reason|detail|fault|code$|^ok$|^success")
_SUCCESS = re.compile(r"|none|0|2\d\d|ok|success\w*|no (?:data|results?|records?).*|\[\]|\{\}")
#: From files to their tables.
Parser = Callable[[list[File], TableSpec], list[Table]]


def parse(files: list[File], spec: TableSpec, holds: Content = "generation") -> list[Table]:
    return from_files(files, spec.encoding, spec.sheet, holds)


def parse_list(files: list[File], spec: TableSpec) -> list[Table]:
    """A list of events may be empty, and its last line is whole: nothing streams into it.

    What a failed download leaves must not pass for an empty list. So a header alone is a table
    without rows, whose reader then looks for its columns.
    """
    tables = []
    for file in files:
        is_binary = file.content.startswith((b"PK", b"PAR1", b"\xd0\xcf"))
        text = "" if is_binary else decode(file, spec.encoding)[0].strip()
        *above, last = (re.split(r"[,;|\t]", line) for line in text.split("\n")[-20:])
        if not (text or is_binary):
            raise InputError(f"{file.name} is blank. If there is nothing to list, keep the header.")
        if text.startswith(("{", "[", "<")) or re.search(r"\d\d", "".join(last)):
            if _is_an_empty_answer(text):
                continue
        elif len(last) > max([2, *map(len, above)]):
            header = pd.DataFrame(columns=unique_names([x.strip('" ') for x in last]), dtype=TEXT)
            tables.append(Table(with_line_numbers(header, file.name), "text"))
            continue
        ended = file if b"\0" in file.content else replace(file, content=file.content + b"\n")
        tables += [replace(table, open_lines=()) for table in parse([ended], spec)]
    return tables


def _is_an_empty_answer(text: str) -> bool:
    try:
        answer = json.loads(text[:10_000])
    except (ValueError, RecursionError):
        return False
    fields = answer if isinstance(answer, dict) else {"rows": answer}
    outcomes = {key(name): x for name, x in fields.items() if _OUTCOME.search(key(name))}
    lists = [x for name, x in fields.items() if isinstance(x, list) and key(name) not in outcomes]
    return lists == [[]] and all(
        x == (name in ("ok", "success"))
        if isinstance(x, bool)
        else _SUCCESS.fullmatch(str(x).lower())
        for name, x in outcomes.items()
    )


def read_joined(places: Sequence[str], spec: TableSpec, cut: Cut | None = None) -> list[Table]:
    """Paths, globs, URLs or frames as one table; or as several, if they declare other things."""
    alike = defaultdict(list)
    for part in _parts(places, spec, cut, parse):
        alike[part.declared].append(part)
    return [finish_table(stack(parts)).apply_where() for parts in alike.values()]


def read_tables(
    source: SourceSpec,
    spec: TableSpec,
    usual: TableSpec,
    parser: Parser = parse,
    cut: Cut | None = None,
) -> list[Table]:
    """A table for each header among a source's files. Pass them on to `narrow`."""
    alike = defaultdict(list)
    for part in _parts([place_of(source)], spec.of(source), cut, parser):
        alike[part.declared, frozenset(key(part.header(name)) for name in part.names)].append(part)
    return [replace(finish_table(stack(parts)), usual=usual) for parts in alike.values()]


def read_lists(sources: Sequence[SourceSpec], spec: TableSpec, usual: TableSpec) -> list[Table]:
    """An empty list has no table, or one with a header and no rows."""
    tables = []
    for source in sources:
        with suppress(NoDataError):
            tables += read_tables(source, spec, usual, parse_list)
    return [narrow(table, tables, may_be_empty=True) for table in tables]


def narrow(table: Table, among: Sequence[Table], *, may_be_empty: bool = False) -> Table:
    """An option that names a column holds for the tables that have it. One `among` them must."""

    def has(wanted: str | None, flag: str) -> bool:
        if wanted and among and not any(other.find_if_there(wanted) for other in among):
            table.find(wanted, flag)
        return not wanted or bool(table.find_if_there(wanted))

    spec = table.spec
    return table.read_as(
        column=[f"{role}={name}" for role, name in spec.roles if has(name, "--column")],
        time_column=[x for x in spec.time_column if has(x, "--time-column")],
        where={x: value for x, value in spec.where.items() if has(x, "--where")},
        site_column=spec.site_column if has(spec.site_column, "--site-column") else None,
    ).apply_where(may_be_empty=may_be_empty)


@contextmanager
def advising(spec: TableSpec, notes: list[str], title: str = "") -> Iterator[list[str]]:
    """Refusals, and the notes in the list that it gives, name this input and its own options."""
    remarks, title = list[str](), title or spec.title
    try:
        yield remarks
    except InputError as error:
        raise InputError(f"{title}: {spec.in_own_terms(str(error))}") from None
    notes += [f"{title}: {spec.in_own_terms(note)}" for note in dict.fromkeys(remarks)]


def _parts(places: Sequence[str], spec: TableSpec, cut: Cut | None, parser: Parser) -> list[Table]:
    """A table for each file, with what holds for all of them."""
    name, since = ", ".join(map(redact, places)), None
    if frames := [place for place in places if isinstance(place, InMemory)]:
        if len(frames) < len(places):
            raise InputError("Give the parts of one table all as files, or all as data frames.")
        name, filled = frames[0].rpartition(" ")[0], [x.frame for x in frames if len(x.frame)]
        parts = [from_columns(frame_columns(x, name), name, name) for x in filled or [pd.Series()]]
        digest = _hash([x.encode() for x in frames])
    elif any(SECRET_KEY.search(x) and "://" not in x for x in places):
        raise InputError(
            "A connection string cannot be read. Write it as postgresql://user:password@host/name."
        )
    elif any(map(is_database, places)):
        parts = [read_rows(place, spec.query, spec.table) for place in places]
        digest = _hash_of_cells(parts)
    else:
        places, parts, since = _excerpt(places, cut)
        files = [] if parts else fetch(places)
        digest = _hash_of_cells(parts) if parts else _hash([file.content for file in files])
        parts = parts or parser(files, spec)
    return [replace(x, source=name, input_hash=digest, since=since, spec=spec) for x in parts]


def _excerpt(
    places: Sequence[str], cut: Cut | None
) -> tuple[Sequence[str], list[Table], datetime | None]:
    """The files that `cut` needs; their rows, if they are Parquet; and the time that they cover."""
    if cut is None or not (every := seekable_files(places)):
        return places, [], None
    files, since = cut.dated_files(every)
    if all(file.is_parquet for file in files):
        with suppress(pa.ArrowException, OSError):  # Reading them whole says what is wrong.
            scans, rows_since = cut.scans(files)
            parts = list(map(cut.rows, scans))
            check_cells(sum(x.num_rows * x.num_columns for x in parts), files[0].name)
            filled = [(x, scan.file) for x, scan in zip(parts, scans, strict=True) if x.num_rows]
            if tables := [from_columns(arrow_columns(x), y.name, "Parquet") for x, y in filled]:
                return [], tables, max(filter(None, [since, rows_since]), default=None)
    return [file.name for file in files], [], since


def _hash(contents: Sequence[bytes]) -> str:
    digest = hashlib.sha256()
    for content in contents:
        digest.update(content)
    return digest.hexdigest()


def _hash_of_cells(tables: Sequence[Table]) -> str:
    rows = [pd.util.hash_pandas_object(x.cells, index=False).to_numpy().tobytes() for x in tables]
    return _hash([repr(tables[0].names).encode(), *rows])
