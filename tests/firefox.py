"""Firefox as it is installed, driven through its own Marionette protocol."""

import json
import shutil
import socket
from contextlib import contextmanager, suppress

import pytest
from processes import free_port, running, wait_for


class Firefox:
    def __init__(self, stream):
        self._stream = stream
        self._receive()
        self.call("WebDriver:NewSession", acceptInsecureCerts=True)

    def call(self, command, **parameters):
        message = json.dumps([0, 1, command, parameters]).encode()
        self._stream.write(b"%d:%s" % (len(message), message))
        self._stream.flush()
        _, _, error, result = self._receive()
        assert error is None, error
        return result

    def evaluate(self, expression):
        return self.call("WebDriver:ExecuteScript", script=f"return {expression}")["value"]

    def _receive(self):
        length = b"".join(iter(lambda: self._stream.read(1) or b":", b":"))
        return json.loads(self._stream.read(int(length)))


@contextmanager
def firefox(folder):
    if not (program := shutil.which("firefox-esr") or shutil.which("firefox")):
        pytest.skip("Firefox is not installed")
    port, profile = free_port(), folder / "profile"
    profile.mkdir()
    settings = {"marionette.port": port, "network.proxy.type": 0}
    (profile / "user.js").write_text(
        "".join(f'user_pref("{k}", {x});' for k, x in settings.items())
    )

    def connected():
        with suppress(ConnectionRefusedError):
            return socket.create_connection(("127.0.0.1", port), timeout=90)

    command = [program, "--headless", "--marionette", "--no-remote", "--profile", profile]
    with running(command, folder, "firefox.txt", HOME=str(folder)), wait_for(connected, 90) as link:
        yield Firefox(link.makefile("rwb"))
