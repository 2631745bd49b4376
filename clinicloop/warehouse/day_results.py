"""Predicted and realised profit of days that have passed."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, select

from clinicloop.warehouse.policy_tables import day_results


class DayResult(NamedTuple):
    day: date
    version: int
    predicted: float
    realised: float
    seen: int
    timed: int
    """The patients seen whose wait is known; the others' waits cost nothing here."""


def replace_day_results(
    connection: Connection, calendar: str, first: date, last: date, results: Sequence[DayResult]
) -> None:
    days = day_results.c.day.between(first, last)
    connection.execute(day_results.delete().where(day_results.c.calendar == calendar, days))
    if results:
        rows = [{"calendar": calendar, **result._asdict()} for result in results]
        connection.execute(day_results.insert(), rows)


def recent_day_results(connection: Connection, calendar: str, limit: int) -> list[DayResult]:
    """Oldest first."""
    query = select(*(day_results.c[name] for name in DayResult._fields))
    query = query.where(day_results.c.calendar == calendar).order_by(day_results.c.day.desc())
    return [DayResult(*row) for row in reversed(connection.execute(query.limit(limit)).all())]
