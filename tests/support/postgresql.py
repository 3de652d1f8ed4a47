"""A real PostgreSQL server on loopback."""

import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psycopg

from tests.support.brokers import wait_until
from tests.support.outside import free_port, program

PASSWORD = "p@ss/word#1"


class PostgreSql:
    def __init__(self):
        folders = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
        self._initdb, self._postgres = (program(name, *folders) for name in ("initdb", "postgres"))
        self.port = free_port()
        self.url = f"postgresql://historian@127.0.0.1:{self.port}/postgres"
        # It refuses to run as root, and another user cannot enter pytest's folders.
        self._user = "nobody" if os.geteuid() == 0 else None

    def __enter__(self):
        self._folder = Path(tempfile.mkdtemp())
        (self._folder / "password").write_text(PASSWORD)
        if self._user:
            shutil.chown(self._folder, self._user)
        options = ["-U", "historian", "--pwfile=password", "-A", "scram-sha-256", "--no-sync", "--no-locale"]
        assert self._spawn(self._initdb, "-D", "data", "-E", "UTF8", *options).wait() == 0
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self._folder)

    def start(self):
        self._process = self._spawn(
            self._postgres, "-D", "data", "-h127.0.0.1", f"-p{self.port}", "-k", "", "-F"
        )
        wait_until(self._answers)

    def stop(self):
        self._process.send_signal(signal.SIGINT)
        self._process.wait()

    def execute(self, statement, parameters=None):
        with psycopg.connect(self.url, password=PASSWORD) as connection:
            cursor = connection.execute(statement, parameters)
            return cursor.fetchall() if cursor.description else None

    def _spawn(self, *command):
        quiet = subprocess.DEVNULL
        return subprocess.Popen(command, cwd=self._folder, user=self._user, stdout=quiet, stderr=quiet)

    def _answers(self):
        assert self._process.poll() is None, "PostgreSQL did not start"
        try:
            return self.execute("select 1")
        except psycopg.OperationalError:
            return False
