"""The options as keywords, for editors and type checkers. scripts/write_keywords.py writes it."""

from collections.abc import Mapping, Sequence
from datetime import datetime, time, timedelta
from os import PathLike
from typing import Any, Literal, TypedDict


class ReadKeywords(TypedDict, total=False):
    step: float | str | timedelta
    column: str | Sequence[str] | None
    capacity: float | str | Sequence[float] | None
    time_column: str | Sequence[str] | None
    unit: str | None
    cumulative: bool
    timezone: str | None
    stamp: Literal["start", "end"] | None
    where: str | Sequence[str] | Mapping[str, str] | None
    site_column: str | None
    exogenous: str | Sequence[str] | None
    neighbour: str | Sequence[str] | None
    weather: str | Sequence[str] | None
    weather_file: str | PathLike[str] | None
    weather_issue_column: str | None
    unavailable_column: str | None
    keep_flagged: bool
    date_order: Literal["dmy", "mdy", "ymd"] | None
    decimal: Literal[".", ","] | None
    encoding: str | None
    sheet: str | None


class RunKeywords(ReadKeywords, total=False):
    sites: Sequence[Mapping[str, Any]] | None
    quantiles: float | str | Sequence[float] | None
    window: float | str | timedelta
    lags: int
    lam: float | None
    gamma: float | None
    strategy: Literal["recursive", "direct"]
    smoothness: Literal["sum", "sup"]
    covariates: str | Sequence[str] | None
    scenarios: int
    seed: int
    workers: int | None
    day_ahead: str | None
    gate: str | time | None
    train_every: float | str | timedelta | None
    retune_every: float | str | timedelta
    max_gap_hours: float | str | timedelta


class CompareKeywords(RunKeywords, total=False):
    protocol: Literal["quick", "standard", "paper"]
    horizons: float | str | timedelta | Sequence[float | str | timedelta] | None
    models: str | Sequence[str] | None
    test_start: str | datetime | None
    test_hours: float | str | timedelta | None
    validation_hours: float | str | timedelta | None
    issue_every: float | str | timedelta
    latency: float | str | timedelta
    refit_every: float | str | timedelta | None
    others_refit_every: float | str | timedelta
    mae_weights: float | str | Sequence[float] | None


class TrainKeywords(RunKeywords, total=False):
    model: str
    horizon: float | str | timedelta
    at: str | datetime | None
    clock: Literal["data", "wall"]


class ForecastKeywords(TrainKeywords, total=False):
    max_age_hours: float | str | timedelta
    keep_days: int | None
    trained: str | PathLike[str] | None
