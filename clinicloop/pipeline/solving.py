"""Storing a night's solves as candidates. No solve is done twice, so a retry picks up quickly."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, cast

from clinicloop import __version__
from clinicloop.booking.plan import SolvedWeek
from clinicloop.clinic import Clinic
from clinicloop.pipeline.gate.policy_checks import fault_counter
from clinicloop.planning.diaries import usual_week
from clinicloop.planning.problems import DayProblem
from clinicloop.planning.solving import plan_dates, solve_alone, solve_week, week_templates
from clinicloop.policies.goals import goal_results
from clinicloop.settings.hours import weekday_of
from clinicloop.warehouse.policies.candidates import (
    Candidate,
    earlier_diary,
    find_solution,
    put_candidates,
    remember_solution,
)
from clinicloop.warehouse.policies.documents import Document, digest_of, get_document, put_document
from estimation import CalendarEstimate


def solve_calendar(clinic: Clinic, calendar: str, estimate: CalendarEstimate) -> dict[str, Any]:
    """Solve a calendar's dates, store them as candidates, and return the step's figures."""
    settings, through = clinic.settings, estimate.through
    week, slot_minutes = (
        usual_week(settings, calendar, estimate),
        settings.calendars[calendar].slot_minutes,
    )
    with clinic.warehouse.read() as connection:
        earlier = earlier_diary(connection, calendar, through)
        start = cast(SolvedWeek, get_document(connection, earlier)) if earlier else None

    def solution_of(day: DayProblem) -> str:
        solve = partial(solve_alone, settings, calendar, day)
        return _solved_once(clinic, [day.spec, slot_minutes], solve)[0]

    def stored(digest: str) -> Document:
        with clinic.warehouse.read() as connection:
            return get_document(connection, digest)

    templates = week_templates(settings, calendar, estimate, lambda day: stored(solution_of(day)))
    # The start is among the inputs, so sharing between calendars cannot change a result.
    task = [week.to_dict(), slot_minutes, earlier, repr(templates)]
    if goals := settings.goals_of(calendar):  # Only a goal makes a solve heed the gate.
        task += [goals, settings.gate.model_dump(), estimate.model_dump(mode="json")]
    faults = fault_counter(settings, calendar, estimate)
    diary, is_new = _solved_once(
        clinic, task, partial(solve_week, settings, calendar, week, start, faults, templates)
    )
    solved = cast(SolvedWeek, stored(diary))
    dates = list(plan_dates(settings, calendar, estimate, solved))
    solutions = [solution_of(each.alone) for each in dates]
    with clinic.warehouse.write(f"candidates {calendar}") as connection:
        candidates = [
            Candidate(calendar, through, day, diary, solution, put_document(connection, context))
            for (day, _, context), solution in zip(dates, solutions, strict=True)
        ]
        put_candidates(connection, calendar, through, candidates)
    figures = solved["evaluation"]["policy"]
    weekdays = dict.fromkeys(weekday_of(each.day) for each in dates)
    return {
        "solves": {("warm" if earlier else "cold") if is_new else "reused": 1},
        "expected_profit": {day: round(figures["profit_by_weekday"][day]) for day in weekdays},
        "expected_days_to_visit": figures["days_to_visit"],
        "goals": [each.to_dict() for each in goal_results(solved["evaluation"], settings.money)],
    }


def _solved_once(
    clinic: Clinic, task: list[Any], solve: Callable[[], Mapping[str, Any]]
) -> tuple[str, bool]:
    """The digest of the solution, and whether it had to be solved."""
    inputs = digest_of([*task, clinic.settings.solver.model_dump(), __version__])
    with clinic.warehouse.read() as connection:
        if solution := find_solution(connection, inputs):
            return solution, False
    solved = dict(solve())
    with clinic.warehouse.write() as connection:
        solution = put_document(connection, solved)
        remember_solution(connection, inputs, solution)
    return solution, True
