"""A night's solved policies, one for each date, on their way through the gate."""

from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, select

from clinicloop.common.messages import Message
from clinicloop.warehouse.database import insert_into
from clinicloop.warehouse.tables.policies import candidates, solutions


class Candidate(NamedTuple):
    calendar: str
    through: date
    day: date
    diary: str | None
    solution: str
    context: str
    objections: list[Message] | None = None
    """None until the gate has looked at it."""


def put_candidates(
    connection: Connection, calendar: str, through: date, solved: list[Candidate]
) -> None:
    """Stores a night's candidates, in place of those that it had."""
    of_night = candidates.c.calendar == calendar, candidates.c.through == through
    connection.execute(candidates.delete().where(*of_night))
    if solved:
        connection.execute(candidates.insert(), list(map(_row, solved)))


def _row(candidate: Candidate) -> dict[str, object]:
    said = candidate.objections
    stored = None if said is None else [each.to_stored() for each in said]
    return candidate._asdict() | {"objections": stored}


def night_candidates(connection: Connection, calendar: str, through: date) -> list[Candidate]:
    query = select(candidates).where(
        candidates.c.calendar == calendar, candidates.c.through == through
    )
    rows = connection.execute(query.order_by(candidates.c.day))
    return [
        Candidate(*columns)._replace(objections=said and list(map(Message.from_stored, said)))
        for *columns, said in rows
    ]


def find_solution(connection: Connection, inputs: str) -> str | None:
    query = select(solutions.c.solution).where(solutions.c.inputs == inputs)
    solution: str | None = connection.scalar(query)
    return solution


def remember_solution(connection: Connection, inputs: str, solution: str) -> None:
    row = {"inputs": inputs, "solution": solution}
    connection.execute(insert_into(connection, solutions).on_conflict_do_nothing(), row)
