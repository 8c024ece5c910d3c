"""`mqrlr web` as its own process, asked over HTTP and seen in a real browser."""

import io
import shutil
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pandas as pd
import pytest
from farms import CAPACITY, SMALL, fine_farm
from processes import MQRLR, free_port, run, running, wait_for
from prometheus_client.parser import text_string_to_metric_families

import mqrlr

NAMES = ["north", "=<img src=x onerror=alert(1)>", "late"]
NOW = pd.Timestamp.now("UTC").floor("15min")
START = (NOW - pd.Timedelta("13D")).tz_localize(None)
FLEET = pd.concat([fine_farm(13, seed=x, start=START, name=NAMES[x]) for x in range(3)], axis=1)
FLEET.iloc[-6:, 2] = None
OPTIONS = SMALL | {"column": NAMES, "capacity": CAPACITY, "model": "persistence", "workers": 1}
OPTIONS |= {
    "step": "15min",
    "day_ahead": "Europe/Berlin",
    "scenarios": 30,
    "group": {"north": "=west"},
}


def publish(feed, hours_ago):
    return mqrlr.forecast(FLEET, at=NOW - pd.Timedelta(hours=hours_ago), out=feed, **OPTIONS)


@contextmanager
def served(feed, *flags, **environment):
    port = free_port()
    command = [*MQRLR, "web", feed, "--port", str(port), *flags]
    with (
        running(command, feed.parent, f"{port}.txt", **environment),
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as client,
    ):

        def is_up():
            with suppress(httpx.TransportError):
                return client.get("/healthz")

        wait_for(is_up, 60)
        yield client


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    feed = tmp_path_factory.mktemp("web") / "feed"
    return [publish(feed, hours) for hours in (26, 3, 0.5)]


@pytest.fixture(scope="module")
def client(runs):
    with served(runs[0].folder.parents[1]) as own:
        yield own


@pytest.fixture
def feed(runs, tmp_path):
    return shutil.copytree(runs[0].folder.parents[1], tmp_path / "feed")


def test_runs_are_paged_from_the_newest(client, runs):
    first = client.get("/v1/runs?limit=2")
    pages = first.json() + client.get(first.links["next"]["url"]).json()
    assert [row["run"] for row in pages] == [x.folder.name for x in runs[::-1]]
    assert client.get("/v1/runs/latest").json()["issue_time"] == runs[-1].manifest["issue_time"]


@pytest.mark.parametrize("format", ["json", "csv", "parquet"])
@pytest.mark.parametrize("table", ["quantiles", "summary", "day_ahead", "portfolio", "scenarios"])
def test_a_table_is_the_runs_own_in_every_format(client, runs, table, format):
    expected, query = getattr(runs[1], table), {"format": format}
    if "site" in expected:
        expected, query = expected[expected["site"] == NAMES[1]], query | {"site": NAMES[1]}
    answer = client.get(f"/v1/runs/{runs[1].folder.name}/{table}", params=query)
    got = getattr(pd, f"read_{format}")(io.BytesIO(answer.content))
    assert list(got) == list(expected)
    assert pd.to_datetime(got["valid_time"]).tolist() == expected["valid_time"].tolist()
    assert got.iloc[:, -1].to_numpy() == pytest.approx(expected.iloc[:, -1].to_numpy())
    assert set(got.get("site", [])) <= {"'" * (format == "csv") + NAMES[1]}


def test_scenarios_are_reduced_over_all_sites_at_once(client, runs):
    got = pd.DataFrame(client.get("/v1/runs/latest/scenarios?reduce=4&site=north").json())
    assert got["power_mw"].to_numpy() == pytest.approx(
        runs[-1].reduce(4).site("north").paths.ravel()
    )


def test_an_etag_holds_until_there_is_a_new_run(feed):
    with served(feed) as client:
        known = {"If-None-Match": client.get("/v1/runs/latest/summary").headers["ETag"]}
        assert client.get("/v1/runs/latest/summary", headers=known).status_code == 304
        publish(feed, 0)
        assert client.get("/v1/runs/latest/summary", headers=known).status_code == 200


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/v1/runs/..%2F..%2Ffeed/summary", 404),
        ("/v1/runs/%2E%2E", 404),
        ("/v1/runs/.staging", 404),
        ("/v1/runs/20250101T0000Z-absent", 404),
        ("/v1/runs/latest/summary?site=nowhere", 404),
        ("/v1/runs/latest/summary?format=xml", 422),
        ("/v1/runs/latest/scenarios?reduce=31", 400),
        ("/v1/runs/latest/portfolio_day_ahead?site=north", 400),
        ("/v1/runs/latest/groups?site=north", 400),
        ("/v1/runs/latest/summary?sites=north", 400),
        ("/v1/runs/latest/summary?site=north&site=late", 400),
        ("/v1/runs/latest/summary?reduce=3", 400),
        ("/v1/runs/latest?site=north", 400),
        ("/v1/runs/latest/groups?group=east", 404),
        ("/v1/bids/2025-01-01", 404),
        ("/v1/runs?limit=0", 422),
        ("/static/..%2Fapp.py", 404),
    ],
)
def test_a_wrong_request_is_refused_with_a_reason(client, path, status):
    answer = client.get(path)
    assert (answer.status_code, "detail" in answer.json()) == (status, True)


@pytest.mark.parametrize("path", ["/healthz", "/metrics", "/v1/runs/latest/summary", "/"])
def test_head_is_answered_as_get_is_without_a_body(client, path):
    head, whole = client.head(path), client.get(path)
    assert (head.status_code, head.content) == (whole.status_code, b"")
    assert head.headers["content-type"] == whole.headers["content-type"]


def test_it_is_read_only_and_describes_itself(client):
    assert client.delete("/v1/runs/latest").status_code == 405
    paths = client.get("/openapi.json").json()["paths"]
    assert {"/v1/runs/{run}/day_ahead", "/healthz", "/metrics"} <= paths.keys()
    assert {method for own in paths.values() for method in own} == {"get"}


def test_health_and_metrics_tell_age_status_and_scores(client, runs):
    assert client.get("/healthz").status_code == 200
    families = {
        x.name: x.samples for x in text_string_to_metric_families(client.get("/metrics").text)
    }
    age = (pd.Timestamp.now("UTC") - runs[-1].issue_time).total_seconds()
    assert families["mqrlr_last_run_age_seconds"][0].value == pytest.approx(age, abs=30)
    states = {
        x.labels["site"]: x.labels["status"] for x in families["mqrlr_site_status"] if x.value
    }
    assert states == dict(zip(NAMES, ["ok", "ok", "degraded"], strict=True))
    troubles = [x.labels for x in families["mqrlr_notices"] if x.labels["severity"] != "info"]
    assert troubles == [{"code": "data-late", "severity": "warning", "site": "late"}]
    assert {row["group"] for row in client.get("/v1/runs/latest/groups_day_ahead").json()} == {
        "=west"
    }
    scores = [x.value for x in families["mqrlr_site_pinball_mw"]]
    assert scores == pytest.approx(runs[-1].verification["pinball"].tolist())


def test_a_token_guards_all_but_the_health_check_which_fails_when_stale(feed):
    with served(feed, "--stale-after", "10min", MQRLR_WEB_TOKEN="hunter2") as client:
        assert client.get("/healthz").status_code == 503
        for path in ("/", "/metrics", "/v1/runs"):
            assert client.get(path).status_code == 401
            assert client.get(path, headers={"Authorization": "Bearer other"}).status_code == 401
            assert client.get(path, headers={"Authorization": "Bearer hunter2"}).status_code == 200
        assert client.get("/", auth=("anyone", "hunter2")).status_code == 200


def test_without_a_token_it_is_for_this_machine_alone(client, feed):
    assert client.get("/v1/runs", headers={"Host": "wind.example"}).status_code == 403
    done = run([*MQRLR, "web", feed, "--host", "0.0.0.0"], feed)
    assert (done.returncode, "needs a token" in done.stderr) == (2, True)


def test_no_answer_holds_half_a_run(feed):
    publisher = threading.Thread(target=lambda: [publish(feed, x) for x in (0.25, 0)])
    with served(feed) as client:
        publisher.start()
        seen = set()
        while publisher.is_alive() or len(seen) < 2:
            answer = client.get("/v1/runs/latest/day_ahead")
            assert len(answer.json()) in (3 * 92, 3 * 96, 3 * 100)
            seen.add(answer.headers["X-Run"])


def test_a_feed_of_the_first_release_is_served(tmp_path):
    old = shutil.copytree(Path(__file__).parents[1] / "released/format_1/feed", tmp_path / "feed")
    with served(old) as client:
        means = [row["mean_mw"] for row in client.get("/v1/runs/latest/summary?site=north").json()]
        assert means == pytest.approx(mqrlr.read_feed(old).site("north").mean)
        live = client.get("/live.json").json()
        assert (live["status"], 'data-name="forecast"' in live["parts"]["figures"]) == (
            "stale",
            True,
        )


def test_a_folder_that_is_no_feed_is_named_at_the_start(feed):
    with served(feed.parent) as client:
        assert "another folder" in client.get("/live.json").json()["detail"]
        log = feed.parents[1] / f"{client.base_url.port}.txt"
        assert f"holds no run, so the page is empty. Did you mean {feed}?" in log.read_text()
