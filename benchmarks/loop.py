"""What refitting and readers earn, over several histories of a simulated clinic.

See docs/background/loop.md.
"""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.histories.desks import DESKS, FROZEN, REFITTED, TRUE
from benchmarks.histories.experiment import Experiment, Outcome
from benchmarks.histories.plan import PLANS, Past, Plan
from benchmarks.histories.report import SHARE_COLUMNS, misses, say_details, share_rows
from benchmarks.reporting import Table, start
from clinicloop.common.terminal import note

SHARES = Table("loop", SHARE_COLUMNS)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.loop", description=__doc__)
    add = parser.add_argument
    add("--histories", nargs="+", choices=PLANS, default=list(PLANS), help="what happens")
    add("--seeds", nargs="+", type=int, default=[1, 2, 3, 4], help="each is another clinic's luck")
    add("--replays", type=int, default=2, help="of each history and seed, at each desk")
    add("--first-effort", type=float, default=0.5, help="solver.effort of the first night")
    add("--effort", type=float, default=0.1, help="solver.effort of the later nights")
    add("--tuning", type=int, default=5000, help="requests on which the ordinary desk is tuned")
    add("--refit-only", action="store_true", help="only the true, refitted and frozen desks")
    add("--keep", type=Path, help="a folder to resume from; empty it when the code changes")
    run = start(
        parser,
        histories=["cold-start"],
        seeds=[1],
        replays=1,
        tuning=50,
        first_effort=0.01,
        effort=0.01,
        refit_only=True,
    )
    options = run.options
    if min(options.seeds) < 0 or options.replays < 1:
        parser.error("--seeds must be 0 or more, and --replays 1 or more")
    desks = (TRUE, REFITTED, FROZEN) if options.refit_only else DESKS
    plans = [PLANS[name] for name in options.histories]
    if run.short:
        past = Past(recorded=2, advised=0)
        plans = [replace(each, past=past, night_days=(4,), periods=((1, 1),)) for each in plans]
    outcomes: dict[Plan, list[Outcome]] = {plan: [] for plan in plans}
    with TemporaryDirectory(prefix="clinicloop-loop-") as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        experiment = Experiment(folder, options.first_effort, options.effort, options.tuning)
        for seed in dict.fromkeys(options.seeds):
            for plan, seeds in outcomes.items():
                seeds.append(experiment.run(plan, seed, options.replays, desks))
                note(f"[{time.process_time():4.0f} s of processor] seed {seed}: {plan.title}")
    print("Profit in percent of the true parameters' policy (standard error)")
    run.write(SHARES, share_rows(outcomes))
    say_details(outcomes)
    return int(any(clearly for _, clearly in misses(outcomes)))


if __name__ == "__main__":
    sys.exit(main())
