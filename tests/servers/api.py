"""`clinicloop serve` in a process of its own."""

import signal

from tests.servers.commands import start_command
from tests.servers.process import accepts, free_port, wait_until


class ApiServer:
    def __init__(self, home, **environment):
        self.home, self.port = home, free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.log = home / f"serve-{self.port}.log"
        self._environment = environment
        self.process = None

    def start(self):
        arguments = ["--home", self.home, "serve", "--port", self.port]
        self.process = start_command(arguments, self._environment, self.log)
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
