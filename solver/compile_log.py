"""A sign of life, on the logger `solver`, while Numba compiles."""

import logging
import threading
import time

from numba.core import event

log = logging.getLogger("solver")

NOTICE = "Compiling the solver. Only the first run has to, and it takes up to a minute."
_NOTICED_SECONDS = 1.0
_REPEAT_SECONDS = 6.0


class _Listener(event.Listener):
    """Logs while Numba compiles, which it does under one lock. Cached kernels send no event."""

    def __init__(self) -> None:
        self._depth = 0
        self._seconds = 0.0  # spent compiling
        self._due = _NOTICED_SECONDS
        self._done = threading.Event()

    def on_start(self, _: event.Event) -> None:
        self._depth += 1
        if self._depth == 1 and log.isEnabledFor(logging.INFO):
            self._done = threading.Event()
            threading.Thread(target=self._watch, args=[self._done], daemon=True).start()

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if not self._depth:
            self._done.set()

    def _watch(self, done: threading.Event) -> None:
        last, is_done = time.monotonic(), False
        while not is_done:
            is_done = done.wait(0.25)
            now = time.monotonic()
            self._seconds, last = self._seconds + now - last, now
            if self._seconds >= self._due and not is_done:
                is_first, self._due = self._due == _NOTICED_SECONDS, self._seconds + _REPEAT_SECONDS
                log.info(NOTICE if is_first else "  still compiling")


def log_compiling() -> None:
    event.register("numba:compile", _Listener())
