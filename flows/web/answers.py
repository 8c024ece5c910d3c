"""Tables as HTTP answers: formats, paging and ETags."""

import hashlib
import io
import json
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import Query, Request, Response
from pyarrow import parquet

from mqrlr.stores.csv_text import to_csv

Format = Annotated[Literal["json", "csv", "parquet"], Query(description="json is a list of rows.")]

MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv; charset=utf-8",
    "parquet": "application/vnd.apache.parquet",
}
_FURTHEST = 10**12


@dataclass(frozen=True)
class Page:
    limit: Annotated[int | None, Query(ge=1, le=_FURTHEST, description="The most rows.")] = None
    offset: Annotated[int, Query(ge=0, le=_FURTHEST, description="Rows to skip.")] = 0

    def headers(self, request: Request, total: int) -> dict[str, str]:
        headers = {"X-Total-Count": str(total)}
        if self.limit and (following := self.offset + self.limit) < total:
            url = request.url.include_query_params(limit=self.limit, offset=following)
            headers["Link"] = f'<{url.path}?{url.query}>; rel="next"'
        return headers


def unless_known(request: Request, version: object, answer: Callable[[], Response]) -> Response:
    """304 if the client has this `version` of the address. It must ask each time."""
    digest = hashlib.sha256(repr((version, request.url.path, request.url.query)).encode())
    tag = f'"{digest.hexdigest()[:32]}"'
    held = {
        x.strip().removeprefix("W/") for x in request.headers.get("if-none-match", "").split(",")
    }
    response = Response(status_code=304) if held & {tag, "*"} else answer()
    response.headers.update({"ETag": tag, "Cache-Control": "private, no-cache"})
    return response


def as_table(request: Request, table: Any, name: str, format: str, page: Page) -> Response:
    """`name`, which is ours, names a download."""
    headers, rows = (
        page.headers(request, len(table)),
        table.slice(min(page.offset, len(table)), page.limit),
    )
    if format == "json":
        return as_json(records(rows), headers)
    headers["Content-Disposition"] = f'attachment; filename="{name}.{format}"'
    if format == "csv":
        return Response(to_csv(rows.to_pandas()), 200, headers, MEDIA_TYPES[format])
    parquet.write_table(rows, buffer := io.BytesIO())
    return Response(buffer.getvalue(), 200, headers, MEDIA_TYPES[format])


def as_json(content: object, headers: dict[str, str] | None = None) -> Response:
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return Response(text, 200, headers, MEDIA_TYPES["json"])


def records(table: Any) -> list[dict[str, Any]]:
    columns = [listed(column) for column in table.columns]
    return [dict(zip(table.column_names, row, strict=True)) for row in zip(*columns, strict=True)]


def listed(column: Any) -> list[Any]:
    """Times as the files spell them, and None for NaN."""
    if str(column.type).startswith("timestamp"):
        encoded = column.combine_chunks().dictionary_encode()
        texts = list(map(datetime.isoformat, encoded.dictionary.to_pylist()))
        return [texts[index] for index in encoded.indices.to_pylist()]
    return [None if value != value else value for value in column.to_pylist()]
