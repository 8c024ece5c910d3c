"""Where a command's pieces of work run: locally, or on the cluster that --dask-address names."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from typing import Any

from mqrlr.core.errors import InputError
from mqrlr.core.text.redaction import redact
from mqrlr.execution.steps import Steps
from mqrlr.jobs import Job, Result

from .console import progress

_CONNECT_SECONDS = 15


def run_job(job: Job[Any, Result], kind: type[Steps]) -> Result:
    with _dask_executor(job.options.dask_address) as executor, progress() as report:
        return job.run(kind(executor, report))


@contextmanager
def _dask_executor(address: str | None) -> Iterator[Executor | None]:
    """Pieces go to Dask as plain calls, so workers need neither our disk nor the Prefect API."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--dask-address needs an extra: pip install 'mqrlr[dask]'.") from None

    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # We say what is wrong, in a line.
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {redact(address)}. Check --dask-address."
        ) from None
    try:
        yield client.get_executor(pure=False)  # type: ignore[no-untyped-call]
    finally:
        with suppress(OSError):
            client.close(timeout=5)  # type: ignore[no-untyped-call]
