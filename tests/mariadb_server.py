"""A real MariaDB on loopback, in a folder of its own."""

import getpass
import os
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from postgres import PASSWORD
from processes import free_port

from mqrlr.core.errors import SourceUnavailableError
from mqrlr.io.database import connect


@contextmanager
def mariadb():
    """Gives its address. Its own zone and character set are unlike ours."""
    program = shutil.which("mariadbd", path=os.environ["PATH"] + ":/usr/sbin")
    if not program:
        pytest.skip("MariaDB is not installed")
    with tempfile.TemporaryDirectory() as folder:
        own = ["--no-defaults", f"--datadir={folder}/data", f"--user={getpass.getuser()}"]
        subprocess.run(["mariadb-install-db", *own], check=True, capture_output=True)
        Path(folder, "first.sql").write_text(
            "create database wind character set latin1;\n"
            f"grant all on wind.* to wind@'127.0.0.1' identified by '{PASSWORD}';\n"
        )
        port = free_port()
        own += [f"--port={port}", "--bind-address=127.0.0.1", "--skip-name-resolve"]
        own += [f"--socket={folder}/socket", f"--init-file={folder}/first.sql"]
        url = f"mariadb://wind:{PASSWORD}@127.0.0.1:{port}/wind"
        command = [program, *own, "--default-time-zone=+09:00"]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as server:
            try:
                _wait_for(url, server)
                yield url
            finally:
                server.terminate()


def _wait_for(url, server):
    while server.poll() is None:
        with suppress(SourceUnavailableError), connect(url):
            return
        time.sleep(0.1)
    pytest.fail("MariaDB did not start")
