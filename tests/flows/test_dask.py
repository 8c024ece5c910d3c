"""A real scheduler and two workers on loopback, each in a folder of its own."""

import os
import shutil
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from farms import SMALL, SMALL_FLAGS, farm
from processes import MQRLR, free_port, run, running, wait_for

import mqrlr
from mqrlr.execution import remote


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


def test_a_cluster_that_is_empty_runs_other_code_or_dies_is_named(tmp_path, monkeypatch):
    other = shutil.copytree(Path(mqrlr.__file__).parent, tmp_path / "other/mqrlr")
    with (other / "models/baselines.py").open("a") as source:
        source.write("# Another release.\n")
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    address = f"tcp://127.0.0.1:{port}"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    monkeypatch.setattr(remote, "PATIENCE_SECONDS", 3)

    with (
        running([*dask, "scheduler", "--port", str(port), *loopback], tmp_path) as scheduler,
        Client(address, timeout=20) as client,
    ):

        def assert_refused(message):
            options = SMALL | {"models": "persistence", "protocol": "quick", "out": tmp_path / "r"}
            with pytest.raises(mqrlr.MqrlrError, match=message):
                mqrlr.compare(farm(), executor=client.get_executor(), **options)

        assert_refused("no worker")
        with running([*dask, "worker", address, "--no-nanny", *loopback], other.parent):
            client.wait_for_workers(1, timeout=120)
            assert_refused("other code")
        assert not list(tmp_path.glob("r/.pieces/*"))
        scheduler.kill()
        assert_refused("stopped answering")


def test_a_fleet_has_the_same_run_in_shards_wherever_they_run(tmp_path, monkeypatch):
    """The workers stand in another folder than the one that the paths start from."""
    rng, regions = np.random.default_rng(0), [farm(400, seed) for seed in range(2)]
    wide = pd.DataFrame({f"s{x}": 0.8 * regions[x % 2] + rng.random(400) for x in range(210)})
    wide.melt(ignore_index=False, var_name="site", value_name="mw").to_parquet(tmp_path / "p.pq")
    options = SMALL | {"site_column": "site", "capacity": 50, "model": "persistence", "horizon": 3}
    options |= {"scenarios": 200, "train_every": "1d"}

    def names(out, **more):
        runs = [mqrlr.forecast("p.pq", at=x, out=out, **options, **more) for x in wide.index[-2:]]
        assert not list(Path(out).glob(".mqrlr-shelf-*"))
        return [run.folder.name for run in runs]

    place = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with Client(n_workers=2, **place) as client:
        monkeypatch.chdir(tmp_path)
        local, executor = names("local", workers=1), client.get_executor(pure=False)
        alive, killed = client.run(os.getpid), []

        def kill_one(title, done, _):
            if (title, done) == ("Forecasting", 1) and not killed:
                killed.append(os.kill(min(alive.values()), signal.SIGKILL))

        assert names("shared", executor=executor, progress=kill_one) == local
        assert killed
        assert remote.workers_see(executor, [Path("p.pq"), (tmp_path / "p.pq").as_uri()])
        wide.to_parquet("memory://only-here.parquet")
        assert not remote.workers_see(executor, ["memory://only-here.parquet"])
        client.wait_for_workers(2, timeout=120)
        client.run(lambda: setattr(remote, "_stamps", lambda _: []))
        assert not remote.workers_see(executor, [Path("p.pq")])
        assert names("apart", executor=executor, workers=1) == local
