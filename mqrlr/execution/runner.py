"""Runs pieces in this process, in local worker processes, or on any executor such as Dask's."""

import os
import signal
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, Executor, Future, as_completed
from contextlib import ExitStack, contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass
from functools import cached_property
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any, Self

from mqrlr.core.numerics.threads import serial_blas
from mqrlr.execution.pieces import Piece, PieceStore, Result
from mqrlr.execution.remote import finish_remotely, workers_see
from mqrlr.execution.shelf import Parcel, Shelf, shelf_in
from mqrlr.execution.steps import Steps

_FEW_PIECES = 20
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
#: loky takes a worker that grows by 300 MB for a leak, and warns. Compiling or reading does that.
_NO_LEAK_CHECK = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}


class Runner:
    """A context manager. Leaving it, for whatever reason, ends the workers that it started.

    `out` is the job's folder. A job that `resumes` keeps its finished pieces there.
    """

    def __init__(
        self,
        workers: int | None = None,
        steps: Steps | None = None,
        out: Path | None = None,
        *,
        resumes: bool = False,
    ) -> None:
        self.steps, self._workers, self._out = steps or Steps(), workers, out
        self._store = PieceStore(out / ".pieces") if resumes and out else None
        self._pool: Any = None
        self._resources, self._lock = ExitStack(), threading.Lock()
        self._is_closed, self._shares_disk = False, True
        #: By stage: the threads in it, since when, and their finished pieces and all of them.
        self._threads, self._since = Counter[str](), dict[str, float]()
        self._done, self._total = Counter[str](), Counter[str]()
        #: Seconds spent in each stage.
        self.timings: dict[str, float] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._is_closed = True
        with self._resources:
            if self._pool is not None:
                self._pool.shutdown(kill_workers=True)

    def run(
        self, title: str, pieces: Sequence[Piece[Result]], *, brief: bool = False
    ) -> list[Result]:
        """Every piece's result, in order. Pieces start in order too, so put long ones first.

        A few `brief` pieces take less time than local workers need to start.
        """
        stored = [self._store.load(piece) for piece in pieces] if self._store else []
        results = {index: result for index, result in enumerate(stored) if result is not None}
        waiting = {index: piece for index, piece in enumerate(pieces) if index not in results}
        with self._stage(title, len(pieces), len(results)) as advance:
            for index, result in self._finish(waiting, brief, self.steps.executor):
                results[index] = result
                if self._store:
                    self._store.save(pieces[index], result)
                advance()
        return [results[index] for index in range(len(pieces))]

    def run_shards(
        self,
        title: str,
        shards: Sequence[Piece[Result]],
        *,
        brief: bool = False,
        reads: Sequence[Path | str] = (),
        names: Sequence[str] = (),
    ) -> list[Result]:
        """The same for pieces with many sites, whose arrays go through a shelf where they can.

        Those that `reads` files run on this machine unless every worker sees them. With `names`,
        each is a step.
        """
        executor, shelf = self.steps.executor, None if brief else self._shelf
        if executor and (shelf or reads):
            wanted = [*reads, *([shelf.marker] if shelf else [])]
            self._shares_disk = self._shares_disk and workers_see(executor, wanted)
            executor = executor if self._shares_disk or not reads else None
        shelf = shelf if self._shares_disk or executor is None else None
        pieces: dict[int, Piece[Any]] = {
            index: _Shelved(shelf, shelf.pack(x)) if shelf else x for index, x in enumerate(shards)
        }
        results = {}
        with self._stage(title, len(pieces)) as advance, self.steps.side_by_side(names) as end:
            for index, result in self._finish(pieces, brief, executor):
                results[index] = shelf.unpack(result) if shelf else result
                end(index)
                advance()
        return [results[index] for index in range(len(shards))]

    def side_by_side(self, chains: Iterable[Callable[[], None]]) -> None:
        """Each feeds the same workers from its own thread, so that no stage leaves one idle."""
        if self.steps.executor is None and self._local_workers <= 1:
            for chain in chains:
                chain()
            return
        if self.steps.executor is None:
            self._submit({0: _Nothing()})  # Only this thread can shield them as they start.
        for ended in as_completed(list(map(_on_a_thread, chains))):
            ended.result()

    @cached_property
    def _shelf(self) -> Shelf | None:
        with suppress(OSError):
            return self._resources.enter_context(shelf_in(self._out))
        return None

    @cached_property
    def _local_workers(self) -> int:
        import joblib

        return self._workers or int(joblib.cpu_count())

    @contextmanager
    def _stage(self, title: str, total: int, reused: int = 0) -> Iterator[Callable[[], None]]:
        """Threads that are in the same stage are counted and timed together."""
        done = 0

        def advance(count: int = 1) -> None:
            nonlocal done
            if self._is_closed:
                raise CancelledError
            with self._lock:
                done, self._done[title] = done + count, self._done[title] + count
                if self.steps.progress and total:
                    self.steps.progress(title, self._done[title], self._total[title])
            self.steps.advance(title, done, total, reused)

        with self._lock:
            if not self._threads[title]:
                self._since[title], self._done[title], self._total[title] = (
                    time.perf_counter(),
                    0,
                    0,
                )
            self._threads[title] += 1
            self._total[title] += total
        try:
            advance(reused)
            yield advance
        finally:
            with self._lock:
                self._threads[title] -= 1
                if not self._threads[title]:
                    seconds = time.perf_counter() - self._since[title]
                    self.timings[title] = self.timings.get(title, 0.0) + seconds

    def _finish(
        self, pieces: dict[int, Piece[Result]], brief: bool, executor: Executor | None
    ) -> Iterator[tuple[int, Result]]:
        if executor is not None:
            yield from finish_remotely(executor, pieces)
        elif not pieces or (brief and len(pieces) <= (1 if self._pool else _FEW_PIECES)):
            yield from ((index, _run_with_serial_blas(x)) for index, x in pieces.items())
        elif self._pool is None and min(self._local_workers, len(pieces)) <= 1:
            import joblib

            for index, piece in pieces.items():
                # A lone piece may spread its own independent parts over the idle cores.
                with joblib.parallel_config("threading", n_jobs=self._local_workers):
                    result = _run_with_serial_blas(piece)
                yield index, result
        else:
            for future in as_completed(futures := self._submit(pieces)):
                yield futures.pop(future), future.result()

    def _submit(self, pieces: Mapping[int, Piece[Any]]) -> dict[Future[Any], int]:
        with _stops_deferred():
            self._pool = pool = self._pool or _local_pool(self._local_workers)
            return {pool.submit(_run_with_serial_blas, x): key for key, x in pieces.items()}


@dataclass(frozen=True, eq=False)
class _Shelved(Piece[Parcel]):
    shelf: Shelf
    piece: Parcel

    def run(self) -> Parcel:
        return self.shelf.pack(self.shelf.unpack(self.piece).run())


class _Nothing(Piece[None]):
    def run(self) -> None:
        return None


def _on_a_thread(work: Callable[[], None]) -> Future[None]:
    """Unlike a pool's, this thread does not keep an interrupted program from ending."""
    ended: Future[None] = Future()

    def run() -> None:
        try:
            work()
            ended.set_result(None)
        except BaseException as error:
            ended.set_exception(error)

    threading.Thread(target=copy_context().run, args=[run], daemon=True).start()
    return ended


def _local_pool(workers: int) -> Any:
    """Unlike multiprocessing's, loky's workers do not run the user's script again.

    joblib's pool would outlive the job, and its leak check cannot be turned off.
    """
    from loky import ProcessPoolExecutor
    from loky.backend.context import LokyContext

    return ProcessPoolExecutor(
        workers,
        context=LokyContext(),  # The default may belong to joblib's copy of loky.
        initializer=_serve_parent,
        initargs=(os.getpid(),),
        env=_ONE_THREAD | _NO_LEAK_CHECK,
    )


@contextmanager
def _stops_deferred() -> Iterator[None]:
    """Ctrl-C and SIGTERM wait for the block's end, so that neither leaves a worker half started."""
    with ExitStack() as afterwards, ExitStack() as restore:

        def defer(handler: Callable[..., object]) -> Callable[..., object]:
            return lambda *arrived: afterwards.callback(handler, *arrived)

        # A mask alone would not do: another thread takes the signal, and this one still handles it.
        if threading.current_thread() is threading.main_thread():
            for stop in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(stop)):
                    restore.callback(signal.signal, stop, handler)
                    signal.signal(stop, defer(handler))
        if os.name == "posix":
            resource_tracker.ensure_running()  # As it starts, it lifts the mask.
            # Workers inherit the mask, which shields them until they can ignore Ctrl-C.
            before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            restore.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _run_with_serial_blas(piece: Piece[Result]) -> Result:
    with serial_blas():
        return piece.run()


def _serve_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
