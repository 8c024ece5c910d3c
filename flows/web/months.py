"""The feed's scores by month. A month's file is read again only when it has changed."""

from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import pandas as pd

from mqrlr.core.subjects import Subject
from mqrlr.feed.book.scores import SUMS, scores_of

from .published import version_of

_KEYS = ["kind", "name", "month"]


def version_of_scores(feed: Path) -> tuple[object, ...]:
    return tuple((path.name, version_of(path)) for path in _files(feed))


def monthly_scores(feed: Path) -> pd.DataFrame:
    return scores_of(_sums(feed))


def scores_by_month(feed: Path, subject: Subject) -> tuple[pd.DataFrame, bool]:
    """And whether they are its sites' together, as no step had readings of all for its total."""
    sums = _sums(feed)
    chosen = sums[(sums["kind"] == subject.kind) & (sums["name"] == subject.name)]
    if is_pooled := chosen.empty:
        chosen = sums[(sums["kind"] == "site") & sums["name"].isin(subject.sites)]
    return scores_of(chosen.groupby("month", as_index=False)[SUMS].sum()), is_pooled


def _files(feed: Path) -> list[Path]:
    return sorted(feed.glob("scores/????-??.parquet"))


def _sums(feed: Path) -> pd.DataFrame:
    months = [_month(path, version_of(path)) for path in _files(feed)]
    found = [month for month in months if len(month)]
    return pd.concat(found, ignore_index=True) if found else pd.DataFrame(columns=[*_KEYS, *SUMS])


@lru_cache(maxsize=240)
def _month(path: Path, version: object) -> pd.DataFrame:
    with suppress(OSError, ValueError):  # The next run writes it again.
        days = pd.read_parquet(path).assign(month=path.stem)
        return pd.DataFrame(days.groupby(_KEYS, as_index=False)[SUMS].sum())
    return pd.DataFrame()
