"""The API on a feed of 1,000 simulated sites, idle and while runs are being published.

    python benchmarks/web.py

The server, the publishing and the clients share the machine. Requests are sent on a timetable, and
timed from when they were due, so that a stall counts in full.
"""

import json
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from itertools import count
from threading import Event

import numpy as np
import pandas as pd
from measuring import MQRLR, fresh, show, watch

import mqrlr

SITES, RATE, SECONDS, CLIENTS = 1000, 200, 40, 20


def ask(connection: HTTPConnection, number: int) -> str | None:
    """The run that answered; None for anything but a whole summary."""
    connection.request("GET", f"/v1/runs/latest/summary?site={number % SITES}")
    answer = connection.getresponse()
    body = answer.read()
    return (
        answer.getheader("X-Run") if answer.status == 200 and len(json.loads(body)) == 24 else None
    )


def load(port: int, rate: int, seconds: int) -> list[object]:
    def client(first: int) -> list[tuple[float, str | None]]:
        connection, results = HTTPConnection("127.0.0.1", port), []
        for number in range(first, rate * seconds, CLIENTS):
            time.sleep(max((due := start + number / rate) - time.perf_counter(), 0))
            run = ask(connection, number)
            results.append((time.perf_counter() - due, run))
        return results

    start = time.perf_counter()
    with ThreadPoolExecutor(CLIENTS) as pool:
        taken, runs = zip(
            *(x for own in pool.map(client, range(CLIENTS)) for x in own), strict=True
        )
    achieved, milliseconds = len(runs) / (time.perf_counter() - start), 1000 * np.array(taken)
    timing = (f"{x:.1f}" for x in np.quantile(milliseconds, [0.5, 0.99]))
    return [f"{achieved:.0f}", len(runs), runs.count(None), len({*runs} - {None}), *timing]


def main() -> None:
    folder, farms = fresh("web"), {x: mqrlr.simulate_farm(300, x) for x in range(SITES)}
    pd.concat(farms, names=["site"]).rename("MW").to_frame().to_parquet(folder / "farms.parquet")
    command = [
        *MQRLR,
        "forecast",
        folder / "farms.parquet",
        "--site-column",
        "site",
        "--window",
        48,
    ]
    command += ["--model", "climatology", "--scenarios", 20, "--workers", 1, "--no-prefect"]
    times, done = (farms[0].index[hour].isoformat() for hour in count(200)), Event()

    def publish() -> None:
        watch([*command, "--at", next(times), "--out", folder / "feed"])

    def keep_publishing() -> None:
        while not done.is_set():
            publish()

    publish()
    serving = [*MQRLR, "web", str(folder / "feed"), "--port", "0"]
    with subprocess.Popen(serving, stdout=subprocess.PIPE, text=True) as server:
        try:
            port = int(server.stdout.readline().rstrip("/\n").rpartition(":")[2])
            ask(HTTPConnection("127.0.0.1", port), 0)
            rows = [["idle", *load(port, 20, 5)]]
            with ThreadPoolExecutor(1) as pool:
                publishing = pool.submit(keep_publishing)
                try:
                    rows.append(["publishing", *load(port, RATE, SECONDS)])
                finally:
                    done.set()
                publishing.result()
        finally:
            server.terminate()
    header = ["Feed", "A second", "Requests", "Errors", "Runs seen", "Median ms", "99th percentile"]
    show("The newest summary of one site", header, rows)


if __name__ == "__main__":
    main()
