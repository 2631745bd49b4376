"""`clinicloop serve` in a process of its own."""

import os
import signal
import subprocess
import sys

from tests.servers.process import accepts, free_port, wait_until


class ApiServer:
    def __init__(self, home, **environment):
        self.home, self.port = home, free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.log = home / f"serve-{self.port}.log"
        self._environment = os.environ | environment
        self.process = None

    def start(self):
        command = [sys.executable, "-m", "clinicloop", "--home", self.home, "serve"]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [*command, "--port", str(self.port)], env=self._environment, stderr=log, stdout=log
            )
        wait_until(lambda: accepts(self.port) or self.process.poll() is not None, "serve", 600)
        assert self.process.poll() is None, self.log.read_text()

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        self.process.wait(120)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.stop()
        assert "Traceback" not in self.log.read_text(), self.log.read_text()
