"""Tables as HTTP answers: formats, paging, names of downloads, and ETags."""

import hashlib
import io
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import Query, Request, Response
from fastapi.responses import StreamingResponse
from pyarrow import parquet

from mqrlr.core.version import __version__
from mqrlr.storage.csv_text import to_csv

Format = Annotated[Literal["json", "csv", "parquet"], Query(description="json is a list of rows.")]

MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv; charset=utf-8",
    "parquet": "application/vnd.apache.parquet",
}
#: More are sent in batches of this many, so that the text of an answer is never in memory whole.
ROWS_AT_ONCE = 10_000
_FURTHEST = 10**12


@dataclass(frozen=True)
class Page:
    limit: Annotated[int | None, Query(ge=1, le=_FURTHEST, description="The most rows.")] = None
    offset: Annotated[int, Query(ge=0, le=_FURTHEST, description="Rows to skip.")] = 0

    def headers(self, request: Request, total: int, **pinned: str) -> dict[str, str]:
        """What is `pinned` keeps the next page on the same content."""
        headers = {"X-Total-Count": str(total)}
        if self.limit and (following := self.offset + self.limit) < total:
            path = request.url.path
            if "run" in request.path_params:
                path = path.replace("/latest/", f"/{pinned.pop('run')}/")
            url = request.url.include_query_params(
                **{"limit": self.limit, "offset": following} | pinned
            )
            headers["Link"] = f'<{path}?{url.query}>; rel="next"'
        return headers


def unless_known(request: Request, version: object, answer: Callable[[], Response]) -> Response:
    """304 if the client has this `version` of the address. It must ask each time."""
    known_by = (version, __version__, request.url.path, request.url.query)
    tag = f'"{hashlib.sha256(repr(known_by).encode()).hexdigest()[:32]}"'
    held = {
        x.strip().removeprefix("W/") for x in request.headers.get("if-none-match", "").split(",")
    }
    response = Response(status_code=304) if held & {tag, "*"} else answer()
    response.headers.update({"ETag": tag, "Cache-Control": "private, no-cache"})
    return response


def as_table(
    request: Request, table: Any, name: str, format: str, page: Page, **pinned: str
) -> Response:
    """Of an Arrow table, or of what is sliced and batched like one. `name` names a download."""
    headers = page.headers(request, len(table), **pinned)
    rows = table.slice(min(page.offset, len(table)), page.limit)
    if format != "json":
        headers |= as_download(f"{name}.{format}")
    batches = (batch for batch in rows.to_batches(ROWS_AT_ONCE) if len(batch))
    if format == "parquet":
        with parquet.ParquetWriter(buffer := io.BytesIO(), rows.schema) as writer:
            for batch in batches:
                writer.write_batch(batch)
        return Response(buffer.getvalue(), 200, headers, MEDIA_TYPES[format])
    parts = _json(batches) if format == "json" else _csv(batches, rows.schema.names)
    if len(rows) <= ROWS_AT_ONCE:
        return Response("".join(parts), 200, headers, MEDIA_TYPES[format])
    return StreamingResponse(parts, 200, headers, MEDIA_TYPES[format])


def as_download(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def as_json(content: object, headers: dict[str, str] | None = None) -> Response:
    return Response(_text(content), 200, headers, MEDIA_TYPES["json"])


def records(table: Any) -> list[dict[str, Any]]:
    columns = [_as_list(column) for column in table.columns]
    return [dict(zip(table.column_names, row, strict=True)) for row in zip(*columns, strict=True)]


def _text(content: object) -> str:
    return json.dumps(content, separators=(",", ":"), allow_nan=False)


def _json(batches: Iterator[Any]) -> Iterator[str]:
    yield "["
    for number, batch in enumerate(batches):
        yield ("," if number else "") + _text(records(batch))[1:-1]
    yield "]"


def _csv(batches: Iterator[Any], columns: list[str]) -> Iterator[str]:
    yield ",".join(columns) + "\n"
    for batch in batches:
        yield to_csv(batch.to_pandas(), header=False)


def _as_list(column: Any) -> list[Any]:
    """Times as the files spell them, and None for NaN."""
    if str(column.type).startswith("timestamp"):
        times = column.unique().drop_null()
        texts = dict(
            zip(
                times.cast("int64").to_pylist(),
                map(datetime.isoformat, times.to_pylist()),
                strict=True,
            )
        )
        return [texts.get(number) for number in column.cast("int64").to_pylist()]
    return [None if value != value else value for value in column.to_pylist()]
