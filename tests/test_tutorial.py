"""docs/tutorial.md, typed into one shell: each `sh` block runs, and prints its `output` block."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from tests.servers.api import ApiServer
from tests.servers.process import wait_until

ROOT = Path(__file__).parents[1]
TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text()
# The page says to run this again if the listener is still storing.
REPEATED = "clinicloop readers"


def steps():
    """Each block of commands, with the lines that the page shows for it."""
    found = []
    for language, text in re.findall(r"^```(sh|output)\n(.*?)^```$", TUTORIAL, re.S | re.M):
        if language == "sh":
            found.append((text, []))
        else:
            found[-1][1].extend(text.splitlines())
    return found


def missing(lines, printed):
    """Spacing does not matter, and `...` stands for anything."""
    printed = " ".join(printed.split())
    parts = (" ".join(part.split()) for line in lines for part in line.split("..."))
    return [part for part in parts if part not in printed]


class Terminal:
    def __init__(self, shell, folder):
        self.shell, self.folder = shell, folder
        self.typed = 0

    def run(self, commands):
        self.typed += 1
        script, done = self.folder / f"{self.typed}.sh", self.folder / f"{self.typed}.done"
        script.write_text(commands)
        print(f"source '{script}' </dev/null >'{self.log}' 2>&1", file=self.shell.stdin)
        print(f"touch '{done}'", file=self.shell.stdin, flush=True)
        wait_until(lambda: done.exists() or self.shell.poll() is not None, commands, 900)
        assert done.exists(), commands + self.printed()

    @property
    def log(self):
        return self.folder / f"{self.typed}.log"

    def printed(self):
        return self.log.read_text()


@contextmanager
def open_terminal(folder, **variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | variables | {"PATH": path, "PYTHONUTF8": "1"}
    options = {"stdin": subprocess.PIPE, "text": True, "start_new_session": True}
    command = ["bash", "-eu", "-o", "pipefail"]
    with subprocess.Popen(command, cwd=folder, env=environment, **options) as shell:
        try:
            yield Terminal(shell, folder)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)


def follow(terminal, commands, lines):
    def has_printed():
        if commands.startswith(REPEATED) and missing(lines, terminal.printed()):
            terminal.run(commands)
        return not missing(lines, terminal.printed())

    terminal.run(commands)
    if commands.startswith(REPEATED) or commands.endswith("&\n"):
        with suppress(TimeoutError):
            wait_until(has_printed, commands)
    assert missing(lines, terminal.printed()) == [], terminal.printed()


def test_the_tutorial_from_an_export_to_a_first_reader(mosquitto, compiled, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    with open_terminal(tmp_path, CLINICLOOP_MQTT_URL=mosquitto.url) as terminal:
        for commands, lines in steps():
            follow(terminal, commands, lines)
            if "clinicloop init" in commands:  # Nothing that the page shows rests on the effort.
                terminal.run("printf '[solver]\\neffort = 0.02\\n' >>clinic.toml")

    pages = re.findall(r"http://127\.0\.0\.1:8000(/[\w/-]*)", TUTORIAL)
    assert pages
    with ApiServer(tmp_path / "tutorial") as server:
        assert [httpx.get(server.url + page).status_code for page in pages] == [200] * len(pages)
