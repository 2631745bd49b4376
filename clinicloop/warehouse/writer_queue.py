"""The queue of one process's writers, which keeps them from crowding out its readers."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from clinicloop.common.errors import WarehouseUnavailableError

# Of a pool's 15 connections, and of the server's 40 threads.
AT_ONCE, MOST_WAITING = 5, 20
_STALL_SECONDS = 2.0


class WriterQueue:
    """Writers wait here with no connection. The surplus of a crowd waits only while it moves."""

    def __init__(self, patience_seconds: float) -> None:
        self._patience_seconds = patience_seconds
        self._places = threading.Semaphore(AT_ONCE)
        self._patient_places = threading.Semaphore(MOST_WAITING)
        self._moved_at = 0.0

    @contextmanager
    def place(self) -> Iterator[None]:
        if not (self._places.acquire(blocking=False) or self._wait()):
            raise WarehouseUnavailableError(
                "The warehouse is locked by another writer; try again when that has finished."
            )
        self._moved_at = time.monotonic()
        try:
            yield
        finally:
            self._places.release()

    def _wait(self) -> bool:
        if self._patient_places.acquire(blocking=False):
            try:
                return self._places.acquire(timeout=self._patience_seconds)
            finally:
                self._patient_places.release()
        while (left := self._moved_at + _STALL_SECONDS - time.monotonic()) > 0:
            if self._places.acquire(timeout=left):
                return True
        return False
