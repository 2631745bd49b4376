import logging
import time

import numba

from solver.compile_log import NOTICE, _Listener


def test_a_long_compile_is_announced_once_and_then_shows_life(caplog, monkeypatch):
    monkeypatch.setattr("solver.compile_log._NOTICED_SECONDS", 0.1)
    monkeypatch.setattr("solver.compile_log._REPEAT_SECONDS", 0.1)
    listener = _Listener()

    def slow_to_compile():
        pass

    @numba.extending.overload(slow_to_compile)
    def _():
        deadline = time.monotonic() + 60
        while "  still compiling" not in caplog.messages and time.monotonic() < deadline:
            time.sleep(0.05)
        return lambda: None

    # In place of the package's own listener, which may have spoken already.
    monkeypatch.setitem(numba.core.event._registered, "numba:compile", [listener])
    with caplog.at_level(logging.INFO, "solver"):
        numba.njit(lambda: slow_to_compile())()

    assert caplog.messages[:2] == [NOTICE, "  still compiling"]
    assert caplog.messages.count(NOTICE) == 1
