"""Where a job's work runs when it starts from the command line or from a flow."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from mqrlr.data.sources import redact
from mqrlr.errors import InputError
from mqrlr.pipelines import Context

from .console import progress

_CONNECT_SECONDS = 15


@contextmanager
def job_context(
    out: Path, dask_address: str | None = None, kind: type[Context] = Context
) -> Iterator[Context]:
    with ExitStack() as stack:
        executor = stack.enter_context(_dask_executor(dask_address)) if dask_address else None
        yield kind(out, executor, stack.enter_context(progress()))


@contextmanager
def _dask_executor(address: str) -> Iterator[Executor]:
    """Pieces go to Dask as plain calls, so workers need neither our disk nor the Prefect API."""
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise InputError("--dask-address needs an extra: pip install 'mqrlr[dask]'.") from None

    options = {"timeout": _CONNECT_SECONDS}
    with DaskTaskRunner(address=address, client_kwargs=options) as runner:
        try:
            client = runner.client
        except (OSError, ValueError):
            raise InputError(
                f"No Dask scheduler answers at {redact(address)}. Check --dask-address."
            ) from None
        yield client.get_executor(pure=False)
