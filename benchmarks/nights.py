"""A night's time and memory by the number of calendars: python -m benchmarks.nights"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from random import Random
from typing import NamedTuple

from benchmarks.full_clinics import COMPLAINTS, WEEK, make_home
from benchmarks.reporting import Aside, Row, Table, asides, start
from clinicloop.clinic import WAREHOUSE_FILE, Clinic
from clinicloop.settings.file import parse_settings
from tests.clinicloop.histories import history

# One quick problem for each calendar, so that a hundred fit in a few minutes.
QUICK = "horizon_days = 1\nsolver = { effort = 0.05 }"
RULES = """
complaints.check-up.hours = ["08:00-15:00"]
complaints."low mood".max_per_session = 2
"""
WITH_USUAL_PROVIDER = 0.75
COMMAND = Path(sys.executable).with_name("clinicloop")
COSTS = Table("nights", ("Night", "Seconds", "Core-seconds", "Peak MB", "MB stored"), timed=True)


class Cost(NamedTuple):
    seconds: float
    core_seconds: float
    megabytes: float

    def cells(self) -> Row:
        return f"{self.seconds:.1f}", f"{self.core_seconds:.1f}", f"{self.megabytes:.0f}"


def cost_of(*arguments: object, checkout: Path | None = None) -> Cost:
    """Run the command, with the code of another `checkout` if one is named."""
    path = os.pathsep.join(map(str, filter(None, [checkout, os.environ.get("PYTHONPATH")])))
    environment = os.environ | {"PYTHONPATH": path}
    began = time.perf_counter()
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(
            [COMMAND, *map(str, arguments)], stdout=output, stderr=output, env=environment
        )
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


def quick_night(home: Path, calendars: int, *, is_tiny: bool = False) -> Row:
    make_home(home, calendars=calendars, weeks=12, settings=QUICK, is_tiny=is_tiny)
    cost = cost_of("--home", home, "nightly", "--through", last_monday(home))
    each = Aside(f"{cost.seconds / calendars:.2f} s a calendar")
    return f"Quick, {calendars} calendar{'s' * (calendars > 1)}", *cost.cells(), "", each


def group_night(
    home: Path,
    groups: int,
    size: int,
    stated: str,
    release: Path | None = None,
    *,
    is_next: bool = False,
) -> Cost:
    """The first night, or the next, of calendars whose records show that they share patients.

    The records go in as a file, so that a `release` which knows no groups or rules takes them too.
    """
    members = [[f"room{group}-{number}" for number in range(size)] for group in range(groups)]
    tables = "".join(
        f"[calendars.{name}]\nhours = {{ {WEEK} }}\n" for own in members for name in own
    )
    text = f'timezone = "America/Denver"\n{stated}\n{"" if release else RULES}\n{tables}'
    settings, random, lines = parse_settings(text), Random(0), []
    last = settings.today() - timedelta(days=1)
    for partners, name in ((own, name) for own in members for name in own):
        records = history(
            settings,
            last - timedelta(weeks=12),
            last,
            calendar=name,
            per_day=38,
            complaints=COMPLAINTS,
            slots=36,
        )
        for record in records:
            usual = name if random.random() < WITH_USUAL_PROVIDER else random.choice(partners)
            fields = record._replace(usual_calendar=None if release else usual)._asdict()
            lines.append(
                json.dumps({k: v for k, v in fields.items() if v is not None}, default=str)
            )
    home.mkdir()
    (home / "clinic.toml").write_text(text)
    (home / "records.jsonl").write_text("\n".join(lines))
    cost_of("--home", home, "import", home / "records.jsonl", checkout=release)
    monday = last - timedelta(days=last.weekday())
    if is_next:
        cost_of("--home", home, "nightly", "--through", monday - timedelta(3), checkout=release)
    return cost_of("--home", home, "nightly", "--through", monday, checkout=release)


def next_nights(folder: Path, release: Path, stated: str) -> Iterator[Row]:
    ours, theirs = (
        group_night(folder / f"next {name}", 1, 1, stated, checkout, is_next=True)
        for name, checkout in (("ours", None), ("release", release))
    )
    yield asides("One calendar's next night under the release", *theirs.cells())
    ratio = f"{ours.core_seconds / theirs.core_seconds:.2f} of its core-seconds; target: 0.5"
    yield asides("The same night of ours", *ours.cells(), ratio)


def group_nights(folder: Path, release: Path | None, *, short: bool) -> Iterator[Row]:
    stated = QUICK if short else ""
    three = group_night(folder / "three", 1, 3, stated)
    yield "Default, 3 calendars that share patients", *three.cells(), ""
    if release:
        group_night(folder / "release warm-up", 1, 1, QUICK, release)  # It may have to compile.
        apart = group_night(folder / "release", 1, 3, stated, release)
        ratio = f"ours takes {three.seconds / apart.seconds:.2f} times as long; target: 1"
        yield asides("The same 3 under the release", *apart.cells(), "", ratio)
        yield from next_nights(folder, release, stated)
    if not short:
        thirty = group_night(folder / "thirty", 6, 5, stated)
        ratio = Aside(f"{thirty.seconds / three.seconds:.1f} times the three; target: 12")
        yield "Default, 30 calendars in groups of 5", *thirty.cells(), "", ratio


def measure(folder: Path, release: Path | None = None, *, short: bool) -> Iterator[Row]:
    seconds = statistics.median(cost_of("--help").seconds for _ in range(1 if short else 9))
    yield asides("`clinicloop --help`", f"{seconds:.2f}", "target: 0.5 s")
    if not short:
        quick_night(folder / "warm-up", 1)  # the first night may have to compile
        yield from default_nights(folder / "defaults")
    yield quick_night(folder / "1", 1, is_tiny=short)
    if not short:
        yield quick_night(folder / "10", 10)
        yield asides(*quick_night(folder / "100", 100))
    if release or not short:
        yield from group_nights(folder, release, short=short)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument(
        "--release", type=Path, metavar="FOLDER", help="a checkout to compare nights with"
    )
    run = start(parser)
    with tempfile.TemporaryDirectory() as folder:
        run.write(COSTS, measure(Path(folder), run.options.release, short=run.short))


if __name__ == "__main__":
    main()
