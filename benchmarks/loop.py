"""Half a simulated year of the whole loop, through a shift and an outage. See docs/loop.md."""

import argparse
import sys
import time
from pathlib import Path

from benchmarks.half_year.experiment import run_experiment
from benchmarks.half_year.plan import DAYS, eventful_nights
from benchmarks.half_year.report import say_report
from clinicloop.common.terminal import note


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.loop", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="another history of the same clinic")
    parser.add_argument("--draws", type=int, default=40, help="of each day's patients, to score it")
    parser.add_argument("--effort", type=float, default=0.1, help="solver.effort of the nights")
    parser.add_argument("--every-night", action="store_true", help="in the quiet weeks too")
    parser.add_argument("--chart", type=Path, help="where to write the chart")
    options = parser.parse_args()
    if options.seed < 0 or options.draws < 2:
        parser.error("--seed must be 0 or more, and --draws 2 or more")
    began = time.monotonic()
    outcome = run_experiment(
        options.seed,
        options.effort,
        options.draws,
        DAYS if options.every_night else eventful_nights(),
        lambda message: note(f"[{time.monotonic() - began:3.0f} s] {message}"),
    )
    met = say_report(outcome)
    if options.chart:
        from benchmarks.half_year.chart import draw_chart

        draw_chart(outcome, options.chart)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
