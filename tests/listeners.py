"""A webhook and a mail server on loopback, which keep what they are sent."""

import json
import threading
from contextlib import contextmanager
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from processes import free_port

SECRET = "hunter2"


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.server.status is None:
            self.server.released.wait()
            return
        if self.server.status == 200:
            self.server.received.append(body)
        self.send_response(self.server.status)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def webhook():
    """Set its `status` to refuse, or to None to hang."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Hook) as server:
        server.received, server.status, server.released = [], 200, threading.Event()
        server.address = f"json://me:{SECRET}@127.0.0.1:{server.server_port}/{SECRET}?rto=600"
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield server
        finally:
            server.released.set()
            server.shutdown()


class _Mailbox:
    def __init__(self, port):
        self.received = []
        self.address = f"mailto://127.0.0.1:{port}?from=feed@example.com&to={SECRET}@example.com"

    async def handle_DATA(self, server, session, envelope):
        self.received.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"


@contextmanager
def mail_server():
    mailbox = _Mailbox(port := free_port())
    controller = Controller(mailbox, "127.0.0.1", port, server_hostname="localhost")
    controller.start()
    try:
        yield mailbox
    finally:
        controller.stop()
