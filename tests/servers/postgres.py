"""A PostgreSQL server of our own on a free loopback port."""

import os
import shutil
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg

from tests.servers.process import find_program, free_port


class Postgres:
    def __init__(self, options=""):
        self.options = options
        self.port = free_port()
        self.folder = Path(tempfile.mkdtemp(prefix="clinicloop-postgres-"))
        # PostgreSQL refuses to run as root.
        self.user = "postgres" if os.geteuid() == 0 else None
        if self.user:
            shutil.chown(self.folder, self.user)
        self._run("initdb", "-U", "clinic", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")

    def _run(self, program, *arguments):
        command = [find_program(program), "-D", self.folder / "data", *arguments]
        subprocess.run(
            command, user=self.user, cwd=self.folder, check=True, stdout=subprocess.DEVNULL
        )

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k {self.folder} {self.options}"
        self._run("pg_ctl", "-o", options, "-l", self.folder / "log", "-w", "start")
        return self

    def stop(self, mode="fast"):
        self._run("pg_ctl", "-m", mode, "-w", "stop")

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        if (self.folder / "data" / "postmaster.pid").exists():
            self.stop("immediate")  # its files are deleted next
        shutil.rmtree(self.folder)

    def create_database(self, options=""):
        """The URL of a new, empty database."""
        server = f"postgresql://clinic@127.0.0.1:{self.port}"
        name = f"clinic_{uuid.uuid4().hex}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} {options}")
        return f"{server}/{name}"
