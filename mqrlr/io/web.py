"""Asking remote sources: addresses go out as they were written, and no secret comes back."""

import html
import json
import logging
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar
from urllib.parse import quote, unquote, unquote_plus

from mqrlr.core.errors import InputError, SourceUnavailableError
from mqrlr.core.text.redaction import redact, redact_all

Result = TypeVar("Result")

SILENCE_SECONDS = 20.0
DOWNLOAD_SECONDS = 600.0
#: The pauses between the attempts at a remote source.
RETRY_SECONDS = (1.0, 4.0)
PASSING_STATUSES = {408, 425, 429, *range(500, 600)}

_MOST_BYTES = 20_000
_MOST_LETTERS = 300
_IN_XML = re.compile(r"(?i)<(?:\w+:)?(?:text|message|reason|faultstring)>([^<]*[^<\s][^<]*)<")
_IN_JSON = ("reason", "message", "detail", "error_description", "description", "error", "title")
#: Shorter values of a query, such as A75, are no secrets, and are parts of ordinary words.
_SHORTEST_SECRET = 4
#: A key that the address does not show, as after a redirect.
_TOKEN = re.compile(r"(?i)(?<=bearer )\S+|(?<=basic )\S+|(?=[\w+=-]*\d)[\w+=-]{20,}")


class PassingError(Exception):
    """Another attempt may succeed. The text says what went wrong, and holds no secret."""


def retry(attempt: Callable[[], Result], source: str) -> Result:
    import tenacity

    attempts = len(RETRY_SECONDS) + 1
    retrying = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(PassingError),
        stop=tenacity.stop_after_attempt(attempts),
        wait=tenacity.wait_chain(*map(tenacity.wait_fixed, RETRY_SECONDS)),
        reraise=True,
    )
    try:
        return retrying(attempt)
    except PassingError as error:
        raise SourceUnavailableError(
            f"{source} did not answer in {attempts} attempts ({error}). Try again later."
        ) from None


def get(url: str, write: Callable[[bytes], object]) -> int:
    """One request, with its redirects. `write` takes the body. Returns the status."""
    import httpx

    deadline = time.monotonic() + DOWNLOAD_SECONDS
    request = httpx.stream("GET", url, follow_redirects=True, timeout=SILENCE_SECONDS)
    try:
        with _logs_redacted(), request as response:
            for chunk in response.iter_bytes():
                write(chunk)
                if time.monotonic() > deadline:
                    raise PassingError("too slow")
            return response.status_code
    except InputError:
        raise
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.TooManyRedirects, ValueError):
        raise InputError(f"Cannot open {redact(url)}. Check the address.") from None
    except (httpx.HTTPError, OSError) as error:  # Their texts quote the whole address.
        raise PassingError(type(error).__name__) from None


@contextmanager
def _logs_redacted() -> Iterator[None]:
    """httpx logs each address in full, and at debug level the headers of redirects."""

    def redacted(record: logging.LogRecord) -> bool:
        record.msg, record.args = redact_all(record.getMessage()), ()
        return record.name == "httpx"

    loggers = [logging.getLogger(name) for name in ("httpx", "httpcore.http11")]
    for logger in loggers:
        logger.addFilter(redacted)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(redacted)


def reason_in(body: bytes, url: str) -> str:
    """What a server says of its error, less the secrets that it may echo. Empty for a page."""
    text = body[:_MOST_BYTES].decode(errors="replace").lstrip("\ufeff \t\r\n")
    if text.startswith("<"):
        is_page = re.search(r"(?i)<html", text)
        text = html.unescape(found[1]) if not is_page and (found := _IN_XML.search(text)) else ""
    elif text.startswith(("{", "[")):
        text = _in_json(text)
    text = redact_all(text)
    for secret in sorted(_secrets(url), key=len, reverse=True):
        text = re.sub(re.escape(secret), "***", text, flags=re.IGNORECASE)
    text = " ".join(_TOKEN.sub("***", text).split())
    return text[:_MOST_LETTERS] if text.isprintable() else ""


def _in_json(text: str) -> str:
    for name in _IN_JSON:
        if found := re.search(rf'(?i)"{name}"\s*:\s*("(?:[^"\\]|\\.)+")', text):
            with suppress(ValueError):
                return str(json.loads(found[1]))
    return ""


def _secrets(url: str) -> set[str]:
    """The user, the password and the query's values, as written, decoded and encoded anew."""
    values = [x.split("=", 1)[-1] for x in re.split("[&#]", url.partition("?")[2])]
    values = [x for x in values if len(x) >= _SHORTEST_SECRET]
    if login := re.match(r"\w+://([^/]*)@", url):
        values += filter(None, login[1].split(":", 1))
    return {
        form
        for x in values
        for form in (x, unquote(x), unquote_plus(x), quote(unquote(x), safe=""))
    }
