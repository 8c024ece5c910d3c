"""Comparing and forecasting in one call each, without Prefect."""

import os
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from mqrlr.data.dataset import Dataset
from mqrlr.data.table import Source
from mqrlr.errors import InputError
from mqrlr.evaluation.comparison import Comparison
from mqrlr.evaluation.options import CompareOptions
from mqrlr.execution.runner import Progress
from mqrlr.feed.forecast import Forecast
from mqrlr.feed.options import ForecastOptions
from mqrlr.pipelines import Context, compare_pipeline, forecast_pipeline


def compare(
    data: Source | Dataset | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Comparison:
    """Backtest the models on `data`: a path, glob, URL, pandas object, or what `read` returned.

    `options` are the flags of `mqrlr compare`, with underscores. With `out`, the files are written
    there and an interrupted call resumes. `executor` replaces the local worker processes; Dask's
    is `client.get_executor()`. `progress` is called with a stage, its pieces done, and its total.

    >>> from mqrlr import simulate_farm
    >>> result = compare(simulate_farm(), capacity=50, protocol="quick", models="persistence")
    >>> result.scores[["model", "horizon", "n"]].values.tolist()
    [['persistence', 1, 120], ['persistence', 4, 120]]
    """
    source, options = _split(data, options)
    context = Context(None if out is None else Path(out), executor, progress)
    return compare_pipeline(source, CompareOptions.checked(options), context)


def forecast(
    data: Source | Dataset | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Forecast:
    """Quantiles and scenario paths from the end of `data`, or from `at`.

    `options` are the flags of `mqrlr forecast`, with underscores. With `out`, the run is published
    in the feed there, and its stored tuning is used. The other arguments are as for `compare`.

    >>> from mqrlr import simulate_farm
    >>> run = forecast(simulate_farm(), capacity=50, model="mqr-b1", horizon=6, scenarios=100)
    >>> run.status, run.site().paths.shape
    ('ok', (100, 6))
    """
    source, options = _split(data, options)
    context = Context(None if out is None else Path(out), executor, progress)
    return forecast_pipeline(source, ForecastOptions.checked(options), context)


def _split(
    data: Source | Dataset | None, options: dict[str, Any]
) -> tuple[Source | Dataset | None, dict[str, Any]]:
    """A location goes among the options, so that the manifest and the report can repeat it."""
    if "dask_address" in options:
        raise InputError("In Python, pass executor=distributed.Client(address).get_executor().")
    if isinstance(data, str | os.PathLike | list | tuple):
        return None, options | {"data": data}
    return data, options
