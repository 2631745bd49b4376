"""Solving a night's problems: each distinct one once, from the best start at hand."""

from collections.abc import Iterator
from typing import NamedTuple

from clinicloop import __version__
from clinicloop.clinic import Clinic
from clinicloop.planning.horizon import open_days_by_weekday
from clinicloop.planning.problems import DayProblem, day_problem
from clinicloop.planning.solving import policy_context, solve_day
from clinicloop.warehouse.candidates import (
    Candidate,
    earlier_candidate,
    find_solution,
    night_candidates,
    put_candidate,
    remember_solution,
)
from clinicloop.warehouse.documents import digest_of, get_document, put_document
from estimation import CalendarEstimate


class Solved(NamedTuple):
    candidate: Candidate
    how: str
    """cold, warm or reused."""


def solve_calendar(clinic: Clinic, calendar: str, estimate: CalendarEstimate) -> Iterator[Solved]:
    """Stores each weekday as it is done, so a retry goes on where a killed run stopped."""
    settings, through = clinic.settings, estimate.through
    with clinic.warehouse.read() as connection:
        stored = night_candidates(connection, calendar, through)
    tonight: list[Candidate] = []
    for weekday in open_days_by_weekday(settings, calendar, through):
        day = day_problem(settings, calendar, weekday, estimate)
        task = digest_of(
            [day.spec, day.layout.tick_minutes, settings.solver.model_dump(), __version__]
        )
        with clinic.warehouse.read() as connection:
            earlier = earlier_candidate(connection, calendar, weekday, through)
        known = [each for each in (stored.get(weekday), *tonight, earlier) if each is not None]
        if same := next((each for each in known if each.task == task), None):
            solution, how = same.solution, "reused"
        else:
            start = earlier or (tonight[-1] if tonight else None)
            solution, how = _solution(clinic, calendar, day, task, start)
        described = policy_context(settings, calendar, weekday, day, estimate)
        with clinic.warehouse.write() as connection:
            context = put_document(connection, described)
            tonight.append(Candidate(calendar, weekday, through, task, solution, context))
            put_candidate(connection, tonight[-1])
        yield Solved(tonight[-1], how)


def _solution(
    clinic: Clinic, calendar: str, day: DayProblem, task: str, start: Candidate | None
) -> tuple[str, str]:
    # The start is among the inputs, so sharing between calendars cannot change a result.
    inputs = digest_of([task, start and start.solution])
    with clinic.warehouse.read() as connection:
        if solution := find_solution(connection, inputs):
            return solution, "reused"
        warm_start = get_document(connection, start.solution)["policy"] if start else None
    solved = solve_day(clinic.settings, calendar, day, warm_start)
    with clinic.warehouse.write() as connection:
        solution = put_document(connection, solved)
        remember_solution(connection, inputs, solution)
    return solution, "warm" if start else "cold"
