"""The routes under /v1."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import pyarrow as pa
from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi import Path as InPath
from fastapi.responses import FileResponse

from mqrlr.core.subjects import STEMS, Kind
from mqrlr.storage.files import file_name

from .answers import (
    MEDIA_TYPES,
    Format,
    Page,
    as_download,
    as_json,
    as_table,
    unless_known,
)
from .bids import DayBid, PublishedBids
from .books import newest_money, statement_rows, statements
from .months import monthly_scores, version_of_scores
from .published import PublishedRuns, Run
from .refusals import require_only

Paging = Annotated[Page, Depends()]
Day = Annotated[date, InPath(description="The delivery day, as 2025-03-30.")]
Pinned = Annotated[str | None, Query(description="409 unless the bid is still of this run.")]

_IN_A_LIST, _MOST_IN_A_LIST = 100, 1000
_OF_A_TABLE = ("format", "limit", "offset")
#: Each with the column that picks some of its rows.
_TABLES = {
    "quantiles": ("site", "Each site's quantiles"),
    "summary": ("site", "Each site's mean, median and what can run"),
    "day_ahead": ("site", "Each site's periods of the next day. /v1/bids has the bid."),
    "portfolio": (None, "The quantiles of the total"),
    "portfolio_summary": (None, "The summary of the total"),
    "portfolio_day_ahead": (None, "The total's periods of the next day"),
    "groups": ("group", "The quantiles of each group's total"),
    "groups_summary": ("group", "The summary of each group's total"),
    "groups_day_ahead": ("group", "Each group's periods of the next day"),
    "technologies": ("technology", "The quantiles of each technology's total"),
    "technologies_summary": ("technology", "The summary of each technology's total"),
    "technologies_day_ahead": ("technology", "Each technology's periods of the next day"),
    "position": ("site", "Each site's bid beside its forecast and its meter"),
    "portfolio_position": (None, "The position of the total"),
    "groups_position": ("group", "The position of a group's sites"),
    "technologies_position": ("technology", "The position of a technology's sites"),
    "money": ("group", "What the bids have earned in this month and the last"),
    "firm": ("group", "What each account and the total can hold throughout each block"),
    "firm_delivery": ("group", "How the firm offers of the last 30 days fared"),
    "weather": ("site", "The wind or the irradiance that drove each site"),
    "changes": ("site", "Each site's change since the last run and the bid, by cause"),
}
_ANSWERS: dict[int | str, dict[str, Any]] = {
    200: {"content": {kind.partition(";")[0]: {} for kind in MEDIA_TYPES.values()}},
    304: {"description": "The ETag in If-None-Match still holds."},
    400: {"description": "The route does not take a parameter that was given."},
    404: {"description": "There is no such run, bid, site or table."},
}


def run_routes(runs: PublishedRuns) -> APIRouter:
    router = APIRouter(prefix="/v1/runs")

    async def named_run(run: Annotated[str, InPath(description="A run's name, or latest.")]) -> Run:
        return runs.find(run)

    @router.get("", summary="Runs, newest first")
    def list_runs(
        request: Request,
        page: Paging,
        until: Annotated[str, Query(description="Leave out the runs after this one.")] = "~",
    ) -> Response:
        require_only(request, "limit", "offset", "until")
        names, page = [name for name in runs.names() if name <= until], _of_a_list(page)
        shown = names[page.offset :][: page.limit]
        # By name, since a new run of the same issue time may sort anywhere among its like.
        following = next(iter(names[page.offset + len(shown) :]), until)
        headers = page.headers(request, len(names), until=following, offset="0")
        return unless_known(
            request, (shown, len(names)), lambda: as_json(_outlines(runs, shown), headers)
        )

    @router.get("/{run}", summary="A run's manifest", responses={404: _ANSWERS[404]})
    def manifest(request: Request, run: Annotated[Run, Depends(named_run)]) -> Response:
        require_only(request)
        return _of_run(request, run, lambda: as_json(run.record.as_json() | {"run": run.name}))

    def add_table(name: str, label: str | None, summary: str) -> None:
        @router.get(f"/{{run}}/{name}", name=name, summary=summary, responses=_ANSWERS)
        def table(
            request: Request,
            run: Annotated[Run, Depends(named_run)],
            page: Paging,
            whose: Annotated[str | None, Depends(_chosen_by(label))],
            format: Format = "json",
        ) -> Response:
            def answer() -> Response:
                rows, day = run.rows(name, whose), None
                if whose is not None and name.endswith("day_ahead"):
                    day = rows["delivery_day"][0].as_py()
                title = file_name(run.name, name, day, whose)
                return as_table(request, rows, title, format, page, run=run.name)

            is_newest = name == "money" and request.path_params["run"] == "latest"
            if not (is_newest and (money := newest_money(runs.feed))):
                return _of_run(request, run, answer)
            rows, title = money[1].rows(whose, "The feed's money"), file_name(name, whose)
            return _of_run(
                request,
                run,
                partial(as_table, request, rows, title, format, page, run="latest"),
                money[0],
            )

    for name, (label, summary) in _TABLES.items():
        add_table(name, label, summary)

    @router.get("/{run}/scenarios", summary="Scenario paths", responses=_ANSWERS)
    def scenarios(
        request: Request,
        run: Annotated[Run, Depends(named_run)],
        page: Paging,
        site: Annotated[str | None, Depends(_chosen_by("site", "reduce"))],
        format: Format = "json",
        reduce: Annotated[int | None, Query(ge=1, description="Keep this many, weighted.")] = None,
    ) -> Response:
        def answer() -> Response:
            name = file_name(run.name, "scenarios", site)
            if (format, site, reduce, page) == ("parquet", None, None, Page()):
                whole, title = run.file("scenarios.parquet"), f"{name}.parquet"
                return FileResponse(whole, media_type=MEDIA_TYPES[format], filename=title)
            return as_table(request, run.scenarios(site, reduce), name, format, page, run=run.name)

        return _of_run(request, run, answer)

    return router


def bid_routes(runs: PublishedRuns, now: Callable[[], datetime]) -> APIRouter:
    router = APIRouter(prefix="/v1")

    def bids() -> PublishedBids:
        return PublishedBids(runs.feed, runs.find("latest"), now())

    @router.get("/bids", summary="The delivery days, newest first, each with its bid's state")
    def list_bids(
        request: Request,
        page: Paging,
        until: Annotated[date, Query(description="Leave out the days after this.")] = date.max,
    ) -> Response:
        require_only(request, "limit", "offset", "until")
        if not runs.names():
            return as_json([], page.headers(request, 0))
        known, page = bids(), _of_a_list(page)
        days = [day for day in known.days() if day <= until]
        shown = [bid.outline for bid in known.of_days(days[page.offset :][: page.limit])]
        headers = page.headers(request, len(days), until=str(days[0] if days else until))
        return unless_known(request, (shown, len(days)), lambda: as_json(shown, headers))

    def add_bid(kind: Kind, path: str, summary: str) -> None:
        @router.get(path, name=f"bid_of_{kind}", summary=summary, responses=_ANSWERS)
        def rows(
            request: Request,
            day: Day,
            page: Paging,
            whose: Annotated[
                str | None, Depends(_chosen_by(None if kind == "portfolio" else kind))
            ],
            format: Format = "json",
            run: Pinned = None,
        ) -> Response:
            bid, table = bids().rows(day, kind)
            if run not in (None, bid.run):
                raise HTTPException(409, f"The bid for {day} has been replaced. Start again.")
            chosen = table.rows(whose, f"The bid for {day}")
            name = file_name(_noun(bid), day, STEMS.get(kind) if whose is None else whose)
            pinned = str(bid.run)
            return _of_bid(
                request, bid, lambda: as_table(request, chosen, name, format, page, run=pinned)
            )

    add_bid("site", "/bids/{day}", "Each site's periods in the bid that is kept")
    for kind, stem in STEMS.items():
        add_bid(kind, f"/bids/{{day}}/{stem}", f"The periods of the kept bid's {stem}")

    @router.get("/bids/{day}/schedule", summary="What is sold, as a grid operator takes it")
    def schedule(
        request: Request,
        day: Day,
        format: Literal["csv", "xml"] = "csv",
        account: Annotated[
            str | None, Query(description="Whose XML, if there are several.")
        ] = None,
    ) -> Response:
        require_only(request, "format", *(["account"] if format == "xml" else []))
        known = bids()
        content = known.document(day, account) if format == "xml" else known.schedule(day)
        bid = known.of(day)
        headers = as_download(f"{file_name(_noun(bid), day, 'schedule', account)}.{format}")
        kind = MEDIA_TYPES.get(format, "application/xml")
        return _of_bid(request, bid, lambda: Response(content, 200, headers, kind), content)

    @router.get("/scores", summary="Error, bias and coverage by month", responses=_ANSWERS)
    def scores(request: Request, page: Paging, format: Format = "json") -> Response:
        def answer() -> Response:
            rows = pa.Table.from_pandas(monthly_scores(runs.feed), preserve_index=False)
            return as_table(request, rows, "scores", format, page)

        require_only(request, *_OF_A_TABLE)
        return unless_known(request, version_of_scores(runs.feed), answer)

    return router


def statement_routes(feed: Path) -> APIRouter:
    router = APIRouter(prefix="/v1/statements")

    @router.get("", summary="The months that have a statement, newest first")
    def list_statements(request: Request) -> Response:
        require_only(request)
        return unless_known(request, months := statements(feed), lambda: as_json(months))

    def add_part(part: str, summary: str) -> None:
        @router.get(
            f"/{{month}}/{part}".rstrip("/"),
            name=part or "statement",
            summary=summary,
            responses=_ANSWERS,
        )
        def rows(
            request: Request,
            month: Annotated[str, InPath(description="As 2025-04.")],
            page: Paging,
            account: Annotated[str | None, Depends(_chosen_by("account"))],
            format: Format = "json",
        ) -> Response:
            version, table = statement_rows(feed, month, part)
            chosen = (
                table.of_some([account])
                if part and account
                else table.rows(account, f"The statement of {month}")
            )
            name = file_name("statement", month, part or None, account)
            return unless_known(
                request, version, lambda: as_table(request, chosen, name, format, page)
            )

    add_part("", "A month's money by site")
    add_part("corrections", "What has changed since the month was closed")
    add_part("unsettled", "The periods that lack a meter or a price")
    return router


def _chosen_by(label: str | None, *others: str) -> Callable[..., Any]:
    """The value of a table's one filter, whose name is that of its first column."""

    async def chosen(
        request: Request,
        name: str | None = Query(None, alias=label, description=f"Only this {label}'s rows."),
    ) -> str | None:
        require_only(request, str(label), *others, *_OF_A_TABLE)
        return name

    async def unfiltered(request: Request) -> None:
        require_only(request, *_OF_A_TABLE)

    return chosen if label else unfiltered


def _of_a_list(page: Page) -> Page:
    return replace(page, limit=min(page.limit or _IN_A_LIST, _MOST_IN_A_LIST))


def _noun(bid: DayBid) -> str:
    return "bid" if bid.record.in_time else "late-bid"


def _of_run(
    request: Request, run: Run, answer: Callable[[], Response], version: str = ""
) -> Response:
    """X-Run lets a client of `latest` ask the same run for more."""
    response = unless_known(request, run.name + version, answer)
    response.headers["X-Run"] = run.name
    return response


def _of_bid(
    request: Request, bid: DayBid, answer: Callable[[], Response], content: object = None
) -> Response:
    response = unless_known(request, (bid.outline, content), answer)
    response.headers.update({"X-Run": str(bid.run), "X-Bid-State": bid.state})
    return response


def _outlines(runs: PublishedRuns, names: list[str]) -> list[dict[str, object]]:
    """One that expires meanwhile, or is damaged, is left out."""
    found = []
    for name in names:
        with suppress(HTTPException):
            found.append(runs.find(name).outline)
    return found
