"""From an export to published policies, and the demo: python -m benchmarks.first_minutes

Each starts with nothing compiled, as after an installation.
"""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.nights import cost_of
from benchmarks.reporting import Row, show
from tests.clinicloop.intake.starting.exports import Layout, practice

PROVIDERS = 8
COLUMNS = "id patient day clock minutes provider kind status asked"


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        visits = practice(2, [f"Dr {letter}" for letter in "ABCDEFGH"], weeks=26).visits
        export = Layout(COLUMNS.split()).save(folder, visits)
        size = f"{PROVIDERS} providers, {len(visits):,} appointments"
        os.environ["NUMBA_CACHE_DIR"] = str(folder / "for the night")
        for command in (["init", "--from", export], ["import", export], ["nightly"]):
            cost = cost_of("--home", folder / "clinic", *command)
            yield f"`clinicloop {command[0]}`", *cost.cells(), size
        os.environ["NUMBA_CACHE_DIR"] = str(folder / "for the demo")
        cost = cost_of("--home", folder / "demo", "demo", "--no-serve")
        yield "`clinicloop demo`", *cost.cells(), "with compiling; target: 60 s"


def main() -> None:
    show(("Command", "Seconds", "Core-seconds", "Peak MB", "Note"), measure())


if __name__ == "__main__":
    main()
