"""From an export to published policies, and the demo: python -m benchmarks.first_minutes

Each starts with nothing compiled, as after an installation.
"""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

from benchmarks.nights import cost_of
from benchmarks.reporting import Row, show, start
from tests.clinicloop.intake.starting.exports import Layout, practice

COLUMNS = "id patient day clock minutes provider kind status asked"


def measure(*, short: bool) -> Iterator[Row]:
    """A short run has only `init`, since compiling takes a minute at any size."""
    providers = [f"Dr {letter}" for letter in ("A" if short else "ABCDEFGH")]
    with tempfile.TemporaryDirectory() as name, patch.dict(os.environ):
        folder = Path(name)
        visits = practice(2, providers, weeks=4 if short else 26).visits
        export = Layout(COLUMNS.split()).save(folder, visits)
        size = f"{len(providers)} providers, {len(visits):,} appointments"
        os.environ["NUMBA_CACHE_DIR"] = str(folder / "for the night")
        commands = ["init", "--from", export], ["import", export], ["nightly"]
        for command in commands[: 1 if short else None]:
            cost = cost_of("--home", folder / "clinic", *command)
            yield f"`clinicloop {command[0]}`", *cost.cells(), size
        if not short:
            os.environ["NUMBA_CACHE_DIR"] = str(folder / "for the demo")
            cost = cost_of("--home", folder / "demo", "demo", "--no-serve")
            yield "`clinicloop demo`", *cost.cells(), "with compiling; target: 60 s"


def main() -> None:
    show(("Command", "Seconds", "Core-seconds", "Peak MB", "Note"), measure(short=start().short))


if __name__ == "__main__":
    main()
