"""Match what a user typed to a column, a sheet or a cell, regardless of case and spacing."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from functools import lru_cache
from typing import SupportsInt

from mqrlr.core.errors import InputError

#: What tables call the group of all sites.
PORTFOLIO = "portfolio"

_MAX_LISTED = 30


def plain(text: str) -> str:
    """Lower case without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def words(name: str) -> list[str]:
    """The words of "HourUTC", "hour_utc" or "Hour (UTC)": hour, utc."""
    return re.findall(r"[^\W_]+", plain(re.sub(r"(?<=[a-z\d])(?=[A-Z])", " ", name)))


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """What remains of a name when case, accents, spacing and punctuation are ignored."""
    return "".join(words(name))


def _key_without_unit(name: str) -> str:
    return key(re.split(r"[(\[]", unicodedata.normalize("NFKC", name))[0])


def list_names(names: Iterable[str]) -> str:
    quoted = [repr(name[:80]) for name in names]
    more = f" and {len(quoted) - _MAX_LISTED} more" if len(quoted) > _MAX_LISTED else ""
    return ", ".join(quoted[:_MAX_LISTED]) + more


def match(wanted: str, names: Sequence[str], option: str, kind: str = "column") -> str:
    """The one name that `wanted` means: as typed, else loosely, else without its unit."""
    for found in (
        [name for name in names if name == wanted],
        [name for name in names if key(name) == key(wanted)],
        [name for name in names if _key_without_unit(name) == key(wanted)],
    ):
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{option} {wanted!r} could mean {list_names(found)}. Give it in full."
            )
    close = get_close_matches(wanted, names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(
        f"{option}: there is no {kind} {wanted!r}.{hint} There are {list_names(names)}."
    )


def site_called(wanted: str, names: Collection[str]) -> str | None:
    """The site that `wanted` means: as typed, else in any case and without a header's unit.

    Punctuation counts, since WF-11 and WF-1.1 are two farms.
    """
    if wanted in names:
        return wanted
    for loosely in (str.casefold, lambda name: re.split(r"\s*[(\[]", name)[0].casefold()):
        if len(found := [name for name in names if loosely(name) == wanted.casefold()]) == 1:
            return found[0]
    return None


def printable(text: str) -> str:
    """On one line, and without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text)


def spell_count(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'' if int(count) == 1 else 's'}"
