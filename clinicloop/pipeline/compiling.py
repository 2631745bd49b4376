"""Filling Numba's cache in other processes, while this one does its other work.

Compiling holds the interpreter's lock, so a thread would gain nothing. Should a process fail, the
night compiles what is missing by itself.
"""

import multiprocessing
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from solver.compile_log import NOTICE
from solver.diary import DIARY_BASELINES, DiaryPolicy, evaluate_diary, solve_diary
from solver.diary.booking import book_diary
from solver.diary.generated import practice
from solver.diary.simulation import Simulator
from solver.diary.templates.design import Designer
from solver.diary.templates.grid import Grid


@contextmanager
def compiling(progress: Callable[[str], None]) -> Iterator[Callable[[], None]]:
    """Compile the solver in other processes, and yield a function that waits for them."""
    parts = (_a_diary, _a_template) if _is_worth_it(book_diary) else ()
    spawn = multiprocessing.get_context("spawn")
    processes = [spawn.Process(target=part, daemon=True) for part in parts]
    # Children inherit this, and leave Ctrl-C to the command.
    on_interrupt = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        for process in processes:
            process.start()
    finally:
        signal.signal(signal.SIGINT, on_interrupt)

    def wait() -> None:
        if any(process.is_alive() for process in processes):
            progress(NOTICE)
        for process in processes:
            process.join()

    try:
        yield wait
    finally:
        for process in processes:
            process.terminate()
            process.join()


def _is_worth_it(kernel: Any) -> bool:
    """Whether a kernel is still to compile, and has a cache through which to hand it over."""
    folder = kernel.stats.cache_path
    return bool(folder) and not any(Path(folder).glob(f"*.{kernel.py_func.__qualname__}-*.nbi"))


def _a_diary() -> None:
    diary = practice(np.random.default_rng(0))
    policy = solve_diary(diary, effort=0.01)
    contenders: dict[str, DiaryPolicy | str] = {name: name for name in DIARY_BASELINES}
    evaluate_diary(diary, contenders | {"policy": policy}, requests=200)
    date = next(filter(None, policy.dates(diary)))
    date.weigh(date.model.problem.classes[0].name, [], lead=1)


def _a_template() -> None:
    simulator = Simulator(practice(np.random.default_rng(0)))
    grid = Grid(simulator.practice)
    Designer(simulator, grid, range(len(grid.limit)), seed=0, effort=0.001).design()
