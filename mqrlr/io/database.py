"""Rows from any database that SQLAlchemy reaches. No message quotes a password."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import pandas as pd

from mqrlr.core.errors import InputError, MqrlrError, SourceUnavailableError
from mqrlr.core.text.names import match
from mqrlr.core.text.redaction import redact, redact_all
from mqrlr.io.files.formats import check_cells
from mqrlr.io.files.typed import python_cells
from mqrlr.io.table import Table, from_columns, stack, with_line_numbers

if TYPE_CHECKING:  # Most runs never meet a database.
    from sqlalchemy import URL, Connection, Engine

_SCHEMES = re.compile(
    r"(?:sqlite|postgres(?:ql)?|mysql|mariadb|mssql|oracle|duckdb|snowflake|clickhouse|bigquery)"
    r"(?:\+\w+)?://",
    re.IGNORECASE,
)
_CONNECT_SECONDS, _STATEMENT_SECONDS = 10, 600
_BATCH_ROWS = 50_000
_DRIVERS = {"psycopg": "'mqrlr[postgres]'", "pymysql": "'mqrlr[mysql]'"}
MYSQL = ("mysql", "mariadb")
#: The protocol's code for the one type that is an instant. It comes without its zone.
_MYSQL_TIMESTAMP = 7


def is_database(location: str) -> bool:
    return bool(_SCHEMES.match(location))


def read_rows(location: str, query: str | None, table: str | None) -> Table:
    """The query runs as it is written, in a transaction that is never committed."""
    name = redact(location)
    if bool(query) == bool(table):
        raise InputError(f"{name} is a database. Give --query SQL or --table NAME.")
    with connect(location, is_reading=True) as connection:
        connection.execution_options(stream_results=True, no_parameters=True)
        result = (
            connection.exec_driver_sql(query.strip().removesuffix(";"))
            if query
            else connection.execute(_all_of(connection, table or ""))
        )
        names, parts = list(result.keys()), list[Table]()
        is_mysql = connection.dialect.name in MYSQL
        are_utc = [is_mysql and x[1] == _MYSQL_TIMESTAMP for x in result.cursor.description]
        while rows := result.fetchmany(_BATCH_ROWS):
            check_cells((len(parts) * _BATCH_ROWS + len(rows)) * len(names), name)
            cells = map(_cells, zip(*rows, strict=True), are_utc)
            parts.append(from_columns(list(zip(names, cells, strict=True)), name, "database"))
    whole = stack(parts or [from_columns([], name, "")])
    lines = pd.RangeIndex(1, len(whole.cells) + 1)
    return Table(with_line_numbers(whole.cells.set_axis(lines), name), "database")


def _cells(values: Sequence[object], is_utc: bool) -> Any:
    if is_utc:
        values = [x.replace(tzinfo=UTC) if isinstance(x, datetime) else None for x in values]
    return python_cells(values)


def engine_for(location: str, *, is_reading: bool = False) -> "Engine":
    """Connects to nothing yet. Raises `InputError` for a wrong address or a missing driver."""
    from sqlalchemy import NullPool, create_engine, exc, make_url

    try:
        url, arguments = _complete_url(make_url(location), is_reading)
        return create_engine(url, connect_args=arguments, poolclass=NullPool, hide_parameters=True)
    except ImportError as error:
        package = _DRIVERS.get(error.name or "", error.name)
        raise InputError(f"{redact(location)} needs a driver: pip install {package}.") from None
    except InputError:
        raise
    except (exc.ArgumentError, ValueError):
        raise InputError(
            f"{redact(location)} is no database URL that SQLAlchemy knows. Write it as "
            "sqlite:///farm.db or postgresql://user:password@host/name."
        ) from None


@contextmanager
def connect(location: str, *, is_reading: bool = False) -> Iterator["Connection"]:
    """Raises `SourceUnavailableError` if the database is down or busy, and else `InputError`."""
    from sqlalchemy import exc

    engine = engine_for(location, is_reading=is_reading)
    try:
        with engine.connect() as connection:
            if engine.dialect.name == "postgresql":
                _set_up_postgres(connection, is_reading)
            elif engine.dialect.name in MYSQL:
                _set_up_mysql(connection, is_reading)
            yield connection
    except (exc.SQLAlchemyError, engine.dialect.loaded_dbapi.Error) as error:
        raise _explain(getattr(error, "orig", None) or error, location, engine.url) from None
    finally:
        engine.dispose()


def _set_up_postgres(connection: "Connection", is_reading: bool) -> None:
    connection.execution_options(postgresql_readonly=is_reading)
    connection.exec_driver_sql(f"SET LOCAL statement_timeout = '{_STATEMENT_SECONDS}s'")
    connection.exec_driver_sql("SET LOCAL TIME ZONE 'UTC'")
    if is_reading and connection.dialect.driver == "psycopg":
        _read_infinity_as_null(connection.connection.driver_connection)


def _read_infinity_as_null(connection: Any) -> None:
    """PostgreSQL writes an open end as `infinity`, which Python's dates cannot hold."""
    from psycopg.adapt import Buffer, Loader

    usual = connection.cursor().adapters

    class Finite(Loader):
        def __init__(self, oid: int, context: Any = None) -> None:
            super().__init__(oid, context)
            self._usual = usual.get_loader(oid, self.format)(oid, context)

        def load(self, data: Buffer) -> object:
            return None if bytes(data).endswith(b"infinity") else self._usual.load(data)

    for name in ("date", "timestamp", "timestamptz"):
        connection.adapters.register_loader(name, Finite)


def _set_up_mysql(connection: "Connection", is_reading: bool) -> None:
    connection.exec_driver_sql("SET time_zone = '+00:00'")
    if is_reading:  # For the session, since a statement such as DROP ends a transaction.
        connection.exec_driver_sql("SET SESSION TRANSACTION READ ONLY")


def _complete_url(url: "URL", is_reading: bool) -> tuple["URL", dict[str, Any]]:
    if "@" in (url.host or ""):
        raise InputError("An @ in a database's password must be written as %40.")
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    if url.drivername in MYSQL and not find_spec("MySQLdb"):
        url = url.set(drivername=f"{url.drivername}+pymysql")
    if re.search(r"\+(psycopg|pymysql)", url.drivername) and "connect_timeout" not in url.query:
        return url, {"connect_timeout": _CONNECT_SECONDS}
    if url.get_backend_name() == "sqlite" and "uri" not in url.query:
        if url.database in (None, "", ":memory:"):
            raise InputError("Name SQLite's file, as in sqlite:///farm.db.")
        if is_reading:  # Else SQLite would make an empty file of a mistyped name.
            if not Path(url.database or "").is_file():
                raise InputError(f"There is no SQLite file {url.database}. Check the path.")
            path = quote(Path(url.database or "").resolve().as_posix())
            url = url.set(database=f"file:{path}", query={"mode": "ro", "uri": "true"})
    return url, {}


def _all_of(connection: "Connection", name: str) -> Any:
    """A name with a dot may be a table's own, or a schema's and a table's."""
    from sqlalchemy import inspect, literal_column, quoted_name, select, table

    def names_in(schema: str | None) -> Sequence[str]:
        names = [*inspector.get_table_names(schema), *inspector.get_view_names(schema)]
        with suppress(NotImplementedError):
            names += inspector.get_materialized_view_names(schema)
        if foreign := getattr(inspector, "get_foreign_table_names", None):
            names += foreign(schema)
        return names

    inspector, (first, _, rest) = inspect(connection), name.partition(".")
    schema = first if name not in names_in(None) and first in inspector.get_schema_names() else None
    found = match(rest if schema and rest else name, names_in(schema), "--table", "table")
    source = table(quoted_name(found, True), schema=schema and quoted_name(schema, True))
    connection.execution_options(no_parameters=False)
    return select(literal_column("*")).select_from(source)


def _explain(error: BaseException, location: str, url: "URL") -> MqrlrError:
    reason = " ".join(redact_all(str(error)).split("\n")[0].split())[:300].rstrip(".")
    for secret in filter(None, [url.password, url.query.get("password")]):
        reason = reason.replace(str(secret), "***")
    is_the_users = re.search(
        r"(?i)authentication|password|does not exist|denied|syntax|no such|readonly|incomplete"
        r"|unrecognized|ambiguous|no column|unknown (?:column|database)|read only|default value",
        reason,
    )
    kinds = {kind.__name__ for kind in type(error).__mro__}
    if kinds & {"OperationalError", "InterfaceError"} and not is_the_users:
        return SourceUnavailableError(f"{redact(location)} is not available: {reason}.")
    return InputError(f"{redact(location)} refused: {reason}.")
