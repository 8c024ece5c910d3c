"""A real PostgreSQL on loopback, in a folder of its own."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from processes import free_port

PASSWORD = "hunter2"


class Postgres:
    def __init__(self, programs, folder):
        self._programs, self._folder, self._port = programs, folder, free_port()
        self._user = "nobody" if os.geteuid() == 0 else None  # It refuses to run as root.
        self.url = f"postgresql://wind:{PASSWORD}@127.0.0.1:{self._port}/postgres"
        (folder / "password").write_text(PASSWORD)
        if self._user:
            shutil.chown(folder, self._user)
        self._run("initdb", "-U", "wind", "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8")

    def start(self):
        settings = f"-h 127.0.0.1 -p {self._port} -k '' -F -c timezone=Asia/Tokyo"
        self._run("pg_ctl", "start", "-l", "log", "-o", settings)

    def stop(self):
        self._run("pg_ctl", "stop", "-m", "fast")

    def _run(self, program, *arguments):
        command = [self._programs / program, "-D", "data", *arguments]
        subprocess.run(command, cwd=self._folder, user=self._user, check=True, capture_output=True)


@contextmanager
def postgres():
    found = [shutil.which("initdb"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))]
    if not any(found):
        pytest.skip("PostgreSQL is not installed")
    with tempfile.TemporaryDirectory() as folder:
        server = Postgres(Path(next(filter(None, found))).parent, Path(folder))
        server.start()
        try:
            yield server
        finally:
            server.stop()
