"""How long "What if" takes, and how often it finds a change where there is none."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.full_clinics import make_home
from benchmarks.nights import cost_of
from benchmarks.reporting import Aside, Row, show, start
from clinicloop.clinic import Clinic
from clinicloop.comparing.what_if.answer import what_if
from clinicloop.comparing.what_if.change import read_change
from clinicloop.pipeline.groups import latest_group
from clinicloop.pipeline.night import run_night
from clinicloop.pipeline.steps import resolve_through
from clinicloop.policies.catalog import live_week

QUESTIONS = {
    "Saturday mornings": "--hours sat=08:00-12:00",
    "Five changes at once": (
        "--providers 2 --demand 60 --no-shows -50 --no-double-booking --hours fri=closed"
    ),
    "16 providers, four times the demand and 112 hours a week": (
        "--providers 16 --demand 300 --hours mon-sun=06:00-22:00"
    ),
}
TIMES = ("Question", "Seconds", "With two goals")
CHANCE = ("Change", "Figures marked better or worse")
QUICK_SOLVER = "horizon_days = 7\nsolver = { effort = 0.01 }"
GOALS = "[goals]\nmean_wait_minutes = 6\novertime_minutes = 10\n"


def night(home: Path) -> None:
    with Clinic.open(home) as clinic:
        (own,) = run_night(clinic, resolve_through(clinic, None))
    assert (own.error, own.held) == (None, [])


def times(home: Path, questions: list[str]) -> Iterator[Row]:
    def seconds() -> list[str]:
        night(home)
        costs = (
            cost_of("--home", home, "what-if", "--with-advice", *QUESTIONS[q].split())
            for q in questions
        )
        return [f"{cost.seconds:.1f}" for cost in costs]

    plain = seconds()
    with (home / "clinic.toml").open("a") as settings:
        settings.write(GOALS)
    yield from zip(questions, plain, seconds(), strict=True)


def false_findings(home: Path, trials: int) -> Row:
    """A tenth of a percent of demand changes nothing real, but all the luck of both solves."""
    with Clinic.open(home) as clinic:
        usual, calendar = clinic.settings, clinic.settings.calendar_name(None)
        group, live = latest_group(clinic, calendar), live_week(clinic, calendar)
    assert group
    change, missed, shown = read_change(usual.calendars[calendar], demand="0.1"), [], 0
    for seed in range(1, trials + 1):
        settings = usual.model_copy(
            update={"solver": usual.solver.model_copy(update={"seed": seed})}
        )
        outcome = what_if(settings, calendar, group, live, change).comparison.outcomes[1]
        missed += [not each.low <= 0 <= each.high for each in outcome.figures.values()]
        shown += sum(outcome.verdict(measure) != "same" for measure in outcome.figures)
    beside = Aside(f"{sum(missed)} intervals leave out zero")
    return "0.1% more demand", f"{shown} of {len(missed)}", beside


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.what_if", description=__doc__)
    parser.add_argument("--trials", type=int, default=10, help="of a change that is none")
    run = start(parser, trials=1)
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        weeks, stated = (4, QUICK_SOLVER) if run.short else (12, "")
        make_home(home, calendars=1, weeks=weeks, settings=stated, is_tiny=run.short)
        night(home)
        if run.options.trials:
            show(CHANCE, [false_findings(home, run.options.trials)])
        show(TIMES, times(home, list(QUESTIONS)[: 1 if run.short else None]))


if __name__ == "__main__":
    main()
