"""How long "What if" takes, and how often it finds a change where there is none.

See docs/guides/what-if.md.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.full_clinics import make_home
from benchmarks.nights import cost_of
from clinicloop.clinic import Clinic
from clinicloop.comparing.what_if.answer import what_if
from clinicloop.comparing.what_if.change import read_change
from clinicloop.pipeline.estimates import latest_estimate
from clinicloop.policies.catalog import live_week

QUESTIONS = (
    "--hours sat=08:00-12:00",
    "--providers 2 --demand 60 --no-shows -50 --no-double-booking --hours fri=closed",
    "--providers 16 --demand 300 --hours mon-sun=06:00-22:00",
)
GOALS = "[goals]\nmean_wait_minutes = 6\novertime_minutes = 10\n"


def report_times(home: Path, case: str) -> None:
    cost_of("--home", home, "nightly")
    for question in QUESTIONS:
        cost = cost_of("--home", home, "what-if", *question.split())
        print(
            f"| {case} | `{question}` | {cost.seconds:.1f} | {cost.core_seconds:.1f} |", flush=True
        )


def report_false_findings(home: Path, trials: int) -> None:
    """A tenth of a percent of demand changes nothing real, but all the luck of both solves."""
    with Clinic.open(home) as clinic:
        usual, calendar = clinic.settings, clinic.settings.calendar_name(None)
        estimate, live = latest_estimate(clinic, calendar), live_week(clinic, calendar)
    assert estimate
    change, missed, shown = read_change(usual.calendars[calendar], demand="0.1"), [], 0
    for seed in range(1, trials + 1):
        settings = usual.model_copy(
            update={"solver": usual.solver.model_copy(update={"seed": seed})}
        )
        outcome = what_if(settings, calendar, estimate, live, change).comparison.outcomes[1]
        missed += [not each.low <= 0 <= each.high for each in outcome.figures.values()]
        shown += sum(outcome.verdict(measure) != "same" for measure in outcome.figures)
    print(
        f"With 0.1% more demand, {sum(missed)} of {len(missed)} intervals leave out zero, and "
        f"{shown} changes are shown as better or worse.\n",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.what_if", description=__doc__)
    parser.add_argument("--trials", type=int, default=10, help="of a change that is none")
    trials = parser.parse_args().trials
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        make_home(home, calendars=1, weeks=12)
        cost_of("--home", home, "nightly")
        if trials:
            report_false_findings(home, trials)
        print("| Settings | Question | Seconds | Core-seconds |\n|---|---|---|---|")
        report_times(home, "Default")
        with (home / "clinic.toml").open("a") as settings:
            settings.write(GOALS)
        report_times(home, "Two goals")


if __name__ == "__main__":
    main()
