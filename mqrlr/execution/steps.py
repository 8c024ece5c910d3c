"""How a job's named steps are run, and who hears of them. The flows make tasks of them."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

Result = TypeVar("Result")
#: Called with a stage's title, its finished pieces, and all of its pieces.
Progress: TypeAlias = Callable[[str, int, int], None]


@dataclass
class Steps:
    """Here they are plain calls."""

    #: Where pieces of work go, in place of local processes.
    executor: Executor | None = None
    progress: Progress | None = None

    def step(
        self,
        name: str,
        work: Callable[[], Result],
        *,
        after: Sequence[str] | None = None,
        does_io: bool = False,
    ) -> Result:
        """By default it comes `after` the step that ended last."""
        return work()

    @contextmanager
    def side_by_side(self, names: Sequence[str]) -> Iterator[Callable[[int], None]]:
        """Steps that workers do meanwhile. It gives a function to call as each one ends."""
        yield lambda _: None

    def advance(self, title: str, done: int, total: int, reused: int) -> None:
        """A stage of the present step has so many pieces `done`, some by an earlier run."""
