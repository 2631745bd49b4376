"""Medplum's FHIR router on a free loopback port. `npm install` in this folder provides it."""

import subprocess
import uuid
from pathlib import Path

import pytest

from tests.servers.process import accepts, find_program, free_port, wait_until

FOLDER = Path(__file__).parent


class Medplum:
    def __enter__(self):
        if not (find_program("node") and (FOLDER / "node_modules").is_dir()):
            pytest.skip("Medplum is not installed; run `npm install` in tests/servers/medplum")
        self.port = free_port()
        command = [find_program("node"), FOLDER / "server.js", str(self.port)]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        wait_until(lambda: accepts(self.port) or self.process.poll() is not None, "Medplum")
        assert self.process.poll() is None, self.process.stderr.read()
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()

    def new_address(self):
        """The base address of an empty repository."""
        return f"http://127.0.0.1:{self.port}/{uuid.uuid4().hex}"
