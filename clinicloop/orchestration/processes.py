"""Child processes that live and end together."""

import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import psutil

from clinicloop.common.errors import ClinicError

GRACE_SECONDS = 10
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Processes:
    """Child processes that all stop when the `with` block ends, as a stop signal makes it do."""

    def __init__(self, log_folder: Path) -> None:
        self._log_folder = log_folder
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._descendants: set[psutil.Process] = set()

    def __enter__(self) -> Self:
        self._handlers = {number: signal.getsignal(number) for number in _STOP_SIGNALS}
        for number, handler in self._handlers.items():
            if (number, handler) != (signal.SIGHUP, signal.SIG_IGN):  # as under nohup
                signal.signal(number, signal.default_int_handler)
        return self

    def __exit__(self, kind: type[BaseException] | None, *raised: object) -> bool:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)  # a second Ctrl-C must not leave any behind
        self._stop()
        for number, handler in self._handlers.items():
            signal.signal(number, handler)
        return kind is KeyboardInterrupt

    def start(self, name: str, command: Sequence[str], environment: Mapping[str, str]) -> None:
        with self._log(name).open("ab") as log:  # appending, so that it can be emptied while in use
            log.truncate(0)
            self._children[name] = subprocess.Popen(
                command,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def run(self, name: str, command: Sequence[str], environment: Mapping[str, str]) -> None:
        """Run a process that is meant to end, and wait for it."""
        self.start(name, command, environment)
        if self._children[name].wait() != 0:
            self.check()
        del self._children[name]

    def check(self) -> None:
        """Raise ClinicError if any process has ended."""
        self._note_descendants()
        for name, child in self._children.items():
            if (status := child.poll()) is not None:
                raise ClinicError(f"The {name} ended with status {status}; see {self._log(name)}.")

    def _log(self, name: str) -> Path:
        return self._log_folder / f"{name}.log"

    def _note_descendants(self) -> None:
        """Note the children's descendants now, since a crashed child's cannot be found later."""
        self._descendants = {process for process in self._descendants if _is_alive(process)}
        children = {child.pid for child in self._children.values()}
        for process in psutil.Process().children():
            if process.pid in children:
                with suppress(psutil.NoSuchProcess):
                    self._descendants.update([process, *process.children(recursive=True)])

    def _stop(self) -> None:
        self._note_descendants()
        for child in self._children.values():
            child.terminate()
        deadline = time.monotonic() + GRACE_SECONDS
        while any(map(_is_alive, self._descendants)):
            if time.monotonic() > deadline:
                for process in self._descendants:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()
            time.sleep(0.1)
            self._note_descendants()
        for child in self._children.values():
            child.wait()


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
