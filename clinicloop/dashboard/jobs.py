"""Work that is too long for one request. A page asks for it again and again until it is done."""

import logging
import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeVar

from cachetools import LRUCache

from clinicloop.common.background import Progress, in_background
from clinicloop.common.errors import ClinicError
from clinicloop.common.messages import Message

log = logging.getLogger(__name__)

MOST_UNFINISHED = 4
RESULTS_KEPT = 24
# A browser polls a hidden tab only once a minute.
ABANDONED_AFTER_SECONDS = 90
# Long enough for the page that waits to show it; after that, a reload tries again.
FAILURE_KEPT_SECONDS = 10

Result = TypeVar("Result")


@dataclass(frozen=True)
class Job(Generic[Result]):
    """The state of a piece of work. templates/job.html shows it until it is done."""

    state: Literal["waiting", "running", "done", "failed"]
    message: str = ""
    share: float = 0.0
    result: Result | None = None
    cause: Message | None = None


@dataclass
class _Entry:
    work: Callable[[Progress], Any]
    asked_at: float
    job: Job[Any] = field(default=Job("waiting", "Waiting for its turn"))
    failure_shown_at: float | None = None


class _AbandonedError(Exception):
    pass


class Jobs:
    """A queue that runs one job at a time, on a thread that no request waits for."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._unfinished: dict[Hashable, _Entry] = {}  # in order of arrival; the first is running
        self._finished = LRUCache[Hashable, _Entry](RESULTS_KEPT)

    def ask(self, key: Hashable, work: Callable[[Progress], Result]) -> Job[Result]:
        """Starts `work` unless `key`, which must cover all its inputs, is already known."""
        now = self._clock()
        with self._lock:
            if entry := self._finished.pop(key, None):
                if entry.job.state == "failed" and entry.failure_shown_at is None:
                    entry.failure_shown_at = now
                shown = entry.failure_shown_at
                if shown is None or now - shown < FAILURE_KEPT_SECONDS:
                    self._finished[key] = entry
                    return entry.job
            if key not in self._unfinished:
                if len(self._unfinished) >= MOST_UNFINISHED:
                    return Job("waiting", "The server is busy; this starts when there is room")
                self._unfinished[key] = _Entry(work, now)
                if len(self._unfinished) == 1:
                    in_background(self._work_through)
            entry = self._unfinished[key]
            entry.asked_at = now
            return entry.job

    def _work_through(self) -> None:
        while True:
            with self._lock:
                key, entry = next(iter(self._unfinished.items()))
            outcome = self._outcome(entry)
            with self._lock:
                del self._unfinished[key]
                if outcome:
                    entry.job, self._finished[key] = outcome, entry
                if not self._unfinished:
                    return

    def _outcome(self, entry: _Entry) -> Job[Any] | None:
        def progress(share: float, doing: str) -> None:
            if self._clock() - entry.asked_at > ABANDONED_AFTER_SECONDS:
                raise _AbandonedError
            entry.job = Job("running", doing, share)

        try:
            progress(0, "Starting")
            return Job("done", share=1, result=entry.work(progress))
        except _AbandonedError:
            return None
        except ClinicError as error:
            return Job("failed", str(error), cause=Message.of(error))
        except Exception:
            log.exception("A page's work met a fault in clinicloop.")
            return Job("failed", "clinicloop met a fault; the server's log has the details.")


JOBS = Jobs()
"""Shared by all pages, so that their work takes one core between them."""
