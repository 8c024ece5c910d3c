"""Apprise's own clients of three pagers, pointed at a server that keeps incidents as they do."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from desk import Desk
from listeners import mail_server

REDIRECT = """
from apprise.plugins import opsgenie, pagerduty, splunk
pagerduty.PAGERDUTY_API_LOOKUP["us"] = "{0}/pagerduty"
opsgenie.OPSGENIE_API_LOOKUP["us"] = "{0}/opsgenie"
splunk.NotifySplunk.notify_url = "{0}/splunk"
"""
PAGERS = ["pagerduty://routing@key", "opsgenie://key", "splunk://routing@key"]


class Pagers(BaseHTTPRequestHandler):
    def do_POST(self):
        event = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        pager, *rest = self.path.strip("/").split("/")
        if pager == "pagerduty":
            key, is_open = event["dedup_key"], event["event_action"] == "trigger"
        elif pager == "splunk":
            key, is_open = event["entity_id"], {"CRITICAL": 1, "RECOVERY": 0}[event["message_type"]]
        else:
            assert rest[1:] in ([], ["close?identifierType=alias"])
            key, is_open = rest[0] if rest else event["alias"], not rest
        (self.server.open.add if is_open else self.server.open.remove)((pager, key))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b'{"requestId": "1"}')

    def log_message(self, *_):
        pass


@pytest.fixture
def pagers(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Pagers) as server:
        server.open, address = set(), f"http://127.0.0.1:{server.server_port}"
        (tmp_path / "sitecustomize.py").write_text(REDIRECT.format(address))
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.heavy
def test_an_incident_is_closed_by_its_own_key_when_it_holds_at_no_site(tmp_path, pagers):
    with mail_server() as mail:
        desk = Desk(tmp_path, notify=[*PAGERS, mail.address], alert_ramp=1, alert_position=1)
        (prices := tmp_path / "prices.csv").write_text("Bad gateway")
        desk.run()

        def open_after(absent, **options):
            desk.absent = absent
            assert "notify-failed" not in {
                x.code for x in desk.run_later("20min", **options).notices
            }
            codes = [key.split("-", 2)[2] for _, key in pagers.open]
            assert len(codes) == len(PAGERS) * len({*codes})
            return {*codes}

        assert open_after({"A", "B"}, prices=prices) == {"site-missing", "prices-missing"}
        assert open_after({"B"}) == {"site-missing"}
        assert open_after(set()) == set()
    assert [x["Subject"] for x in mail.received][-1] == "feed: site-missing ended"
