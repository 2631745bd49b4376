"""A PgBouncer of our own on a free loopback port, in front of a `Postgres`."""

import subprocess

from tests.servers.process import accepts, find_program, free_port, wait_until


class PgBouncer:
    def __init__(self, postgres, mode="transaction"):
        self._postgres, self._mode = postgres, mode
        self.port = free_port()

    def url(self, direct_url):
        return direct_url.replace(f":{self._postgres.port}/", f":{self.port}/")

    def __enter__(self):
        folder = self._postgres.folder  # which the user that it runs as can read
        settings, log = (folder / f"pgbouncer-{self.port}.{kind}" for kind in ("ini", "log"))
        settings.write_text(
            f"[databases]\n* = host=127.0.0.1 port={self._postgres.port} user=clinic\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {self.port}\nunix_socket_dir =\n"
            f"auth_type = any\npool_mode = {self._mode}\n"
            "server_round_robin = 1\n"  # so that a client seldom gets the same session twice
        )
        with log.open("w") as file:
            self._process = subprocess.Popen(
                [find_program("pgbouncer"), settings], user=self._postgres.user, stderr=file
            )
        wait_until(lambda: accepts(self.port) or self._process.poll() is not None, "PgBouncer")
        assert self._process.poll() is None, log.read_text()
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
