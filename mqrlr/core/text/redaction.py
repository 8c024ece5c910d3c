"""Addresses without their secrets, for logs, manifests and pages."""

import re


def redact(location: str) -> str:
    """`location` without a URL's user, password, query and fragment. Paths are left alone."""
    if "://" not in location:
        return location
    # Passwords are often pasted unescaped, so after "user:" the last @ ends them. What looks like
    # a port may be their start, unless it follows a web server's name and the @ is in the query.
    if not re.match(r"(?i)https?://(?:[\w-]+(?:\.[\w-]+)+|localhost):\d+(?:/[^@?]*)?\?", location):
        location = re.sub(r"(?s)://(?:[^/?#:]*:.*|[^/?#]*)@", "://", location)
    return re.split(r"[?#]", location, maxsplit=1)[0]


def redact_all(text: str) -> str:
    """`text` with every URL in it redacted."""
    return re.sub(r"\w+://\S+?(?=['\"]?[,\])]*(?:\s|$))", lambda url: redact(url[0]), text)
