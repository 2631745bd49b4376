"""Work on a thread that, unlike an executor's, never keeps the process from ending."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import TypeVar

Result = TypeVar("Result")
Progress = Callable[[float, str], None]
"""Told by long work what share of it is done, and what it is doing now."""


def in_background(work: Callable[[], Result]) -> Future[Result]:
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


@contextmanager
def alongside(work: Callable[[threading.Event], None]) -> Iterator[None]:
    """Runs `work` while the block does. It is given an event that is set when it should return."""
    stop = threading.Event()
    thread = threading.Thread(target=work, args=(stop,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(timeout=5)
