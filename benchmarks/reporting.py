"""Timing and printing, as every benchmark does them."""

import statistics
import time
from collections.abc import Callable


def report(what: str, figure: str, target: str = "") -> None:
    """A row of a Markdown table."""
    print(f"| {what:<62} | {figure:<28} | {target:<16} |", flush=True)


def report_heading() -> None:
    report("Case", "Measured", "Target")
    print("|---|---|---|")


def median_seconds(work: Callable[[], object], runs: int) -> float:
    times = []
    for _ in range(runs):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)
