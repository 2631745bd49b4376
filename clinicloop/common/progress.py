"""Timed lines on stderr, with a sign of life during a long step."""

import threading
import time
from contextlib import AbstractContextManager

from clinicloop.common.background import alongside
from clinicloop.common.terminal import note, quiet_seconds

_QUIET_SECONDS = 8.0


class Progress:
    def __init__(self, doing: str = "working") -> None:
        """Start the clock. `doing` names the work before the first message, if that takes long."""
        self._began = time.monotonic()
        self._doing = doing

    def __call__(self, message: str) -> None:
        self._doing = "working"
        self._tell(message)

    def _tell(self, message: str) -> None:
        note(f"[{time.monotonic() - self._began:3.0f} s] {message}")

    def never_silent(self) -> AbstractContextManager[None]:
        return alongside(self._watch)

    def _watch(self, done: threading.Event) -> None:
        done.wait(_QUIET_SECONDS)
        while not done.wait(0.5):
            if quiet_seconds() > _QUIET_SECONDS:
                self._tell(f"  still {self._doing}")
