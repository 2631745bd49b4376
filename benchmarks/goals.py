"""Is a goal that the night calls met really met, and do its prices hold still?

See docs/background/loop.md.
"""

import argparse
import statistics
import time
from collections.abc import Callable, Mapping
from datetime import timedelta
from typing import Any

from benchmarks.practices import (
    FIRST_DAY,
    FIRST_NIGHT,
    HISTORY_WEEKS,
    PRACTICES,
    TINY,
    generated_practice,
)
from benchmarks.reporting import Row, Table, start
from benchmarks.simulated_policies import desk_following, fitted_estimate
from clinicloop.planning.goals import goal_that_gives
from clinicloop.planning.groups import Group
from clinicloop.planning.practices import usual_practice
from clinicloop.planning.solving import solve_week
from clinicloop.policies.goals import goal_results
from clinicloop.settings.clinic import Settings
from clinicloop.settings.file import parse_settings
from clinicloop.settings.policy import GoalSettings
from clinicloop.simulation.building import settings_text
from clinicloop.simulation.desks import FirstAvailable
from clinicloop.simulation.practice import simulate
from clinicloop.simulation.results import Results, weeks_of
from clinicloop.simulation.scenario import Scenario
from estimation import CalendarEstimate

# Each goal asks for this share of what the practice's own prices give, so that it binds.
SHARE = 0.7
REAL: dict[str, Callable[[Results], float]] = {
    "mean_wait_minutes": lambda lived: lived.wait_minutes,
    "overtime_minutes": lambda lived: lived.overtime_minutes,
    "days_to_visit": lambda lived: lived.access().days_to_visit or 0.0,
}
MET = Table(
    "goals", ("Goal", "Called met", "Really met", "Real figure over the goal: least, median, most")
)


def _settings(scenario: Scenario, effort: float, goals: Mapping[str, float]) -> Settings:
    settings = parse_settings(f"{settings_text(scenario)}[solver]\neffort = {effort}\n")
    return settings.model_copy(update={"goals": GoalSettings(**goals)})


def _night(
    settings: Settings, estimate: CalendarEstimate, before: dict[str, Any] | None
) -> dict[str, Any]:
    calendar = settings.calendar_name(None)
    practice = usual_practice(settings, Group.alone(calendar, estimate))
    return solve_week(settings, practice, before)[calendar]


def check_practice(number: int, options: argparse.Namespace) -> dict[str, float]:
    """By goal that the night calls met: the real figure over the goal."""
    scenario, seed = generated_practice(number, options.seed), 1000 * options.seed + number
    estimate = fitted_estimate(scenario, FirstAvailable(scenario), FIRST_NIGHT, HISTORY_WEEKS, seed)
    free = _night(_settings(scenario, options.effort, {}), estimate, None)
    last = FIRST_DAY + weeks_of(scenario, options.requests) - timedelta(days=1)
    ratios = {}
    for goal in options.goals:
        most = goal_that_gives(goal, SHARE * free["evaluation"]["policy"][goal])
        settings = _settings(scenario, options.effort, {goal: most})
        week = _night(settings, estimate, free)
        (said,) = goal_results(week["evaluation"], settings.money)
        real = "out of reach"
        if said.met:
            desk = desk_following(scenario, settings, estimate, week)
            figure = REAL[goal](Results(simulate(scenario, FIRST_DAY, last, desk, seed + 500)))
            real, ratios[goal] = f"{figure:.2f}", figure / most
        loss = 1 - week["evaluation"]["policy"]["profit"] / free["evaluation"]["policy"]["profit"]
        practice = f"{scenario.load:.0%} | {scenario.calendar.providers}"
        print(
            f"| {practice} | {goal} | {most} | {said.expected:.2f} | {real} | {loss:.1%} |",
            flush=True,
        )
    return ratios


def goal_rows(options: argparse.Namespace) -> list[Row]:
    """Print each practice's figures, and return a summary for each goal."""
    print("| Load | Providers | Goal | At most | Expected | Real | Expected loss of profit |")
    print("|---" * 7 + "|")
    practices = [check_practice(number, options) for number in options.practices]
    rows = []
    for goal in options.goals:
        ratios = [each[goal] for each in practices if goal in each]
        spread = (min(ratios), statistics.median(ratios), max(ratios)) if ratios else ()
        called, really = f"{len(ratios)} of {len(practices)}", sum(ratio <= 1 for ratio in ratios)
        rows.append((f"`{goal}`", called, str(really), ", ".join(f"{r:.0%}" for r in spread)))
    return rows


def report_steadiness(options: argparse.Namespace) -> None:
    """Each night learns from one more day of the default practice, which does not change."""
    scenario = Scenario()
    nights = scenario.open_days(FIRST_NIGHT, FIRST_NIGHT + timedelta(weeks=52))[: options.nights]
    estimates = [
        fitted_estimate(scenario, FirstAvailable(scenario), night, HISTORY_WEEKS, options.seed)
        for night in nights
    ]
    for goals in ({}, {"mean_wait_minutes": 5.0}, {"mean_wait_minutes": 0.2}):
        settings, week = _settings(scenario, options.effort, goals), None
        seconds, surcharges = [], []
        for estimate in estimates:
            began = time.process_time()
            week = _night(settings, estimate, week)
            seconds.append(time.process_time() - began)
            surcharges += [r.surcharge for r in goal_results(week["evaluation"], settings.money)]
        print(
            f"Goals {goals}: first night {seconds[0]:.1f} core-s, later ones "
            f"{statistics.mean(seconds[1:]):.1f}; surcharges {surcharges}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.goals", description=__doc__)
    parser.add_argument("--practices", type=int, nargs="*", default=range(PRACTICES), metavar="N")
    parser.add_argument("--goals", nargs="+", choices=list(REAL), default=list(REAL))
    parser.add_argument("--nights", type=int, default=10, help="over which prices are watched")
    parser.add_argument("--seed", type=int, default=0, help="other practices and patients")
    parser.add_argument("--requests", type=int, default=6000, help="on which a goal is checked")
    parser.add_argument("--effort", type=float, default=0.5, help="solver.effort")
    run = start(parser, practices=[TINY], goals=list(REAL)[:1], nights=0, requests=50, effort=0.01)
    options = run.options
    if options.practices:
        run.write(MET, goal_rows(options))
    if options.nights > 1:
        report_steadiness(options)


if __name__ == "__main__":
    main()
