"""Reading, comparing, training and forecasting in one call each, without Prefect."""

import os
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, Unpack

import pandas as pd

from mqrlr.comparison.comparison import Comparison
from mqrlr.config import Config
from mqrlr.core.clock import Clock
from mqrlr.core.errors import InputError
from mqrlr.core.forecast import Forecast
from mqrlr.core.text.brief import FEW, in_a_few_lines
from mqrlr.core.text.names import spell_count
from mqrlr.core.trained_model import TrainedModel
from mqrlr.data.dataset import Dataset, ReadContext
from mqrlr.execution.steps import Progress, Steps
from mqrlr.feed import month_end
from mqrlr.feed.book.statements import Statement
from mqrlr.feed.model_files import TrainedFleet, save_trained
from mqrlr.feed.model_store import load_given
from mqrlr.inputs.ingest import Source, ingest
from mqrlr.jobs import CompareJob, ForecastJob, ReplayJob, TrainJob
from mqrlr.keywords import CompareKeywords, ForecastKeywords, ReadKeywords, TrainKeywords
from mqrlr.options import CompareOptions, ForecastOptions, RunOptions, TrainOptions
from mqrlr.spec.options import document_options
from mqrlr.spec.portfolio import Portfolio, SiteSpec

Folder: TypeAlias = str | os.PathLike[str]
File: TypeAlias = Folder
Kind = TypeVar("Kind", bound=RunOptions)

_DASK = "dask_address"
_OF_PUBLISHING = ("at", "clock", "keep_days", "publish_to", "publish_scenarios")


@document_options(SiteSpec, ReadKeywords)
def read(
    source: Source | None = None, *, config: File | None = None, **options: Unpack[ReadKeywords]
) -> Dataset:
    """Read power as MW on a UTC clock, with bad steps flagged.

    Parameters
    ----------
    source
        A path, a glob, a URL, a list of those, or a pandas Series or DataFrame.
    config
        A configuration, as for `--config`. Keywords override its keys.

    Returns
    -------
    Dataset
        Its `notes` say what was assumed, and `to_frame()` gives each step as read.

    Raises
    ------
    InputError
        The data or an option must change.
    SourceUnavailableError
        A remote source did not answer.

    Examples
    --------
    >>> times = pd.date_range("2024-01-01", periods=4, freq="30min")
    >>> dataset = read(pd.Series([1000, 3000, 4000, 6000], times), unit="kW", capacity=10)
    >>> dataset.sites[0].power
    array([2., 5.])
    """
    stated = Config.load(config).stated(Portfolio) | SiteSpec.checked(options).stated()
    checked = Portfolio.checked(stated if source is None else stated | {"data": ()})
    return ingest(checked, ReadContext(Clock().now), source)


@document_options(CompareOptions, CompareKeywords)
def compare(
    data: Source | Dataset | None = None,
    *,
    config: File | None = None,
    out: Folder | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: Unpack[CompareKeywords],
) -> Comparison:
    """Backtest the models on the same steps.

    Parameters
    ----------
    data
        What `read` takes or returns.
    config
        A configuration, as for `--config`. Keywords override its keys, and `out` its `out`.
    out
        A folder for the report and the tables. With it, an interrupted call resumes.
    executor
        Replaces the local worker processes. Dask's is `client.get_executor()`.
    progress
        Called with a stage's title, its pieces done, and its total.

    Returns
    -------
    Comparison
        With `scores`, `details`, `grid` and `forecasts()` as DataFrames.

    Examples
    --------
    >>> from mqrlr import simulate_farm
    >>> result = compare(simulate_farm(), capacity=50, protocol="quick", models="persistence")
    >>> result.scores[["model", "horizon", "n"]].values.tolist()
    [['persistence', 1, 120], ['persistence', 4, 120]]
    """
    source, checked, folder = _call(CompareOptions, data, config, out, options, executor)
    return CompareJob(checked, folder, source).run(Steps(executor, progress))


@document_options(ForecastOptions, ForecastKeywords)
def forecast(
    data: Source | Dataset | None = None,
    *,
    config: File | None = None,
    out: Folder | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: Unpack[ForecastKeywords],
) -> Forecast:
    """Quantiles and scenario paths from the end of `data`, or from `at`.

    Parameters
    ----------
    data
        What `read` takes or returns.
    out
        A feed's folder. The run is published there, and its stored models are used.
    config, executor, progress
        As for `compare`.

    Returns
    -------
    Forecast
        Check its `status` before acting on it.

    Examples
    --------
    >>> from mqrlr import simulate_farm
    >>> run = forecast(simulate_farm(), capacity=50, model="mqr-b1", horizon=6, scenarios=100)
    >>> run.status, run.site().paths.shape
    ('ok', (100, 6))
    """
    source, checked, feed = _call(ForecastOptions, data, config, out, options, executor)
    return ForecastJob(checked, feed, source).run(Steps(executor, progress))


def replay(
    data: Source | Dataset | None,
    times: Iterable[str | datetime],
    *,
    config: File | None = None,
    trained: "Predictor | Folder | None" = None,
    executor: Executor | None = None,
    **options: Any,
) -> Iterator[Forecast]:
    """The runs that a feed would have made at past times, each from what was known then.

    Parameters
    ----------
    data
        What `read` takes or returns. It is read once.
    times
        The issue times, in order.
    trained
        A model to predict from, or its folder. Without one, models are trained as the feed would.
    config, executor
        As for `compare`.
    **options
        Others of `forecast`. Nothing is published.

    Yields
    ------
    Forecast
        With a `gate`, its `bid` is what the feed would have bid.

    Examples
    --------
    >>> from mqrlr import simulate_farm
    >>> power = simulate_farm()
    >>> runs = replay(power, power.index[-48::24], model="persistence", horizon=6)
    >>> [run.site().quantiles.shape for run in runs]
    [(6, 19), (6, 19)]
    """
    if unused := sorted(options.keys() & _OF_PUBLISHING):
        raise InputError(f"A replay has its own times, and publishes nothing. Remove {unused[0]}.")
    given = trained._trained if isinstance(trained, Predictor) else None
    options |= {"trained": None if given else trained} if trained else {}
    source, checked, _ = _call(
        ForecastOptions, data, config, None, options, executor, without=_OF_PUBLISHING
    )
    return ReplayJob(checked, None, source, given=given).runs(times, executor)


@dataclass(frozen=True, eq=False, repr=False)
class Predictor:
    """The trained models of one or more sites, from `train` or `load_model`."""

    _trained: TrainedFleet
    #: The sites that `train` left out, each with the reason.
    failures: Mapping[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        models = list(self.models.values())
        sites = [
            f"{x.site}: {x.capacity:.6g} MW, as of {x.grid.iso(x.trained_at)}, to "
            f"{x.grid.spell(x.horizon)} ahead{', with weather' if x.weather else ''}"
            for x in models[:FEW]
        ]
        return in_a_few_lines(
            f"Predictor: {models[0].model} for {spell_count(len(models), 'site')} in steps of "
            f"{models[0].grid.spell(1)}",
            sites,
            len(models),
            f"{spell_count(len(self.failures), 'failure')}. See .predict() and .save().",
        )

    @property
    def models(self) -> Mapping[str, TrainedModel]:
        """By site."""
        return self._trained.models

    @property
    def trained_at(self) -> pd.Timestamp:
        """The time as of which it was trained. It has seen no later reading."""
        return max(model.grid.time(model.trained_at) for model in self.models.values())

    def save(self, folder: Folder) -> None:
        """Write it as JSON and arrays, for `load_model` and `--trained`."""
        save_trained(self._trained, Path(folder))

    def predict(
        self,
        data: Source | Dataset | None = None,
        at: str | datetime | None = None,
        scenarios: int | None = None,
        seed: int | None = None,
        *,
        config: File | None = None,
        out: Folder | None = None,
        **options: Any,
    ) -> Forecast:
        """Forecast from the newest readings, without fitting anything.

        Parameters
        ----------
        data
            What `read` takes or returns. It is read as the training data was.
        at
            The issue time; by default the end of the data.
        scenarios, seed
            How many paths to draw, by default 1,000, and from which random numbers.
        config
            A configuration, as for `--config`. Keywords override its keys.
        out
            A feed's folder to publish the run in.
        **options
            Others of `forecast`, such as a shorter `horizon` or a newer `weather_file`.

        Raises
        ------
        InputError
            The model is for another site, step or capacity, or a shorter horizon.
        """
        named = {"at": at, "scenarios": scenarios, "seed": seed}
        options |= {name: x for name, x in named.items() if x is not None}
        source, checked, feed = _call(
            ForecastOptions, data, config, out, options, without=["trained"]
        )
        return ForecastJob(checked, feed, source, given=self._trained).run(Steps())


@document_options(TrainOptions, TrainKeywords)
def train(
    data: Source | Dataset | None = None,
    *,
    config: File | None = None,
    out: Folder | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: Unpack[TrainKeywords],
) -> Predictor:
    """Tune and fit a model for each site, as of the end of `data` or of `at`.

    Parameters
    ----------
    data
        What `read` takes or returns.
    out
        A folder to save it in.
    config, executor, progress
        As for `compare`.

    Returns
    -------
    Predictor
        With `predict` and `save`.

    Examples
    --------
    >>> from mqrlr import simulate_farm
    >>> power = simulate_farm()
    >>> trained = train(power[:-24], capacity=50, model="mqr-b1", horizon=6)
    >>> trained.predict(power, scenarios=100).summary.shape
    (6, 6)
    """
    source, checked, folder = _call(TrainOptions, data, config, out, options, executor)
    return Predictor(*TrainJob(checked, folder, source).run(Steps(executor, progress)))


def load_model(folder: Folder) -> Predictor:
    """Open what `mqrlr train` or `Predictor.save` wrote. Nothing in it is run as code.

    Parameters
    ----------
    folder
        The one that holds model.json; or a feed, for the models that are in force there.

    Raises
    ------
    InputError
        A file is missing or damaged, or a newer release wrote it. The message names it.

    Examples
    --------
    >>> from mqrlr import simulate_farm
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     train(simulate_farm(), capacity=50, model="climatology").save(folder)
    ...     load_model(folder).predict(simulate_farm()).status
    'ok'
    """
    return Predictor(load_given(Path(folder)))


def settle_month(
    data: Source | Dataset | None = None,
    *,
    config: File | None = None,
    out: Folder | None = None,
    month: str,
    close: bool = False,
    **options: Unpack[ForecastKeywords],
) -> Statement:
    """Settle a month of a feed again, from its book and the newest meters, prices and trades.

    Parameters
    ----------
    data
        What `read` takes or returns.
    config
        The feed's configuration, as for `--config`. Keywords override its keys.
    out
        The feed's folder. The statement is written in its `statements/`.
    month
        As "2025-04".
    close
        Fix the statement as it is. Later changes then go to its corrections.
    **options
        Those of the feed's `forecast`. They say how to read; no term of a past day changes.

    Returns
    -------
    Statement
        With `sites`, `bills`, `corrections` and `unsettled` as DataFrames.

    Examples
    --------
    >>> from mqrlr import simulate_farm
    >>> from tempfile import TemporaryDirectory
    >>> power, day = simulate_farm(), simulate_farm().index[-72].floor("D")
    >>> terms = dict(day_ahead="UTC", gate="11:00", short_cost=45, long_cost=15)
    >>> with TemporaryDirectory() as feed:
    ...     _ = forecast(power, model="climatology", at=day, out=feed, **terms)
    ...     settle_month(power, out=feed, month=f"{day:%Y-%m}", **terms).sites["periods"].tolist()
    [24]
    """
    source, checked, feed = _call(ForecastOptions, data, config, out, options, without=[_DASK])
    if feed is None:
        raise InputError("Name the feed: give `out`, or a `config` that has it.")
    return month_end.settle_month(checked, feed, month, Clock().now, close=close, source=source)


def _call(
    kind: type[Kind],
    data: Source | Dataset | None,
    config: File | None,
    out: Folder | None,
    keywords: Mapping[str, Any],
    executor: Executor | None = None,
    without: Iterable[str] = (),
) -> tuple[Source | Dataset | None, Kind, Path | None]:
    """Its source, options and folder. `without` are keys of the configuration that do not apply."""
    file, unused = Config.load(config), {*without, *([_DASK] if executor else [])}
    file = file.for_training() if kind is TrainOptions else file
    if isinstance(data, Dataset):
        unused |= Portfolio.settings().keys()
    elif data is not None:
        unused.add("data")
    stated = {key: x for key, x in file.stated(kind).items() if key not in unused} | dict(keywords)
    if _DASK in stated:
        raise InputError("In Python, pass executor=distributed.Client(address).get_executor().")
    if isinstance(data, str | os.PathLike | list | tuple):
        # A location goes among the options, so that the manifest and the report can repeat it.
        data, stated["data"] = None, data
    out = out or file.settings.get("out")
    return data, kind.checked(stated), Path(out) if out else None
