"""Listening: on loopback for anyone on this machine, and elsewhere only with a token."""

import os
import socket
import threading
from base64 import b64decode
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from secrets import compare_digest
from urllib.parse import urlsplit

import uvicorn
from fastapi import Response
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mqrlr.config import WebOptions
from mqrlr.core.errors import InputError

from ..console import say, warn
from .app import create_app
from .refusals import refusal

TOKEN_VARIABLE = "MQRLR_WEB_TOKEN"

_SAFETY_HEADERS = {
    # Plotly styles its figures inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


class WebServer:
    """Takes its port at once, so that a mistake is told before anything else starts."""

    def __init__(self, feed: Path, options: WebOptions) -> None:
        token = (
            options.token.get_secret_value() if options.token else os.environ.get(TOKEN_VARIABLE)
        )
        if not (token or _is_loopback(options.host)):
            raise InputError(
                f"Other machines can reach {options.host or 'every address'}, so it needs a token. "
                f"Set {TOKEN_VARIABLE} to a long secret."
            )
        if not feed.is_dir():
            raise InputError(f"{feed} is no folder. Give the --out folder of `mqrlr forecast`.")
        self._socket = _listen(options.host, options.port)
        app = Guard(create_app(feed.resolve(), options.stale_after), token or None)
        config = uvicorn.Config(app, log_level="warning", ws="none", timeout_graceful_shutdown=5)
        self._server = uvicorn.Server(config)
        host = f"[{options.host}]" if ":" in options.host else options.host
        say(f"Live page and API: http://{host}:{self._socket.getsockname()[1]}/")
        if not (feed / "latest.json").exists():
            warn(f"Warning: {feed} holds no run, so the page is empty. {_advice(feed)}")

    def run(self) -> None:
        with suppress(KeyboardInterrupt):
            self._server.run([self._socket])

    def start_in_background(self) -> None:
        threading.Thread(target=self.run, daemon=True).start()


class Guard:
    """Without a token, a request must name this machine: a web page can point its own name here."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_SAFETY_HEADERS)
                # Else a browser keeps one release's script for the next one's page.
                MutableHeaders(scope=message).setdefault("Cache-Control", "private, no-cache")
            await send(message)

        refused = self._refusal(scope) if scope["type"] == "http" else None
        if scope.get("method") == "HEAD":  # FastAPI has no such routes; the server drops the body.
            scope = {**scope, "method": "GET"}
        await (refused or self._app)(scope, receive, send_safely)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        if self._token is None:
            with suppress(ValueError):
                if _is_loopback(urlsplit(f"//{headers.get('host', 'localhost')}").hostname or ""):
                    return None
            return refusal(
                headers, 403, f"Under any name but localhost, it needs a token: {TOKEN_VARIABLE}."
            )
        if scope["path"] == "/healthz" or compare_digest(
            _offered_token(headers), self._token.encode()
        ):
            return None
        detail = "Send the token as `Authorization: Bearer`, or as the password of any user."
        return refusal(headers, 401, detail, {"WWW-Authenticate": 'Basic realm="mqrlr"'})


def _advice(folder: Path) -> str:
    near = [*folder.resolve().parents[:2], *(x.parent for x in folder.glob("*/latest.json"))]
    if feeds := [x for x in near if (x / "latest.json").exists()]:
        return f"Did you mean {feeds[0]}?"
    return "It fills once `mqrlr forecast` or `mqrlr serve` has this folder as its --out."


def _offered_token(headers: Headers) -> bytes:
    scheme, _, credentials = headers.get("authorization", "").partition(" ")
    with suppress(ValueError):
        if scheme.lower() == "basic":
            return b64decode(credentials).partition(b":")[2]
    return credentials.strip().encode("latin-1") if scheme.lower() == "bearer" else b""


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host.lower() == "localhost"


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=512)
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise InputError(f"Cannot listen on {host}:{port}: {reason}. Choose another.") from None
    # Else each answer's body would wait 40 ms for the acknowledgement of its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
