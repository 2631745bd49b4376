"""`python -m clinicloop`, forked from a process that has already done the slow imports.

The command still has a process, streams, signals and an exit status of its own. The tutorial, the
guides, the Compose stack and the fresh installation start their commands from nothing.
"""

import atexit
import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.servers.preloaded"])
_SECONDS = 900


class _Forked:
    """The part of `subprocess.Popen` that the tests use."""

    def __init__(self, arguments, environment, outputs):
        self._process = _FORKS.Process(target=_run, args=(arguments, environment, outputs))
        self._process.start()
        self.pid = self._process.pid
        atexit.register(self.kill)  # or Python would wait for one that a failed test left running

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("clinicloop", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def start_command(arguments, environment, stdout, stderr=None):
    """Starts the command, which adds its output to these files, or all of it to the first."""
    arguments, outputs = list(map(str, arguments)), (stdout, stderr or stdout)
    everything = os.environ | environment
    for path in outputs:
        Path(path).open("ab").close()
    # Python reads some variables as it starts, and a benchmark in full times the real start.
    if "PYTEST_VERSION" in os.environ and all(n.startswith("CLINICLOOP_") for n in environment):
        return _Forked(arguments, everything, outputs)
    with Path(outputs[0]).open("ab") as out, Path(outputs[1]).open("ab") as errors:
        command = [sys.executable, "-m", "clinicloop", *arguments]
        return subprocess.Popen(command, env=everything, stdout=out, stderr=errors)


def run_command(arguments, environment):
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "stdout"), Path(folder, "stderr")
        process = start_command(arguments, environment, *outputs)
        try:
            status = process.wait(_SECONDS)
        finally:
            process.kill()
        return subprocess.CompletedProcess(arguments, status, *(p.read_text() for p in outputs))


def _run(arguments, environment, outputs):
    for descriptor, path in enumerate(outputs, start=1):
        with Path(path).open("ab") as file:
            os.dup2(file.fileno(), descriptor)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:] = arguments
    runpy.run_module("clinicloop", run_name="__main__", alter_sys=True)
