"""A feed's runs as rows in a database. Each is written whole or not at all, and may be repeated."""

import json
import math
import time
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock
from sqlalchemy import (
    Column,
    Connection,
    DateTime,
    Dialect,
    Double,
    Integer,
    MetaData,
    Table,
    Text,
    TypeDecorator,
    Unicode,
    inspect,
)
from sqlalchemy.dialects import mysql

from mqrlr.core.errors import InputError, MqrlrError, SourceUnavailableError
from mqrlr.core.forecast import Forecast
from mqrlr.feed import migrate
from mqrlr.feed.opening import read_feed, reading, writing
from mqrlr.feed.runs import OUTBOX
from mqrlr.io.database import MYSQL, connect


class _UtcWithoutZone(TypeDecorator[datetime]):
    impl, cache_ok = mysql.DATETIME(fsp=6), True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and pd.Timestamp(value).tz_convert(None).to_pydatetime()


class _FiniteOrNull(TypeDecorator[float]):
    impl, cache_ok = Double, True

    def process_bind_param(self, value: float | None, dialect: Dialect) -> float | None:
        return value if value is not None and math.isfinite(value) else None


_BATCH_ROWS = 20_000
#: A backlog is worked off over several runs, so that none of them is late.
_BACKLOG_SECONDS = 60
# MySQL has no zones and no NaN, and its TEXT ends at 64 kB, a manifest of about 100 sites.
_TIME = DateTime(True).with_variant(_UtcWithoutZone(), *MYSQL)
_NUMBER: Any = Double().with_variant(_FiniteOrNull(), *MYSQL)
_TEXT = Text().with_variant(mysql.LONGTEXT(), *MYSQL).with_variant(Unicode(), "mssql")
_TYPES: dict[str, Any] = {
    **dict.fromkeys(("run", "status", "step", "model", "code", "severity"), Unicode(64)),
    **dict.fromkeys(("issue_time", "valid_time", "created_at", "trained_at"), _TIME),
    **dict.fromkeys(("reason", "manifest", "text"), _TEXT),
    "site": Unicode(400),
    "group": Unicode(200),
    **dict.fromkeys(("scenario", "number"), Integer),
}
#: By MySQL's default, two sites whose names differ in case or accents would share a key.
_EXACT_NAMES: dict[str, Any] = {f"{name}_collate": "utf8mb4_bin" for name in MYSQL}
#: Each table's key, and its other columns.
_COLUMNS = {
    "runs": ("run", "issue_time created_at trained_at status reason step model manifest"),
    "quantiles": ("run site valid_time quantile", "issue_time power_mw"),
    "summary": ("run site valid_time", "issue_time mean_mw median_mw available_mw"),
    "portfolio": ("run valid_time quantile", "issue_time power_mw"),
    "groups": ("run group valid_time quantile", "issue_time power_mw"),
    "notices": ("run number", "code severity site text"),
    "scenarios": ("run site scenario valid_time", "issue_time probability power_mw"),
}
#: summary.csv has these only where there are set-points.
_OF_LIMITS = ("limit_mw", "possible_mw")


def send_owed(feed: Path, url: str, with_scenarios: bool) -> str | None:
    """The runs in the outbox, newest first. Returns what went wrong, if one must wait."""
    trouble: MqrlrError | None = None
    deadline, sent = time.monotonic() + _BACKLOG_SECONDS, {}
    with FileLock(feed / OUTBOX / ".lock"):
        with reading(feed) as book:
            owed = {path: book.file(path) for path in book.paths(f"{OUTBOX}/*")[::-1]}
        for path, returned_at in owed.items():
            try:
                if (run := feed / "runs" / Path(path).name).exists():
                    forecast = read_feed(run)
                    if returned_at:
                        forecast = forecast.with_record(
                            created_at=datetime.fromisoformat(returned_at.decode())
                        )
                    with connect(url) as connection:
                        write_rows(connection, run.name, forecast, with_scenarios)
                sent[path] = returned_at
            except InputError as error:  # This run may be at fault, and must not block others.
                trouble = trouble or error
            except SourceUnavailableError as error:
                trouble = error
                break
            if time.monotonic() > deadline:
                break
        with writing(feed) as book:
            for path in (path for path, content in sent.items() if book.file(path) == content):
                book.put(path, None)
    waiting = f"Runs that wait in the feed, to be sent with the next: {len(owed) - len(sent):,}."
    return f"{trouble} {waiting}" if trouble else None


def write_rows(connection: Connection, run: str, forecast: Forecast, with_scenarios: bool) -> None:
    """The run takes the place of its own earlier rows, and the transaction is committed."""
    tables = _tables(connection, forecast.has_limits, with_scenarios)
    for table in tables.values():
        connection.execute(table.delete().where(table.c.run == run))

    def insert(name: str, frame: pd.DataFrame) -> None:
        for start in range(0, len(frame), _BATCH_ROWS):
            rows = frame[start : start + _BATCH_ROWS].assign(run=run).to_dict("records")
            connection.execute(tables[name].insert(), rows)  # type: ignore[arg-type]

    insert("runs", pd.DataFrame([_run_row(forecast)], dtype=object))
    insert("quantiles", forecast.quantiles)
    insert("summary", forecast.summary)
    if forecast.is_fleet:
        insert("portfolio", forecast.portfolio)
    if forecast.group_totals:
        insert("groups", forecast.groups)
    notices = [{"number": x, **asdict(notice)} for x, notice in enumerate(forecast.notices)]
    insert("notices", pd.DataFrame(notices, dtype=object))
    for name, site in forecast.sites.items() if with_scenarios else ():
        insert("scenarios", Forecast({name: site}, forecast.record).scenarios)
    connection.commit()


def _tables(connection: Connection, has_limits: bool, with_scenarios: bool) -> dict[str, Table]:
    metadata, tables = MetaData(), {}
    for name, (key, others) in _COLUMNS.items():
        if name != "scenarios" or with_scenarios:
            names = [*key.split(), *others.split()]
            if has_limits and name == "summary":
                names += _OF_LIMITS
            columns = (
                Column(x, _TYPES.get(x, _NUMBER), primary_key=x in key.split(), autoincrement=False)
                for x in names
            )
            tables[name] = Table(f"mqrlr_{name}", metadata, *columns, **_EXACT_NAMES)
    metadata.create_all(connection)
    if connection.dialect.name in MYSQL:
        migrate.lengthen_texts(connection)
    if has_limits:
        present = {column["name"] for column in inspect(connection).get_columns("mqrlr_summary")}
        kind = Double().compile(connection.dialect)
        for name in (name for name in _OF_LIMITS if name not in present):
            connection.exec_driver_sql(f"ALTER TABLE mqrlr_summary ADD {name} {kind}")
    return tables


def _run_row(forecast: Forecast) -> dict[str, object]:
    record = forecast.record
    return {
        "issue_time": record.issue_time,
        "created_at": record.created_at,
        "trained_at": record.oldest_model.trained_at,
        "status": record.status,
        "reason": record.reason,
        "step": record.step,
        "model": record.model,
        "manifest": json.dumps(forecast.manifest),
    }
