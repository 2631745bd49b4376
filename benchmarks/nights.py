"""A night's time and memory by the number of calendars: python -m benchmarks.nights"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

from benchmarks.full_clinics import make_home
from benchmarks.reporting import report, report_heading
from clinicloop.clinic import WAREHOUSE_FILE, Clinic

# One quick problem for each calendar, so that a hundred fit in a few minutes.
QUICK = "horizon_days = 1\nsolver = { effort = 0.05 }"
COMMAND = Path(sys.executable).with_name("clinicloop")


class Cost(NamedTuple):
    seconds: float
    core_seconds: float
    megabytes: float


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


def report_cost(what: str, cost: Cost, more: str, target: str = "") -> None:
    figures = f"{cost.seconds:.1f} s, {cost.core_seconds:.1f} core-s, {cost.megabytes:.0f} MB"
    report(what, f"{figures}; {more}", target)


def report_defaults(home: Path) -> None:
    make_home(home, calendars=1, weeks=52)
    monday = last_monday(home)
    for what, through in (("first", monday - timedelta(days=3)), ("next", monday)):
        size = (home / WAREHOUSE_FILE).stat().st_size
        cost = cost_of("--home", home, "nightly", "--through", through)
        added = f"stores {((home / WAREHOUSE_FILE).stat().st_size - size) / 1e6:.2f} MB"
        report_cost(f"Default settings, 1 calendar, {what} night", cost, added)


def main() -> None:
    seconds = statistics.median(cost_of("--help").seconds for _ in range(9))
    report_heading()
    report("`clinicloop --help`", f"{seconds:.2f} s", "0.5 s")
    with tempfile.TemporaryDirectory() as folder:
        for run, count in enumerate((1, 1, 10, 100)):
            home = Path(folder) / str(run)
            make_home(home, calendars=count, weeks=12, settings=QUICK)
            cost = cost_of("--home", home, "nightly", "--through", last_monday(home))
            if run:  # the first may have had to compile
                each = f"{cost.seconds / count:.2f} s a calendar"
                report_cost(f"Quick settings, calendars: {count}", cost, each, "linear")
        report_defaults(Path(folder) / "defaults")


if __name__ == "__main__":
    main()
