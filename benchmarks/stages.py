"""What it pays to plan with turnaround and lateness."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from statistics import fmean, stdev
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from benchmarks.practices import FIRST_DAY, FIRST_NIGHT, HISTORY_WEEKS, TINY, generated_practice
from benchmarks.reporting import Aside, show, start
from benchmarks.simulated_policies import desk_following, fitted_estimate
from clinicloop.planning.groups import Group
from clinicloop.planning.practices import usual_practice
from clinicloop.planning.solving import solve_week
from clinicloop.settings.file import parse_settings
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.day import ClinicDay, Visit, run_day
from clinicloop.simulation.desks import FirstAvailable
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.requests import drawn_again
from clinicloop.simulation.results import Results, weeks_of
from clinicloop.simulation.scenario import Scenario
from estimation import CalendarEstimate

_PLAYS = 8
GAINS = (
    "Clinic",
    "Profit gained (s.e.)",
    "Left unseen a day",
    "Wait, min",
    "Promised wait",
    "Overtime, min",
    "Promised overtime",
)


class Case(NamedTuple):
    title: str
    scenario: Scenario
    figure: str
    """The field of the estimate's `stages` that one of the two policies is denied."""


def _turnaround(minutes: float, load: float) -> Case:
    scenario = Scenario(turnaround_minutes=minutes).at_load(load)
    return Case(f"Turnaround {minutes} min, load {load:.0%}", scenario, "turnaround")


def _lateness(minutes: float) -> Case:
    title = f"Patients {abs(minutes)} min {'late' if minutes > 0 else 'early'}"
    return Case(title, Scenario(mean_minutes_early=-minutes).at_load(1.05), "lateness")


CASES = {
    "turnaround": [_turnaround(*each) for each in ((3, 1.05), (6, 1.05))],
    "lateness": [_lateness(minutes) for minutes in (-15, 5)],
}


class Outcome(NamedTuple):
    lived: Results
    promised: dict[str, Any]
    """The night's own evaluation of the policy."""


def compare(case: Case, seed: int, requests: int, effort: float) -> list[Outcome]:
    """A policy that knows all that was estimated, and a blinded one, on the same new patients."""
    scenario, calendar = case.scenario, case.scenario.calendar_name
    settings = parse_settings(f"{settings_text(scenario)}[solver]\neffort = {effort}\n")
    last = FIRST_DAY + weeks_of(scenario, requests) - timedelta(days=1)

    def outcome(estimate: CalendarEstimate) -> Outcome:
        practice = usual_practice(settings, Group.alone(calendar, estimate))
        week = solve_week(settings, practice, None)[calendar]
        desk = desk_following(scenario, settings, estimate, week)
        days = simulate(scenario, FIRST_DAY, last, desk, 2 * seed + 1)
        lived = Results([each for day in days for each in _plays(day, seed)])
        return Outcome(lived, week["evaluation"]["policy"])

    found = fitted_estimate(
        scenario, FirstAvailable(scenario), FIRST_NIGHT, HISTORY_WEEKS, 2 * seed
    )
    blind = found.stages.model_copy(update={case.figure: None})
    return [outcome(found), outcome(found.model_copy(update={"stages": blind}))]


def _plays(day: ClinicDay, seed: int) -> list[ClinicDay]:
    """The day's bookings with several draws of luck, each patient's the same under any desk."""

    def versions(visit: Visit) -> list[Visit]:
        if visit.outcome in ("declined", "cancelled"):
            return [visit] * _PLAYS
        rng = np.random.default_rng([seed, crc32(visit.appointment_id.encode())])
        patients = (drawn_again(visit.patient, day.scenario, rng) for _ in range(_PLAYS))
        return [Visit(each, "booked", visit.start) for each in patients]

    drawn = [versions(visit) for visit in day.visits]
    return [run_day(day.scenario, day.day, [each[n] for each in drawn]) for n in range(_PLAYS)]


def _row(case: Case, pairs: list[list[Outcome]]) -> list[str]:
    def both(figure: Callable[[Outcome], float]) -> str:
        return " / ".join(f"{fmean(map(figure, desks)):.1f}" for desks in zip(*pairs, strict=True))

    gains = [100 * (knowing.lived.profit / blind.lived.profit - 1) for knowing, blind in pairs]
    return [
        case.title,
        f"{fmean(gains):+z.1f}% ({stdev(gains) / len(gains) ** 0.5:.1f})",
        both(lambda desk: fmean(len(day.with_outcome("left")) for day in desk.lived.days)),
        both(lambda desk: desk.lived.wait_minutes),
        both(lambda desk: desk.promised["mean_wait_minutes"]),
        both(lambda desk: fmean(day.overtime_minutes for day in desk.lived.days)),
        both(lambda desk: desk.promised["overtime_minutes"]),
        Aside(f"gains from {min(gains):+.1f}% to {max(gains):+.1f}%"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.stages", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--requests", type=int, default=1500, help="on which desks are compared")
    parser.add_argument("--effort", type=float, default=1.0, help="solver.effort")
    run = start(parser, only=["turnaround"], seeds=2, requests=50, effort=0.01)
    options = run.options
    if options.seeds < 2 or options.requests < 1:
        parser.error("--seeds must be 2 or more, and --requests 1 or more")
    print("All simulated. Each pair is with the figure / without it.")
    cases, seeds = [case for kind in options.only for case in CASES[kind]], range(options.seeds)
    if run.short:
        tiny = replace(generated_practice(TINY, 0), turnaround_minutes=3)
        cases = [cases[0]._replace(scenario=tiny)]
    rows = (
        _row(case, [compare(case, seed, options.requests, options.effort) for seed in seeds])
        for case in cases
    )
    show(GAINS, rows)


if __name__ == "__main__":
    main()
