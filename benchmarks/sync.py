"""A first sync of a FHIR server, and one with nothing new: python -m benchmarks.sync

Each sync runs in a process of its own, against the tests' stand-in with pages of 1,000.
"""

import argparse
import re
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from multiprocessing import get_context
from pathlib import Path

from benchmarks.reporting import Row, Table, start
from clinicloop.clinic import Clinic
from clinicloop.sources.syncing import sync_sources
from clinicloop.warehouse.arrivals.feed import current_revision
from tests.servers.fhir import StandIn, appointment

COSTS = Table(
    "sync",
    (
        *("Read by", "Appointments", "First sync, core-seconds", "Peak memory, MB"),
        *("Next sync, core-seconds", "It fetched", "It stored"),
    ),
    timed=True,
)
SERVERS = {"Cursor": {}, "Spans of dates": {"takes": ("date", "_count")}}
SETTINGS = 'timezone = "UTC"\ncalendars.main.hours.mon = ["08:00-17:00"]\nsources.ehr.fhir = "{}"'


def fill(server: StandIn, size: int) -> None:
    """Two years of visits and two months of bookings, each stamped a quarter before its day."""
    now = datetime.now(UTC).replace(microsecond=0)
    for number in range(size):
        begins = now + timedelta(minutes=round((number / size * 790 - 730) * 1440))
        status = "fulfilled" if begins < now else "booked"
        server.put(appointment(f"A{number}", begins, status), stamp=begins - timedelta(days=90))


def sync_twice(url: str, size: int) -> tuple[float, float, float, int, int]:
    with tempfile.TemporaryDirectory() as home:
        Path(home, "clinic.toml").write_text(SETTINGS.format(url))
        with Clinic.open(Path(home), f"sqlite:///{home}/warehouse.sqlite") as clinic:
            seconds, reports, revisions = [], [], []
            for _ in range(2):
                began = time.process_time()
                reports += sync_sources(clinic)
                seconds.append(time.process_time() - began)
                with clinic.warehouse.read() as connection:
                    revisions.append(current_revision(connection))
    first, second = reports
    assert (first.new, first.errors, second.errors) == (size, [], [])
    assert second.new or revisions[0] == revisions[1]
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return seconds[0], int(peak) / 1000, seconds[1], second.read, second.new


def in_new_process(url: str, size: int) -> tuple[float, float, float, int, int]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(sync_twice, url, size).result()


def spread(values: tuple[float, ...], style: str) -> str:
    return " to ".join(dict.fromkeys(format(each, style) for each in (min(values), max(values))))


def measure(sizes: list[int], runs: int, *, apart: bool) -> Iterator[Row]:
    for way, limits in SERVERS.items():
        for size in sizes:
            with StandIn(**limits, page=1000) as server:
                fill(server, size)
                run = in_new_process if apart else sync_twice
                columns = zip(*(run(server.url, size) for _ in range(runs)), strict=True)
                styles = (".1f", ".0f", ".2f", ",", ",")
                yield way, f"{size:,}", *map(spread, columns, styles)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--sizes", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--runs", type=int, default=2)
    run = start(parser, sizes=[200], runs=1)
    run.write(COSTS, measure(run.options.sizes, run.options.runs, apart=not run.short))


if __name__ == "__main__":
    main()
