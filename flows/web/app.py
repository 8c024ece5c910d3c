"""The application: the API, the checks for machines, and the live page."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated

from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException as Refused

import mqrlr
from mqrlr.feed.messages import failure_of
from mqrlr.reports.pages import TEMPLATES, plotly_js

from .answers import as_json
from .api import bid_routes, run_routes, statement_routes
from .live import Asked, live_page
from .metrics import FeedMetrics
from .published import PublishedRuns
from .refusals import refusal

_STATIC = Path(__file__).with_name("static")


def create_app(
    feed: Path, stale_after: timedelta, now: Callable[[], datetime] = lambda: datetime.now(UTC)
) -> FastAPI:
    # FastAPI's own pages of documentation would load scripts from another host.
    app = FastAPI(title="mqrlr feed", version=mqrlr.__version__, docs_url=None, redoc_url=None)
    runs = PublishedRuns(feed)
    app.include_router(run_routes(runs))
    app.include_router(bid_routes(runs, now))
    app.include_router(statement_routes(feed))

    @app.exception_handler(Refused)
    def refuse(request: Request, error: Refused) -> Response:
        return refusal(request.headers, error.status_code, error.detail, error.headers)

    @app.get("/healthz", summary="503 unless the newest run is recent")
    def health() -> Response:
        try:
            run = runs.find("latest")
            status, age = run.record.status, now() - run.issue_time
        except HTTPException as error:
            return JSONResponse({"healthy": False, "detail": error.detail}, 503)
        about = {"run": run.name, "status": status, "age_seconds": round(age.total_seconds())}
        if failure := failure_of(feed):
            about |= {"failing_since": failure.since.isoformat(), "detail": failure.reason}
        return JSONResponse(
            {"healthy": age <= stale_after} | about, 200 if age <= stale_after else 503
        )

    @app.get("/metrics", summary="For Prometheus", response_class=Response)
    def metrics() -> Response:
        return Response(generate_latest(FeedMetrics(runs, now())), media_type=CONTENT_TYPE_LATEST)

    @app.get("/", include_in_schema=False)
    def page() -> Response:
        return FileResponse(_STATIC / "live.html")

    @app.get("/live.json", include_in_schema=False)
    def live(asked: Annotated[Asked, Depends()]) -> Response:
        return as_json(live_page(runs, asked, now(), stale_after), {"Cache-Control": "no-store"})

    @app.get("/plotly.js", include_in_schema=False)
    def plotly() -> Response:
        return FileResponse(plotly_js(), headers={"Cache-Control": "private, max-age=86400"})

    @app.get("/plots.js", include_in_schema=False)
    @app.get("/page.css", include_in_schema=False)
    def as_on_every_page(request: Request) -> Response:
        return FileResponse(TEMPLATES / Path(request.url.path).name)

    app.mount("/static", StaticFiles(directory=_STATIC))
    return app
