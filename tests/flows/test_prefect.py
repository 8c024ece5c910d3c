"""The flows against real Prefect servers on loopback."""

import os
import re
import shutil
import signal
import sqlite3
import sys
import threading
from contextlib import closing, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import pandas as pd
import psutil
import pytest
from farms import SMALL, SMALL_FLAGS, farm, fine_farm
from listeners import SECRET, webhook
from prefect.client.base import PrefectHttpxSyncClient
from processes import MQRLR, PREFECT, are_gone, free_port, run, running, wait_for

import mqrlr

DEPLOYMENTS = Path(__file__).parents[2] / "deployments"
FARM = ["farm.csv", "--capacity", "50", "--workers", "1", *SMALL_FLAGS]
CONFIG = 'data = "farm.csv"\nout = "feed"\nmodel = "mqr-b1"\nwindow = 240\nlags = 6\nworkers = 1\n'


@pytest.fixture
def folder(tmp_path):
    """With a farm whose last reading is of the last full hour."""
    power = farm(700)
    end = pd.Timestamp.now("UTC").floor("h") - pd.Timedelta("1h")
    power.set_axis(pd.date_range(end=end, periods=700, freq="h", name="time")).to_csv(
        tmp_path / "farm.csv"
    )
    return tmp_path


def post(url, **body):
    """Through Prefect's client, which retries the 503 of a server whose database is busy."""
    with PrefectHttpxSyncClient(trust_env=False, timeout=60) as client:
        return client.post(url, json=body)


def query(api, path, **body):
    return post(f"{api}/{path}/filter", **body).json()


def events_of(api, folder):
    """The payload of each kind of event that the feed in `folder` has emitted."""
    found = query(api, "events", filter={"event": {"prefix": ["mqrlr."]}})["events"]
    own = [x for x in found if str(folder) in x["resource"]["prefect.resource.id"]]
    return {x["event"]: x["payload"] for x in own}


def is_up(api):
    with suppress(httpx.TransportError):
        return httpx.get(f"{api}/ready", trust_env=False).is_success
    return False


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    port = free_port()
    command = [*PREFECT, "server", "start", "--host", "127.0.0.1", "--port", str(port), "--no-ui"]
    with running(command, tmp_path_factory.mktemp("server")):
        url = f"http://127.0.0.1:{port}/api"
        wait_for(lambda: is_up(url))
        yield url


def test_two_commands_at_once_share_an_empty_prefect_home_quietly(folder):
    quick = ["--protocol", "quick", "--models", "mqr-b1,persistence"]
    with (
        running([*MQRLR, "compare", *FARM, *quick, "--out", "results"], folder, "a.txt") as first,
        running([*MQRLR, "ar1-study", "--series", "4", "--out", "ar1"], folder, "b.txt") as second,
    ):
        assert (first.wait(400), second.wait(400)) == (0, 0)
    for log in ("a.txt", "b.txt"):
        assert not re.search("Traceback|Error|WARNING", (folder / log).read_text())
    assert len(pd.read_csv(folder / "ar1/slopes.csv")) == 4 * 19
    with closing(sqlite3.connect(folder / "prefect/prefect.db")) as database:
        artifacts = dict(database.execute("select key, data from artifact"))
        tasks = [name for (name,) in database.execute("select name from task_run")]
        states = set(database.execute("select state_type from flow_run"))
    keys = {"mqrlr-input", "mqrlr-comparison", "mqrlr-report", "mqrlr-ar1-study"}
    assert artifacts.keys() - {None} == keys
    assert "Persistence" in artifacts["mqrlr-comparison"]
    assert sum(name.startswith("publish") for name in tasks) == 2
    assert states == {("COMPLETED",)}


def test_serve_fires_a_scheduled_run_and_stops_its_server(folder):
    port = free_port()
    (folder / "feed.toml").write_text(f'{CONFIG}port = {port}\nforecast_cron = "* * * * * */15"\n')
    with running([*MQRLR, "serve", "feed.toml"], folder) as process:
        wait_for(lambda: "Issued" in (folder / "log.txt").read_text() or process.poll())
        assert f"Prefect UI: http://127.0.0.1:{port}" in (folder / "log.txt").read_text()
        assert len(query(f"http://127.0.0.1:{port}/api", "deployments")) == 3
        assert (
            "<html"
            in httpx.get(f"http://127.0.0.1:{port}/", trust_env=False, follow_redirects=True).text
        )
        children = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)
        process.wait(120)
        wait_for(lambda: are_gone(children), 60)
    assert mqrlr.read_feed(folder / "feed").manifest["hours_behind_clock"] <= 1


def test_serve_resumes_after_a_kill_in_a_run_and_ends_when_all_of_it_is_terminated(folder):
    config = f'{CONFIG}port = {free_port()}\nforecast_cron = "* * * * * */20"\n'
    (folder / "feed.toml").write_text(config)
    with running([*MQRLR, "serve", "feed.toml"], folder) as process:
        wait_for(lambda: (folder / "feed/.turns/forecast").exists() or process.poll())
        children = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        wait_for(lambda: are_gone(children), 60)
    with running([*MQRLR, "serve", "feed.toml"], folder) as process:
        wait_for(lambda: "Issued" in (folder / "log.txt").read_text() or process.poll())
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.terminate()
        assert process.wait(60) == 0
        wait_for(lambda: are_gone(family), 30)


@pytest.mark.parametrize(
    ("extra", "flow", "reason"),
    [
        ("horizn = 3", "flow", "unknown key 'horizn'"),
        ("horizon = [", "flow", "not valid TOML"),
        ("", "flow.with_options(timeout_seconds=0.05)", "timeout"),
    ],
)
def test_a_bad_configuration_and_a_time_out_emit_failed(folder, api, extra, flow, reason):
    (folder / "feed.toml").write_text(CONFIG + extra)
    code = f"from mqrlr_flows.forecast import scheduled_forecast as flow; {flow}('feed.toml')"
    assert run([sys.executable, "-c", code], folder, PREFECT_API_URL=api).returncode == 1
    assert reason in wait_for(lambda: events_of(api, folder).get("mqrlr.feed.failed"), 60)["reason"]


def test_thousands_of_sites_pass_through_the_flow_and_make_one_message(folder, api, hook):
    absent = "".join(f'[[sites]]\nname = "{x}"\ndata = "{"x" * 200}"\n' for x in range(2000))
    (folder / "feed.toml").write_text(f'{CONFIG}[[sites]]\nname = "real"\n{absent}')
    flags = ["--config", "feed.toml", "--notify", hook.address]
    done = run([*MQRLR, "forecast", *flags], folder, PREFECT_API_URL=api)
    assert done.returncode == 0, done.stderr[-2000:]
    assert len(mqrlr.read_feed(folder / "feed").manifest["failures"]) == 2000
    assert [x["title"] for x in hook.received] == ["feed: site-missing began (2,000)"]
    recorded = [query(api, path) for path in ("flow_runs", "task_runs", "logs", "artifacts")]
    assert SECRET not in str([recorded, events_of(api, folder), done.stdout, done.stderr])


@pytest.fixture
def hook():
    with webhook() as listening:
        yield listening


def test_serve_runs_once_a_step_and_tells_of_a_missed_gate(folder, api, hook):
    start = pd.Timestamp.now("UTC").floor("15min") - pd.Timedelta("12D")
    fine_farm(12, start=start.tz_localize(None)).to_csv(folder / "farm.csv")
    market = 'step = "15min"\nday_ahead = "Europe/Dublin"\ngate = "00:00"\n'
    (folder / "feed.toml").write_text(f'{CONFIG}{market}notify = "{hook.address}"\n')
    with running([*MQRLR, "serve", "feed.toml"], folder, PREFECT_API_URL=api) as process:

        def own():
            found = [x for x in query(api, "deployments") if str(folder) in str(x["parameters"])]
            return len(found) == 4 and {x["description"]: x["id"] for x in found}

        deployments = wait_for(own)
        assert "cron 2-59/15 * * * * (UTC)" in deployments
        post(f"{api}/deployments/{deployments['cron 0 0 * * * (Europe/Dublin)']}/create_flow_run")
        missed = wait_for(lambda: events_of(api, folder).get("mqrlr.feed.gate-missed"))
        wait_for(lambda: "gate-missed began" in str(hook.received))
        os.killpg(process.pid, signal.SIGINT)
        process.wait(120)
    for identity in deployments.values():
        httpx.delete(f"{api}/deployments/{identity}", trust_env=False)
    tomorrow = pd.Timestamp.now("Europe/Dublin").date() + pd.Timedelta("1D")
    assert missed["delivery_day"] == tomorrow.isoformat()
    assert str(hook.received).count(f"no bid for {tomorrow}") == 1


def test_prefect_deploy_and_a_process_worker_run_all_three_flows(folder, api):
    report = 'protocol = "quick"\nmodels = ["persistence"]\ncapacity = 77\n[[sites]]\nname = "A"\n'
    (folder / "feed.toml").write_text(CONFIG + report)
    shutil.copy(DEPLOYMENTS / "prefect.yaml", folder)
    settings = {"PREFECT_API_URL": api, "MQRLR_CONFIG": str(folder / "feed.toml")}
    for arguments in ("work-pool create mqrlr --type process", "--no-prompt deploy --all"):
        done = run([*PREFECT, *arguments.split()], folder, **settings)
        assert done.returncode == 0, done.stdout + done.stderr
    deployments = query(api, "deployments")
    assert [x["global_concurrency_limit"] for x in deployments] == [None] * 3
    urls = [f"{api}/deployments/{x['id']}" for x in deployments]
    for url in urls:  # A scheduled run that fell due now would take the turn of ours.
        post(f"{url}/pause_deployment")
    runs = [post(f"{url}/create_flow_run").json()["id"] for url in urls]
    run([*PREFECT, "worker", "start", "--pool", "mqrlr", "--run-once"], folder, **settings)
    states = [x["state_type"] for x in query(api, "flow_runs", flow_runs={"id": {"any_": runs}})]
    assert states == ["COMPLETED"] * 3
    assert mqrlr.read_feed(folder / "feed").site("A").capacity == 77
    assert list((folder / "feed/reports").glob("*/report.html"))


def test_a_degraded_and_miscalibrated_run_emits_events_and_leaks_no_credentials(folder, api):
    power = farm(400) / 5
    power.iloc[-30:] += 10 + pd.RangeIndex(30)
    power.to_csv(folder / "farm.csv")
    for at in power.index[-30:]:
        mqrlr.forecast(power, out=folder / "feed", at=at, model="climatology", horizon=1, **SMALL)

    refusals = [503] * 2

    class Flaky(SimpleHTTPRequestHandler):
        def do_GET(self):
            self.send_error(refusals.pop()) if refusals else super().do_GET()

    handler = partial(Flaky, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as files:
        threading.Thread(target=files.serve_forever, daemon=True).start()
        url = f"http://me:hunter2@127.0.0.1:{files.server_port}/farm.csv?key=hunter2"
        late = (power.index[-1] + pd.Timedelta("3h")).isoformat()
        flags = [*FARM[1:], "--model", "persistence", "--at", late, "--out", "feed"]
        done = run([*MQRLR, "forecast", url, *flags], folder, PREFECT_API_URL=api)
        files.shutdown()
    assert done.returncode == 0, done.stderr
    assert "local Prefect server" not in done.stderr

    emitted = wait_for(lambda: len(own := events_of(api, folder)) == 3 and own, 60)
    assert emitted["mqrlr.feed.degraded"]["data_age_hours"] == 2
    assert emitted["mqrlr.feed.degraded"]["notices"][0]["code"] == "data-late"
    by_code = {"event": {"prefix": ["mqrlr."]}, "related": {"id": ["mqrlr.notice.data-late"]}}
    assert query(api, "events", filter=by_code)["events"]
    assert emitted["mqrlr.feed.calibration-lost"]["scores"][0]["coverage"] < 50
    recorded = [query(api, path) for path in ("flow_runs", "task_runs", "logs", "artifacts")]
    assert "Calibrated" in str(recorded[-1])
    written = [x.read_bytes() for x in mqrlr.read_feed(folder / "feed").folder.iterdir()]
    assert "hunter2" not in str([recorded, written, done.stdout, done.stderr])


def test_ctrl_c_in_a_flow_stops_its_workers_and_its_server(folder):
    flags = ["--protocol", "paper", "--test-hours", "400", "--workers", "2", "--models", "mqr-lr"]
    with running([*MQRLR, "compare", *FARM, *flags, "--out", "results"], folder) as process:
        wait_for(lambda: "Tuning" in (folder / "log.txt").read_text() or process.poll())
        children = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
        wait_for(lambda: are_gone(children), 30)
    assert "Traceback" not in (folder / "log.txt").read_text()


def test_a_users_server_that_is_down_is_named(folder):
    url = f"http://127.0.0.1:{free_port()}/api"
    done = run([*MQRLR, "forecast", *FARM, "--out", "feed"], folder, PREFECT_API_URL=url)
    assert done.returncode == 2
    assert f"{url} does not answer" in done.stderr


def test_a_server_that_prefects_own_settings_name_spares_ours_its_database(folder, api):
    (folder / "prefect.toml").write_text(f'[api]\nurl = "{api}"\n')
    command = [*MQRLR, "forecast", *FARM, "--model", "persistence", "--out", "feed"]
    done = run(command, folder, PREFECT_HOME=str(folder / "own"))
    assert done.returncode == 0, done.stderr
    assert "local Prefect server" not in done.stderr
    assert not [*(folder / "own").glob("prefect.db*"), *(folder / "own").glob("*.lock")]


GRAPH = """
import sys
import mqrlr
from mqrlr_flows.cli import main

class Broken(mqrlr.Forecaster):
    def fit(self, history):
        raise ZeroDivisionError
    predict = state = restore = fit

mqrlr.register_model("broken", Broken)
main()
"""


def graph_of(api, flow, last):
    """Of the flow's newest run: by name, each task's state and the tasks that it came after."""
    newest = query(api, "flow_runs", flows={"name": {"any_": [flow]}}, sort="START_TIME_DESC")[0]

    def tasks():
        return query(api, "task_runs", flow_runs={"id": {"any_": [newest["id"]]}})

    wait_for(lambda: last in [x["name"] for x in tasks()] and all(x["end_time"] for x in tasks()))
    names = {x["id"]: x["name"] for x in tasks()}
    return {
        x["name"]: (x["state_name"], {names[y["id"]] for y in x["task_inputs"].get("wait_for", [])})
        for x in tasks()
    }


def test_a_comparison_has_a_task_for_each_model_which_fails_or_resumes_alone(folder, api):
    command = [sys.executable, "-c", GRAPH, "compare", *FARM, "--protocol", "quick", "--workers=2"]
    command += ["--models", "mqr-b1,mqr-b2,broken,persistence", "--out", "results"]
    models = {"mqr-b1", "mqr-b2", "broken", "persistence"}
    for state in ("Completed", "Cached"):
        done = run(command, folder, PREFECT_API_URL=api)
        assert done.returncode == 0, done.stderr
        assert graph_of(api, "mqrlr-compare", "publish") == {
            "ingest": ("Completed", set()),
            "prepare": ("Completed", {"ingest"}),
            "mqr-b2": (state, {"prepare"}),
            "mqr-b1": (state, {"mqr-b2"}),
            "persistence": (state, {"prepare"}),
            "broken": ("Failed", {"prepare"}),
            "evaluate": ("Completed", models),
            "publish": ("Completed", {"evaluate"}),
        }
    assert set(pd.read_csv(folder / "results/scores.csv")["model"]) == models - {"broken"}


def test_a_fleet_has_tasks_by_shard_and_a_link_to_its_bid(folder, api):
    pd.concat([farm(300, 0, f"s{x}") for x in range(80)], axis=1).melt(
        ignore_index=False, var_name="site", value_name="power_mw"
    ).to_parquet(folder / "fleet.parquet")
    command = [*MQRLR, "forecast", "fleet.parquet", "--site-column", "site", *SMALL_FLAGS]
    command += ["--model", "climatology", "--day-ahead", "UTC", "--gate", "23:30", "--workers=1"]
    done = run([*command, "--scenarios", "20", "--out", "feed"], folder, PREFECT_API_URL=api)
    assert done.returncode == 0, done.stderr
    graph = graph_of(api, "mqrlr-forecast", "publish")
    steps = ["ingest", "train", "predict", "bid", "publish"]
    assert graph.keys() == {*steps, "settle", "predict shard 1 of 2", "predict shard 2 of 2"}
    assert [graph[name][1] for name in steps[1:]] == [{name} for name in steps[:-1]]
    (link,) = query(api, "artifacts", artifacts={"key": {"any_": ["mqrlr-bid"]}})
    assert next(folder.glob("feed/bids/????-??-??.csv")).as_uri() in link["data"]


def test_a_delivery_at_the_gate_is_scored_through_the_flow(folder, api):
    power = farm(400)
    power.to_csv(folder / "own.csv")
    gates = power.index.floor("D") - pd.Timedelta("13h")
    rows = {"issue_time": gates, "valid_time": power.index, "power_mw": power.array}
    pd.DataFrame(rows).to_csv(folder / "acme.csv", index=False)
    command = [*MQRLR, "compare", "own.csv", *SMALL_FLAGS, "--models", "climatology", "--workers=1"]
    command += ["--day-ahead", "UTC", "--test-hours", "72", "--rival", "acme=acme.csv"]
    done = run([*command, "--out", "results"], folder, PREFECT_API_URL=api)
    assert done.stdout.startswith("Day ahead, acme has the lowest absolute error, on "), done.stderr
