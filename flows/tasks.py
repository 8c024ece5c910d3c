"""What all flows share: steps as tasks, and artifacts."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from prefect import allow_failure, flow, get_run_logger, task
from prefect.artifacts import (
    create_link_artifact,
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.futures import wait
from prefect.states import Completed

from mqrlr.core.errors import MqrlrError
from mqrlr.data.dataset import Dataset
from mqrlr.execution.steps import Steps
from mqrlr.reports.text_table import TextTable

from .server import note_last_task

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_RETRY_SECONDS = [2.0, 10.0]
_MOST_SITES, _MOST_FACTS = 200, 2000
_SECONDS_BETWEEN_BARS = 2


def local_flow(name: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """A flow whose arguments stay in this process: they can be large, and hold credentials."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(function)
        def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            results = []

            @flow(name=name, description=function.__doc__, persist_result=False)
            def closed() -> None:
                results.append(function(*args, **kwargs))

            closed()
            return results[0]

        return run

    return decorate


@dataclass
class Tasks(Steps):
    """A job's steps as tasks. Prefect caches nothing: finished pieces lie beside the results."""

    #: By name, how each task has ended, the last one last.
    _ended: dict[str, State[Any]] = field(default_factory=dict)

    def step(
        self,
        name: str,
        work: Callable[[], Result],
        *,
        after: Sequence[str] | None = None,
        does_io: bool = False,
    ) -> Result:
        results, errors = [], []

        def closed() -> State[Any]:
            token = _WORK.set(tally := _Work())
            try:
                results.append(work())
            except Exception as error:
                errors.append(error)
                raise
            finally:
                _WORK.reset(token)
            if isinstance(results[0], Dataset):
                _publish_input(results[0])
            return tally.state()

        run = _task(name, closed, len(_RETRY_SECONDS) if does_io else 0)
        state = run(return_state=True, wait_for=self._upstream(after))
        self._ended[name] = state
        note_last_task(state.state_details.task_run_id)
        if not results:
            raise errors[-1] if errors else MqrlrError(f"The task {name} ended as {state.name}.")
        return results[0]

    @contextmanager
    def side_by_side(self, names: Sequence[str]) -> Iterator[Callable[[int], None]]:
        ends: list[Future[None]] = [Future() for _ in names]

        def waiting(end: Future[None]) -> Callable[[], None]:
            return lambda: end.result()

        tasks = [_task(name, waiting(end)).submit() for name, end in zip(names, ends, strict=True)]
        try:
            yield lambda index: ends[index].set_result(None) if names else None
        finally:
            for end in (x for x in ends if not x.done()):
                end.set_exception(MqrlrError("The run was stopped before this shard ended."))
            wait(tasks)

    def advance(self, title: str, done: int, total: int, reused: int) -> None:
        if total and (work := _WORK.get(None)):
            work.advance(title, done, total, reused)

    def _upstream(self, names: Sequence[str] | None) -> list[Any]:
        """A model that has failed holds nothing up."""
        names = list(self._ended)[-1:] if names is None else names
        return [allow_failure(self._ended[name]) for name in names]


@dataclass
class _Work:
    """The pieces of one task."""

    #: By stage: all of them, and those that an earlier run had finished.
    stages: dict[str, tuple[int, int]] = field(default_factory=dict)
    bars: dict[str, Any] = field(default_factory=dict)
    shown_at: float = field(default_factory=time.monotonic)

    def advance(self, title: str, done: int, total: int, reused: int) -> None:
        """Only a stage that takes a while gets a bar."""
        self.stages[title] = total, reused
        is_due = time.monotonic() > self.shown_at + _SECONDS_BETWEEN_BARS
        if title in self.bars and (is_due or done == total):
            update_progress_artifact(self.bars[title], 100 * done / total, description=title)
        elif is_due:
            self.bars[title] = create_progress_artifact(100 * done / total, description=title)
        else:
            return
        self.shown_at = time.monotonic()

    def state(self) -> State[Any]:
        total, reused = map(sum, zip((0, 0), *self.stages.values(), strict=True))
        if not reused:
            return Completed()
        message = f"{reused} of its {total} pieces were reused from an earlier run."
        get_run_logger().info(message)
        return Completed(name="Cached" if reused == total else "Resumed", message=message)


_WORK: ContextVar[_Work] = ContextVar("work")


def _task(name: str, work: Callable[[], Any], retries: int = 0) -> Any:
    return task(
        name=name,
        task_run_name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=retries,
        retry_delay_seconds=_RETRY_SECONDS,
        retry_condition_fn=_may_pass,
    )(work)


def _publish_input(dataset: Dataset) -> None:
    """How the data was read, and what is wrong with it."""
    some = replace(dataset, sites=dataset.sites[:_MOST_SITES])
    facts = [*some.facts(), *(("Note", note) for note in dataset.notes)]
    table = TextTable("The data", ["Item", "As read"], facts[:_MOST_FACTS], 2)
    publish_tables("mqrlr-input", [table])


def publish_link(key: str, file: Path, title: str) -> None:
    if file.exists():
        create_link_artifact(file.resolve().as_uri(), title, key=key, description=title)


def publish_tables(key: str, tables: list[TextTable], introduction: str = "") -> None:
    """`introduction` is Markdown."""
    parts = [introduction, *(table.to_markdown() for table in tables)]
    create_markdown_artifact("\n\n".join(filter(None, parts)), key=key)


def _may_pass(task: Any, task_run: Any, state: State[Any]) -> bool:
    """The reader has tried a remote source three times already."""
    return isinstance(state.data, OSError) and not isinstance(state.data, MqrlrError)
