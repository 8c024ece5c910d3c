"""The Dask cluster that --dask-address names."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from mqrlr.core.errors import InputError
from mqrlr.sources.files.fetch import redact

_CONNECT_SECONDS = 15


@contextmanager
def dask_executor(address: str | None) -> Iterator[Executor | None]:
    """Pieces go to Dask as plain calls, so workers need neither our disk nor the Prefect API."""
    if address is None:
        yield None
        return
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
