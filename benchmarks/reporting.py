"""How a benchmark prints its tables and writes them into the manual.

A benchmark declares each `Table`, calls `start`, and gives the rows to `Run.write`. That replaces
what stands between `<!-- table NAME -->` and `<!-- end -->` on whichever page has those marks.
Only a run with no options writes to the manual, so its figures always come from the stated method.
"""

import argparse
import os
import platform
import re
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

MANUAL = Path(__file__).resolve().parents[1] / "docs"
REGION = re.compile(r"^<!-- table (?P<name>\S+) -->\n(?P<body>(?s:.*?))^<!-- end -->$", re.M)

Row = Sequence[str]


class Aside(str):
    """A cell that is printed but left out of the manual, such as a target."""


def asides(*cells: str) -> Row:
    """A whole row that is printed but left out of the manual."""
    return [Aside(cell) for cell in cells]


@dataclass(frozen=True)
class Table:
    """A table of the manual. Its name is its benchmark's, with a suffix if that has several."""

    name: str
    columns: Row
    timed: bool = False
    """Whether it holds times or memory, which depend on the machine."""

    @property
    def benchmark(self) -> str:
        return self.name.partition(".")[0]

    def markdown(self, rows: Iterable[Row], machine: str) -> str:
        """The text of the table's region: its rows, and how they were measured."""
        lines = [_heading(self.columns)]
        for row in rows:
            if cells := [cell for cell in row if not isinstance(cell, Aside)]:
                if len(cells) != len(self.columns):
                    raise ValueError(f"{self.name} has {len(self.columns)} columns, not {cells}.")
                lines.append(_line(cells))
        where = f" on {machine}" if self.timed else ""
        lines.append(f"\nMeasured by `python -m benchmarks.{self.benchmark}`{where}.\n")
        return "\n".join(lines)


@dataclass(frozen=True)
class Run:
    """One run of a benchmark: its options, and the pages that it may write to."""

    options: argparse.Namespace
    pages: Sequence[Path]

    @property
    def short(self) -> bool:
        return self.options.short

    def write(self, table: Table, rows: Iterable[Row]) -> None:
        """Print the rows as they come, and replace the table's region once all are in."""
        body = table.markdown(show(table.columns, rows), this_machine())
        if not self.pages:
            print("This run has options, so the manual is left as it is.")
            return
        for page in self.pages:
            text = page.read_text(encoding="utf-8")
            for region in REGION.finditer(text):
                if region["name"] == table.name:
                    begin, end = region.span("body")
                    page.write_text(text[:begin] + body + text[end:], encoding="utf-8")
                    print(f"Written to {page}.")
                    return
        raise LookupError(f"No page has a region for the table {table.name}.")


def start(parser: argparse.ArgumentParser | None = None, **short: object) -> Run:
    """Read the command line. `short` gives the defaults that `--short` puts on other options."""
    parser = parser or argparse.ArgumentParser()
    parser.add_argument("--short", action="store_true", help="a tiny run, to see that it works")
    parser.add_argument("--into", type=Path, metavar="FOLDER", help="a copy of docs/ to write to")
    if parser.parse_args().short:
        parser.set_defaults(**short)
    options = parser.parse_args()
    if options.into is None:
        return Run(options, [] if sys.argv[1:] else sorted(MANUAL.rglob("*.md")))
    pages = sorted(page.resolve() for page in options.into.rglob("*.md"))
    if not pages or any(page.is_relative_to(MANUAL) for page in pages):
        parser.error("--into needs a copy of docs/, and not the manual itself")
    return Run(options, pages)


def show(columns: Row, rows: Iterable[Row]) -> list[Row]:
    """Print a table in Markdown, each row as soon as it is measured, and return its rows."""
    print(f"\n{_heading(columns)}", flush=True)
    shown = []
    for row in rows:
        print(_line(row), flush=True)
        shown.append(row)
    return shown


def _heading(columns: Row) -> str:
    return f"{_line(columns)}\n{'|---' * len(columns)}|"


def _line(cells: Row) -> str:
    return "|" + "".join(f" {cell} |" if cell else " |" for cell in cells)


def this_machine() -> str:
    """The cores that this process may use, and their make."""
    facts = Path("/proc/cpuinfo")
    model = facts.exists() and re.search(r"^model name\s*: (.+)", facts.read_text(), re.M)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{cores} core{'s' * (cores != 1)} ({model[1] if model else platform.machine()})"


def median_seconds(work: Callable[[], object], runs: int) -> float:
    times = []
    for _ in range(runs):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return statistics.median(times)
