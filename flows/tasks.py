"""The pipelines' steps as Prefect tasks, and the ingest flow."""

from collections.abc import Callable
from typing import Any, cast

from prefect import flow, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State

from mqrlr.data.dataset import Dataset
from mqrlr.data.fleet import ingest
from mqrlr.data.options import SourceOptions
from mqrlr.pipelines import Arguments, Context, Result
from mqrlr.publish.text_table import TextTable

_RETRY_SECONDS = [2.0, 10.0]


class PrefectContext(Context):
    def step(self, name: str, function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        if name == "ingest":
            return cast(Any, lambda options, _: ingest_flow(SourceOptions.within(options)))  # type: ignore[no-any-return]
        return _as_task(name, function, does_io=name == "publish")


@flow(name="mqrlr-ingest", persist_result=False)
def ingest_flow(options: SourceOptions) -> Dataset:
    """Read the data, and publish how it was read and what is wrong with it."""
    dataset = _as_task("read", ingest, does_io=True)(options)
    facts = [*dataset.facts(), *(("Note", note) for note in dataset.notes)]
    publish_tables("mqrlr-input", [TextTable("The data", ["Item", "As read"], facts, 2)])
    return dataset


def publish_tables(key: str, tables: list[TextTable], introduction: str = "") -> None:
    """`introduction` is Markdown."""
    parts = [introduction, *(table.to_markdown() for table in tables)]
    create_markdown_artifact("\n\n".join(filter(None, parts)), key=key)


def _as_task(
    name: str, function: Callable[Arguments, Result], *, does_io: bool
) -> Callable[Arguments, Result]:
    """Nothing is cached here: finished pieces are kept by content, beside the results."""
    wrapped = task(
        name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(_RETRY_SECONDS) if does_io else 0,
        retry_delay_seconds=_RETRY_SECONDS,
        retry_condition_fn=_may_pass,
    )(function)
    return cast(Callable[Arguments, Result], wrapped)


def _may_pass(task: Any, task_run: Any, state: State[Any]) -> bool:
    return isinstance(state.data, OSError)
