"""Half a simulated year of the whole loop, through a shift and an outage.

See docs/background/loop.md.
"""

import argparse
import sys
import time

from benchmarks.half_year.experiment import run_experiment
from benchmarks.half_year.plan import PLANS
from benchmarks.half_year.report import say_report
from clinicloop.common.terminal import note


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.loop", description=__doc__)
    parser.add_argument("--history", choices=PLANS, default="shift", help="what happens")
    parser.add_argument("--seed", type=int, default=0, help="other patients")
    parser.add_argument("--replays", type=int, default=2, help="of the half year, at each desk")
    parser.add_argument("--effort", type=float, default=0.1, help="solver.effort of the nights")
    options = parser.parse_args()
    if options.seed < 0 or options.replays < 1:
        parser.error("--seed must be 0 or more, and --replays 1 or more")
    began, plan = time.monotonic(), PLANS[options.history]
    outcome = run_experiment(
        plan,
        options.seed,
        options.effort,
        options.replays,
        lambda message: note(f"[{time.monotonic() - began:3.0f} s] {message}"),
    )
    return 0 if say_report(plan, outcome) else 1


if __name__ == "__main__":
    sys.exit(main())
