"""A night's time and memory by the number of calendars: python -m benchmarks.nights"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

from benchmarks.full_clinics import make_home
from benchmarks.reporting import Aside, Row, Table, asides, start
from clinicloop.clinic import WAREHOUSE_FILE, Clinic

# One quick problem for each calendar, so that a hundred fit in a few minutes.
QUICK = "horizon_days = 1\nsolver = { effort = 0.05 }"
COMMAND = Path(sys.executable).with_name("clinicloop")
COSTS = Table("nights", ("Night", "Seconds", "Core-seconds", "Peak MB", "MB stored"), timed=True)


class Cost(NamedTuple):
    seconds: float
    core_seconds: float
    megabytes: float

    def cells(self) -> Row:
        return f"{self.seconds:.1f}", f"{self.core_seconds:.1f}", f"{self.megabytes:.0f}"


def cost_of(*arguments: object) -> Cost:
    began = time.perf_counter()
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen([COMMAND, *map(str, arguments)], stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        assert process.returncode == 0, output.read().decode()
    seconds = time.perf_counter() - began
    return Cost(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def last_monday(home: Path) -> date:
    with Clinic.open(home) as clinic:
        yesterday = clinic.settings.today() - timedelta(days=1)
    return yesterday - timedelta(days=yesterday.weekday())


def default_nights(home: Path) -> Iterator[Row]:
    make_home(home, calendars=1, weeks=52)
    monday = last_monday(home)
    first = cost_of("--home", home, "nightly", "--through", monday - timedelta(days=3))
    yield "Default, the first night", *first.cells(), ""
    size = (home / WAREHOUSE_FILE).stat().st_size
    cost = cost_of("--home", home, "nightly", "--through", monday)
    added = (home / WAREHOUSE_FILE).stat().st_size - size
    yield "Default, the next night", *cost.cells(), f"{added / 1e6:.2f}"


def quick_night(home: Path, calendars: int) -> Row:
    make_home(home, calendars=calendars, weeks=12, settings=QUICK)
    cost = cost_of("--home", home, "nightly", "--through", last_monday(home))
    each = Aside(f"{cost.seconds / calendars:.2f} s a calendar")
    return f"Quick, {calendars} calendar{'s' * (calendars > 1)}", *cost.cells(), "", each


def measure(folder: Path, *, short: bool) -> Iterator[Row]:
    seconds = statistics.median(cost_of("--help").seconds for _ in range(1 if short else 9))
    yield asides("`clinicloop --help`", f"{seconds:.2f}", "target: 0.5 s")
    if not short:
        quick_night(folder / "warm-up", 1)  # the first night may have to compile
        yield from default_nights(folder / "defaults")
    yield quick_night(folder / "1", 1)
    if not short:
        yield quick_night(folder / "10", 10)
        yield asides(*quick_night(folder / "100", 100))


def main() -> None:
    run = start()
    with tempfile.TemporaryDirectory() as folder:
        run.write(COSTS, measure(Path(folder), short=run.short))


if __name__ == "__main__":
    main()
