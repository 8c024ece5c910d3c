"""The routes."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any

from fastapi import Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi import Path as InPath
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

import mqrlr
from mqrlr.reports.pages import plotly_js

from .answers import MEDIA_TYPES, Format, Page, as_json, as_table, unless_known
from .live import live_view
from .metrics import FeedMetrics
from .published import PublishedRuns, Run

Site = Annotated[str | None, Query(description="Only this site's rows.")]
Paging = Annotated[Page, Depends()]

_STATIC = Path(__file__).with_name("static")
_RUNS_IN_A_PAGE, _MOST_RUNS_IN_A_PAGE = 100, 1000
_TABLES = {
    "quantiles": "Each site's quantiles",
    "summary": "Each site's mean, median and what can run",
    "day_ahead": "Each site's periods of the next day",
    "portfolio": "The quantiles of the total",
    "portfolio_summary": "The summary of the total",
    "portfolio_day_ahead": "The total's periods of the next day",
    "groups": "The quantiles of each group's total",
    "groups_summary": "The summary of each group's total",
    "groups_day_ahead": "Each group's periods of the next day",
}
_ANSWERS: dict[int | str, dict[str, Any]] = {
    200: {"content": {kind.partition(";")[0]: {} for kind in MEDIA_TYPES.values()}},
    304: {"description": "The ETag in If-None-Match still holds."},
    404: {"description": "There is no such run, site or table."},
}


def create_app(feed: Path, stale_after: timedelta) -> FastAPI:
    # FastAPI's own pages of documentation would load scripts from another host.
    app = FastAPI(title="mqrlr feed", version=mqrlr.__version__, docs_url=None, redoc_url=None)
    runs = PublishedRuns(feed)

    async def named_run(run: Annotated[str, InPath(description="A run's name, or latest.")]) -> Run:
        return runs.find(run)

    @app.get("/v1/runs", summary="Runs, newest first")
    def list_runs(request: Request, page: Paging) -> Response:
        page = replace(page, limit=min(page.limit or _RUNS_IN_A_PAGE, _MOST_RUNS_IN_A_PAGE))
        names = runs.names()
        shown, headers = names[page.offset :][: page.limit], page.headers(request, len(names))
        return unless_known(
            request, (shown, len(names)), lambda: as_json(_outlines(runs, shown), headers)
        )

    @app.get("/v1/runs/{run}", summary="A run's manifest", responses={404: _ANSWERS[404]})
    def manifest(request: Request, run: Annotated[Run, Depends(named_run)]) -> Response:
        return _of_run(request, run, lambda: as_json(run.manifest | {"run": run.name}))

    def add_table(name: str, summary: str) -> None:
        @app.get(f"/v1/runs/{{run}}/{name}", name=name, summary=summary, responses=_ANSWERS)
        def table(
            request: Request,
            run: Annotated[Run, Depends(named_run)],
            page: Paging,
            site: Site = None,
            format: Format = "json",
        ) -> Response:
            def answer() -> Response:
                rows = run.rows(f"{name}.csv", site)
                return as_table(request, rows, f"{run.name}-{name}", format, page)

            return _of_run(request, run, answer)

    for name, summary in _TABLES.items():
        add_table(name, summary)

    @app.get("/v1/runs/{run}/scenarios", summary="Scenario paths", responses=_ANSWERS)
    def scenarios(
        request: Request,
        run: Annotated[Run, Depends(named_run)],
        page: Paging,
        site: Site = None,
        format: Format = "json",
        reduce: Annotated[int | None, Query(ge=1, description="Keep this many, weighted.")] = None,
    ) -> Response:
        def answer() -> Response:
            name = f"{run.name}-scenarios"
            if (format, site, reduce, page) == ("parquet", None, None, Page()):
                whole = run.file("scenarios.parquet")
                return FileResponse(
                    whole, media_type=MEDIA_TYPES[format], filename=f"{name}.parquet"
                )
            return as_table(request, run.scenarios(site, reduce), name, format, page)

        return _of_run(request, run, answer)

    @app.get("/healthz", summary="503 unless the newest run is recent")
    def health() -> Response:
        try:
            run = runs.find("latest")
            status, age = run.manifest["status"], datetime.now(UTC) - run.issue_time
        except HTTPException as error:
            return JSONResponse({"healthy": False, "detail": error.detail}, 503)
        about = {"run": run.name, "status": status, "age_seconds": round(age.total_seconds())}
        return JSONResponse(
            {"healthy": age <= stale_after} | about, 200 if age <= stale_after else 503
        )

    @app.get("/metrics", summary="For Prometheus", response_class=Response)
    def metrics() -> Response:
        return Response(generate_latest(FeedMetrics(runs)), media_type=CONTENT_TYPE_LATEST)

    @app.get("/", include_in_schema=False)
    def page() -> Response:
        return FileResponse(_STATIC / "live.html")

    @app.get("/live.json", include_in_schema=False)
    def live(request: Request, site: Site = None) -> Response:
        run, limit = runs.find("latest"), {"stale_after": stale_after.total_seconds()}
        return _of_run(request, run, lambda: as_json(live_view(runs, run, site) | limit))

    @app.get("/plotly.js", include_in_schema=False)
    def plotly() -> Response:
        return FileResponse(plotly_js(), headers={"Cache-Control": "private, max-age=86400"})

    app.mount("/static", StaticFiles(directory=_STATIC))
    return app


def _of_run(request: Request, run: Run, answer: Callable[[], Response]) -> Response:
    """X-Run lets a client of `latest` ask the same run for more."""
    response = unless_known(request, run.name, answer)
    response.headers["X-Run"] = run.name
    return response


def _outlines(runs: PublishedRuns, names: list[str]) -> list[dict[str, object]]:
    """One that expires meanwhile, or is damaged, is left out."""
    found = []
    for name in names:
        with suppress(HTTPException):
            found.append(runs.find(name).outline)
    return found
