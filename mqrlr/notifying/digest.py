"""All that a channel is owed as one message, of a few lines however large the fleet."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping

from mqrlr.core.text.names import printable
from mqrlr.notifying.alerts import AlertKey, Alerts, Change
from mqrlr.notifying.channels import Message

_KINDS = {"began": "began", "worse": "is worse", "passed": "began and ended", "ended": "ended"}
#: Of each code, so many are given in full, and so many more by name.
_IN_FULL, _BY_NAME = 3, 10
_LONGEST_NAME, _LONGEST_TEXT = 60, 300


def digest(feed_name: str, owed: Mapping[AlertKey, Change]) -> Message:
    groups = defaultdict(list)
    for subject, change in owed.items():
        groups[change.kind, subject.code].append((subject.of, change.text))
    headings, parts = [], []
    for kind, code in sorted(groups, key=lambda group: list(_KINDS).index(group[0])):
        cases = sorted(groups[kind, code], key=lambda case: bool(case[0]))  # The total first.
        count = f" ({len(cases):,})" if len(cases) > 1 else ""
        headings.append(f"{code} {_KINDS[kind]}{count}")
        parts.append("\n".join([f"{headings[-1]}:", *_lines(cases)]))
    has_begun = any(kind != "ended" for kind, _ in groups)
    title = f"{_as_text(feed_name, _LONGEST_NAME)}: {', '.join(headings)}"
    return Message(title, "\n\n".join(parts), "warning" if has_begun else "success")


def incidents(feed_name: str, alerts: Alerts, channel: str) -> list[tuple[str, str, str, str]]:
    """One for each code, which is closed when that holds at no site any more."""
    owed, events = alerts.owed[channel], []
    for code in dict.fromkeys(subject.code for subject in owed):
        news = digest(feed_name, {x: change for x, change in owed.items() if x.code == code})
        key = f"mqrlr-{hashlib.sha256(alerts.salt.encode()).hexdigest()[:12]}-{code}"
        if news.kind == "warning":
            events.append((key, news.title, news.body, "warning"))
        if all(subject.code != code for subject in alerts.current):
            events.append((key, news.title, news.body, "success"))
    return events


def _lines(cases: list[tuple[str, str]]) -> list[str]:
    lines = []
    for name, text in cases[:_IN_FULL]:
        label = f"{_as_text(name, _LONGEST_NAME)}: " if name else ""
        lines.append(f"- {label}{_as_text(text, _LONGEST_TEXT)}")
    if rest := cases[_IN_FULL:]:
        names = ", ".join(_as_text(name, _LONGEST_NAME) for name, _ in rest[:_BY_NAME])
        more = f" and {len(rest) - _BY_NAME:,} more" if len(rest) > _BY_NAME else ""
        lines.append(f"- Also {names}{more}.")
    return lines


def _as_text(text: str, longest: int) -> str:
    """Apprise escapes markup, but not @everyone, which a chat would obey."""
    line = " ".join(printable(text).split())
    short = line if len(line) <= longest else f"{line[: longest - 3]}..."
    return short.replace("@", "@\N{ZERO WIDTH SPACE}")
