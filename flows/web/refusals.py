"""Saying no: in JSON to a program, and in a page to a person."""

from collections.abc import Mapping
from difflib import get_close_matches
from html import escape
from http import HTTPStatus

from fastapi import HTTPException, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse

_PARAMETERS = ("site", "group", "technology", "reduce", "format", "limit", "offset")
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<link rel="icon" href="data:,"><title>{title}</title>
<body style="max-width: 40rem; margin: 3rem auto; padding: 1rem; font: 16px/1.5 system-ui">
<h1>{title}</h1><p>{words}</p>
"""
_FOR_A_PERSON = {
    401: "This page needs its password, which is the token that the server was started with. Any "
    "user name will do. Reload the page to try again.",
}


def refusal(
    asked: Mapping[str, str], status: int, detail: str, headers: Mapping[str, str] | None = None
) -> Response:
    """`asked` are the request's headers."""
    if "text/html" not in asked.get("accept", ""):
        return JSONResponse({"detail": detail}, status, headers)
    words = escape(_FOR_A_PERSON.get(status, detail))
    return HTMLResponse(_PAGE.format(title=HTTPStatus(status).phrase, words=words), status, headers)


def require_only(request: Request, *taken: str) -> None:
    """A filter that is ignored would answer with other rows than were asked for.

    A name that is like none of ours passes, as clients add such to get past caches.
    """
    for name in request.query_params:
        if name in taken:
            if len(set(request.query_params.getlist(name))) > 1:
                raise HTTPException(400, f"Give one {name} at a time.")
        elif get_close_matches(name.lower(), _PARAMETERS, cutoff=0.8):
            others = f"It takes {', '.join(taken)}." if taken else "It takes no parameters."
            raise HTTPException(400, f"This route does not take {name[:100]!r}. {others}")
