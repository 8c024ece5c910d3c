"""The bids' routes and the live page, served on a clock that can be set."""

import io
import json
import re
import shutil
import socket
import subprocess
import threading
import tracemalloc
from contextlib import contextmanager, suppress
from copy import deepcopy
from datetime import timedelta
from html import unescape
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import pytest
import uvicorn
from desk import HOUR, Desk, TradingDesk
from farms import CAPACITY, SMALL, farm
from firefox import firefox
from mqrlr_flows.web.app import create_app
from mqrlr_flows.web.server import Guard
from processes import free_port, running, wait_for

import mqrlr

GROUP = "<img src=x onerror=alert(1)>"
PARTIES = {"sender": "11XNORDPOOLSPOT2", "receiver": "10X1001A1001A39W", "area": "10Y1001A1001A39I"}
LABELS = """[...document.querySelectorAll('.xaxislayer-above')].map(axis => [...axis.children]
    .map(x => x.getBoundingClientRect()).filter(x => x.width).sort((a, b) => a.x - b.x)
    .flatMap(x => [x.left, x.right]))"""
CUT_OFF = """[...document.querySelectorAll('.scroll')]
    .filter(x => x.scrollWidth > x.clientWidth).map(x => x.innerText.slice(0, 80))"""
DRAWN = "[...document.querySelectorAll('.plot')].every(x => x.querySelector('.main-svg'))"


@contextmanager
def served(feed, now, stale_after=3 * HOUR, token=None):
    app = create_app(feed, stale_after, lambda: now().to_pydatetime())
    server = uvicorn.Server(uvicorn.Config(Guard(app, token), log_level="warning", lifespan="off"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        (thread := threading.Thread(target=server.run, args=([listener],))).start()
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        try:
            with httpx.Client(base_url=address, trust_env=False, timeout=60) as client:
                yield client
        finally:
            server.should_exit = server.force_exit = True
            thread.join()


@pytest.fixture(scope="module")
def before_the_gate(tmp_path_factory):
    """At 10:05 on 26 October, the day of 25 hours, with bids for that day and the two around it."""
    groups = [{"name": GROUP, "sites": ["A", "B"]}]
    desk = Desk(
        tmp_path_factory.mktemp("desk"),
        groups=groups,
        short_cost=20,
        long_cost=10,
        schedule=PARTIES,
    )
    desk.run()
    desk.run_later("24h")
    desk.run_later("27h")
    return desk


@pytest.fixture
def desk(before_the_gate, tmp_path):
    own = deepcopy(before_the_gate)
    own.folder = shutil.copytree(own.folder, tmp_path / "desk")
    own.feed = own.folder / "feed"
    return own


@pytest.fixture
def client(desk):
    with served(desk.feed, lambda: desk.now) as own:
        yield own


def live(client, **query):
    """The status, the page's words, and its figures' lines by name."""
    answer = client.get("/live.json", params=query).json()
    html = " ".join(answer["parts"].values())
    found = re.findall(
        r'(?s)data-name="(.*?)".*?<script type="application/json">(.*?)</script>', html
    )
    figures = {name: {x["name"]: x for x in json.loads(text)["data"]} for name, text in found}
    words = unescape(re.sub(r"(?s)<script.*?</script>|<.*?>", " ", html))
    return answer["status"], " ".join(words.split()), figures


def table(answer):
    return pd.read_csv(io.BytesIO(answer.content))


def states(client):
    return {x["delivery_day"][-2:]: x["state"] for x in client.get("/v1/bids").json()}


def test_after_the_gate_the_bid_is_the_kept_one_and_not_the_later_run(desk, client):
    assert states(client) == {"27": "open", "26": "kept", "25": "kept"}
    assert "To the gate 55 min" in live(client)[1]
    kept = pd.read_csv(desk.feed / "bids/2025-10-27-portfolio.csv")
    desk.announce("B")
    later = desk.run_later("2h")
    assert later.portfolio_day_ahead["bid_mwh"].sum() < 0.7 * kept["bid_mwh"].sum()

    answer = client.get("/v1/bids/2025-10-27/portfolio?format=csv")
    pd.testing.assert_frame_equal(table(answer), kept)
    assert answer.headers["X-Bid-State"] == "kept"
    _, words, figures = live(client)
    assert f"Bid {kept['bid_mwh'].sum():,.1f} MWh" in words
    assert figures["bid"]["Bid"]["y"][:-1] == pytest.approx(kept["bid_mw"].tolist(), rel=1e-4)
    assert "day_ahead" not in str(client.get("/live.json").json()["parts"])
    schedule = client.get("/v1/bids/2025-10-27/schedule")
    assert table(schedule)["bid_mwh"].sum() == pytest.approx(kept["bid_mwh"].sum(), abs=0.1)
    document = desk.feed / "schedules/2025-10-27.xml"
    assert client.get("/v1/bids/2025-10-27/schedule?format=xml").content == document.read_bytes()


def test_every_link_of_the_page_is_answered_and_downloads_have_their_own_names(client):
    names = []
    for query in ({}, {"site": "A"}, {"site": "B"}, {"group": GROUP}):
        html = " ".join(client.get("/live.json", params=query).json()["parts"].values())
        for address in set(re.findall(r'href="(v1/[^"]*)" download', html)):
            answer = client.get(unescape(address))
            assert answer.status_code == 200
            names.append((address, answer.headers["Content-Disposition"].split('"')[1]))
    assert len({name for _, name in names}) == len({address for address, _ in names})
    assert "bid-2025-10-27-A.csv" in {name for _, name in names}
    assert all(re.fullmatch(r"[\w.-]+", name) for _, name in names)


def test_a_missed_gate_shows_even_if_no_run_says_so(desk, client):
    desk.now += pd.Timedelta("24h")
    assert states(client)["28"] == "open"
    desk.now += pd.Timedelta("56min")
    assert "no run was published before the gate" in live(client)[1]
    assert client.get("/v1/bids/2025-10-28").status_code == 404
    desk.now += pd.Timedelta("72h")
    assert [states(client)[day] for day in ("27", "28", "29", "30")] == ["kept", *["missed"] * 3]


def test_the_api_the_page_and_read_feed_have_the_money_of_the_newest_settlement(tmp_path):
    accounts = [
        {"name": GROUP, "sites": ["A", "B"]},
        {"name": "east", "sites": ["C"], "market": "DK2"},
    ]
    parties = {name: PARTIES[name] for name in ("sender", "receiver")}
    desk = TradingDesk(
        tmp_path, "2025-04-28T08:05Z", market="DK1", accounts=accounts, schedule=parties
    )
    desk.run(), desk.run_later("72h")
    desk.settle("2025-04", close=True)
    with served(desk.feed, lambda: desk.now) as client:
        tag = client.get("/v1/runs/latest/money").headers["ETag"]
        desk.power.loc["2025-04-29T10:00Z", "C"] += 30
        bills = desk.settle("2025-04").bills.set_index("account")
        answer = client.get("/v1/runs/latest/money?format=csv", headers={"If-None-Match": tag})
        for money in (pd.read_csv(io.BytesIO(answer.content)), mqrlr.read_feed(desk.feed).money):
            april = money.query("month == '2025-04'").set_index("group")["revenue"]
            assert april[bills.index].tolist() == bills["revenue"].tolist()
        assert f"{bills['revenue']['east']:,.0f} EUR" in live(client)[1]
        assert [x["closed_at"] is None for x in client.get("/v1/statements").json()] == [
            True,
            False,
        ]
        stored = (desk.feed / "statements/2025-04.csv").read_bytes()
        assert client.get("/v1/statements/2025-04?format=csv").content == stored
        (correction,) = client.get("/v1/statements/2025-04/corrections?account=east").json()
        assert (correction["site"], correction["energy_mwh"]) == ("C", 30)
        assert client.get("/v1/statements/2025-04/unsettled").json() == []
        for wrong in ("2025-03", "2025-04-corrections", "2025-04?account=west"):
            assert client.get(f"/v1/statements/{wrong}").status_code == 404
        for account, area in ((GROUP, "10YDK-1"), ("east", "10YDK-2")):
            query = {"format": "xml", "account": account}
            assert area in client.get("/v1/bids/2025-05-02/schedule", params=query).text
        (desk.feed / "book.db").write_bytes(b"no database" * 999)
        assert client.get("/v1/statements").status_code == 503


def test_the_page_has_the_whole_bid_after_a_site_is_retired(tmp_path):
    desk = Desk(tmp_path)
    desk.sites.remove("A")
    desk.run()
    energy = desk.bid()[1]["bid_mwh"].sum()
    desk.run_later("5h", retire="C")
    with served(desk.feed, lambda: desk.now) as client:
        assert f"Bid {energy:,.1f} MWh" in live(client)[1]
        assert f"Sold {energy:,.1f} MWh" in live(client)[1]
        assert f"v1/bids/{desk.day}/portfolio" in client.get("/live.json").text


def test_a_site_that_is_left_out_says_so_and_its_bid_is_carried(desk, client):
    desk.absent.add("B")
    desk.run_later("20min")
    status, words, figures = live(client, site="B")
    assert (status, "forecast" in figures, "bid" in figures) == ("left out", False, True)
    assert "B is left out. It is expected, and absent from the data." in words
    status, words, figures = live(client)
    assert (status, "Total of 2 of 3 sites" in words) == ("degraded", True)
    earlier = mqrlr.read_feed(sorted((desk.feed / "runs").iterdir())[1])
    shared = earlier.site("A").mean + earlier.site("C").mean
    drawn = figures["earlier"]["Mean"]["y"]
    assert drawn == pytest.approx(shared[: len(drawn)], rel=1e-4)
    assert "of the 2 sites that the two runs share" in words
    assert (live(client, site="C")[0], live(client, site="nowhere")[0]) == ("ok", "left out")
    desk.now += HOUR
    assert states(client)["27"] == "carried"


def test_a_silent_site_hides_no_others_readings_and_its_cause_is_in_local_time(desk, client):
    desk.late["C"] = [(desk.now - 60 * HOUR, desk.now + 9 * HOUR)]
    run = desk.run_later("20min")
    _, words, figures = live(client)
    others = (desk.power["A"] + desk.power["B"])[: run.issue_time - HOUR]
    assert figures["forecast"]["Readings, some sites"]["y"][-3:] == pytest.approx(
        others[-3:].tolist(), rel=1e-4
    )
    for text in (words, (run.folder / "forecast.html").read_text()):
        assert "Readings are missing for C." in text
        assert "since Thu 23 Oct 23:00 CEST" in text


def test_green_goes_by_the_servers_clock_the_step_and_the_calibration(desk, client):
    def status(late_by, **options):
        with served(desk.feed, lambda: desk.now + pd.Timedelta(late_by), **options) as own:
            found, words, _ = live(own)
            return found, " ok " in words

    assert status("50min") == ("ok", True)
    assert status("50min", stale_after=timedelta(minutes=30)) == ("stale", False)
    assert status("2h", stale_after=timedelta(days=1)) == ("late", False)
    scores = (folder := desk.run_later("1h").folder) / "verification.csv"
    scores.write_text(re.sub(r"(?m)^(A,.*)True$", r"\1False", scores.read_text()))
    assert folder.name == client.get("/live.json").json()["run"]
    assert [live(client, **x)[0] for x in ({}, {"site": "A"}, {"site": "B"})] == [
        *["miscalibrated"] * 2,
        "ok",
    ]


def test_the_position_the_money_and_the_months_are_the_files(desk, client):
    run = mqrlr.read_feed(desk.feed)
    position = table(client.get("/v1/runs/latest/position?site=B&format=csv"))
    assert position["bid_mw"].tolist() == pytest.approx(
        run.position.query("site == 'B'")["bid_mw"].tolist()
    )
    _, words, figures = live(client, group=GROUP)
    sold = run.position.query("site != 'C'")["bid_mw"].sum()
    assert f"Sold {sold:,.1f} MWh" in words
    assert len(figures["position_2025-10-26"]["Bid"]["y"]) == 25 + 1
    assert f"{run.money.set_index('group').loc[GROUP, 'imbalance_cost']:,.0f}" in words
    scores = next(x for x in client.get("/v1/scores").json() if x["name"] == GROUP)
    assert f"2025-10 24 {scores['nmae']:.1f} {scores['nrmse']:.1f}" in words


def test_the_live_page_the_runs_page_and_the_plot_draw_the_same(desk, client):
    run, figures = mqrlr.read_feed(desk.feed), live(client, site="B")[2]
    plotted = {trace.name: trace for trace in run.plot("B").data}
    page = (run.folder / "forecast.html").read_text()
    for name, line in (figures["forecast"] | figures["wind"]).items():
        assert (line["x"], line["y"]) == (list(plotted[name].x), list(plotted[name].y))
        assert json.dumps(line["y"], separators=(",", ":")) in page


def test_a_next_page_is_of_the_same_run_or_says_that_the_bid_has_changed(desk, client):
    paths = ("/v1/runs/latest/summary", "/v1/runs", "/v1/bids/2025-10-27")
    first = [client.get(path, params={"limit": 2}) for path in paths]
    desk.announce("A")
    desk.run_later("20min")
    summary, runs, bid = (client.get(answer.links["next"]["url"]) for answer in first)
    assert summary.headers["X-Run"] == first[0].headers["X-Run"]
    assert len({x["run"] for x in first[1].json() + runs.json()}) == 3 == 2 + len(runs.json())
    assert bid.status_code == 409


def test_many_rows_are_sent_as_they_are_read(tmp_path):
    options = SMALL | {"capacity": CAPACITY, "model": "climatology", "scenarios": 1300}
    run = mqrlr.forecast(farm(300), out=tmp_path, **options)
    with served(tmp_path, lambda: run.issue_time) as client:
        page = table(client.get("/v1/runs/latest/scenarios?format=csv&offset=9990&limit=20020"))
        np.testing.assert_allclose(page["power_mw"], run.site().paths.ravel()[9990:30010])
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("mqrlr_flows.web.answers.ROWS_AT_ONCE", 250)
            tracemalloc.start()
            with client.stream("GET", "/v1/runs/latest/scenarios") as answer:
                sizes = [(len(part), part.count(b"{")) for part in answer.iter_bytes()]
            _, peak = tracemalloc.get_traced_memory()
            tracemalloc.stop()
    sent, rows = np.sum(sizes, axis=0)
    assert (rows, peak < sent / 2) == (31_200, True)


def test_a_bid_of_the_last_release_is_served_and_shown():
    feed = Path(__file__).parents[1] / "released/format_1_bids/feed"
    with served(feed, lambda: pd.Timestamp("2025-06-01", tz="UTC")) as client:
        kept = pd.read_csv(feed / "bids/2025-03-21.csv").query("site == 'north'")
        rows = client.get("/v1/bids/2025-03-21?site=north").json()
        assert [row["mean_mwh"] for row in rows] == pytest.approx(kept["mean_mwh"].tolist())
        status, words, figures = live(client)
        assert (status, {"bid", "forecast"} <= figures.keys()) == ("stale", True)
        assert "This is a rehearsal" in words


def test_a_wrong_password_gets_words_for_a_person(desk):
    with served(desk.feed, lambda: desk.now, token="hunter2") as client:
        answer = client.get("/", auth=("me", "wrong"), headers={"Accept": "text/html"})
        assert (answer.status_code, "<p>This page needs its password" in answer.text) == (401, True)
        assert "detail" in client.get("/", auth=("me", "wrong")).json()


def test_on_a_phone_it_outlasts_a_lost_script_a_slow_clock_and_a_dead_server(browser, desk):
    page = browser.new_page(viewport={"width": 390, "height": 800}, timezone_id="Asia/Kolkata")
    problems = []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("dialog", lambda dialog: problems.append(dialog))
    page.on(
        "request", lambda x: x.url.startswith(("http://127.0.0.1", "data:")) or problems.append(x)
    )
    page.route("**/plotly.js", lambda route: route.abort(), times=1)
    page.clock.install(time=(desk.now - 48 * HOUR).to_pydatetime())
    with served(desk.feed, lambda: desk.now) as client:
        page.goto(str(client.base_url))
        page.wait_for_selector("[data-name=forecast] .sketch polygon")
        assert page.inner_text("#status") == "ok"
        assert "10:00 CET (14:30 where you are), 5 min ago" in page.inner_text("#about")
        page.clock.fast_forward(20_000)
        page.wait_for_selector("[data-name=forecast] .annotation >> text=now")
        assert page.evaluate(DRAWN)
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        for edges in page.evaluate(LABELS):
            assert (edges, edges[-1] <= 390 - 16) == (sorted(edges), True)

        page.select_option("#zone", "Asia/Tokyo")
        page.wait_for_selector("#about >> text=18:00 JST")
        page.focus("#days summary")
        desk.now += 2 * HOUR
        page.clock.fast_forward(20_000)
        page.wait_for_selector("#bid-state >> text=kept")
        assert page.evaluate("document.activeElement.tagName") == "SUMMARY"
        assert page.evaluate(CUT_OFF) == []

        page.fill("#search", "b")
        page.clock.fast_forward(1000)
        page.wait_for_selector("#fleet li >> nth=1", state="detached")
        page.click("#fleet a")
        page.wait_for_selector("#subject >> text=B")
        with page.expect_download() as download:
            page.click("#bid .downloads a")
        assert download.value.suggested_filename == "bid-2025-10-27-B.csv"
        assert (page.locator("main img").count(), GROUP in page.inner_text("nav")) == (0, True)
    page.clock.fast_forward(20_000)
    page.wait_for_selector("#status >> text=no contact")
    assert (page.locator(".badge.ok").count(), problems) == (0, [])


@pytest.mark.heavy
def test_in_firefox_behind_a_tls_proxy_with_a_password(desk, tmp_path):
    if not (shutil.which("socat") and shutil.which("openssl")):
        pytest.skip("socat and openssl make the proxy")
    certificate = "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key -out cert"
    subprocess.run(["openssl", *certificate.split()], cwd=tmp_path, check=True, capture_output=True)
    port = free_port()

    def is_listening():
        with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
            return True

    with served(desk.feed, lambda: desk.now, token="hunter2") as client:
        front = f"OPENSSL-LISTEN:{port},bind=127.0.0.1,fork,reuseaddr,cert=cert,key=key,verify=0"
        proxy = ["socat", front, f"TCP:127.0.0.1:{client.base_url.port}"]
        with running(proxy, tmp_path), firefox(tmp_path) as window:
            wait_for(is_listening, 30)
            window.call("WebDriver:Navigate", url=f"https://me:hunter2@127.0.0.1:{port}/")
            wait_for(lambda: window.evaluate(f"!!document.querySelector('.plot') && {DRAWN}"), 60)
            assert window.evaluate("document.querySelector('#status').innerText") == "ok"
            links = window.evaluate("[...document.querySelectorAll('main a')].map(x => x.href)")
            assert all(x.startswith("https://") and f":{port}/" in x for x in links)
            window.call("WebDriver:Navigate", url=next(desk.feed.rglob("forecast.html")).as_uri())
            assert window.evaluate(DRAWN)


def test_notices_of_a_kind_are_one_line_and_a_storm_leads(desk, client):
    path = desk.run_later("10min").folder / "manifest.json"
    manifest = json.loads(path.read_text())
    found = [("beyond-training", "warning", x, f"Unseen at {x}.") for x in "ABC"]
    found += [("ramp", "info", None, "The total falls.")]
    found += [("storm", "info", x, f"Stops at {x}.") for x in "BC"]
    manifest["notices"] = [
        dict(zip(("code", "severity", "site", "text"), x, strict=True)) for x in found
    ]
    path.write_text(json.dumps(manifest))
    words = live(client)[1]
    assert words.index("Storm at 2 sites") < words.index("Beyond training at 3 sites")
    assert all(text in words for *_, text in found)
    assert "The total falls." not in live(client, site="B")[1]


def test_failing_runs_and_the_gate_that_they_cost_lead_the_page(desk, client):
    with pytest.raises(mqrlr.InputError):
        desk.run_later("20min", model="wind-line", column="nothing", site_column="nowhere")
    status, words, _ = live(client)
    assert status == "failing"
    assert "Runs have failed since Sun 26 Oct 10:25 CET." in words
    assert "failing_since" in client.get("/healthz").json()
    desk.run_later("10min")
    assert live(client)[0] == "ok"
    desk.now += pd.Timedelta("25h")
    assert "There is no bid for Tue 28 Oct, and its gate closed" in live(client)[1]


def test_a_group_that_is_newer_than_the_bid_has_its_part_of_it(desk, client):
    desk.run_later("2h", groups=[{"name": "late", "sites": ["B", "C"]}])
    sold = pd.read_csv(desk.feed / "bids/2025-10-27.csv").query("site != 'A'")["bid_mwh"].sum()
    words = live(client, group="late")[1]
    assert (f"Bid {sold:,.1f} MWh" in words, "missed" in words) == (True, False)
    rows = table(client.get("/v1/bids/2025-10-27/groups?group=late&format=csv"))
    assert rows["bid_mwh"].sum() == pytest.approx(sold)
    position = table(client.get("/v1/runs/latest/groups_position?group=late&format=csv"))
    assert set(position["site"]) == {"B", "C"}


def test_a_missing_site_keeps_its_position(desk, client):
    desk.absent.add("B")
    desk.run_later("20min")
    assert "Position on Sun 26 Oct" in live(client, site="B")[1]


def test_the_address_keeps_the_day_and_the_zone_and_its_mistakes_are_named(client):
    parts = client.get("/live.json", params={"day": "2025-10-25", "zone": "Asia/Tokyo"}).json()
    assert "./?site=A&amp;day=2025-10-25&amp;zone=Asia%2FTokyo" in parts["parts"]["fleet"]
    words = live(client, day="2020-01-01", zone="Mars/Olympus")[1]
    assert "There is no zone 'Mars/Olympus'." in words
    assert "The feed has no bid for 2020-01-01." in words
    for day in ("0001-01-01", "9999-12-31"):
        for route in ("", "/portfolio", "/groups", "/schedule", "/schedule?format=xml"):
            assert client.get(f"/v1/bids/{day}{route}").status_code == 404


def test_python_has_the_kept_bid_before_and_after_the_gate(desk):
    kept = pd.read_csv(desk.feed / "bids/2025-10-27-portfolio.csv")["bid_mwh"].tolist()
    run = mqrlr.read_feed(desk.feed)
    assert kept != pytest.approx(run.portfolio_day_ahead["mean_mwh"].tolist())
    for options in ({}, {"at": run.issue_time}):
        assert mqrlr.best_bid(run, **options).tolist() == pytest.approx(kept, abs=1e-3)
    desk.announce("B")
    desk.run_later("2h")
    later = mqrlr.read_feed(desk.feed)
    assert later.bid.portfolio_day_ahead["bid_mwh"].tolist() == pytest.approx(kept)
    assert later.bid.site("B").paths.shape[0] == len(run.site("B").paths)
    assert later.settlement["imbalance_cost"].sum() == pytest.approx(
        later.money.query("group == 'portfolio'")["imbalance_cost"].sum(), abs=0.5
    )
    assert mqrlr.read_feed(later.folder).bid is None


def test_python_has_a_bid_with_a_carried_site(desk):
    desk.absent.add("B")
    desk.run_later("20min")
    bid, kept = mqrlr.read_feed(desk.feed).bid, pd.read_csv(desk.feed / "bids/2025-10-27.csv")
    assert bid.day_ahead["bid_mw"].tolist() == pytest.approx(kept["bid_mw"].tolist())
    assert mqrlr.best_bid(bid).sum() == pytest.approx(kept["bid_mwh"].sum())
    with pytest.raises(mqrlr.InputError, match="only its tables"):
        bid.site("A")
    with pytest.raises(mqrlr.InputError, match="only its tables"):
        _ = bid.quantiles
