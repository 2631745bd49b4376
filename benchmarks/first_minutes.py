"""From an export to published policies, and the demo: python -m benchmarks.first_minutes

Each starts with nothing compiled, as after an installation.
"""

import os
import tempfile
from pathlib import Path

from benchmarks.nights import cost_of, report_cost
from benchmarks.reporting import report_heading
from tests.clinicloop.intake.starting.exports import Layout, practice

PROVIDERS = 8
COLUMNS = "id patient day clock minutes provider kind status asked"


def main() -> None:
    report_heading()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        visits = practice(2, [f"Dr {letter}" for letter in "ABCDEFGH"], weeks=26).visits
        export = Layout(COLUMNS.split()).save(folder, visits)
        size = f"{PROVIDERS} providers, {len(visits):,} appointments"
        os.environ["NUMBA_CACHE_DIR"] = str(folder / "for the night")
        for command in (["init", "--from", export], ["import", export], ["nightly"]):
            cost = cost_of("--home", folder / "clinic", *command)
            report_cost(f"`clinicloop {command[0]}`", cost, size)
        os.environ["NUMBA_CACHE_DIR"] = str(folder / "for the demo")
        cost = cost_of("--home", folder / "demo", "demo", "--no-serve")
        report_cost("`clinicloop demo`", cost, "with compiling", "60 s")


if __name__ == "__main__":
    main()
