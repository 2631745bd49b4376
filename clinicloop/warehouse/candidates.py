"""A night's solved policies, one for each weekday, on their way through the gate."""

from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, select

from clinicloop.settings.calendars import Weekday
from clinicloop.warehouse.database import insert_into, upsert
from clinicloop.warehouse.policy_tables import candidates, solutions


class Candidate(NamedTuple):
    calendar: str
    weekday: Weekday
    through: date
    task: str
    """The digest of the problem, the solver's settings and the code version."""
    solution: str
    context: str
    objections: list[str] | None = None
    """None until the gate has looked at it."""


def put_candidate(connection: Connection, candidate: Candidate) -> None:
    upsert(connection, candidates, {}, candidate._asdict())


def night_candidates(
    connection: Connection, calendar: str, through: date
) -> dict[Weekday, Candidate]:
    query = select(candidates).where(
        candidates.c.calendar == calendar, candidates.c.through == through
    )
    return {row.weekday: Candidate(*row) for row in connection.execute(query)}


def earlier_candidate(
    connection: Connection, calendar: str, weekday: Weekday, through: date
) -> Candidate | None:
    query = select(candidates).where(
        candidates.c.calendar == calendar,
        candidates.c.weekday == weekday,
        candidates.c.through < through,
    )
    row = connection.execute(query.order_by(candidates.c.through.desc()).limit(1)).first()
    return Candidate(*row) if row else None


def find_solution(connection: Connection, inputs: str) -> str | None:
    query = select(solutions.c.solution).where(solutions.c.inputs == inputs)
    solution: str | None = connection.scalar(query)
    return solution


def remember_solution(connection: Connection, inputs: str, solution: str) -> None:
    row = {"inputs": inputs, "solution": solution}
    connection.execute(insert_into(connection, solutions).on_conflict_do_nothing(), row)
