"""Each job from its options to its files, written once. A flow runs the same steps as tasks."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property, partial
from pathlib import Path
from typing import ClassVar, Generic, TypeVar

from mqrlr.comparison.comparison import Comparison, run_comparison
from mqrlr.comparison.plan import ComparisonPlan, plan_comparison
from mqrlr.core.clock import Clock
from mqrlr.core.errors import InputError
from mqrlr.core.forecast import Forecast
from mqrlr.core.notices import Code
from mqrlr.data.dataset import Dataset, ReadContext
from mqrlr.execution.runner import Runner
from mqrlr.execution.steps import Steps
from mqrlr.feed.disk import DiskFullError, free_reserve
from mqrlr.feed.given_model import with_given_settings
from mqrlr.feed.memory import FeedMemory
from mqrlr.feed.messages import Notifier
from mqrlr.feed.model_files import DamagedModelError, TrainedFleet, save_trained
from mqrlr.feed.model_store import load_given
from mqrlr.feed.plan import FeedPlan, plan_run
from mqrlr.feed.publish import bid_alone, publish_run, rehearse
from mqrlr.feed.reading import read_for_run
from mqrlr.feed.run import Draft, replay, run_at, stand_in_at
from mqrlr.feed.training import Tuned, prepare_tunings, train_fleet
from mqrlr.inputs.ingest import Source, ingest
from mqrlr.io.database import engine_for
from mqrlr.market.market_data import MarketData
from mqrlr.options import (
    CompareOptions,
    ForecastOptions,
    RunOptions,
    StudyOptions,
    TrainOptions,
)
from mqrlr.reports.run_page import run_page
from mqrlr.reports.text_table import TextTable
from mqrlr.storage.files import require_writable

Result = TypeVar("Result")
Kind = TypeVar("Kind", bound=RunOptions)


@dataclass(eq=False)
class Job(ABC, Generic[Kind, Result]):
    """What it has read and planned is kept, so a command can look ahead while Prefect starts."""

    options: Kind
    out: Path | None
    #: In place of what the options name.
    source: Source | Dataset | None = None
    clock: Clock = field(default_factory=Clock)

    resumes: ClassVar[bool] = False

    @cached_property
    def runner(self) -> Runner:
        return Runner(self.options.workers, None, self.out, resumes=self.resumes)

    @cached_property
    def dataset(self) -> Dataset:
        return ingest(self.options, ReadContext(self.clock.now), self.source, self.out, self.runner)

    @cached_property
    def market(self) -> MarketData:
        """A table that cannot be read is a notice, since it must stop no bid."""
        source, options = self.source, self.options
        reading = source.options if isinstance(source, Dataset) else options
        trades = options.trades if isinstance(options, ForecastOptions) else None
        return MarketData.read(
            options.trading.prices, reading.power, options.day_ahead, trades, goes_on=True
        )

    def look_ahead(self) -> object:
        """Do what is quick, and shows most mistakes."""
        return self.dataset

    def run(self, steps: Steps) -> Result:
        with self.runner:
            self.runner.steps = steps
            return self._run(steps)

    @abstractmethod
    def _run(self, steps: Steps) -> Result: ...

    def _ingest(self, steps: Steps) -> Dataset:
        """The folder is checked now, before any long work."""
        dataset = steps.step("ingest", lambda: self.dataset, does_io=True)
        if self.out is not None:
            require_writable(self.out)
        return dataset


class CompareJob(Job[CompareOptions, Comparison]):
    resumes = True

    @cached_property
    def plan(self) -> ComparisonPlan:
        return plan_comparison(self.dataset, self.clock.now, self.options)

    def look_ahead(self) -> object:
        return self.plan

    def _run(self, steps: Steps) -> Comparison:
        self._ingest(steps)
        comparison = run_comparison(steps.step("prepare", lambda: self.plan), self.runner)
        if self.out is not None:
            from mqrlr.reports.comparison.files import publish_comparison  # Loads plotly.

            steps.step("publish", partial(publish_comparison, comparison, self.out), does_io=True)
        return comparison


@dataclass(eq=False)
class ForecastJob(Job[ForecastOptions, Forecast]):
    #: In place of the model that `trained` names.
    given: TrainedFleet | None = None

    def __post_init__(self) -> None:
        self._reported: Exception | None = None
        self._is_complete = False
        if self.out is not None:
            free_reserve(self.out)
        with self.telling_of_failure():
            self._complete()
        if self.out is not None:
            Notifier(self.options, self.out).check_addresses()

    @contextmanager
    def telling_of_failure(self) -> Iterator[None]:
        """A stand-in for the bid, and what --notify could not send, become notes of the error."""
        try:
            yield
        except Exception as error:
            if self.out is not None and error is not self._reported:
                self._reported, notifier = error, Notifier(self.options, self.out)
                if not isinstance(error, DiskFullError) and self._stand_in(self.out):
                    error.add_note(
                        "The bid is carried over, or rests on the weather or the usual power."
                    )
                for notice in notifier.after_failure(error, self.clock.later()):
                    error.add_note(notice.text)
            raise

    def _stand_in(self, feed: Path) -> bool:
        """Whether a run that has failed before its gate leaves a bid all the same."""
        if not (self._is_complete and self.options.gate and self.options.at is None):
            return False
        with suppress(Exception):  # The first error is the one to tell.
            return self.memory.roster.is_running and bid_alone(
                stand_in_at(self.market, self.clock.now, self.options, self.memory),
                feed,
                self.clock,
            )
        return False

    def _complete(self) -> None:
        is_read = isinstance(self.source, Dataset)
        self.options = with_given_settings(self.options, self.given, is_read=is_read)
        self.options.require_bid()
        self._is_complete = True
        if self.options.publish_to:
            if self.out is None:
                raise InputError(
                    "publish_to needs `out`, where runs wait while the database is down."
                )
            engine_for(
                self.options.publish_to
            )  # A wrong address must show before any work is done.

    @cached_property
    def memory(self) -> FeedMemory:
        trained = self.options.trained
        given = load_given(Path(trained), self.runner) if trained else self.given
        return FeedMemory(self.out, given, is_replay=self.options.at is not None)

    @cached_property
    def dataset(self) -> Dataset:
        known = self.clock.now, self.memory, self.market
        return read_for_run(self.options, *known, self.source, self.runner)

    def _run(self, steps: Steps) -> Forecast:
        if self.options.notify and self.out is None and self.options.at is None:
            raise InputError("notify needs `out`, where the feed remembers what it has told.")
        at_work = Notifier(self.options, self.out).at_work(self.clock.now) if self.out else None
        with self.telling_of_failure(), at_work or nullcontext():
            run = self._publish(steps)
        if self.out is None or not self.options.notify:
            return run
        return run.with_notices(steps.step("notify", Notifier(self.options, self.out).send))

    def _draft(self, steps: Steps) -> Draft:
        dataset, market = self._ingest(steps), self.market
        if not self.memory.roster.is_running:
            for notice in (x for x in market.notices if x.code == Code.TRADES_FAILED):
                raise InputError(notice.text)
        return run_at(dataset, market, self.clock.now, self.options, self.memory, self.runner)

    def _publish(self, steps: Steps) -> Forecast:
        out = self.out
        try:
            draft = self._draft(steps)
        except DamagedModelError:  # To train it again, all of its site's data must be read.
            self.memory.trusts_models = False
            del self.dataset
            draft = self._draft(steps)
        if out is None:
            return draft.run
        return steps.step(
            "publish",
            partial(publish_run, draft, out, self.clock, partial(run_page, feed=out), self.runner),
            does_io=True,
        )


class ReplayJob(ForecastJob):
    def runs(
        self, times: Iterable[str | datetime], executor: Executor | None
    ) -> Iterator[Forecast]:
        """Mistakes in the times and the data are raised at once, and not by the first run."""
        instants = [ForecastOptions.checked({"at": time}).at for time in times]
        checked = [instant for instant in instants if instant and instant <= self.clock.now]
        if len(checked) < len(instants):
            raise InputError("A replay's times must all be in the past.")
        with self.runner:
            dataset = ingest(
                self.options, ReadContext(self.clock.now), self.source, None, self.runner
            )
            options, memory = self.options, self.memory
        market = MarketData.read(
            options.trading.prices, dataset.options.power, options.day_ahead, options.trades
        )

        def replayed() -> Iterator[Forecast]:
            with Runner(options.workers, Steps(executor)) as runner:
                drafts = replay(dataset, market, checked, options, memory, runner)
                yield from rehearse(drafts, self.clock)

        return replayed()


class TrainJob(Job[TrainOptions, tuple[TrainedFleet, dict[str, str]]]):
    """Gives the models, and the sites that are left out, each with the reason."""

    @cached_property
    def plan(self) -> FeedPlan:
        options = ForecastOptions.checked(self.options.stated())
        return plan_run(self.dataset, self.clock.now, options, FeedMemory(), self.market)

    def look_ahead(self) -> object:
        return self.plan

    def _run(self, steps: Steps) -> tuple[TrainedFleet, dict[str, str]]:
        self._ingest(steps)
        plan = steps.step("prepare", lambda: self.plan)
        trained, failures = steps.step("train", partial(train_fleet, plan, self.runner))
        if self.out is not None:
            steps.step("publish", partial(save_trained, trained, self.out), does_io=True)
        return trained, failures


class RetuneJob(Job[ForecastOptions, list[Tuned]]):
    """Prepares a feed's next tuning."""

    @cached_property
    def memory(self) -> FeedMemory:
        return FeedMemory(self.out)

    @cached_property
    def dataset(self) -> Dataset:
        return ingest(
            self.options, self.memory.context(self.clock.now), None, self.out, self.runner
        )

    def _run(self, steps: Steps) -> list[Tuned]:
        known = self._ingest(steps), self.clock.now, self.options, self.memory, self.market
        plan = steps.step("prepare", partial(plan_run, *known))
        return steps.step("tune", partial(prepare_tunings, plan, self.memory, self.runner))


def run_study(options: StudyOptions, out: Path, steps: Steps) -> TextTable:
    from mqrlr.comparison.ar1_study import run_ar1_study
    from mqrlr.reports.ar1_study import publish_study  # Loads plotly.

    require_writable(out)
    with Runner(options.workers, steps, out, resumes=True) as runner:
        slopes = steps.step("simulate and fit", partial(run_ar1_study, options, runner))
    return steps.step("publish", partial(publish_study, slopes, options, out), does_io=True)
