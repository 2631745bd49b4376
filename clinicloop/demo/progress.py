"""Timed lines on stderr, with a sign of life during a long step."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from clinicloop.common.terminal import note

_QUIET_SECONDS = 8.0


class Progress:
    def __init__(self) -> None:
        self._began = self._told = time.monotonic()

    def __call__(self, message: str) -> None:
        self._told = time.monotonic()
        note(f"[{self._told - self._began:3.0f} s] {message}")

    @contextmanager
    def never_silent(self) -> Iterator[None]:
        done = threading.Event()

        def watch() -> None:
            while not done.wait(1):
                if time.monotonic() > self._told + _QUIET_SECONDS:
                    self("  still working")

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()
