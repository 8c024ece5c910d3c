"""A real scheduler and two workers on loopback, each in a folder of its own."""

import sys
from contextlib import ExitStack

import pandas as pd
from distributed import Client
from farms import SMALL_FLAGS, farm
from processes import MQRLR, free_port, run, running, wait_for


def test_dask_gives_the_local_numbers_though_a_worker_dies(tmp_path):
    pd.concat([farm(900, 0, "a"), farm(900, 1, "b")], axis=1).to_csv(tmp_path / "farms.csv")
    data = ["farms.csv", "--column", "a", "--column", "b", "--capacity", "50", *SMALL_FLAGS]
    study = [*MQRLR, "compare", *data, "--models", "mqr-lr,persistence", "--scenarios", "200"]
    study += ["--test-hours", "130", "--validation-hours", "250"]
    port = free_port()
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    with ExitStack() as stack:
        stack.enter_context(
            running([*dask, "scheduler", "--port", str(port), *loopback], tmp_path, "s.txt")
        )
        workers = []
        for name in ("one", "two"):
            (tmp_path / name).mkdir()
            command = [
                *dask,
                "worker",
                address,
                "--name",
                name,
                "--nthreads",
                "1",
                "--no-nanny",
                *loopback,
            ]
            workers.append(stack.enter_context(running(command, tmp_path / name)))
        client = stack.enter_context(Client(address, timeout=120))
        client.wait_for_workers(2, timeout=120)

        process = stack.enter_context(
            running([*study, "--dask-address", address, "--out", "dask"], tmp_path)
        )
        wait_for(lambda: "Tuning" in (tmp_path / "log.txt").read_text() or process.poll())
        wait_for(lambda: all(client.processing().values()), 60)
        workers[0].kill()
        assert process.wait(400) == 0, (tmp_path / "log.txt").read_text()

    assert run([*study, "--no-prefect", "--out", "local"], tmp_path).returncode == 0
    remote, local = (pd.read_parquet(tmp_path / x / "forecasts.parquet") for x in ("dask", "local"))
    pd.testing.assert_frame_equal(remote, local, check_exact=True)
