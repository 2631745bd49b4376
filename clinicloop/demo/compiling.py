"""Filling Numba's cache in other processes, while this one plays the clinic's history.

Compiling holds the interpreter's lock, so a thread would gain nothing. Should a process fail, the
night compiles what is missing by itself.
"""

import multiprocessing
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from solver import BASELINES, Problem, evaluate, solve
from solver.diary import DIARY_BASELINES, DiaryPolicy, evaluate_diary, solve_diary
from solver.diary.generated import practice

_SMALL_DAY = {
    "slots": 4,
    "ticks_per_slot": 2,
    "booking_limit": 2,
    "patience": 4,
    "wait_cost": 1,
    "overtime_cost": 1,
    "turn_away_cost": 1,
    "classes": [{"name": "visit", "revenue": 10, "lengths": [0.1, 0.5, 0.4]}],
    "periods": [{"now": 0, "repeat": 6, "demand": {"visit": 0.5}}],
}


@contextmanager
def compiling(progress: Callable[[str], None]) -> Iterator[Callable[[], None]]:
    """Gives a function that waits until the solver is compiled."""
    spawn = multiprocessing.get_context("spawn")
    processes = [spawn.Process(target=part, daemon=True) for part in (_a_diary, _a_day)]
    # Children inherit this, and leave Ctrl-C to the demo.
    on_interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        for process in processes:
            process.start()
    finally:
        signal.signal(signal.SIGINT, on_interrupt)

    def wait() -> None:
        if any(process.is_alive() for process in processes):
            progress("Compiling the solver, which only the first run has to do")
        for process in processes:
            process.join()

    try:
        yield wait
    finally:
        for process in processes:
            process.terminate()
            process.join()


def _a_diary() -> None:
    diary = practice(np.random.default_rng(0))
    policy = solve_diary(diary, effort=0.01)
    contenders: dict[str, DiaryPolicy | str] = {name: name for name in DIARY_BASELINES}
    evaluate_diary(diary, contenders | {"policy": policy}, requests=200)
    date = next(filter(None, policy.dates(diary)))
    date.weigh(date.model.problem.classes[0].name, [], lead=1)


def _a_day() -> None:
    problem = Problem.from_dict(_SMALL_DAY)
    solve(problem, "approximate", effort=0.01)
    evaluate(problem, {name: name for name in BASELINES}, days=10)
