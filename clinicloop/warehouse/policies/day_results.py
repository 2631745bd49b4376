"""Predicted and realised profit, declines and waits of days that have passed."""

from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import Connection, select

from clinicloop.warehouse.tables.policies import day_results


class ComplaintResult(NamedTuple):
    requests: int
    declined: int
    predicted_declined_share: float
    timed: int
    waited_minutes: float
    predicted_wait_minutes: float


class DayResult(NamedTuple):
    day: date
    version: int
    predicted: float
    realised: float
    seen: int
    timed: int
    """The patients seen whose wait is known; the others' waits cost nothing here."""
    by_complaint: dict[str, ComplaintResult] | None = None
    followed_share: float | None = None
    """Of the day's bookings. It is None for a day from before this was worked out."""

    def to_dict(self) -> dict[str, Any]:
        complaints = {name: each._asdict() for name, each in (self.by_complaint or {}).items()}
        return self._asdict() | {"by_complaint": complaints}


def replace_day_results(
    connection: Connection, calendar: str, first: date, last: date, results: Sequence[DayResult]
) -> None:
    days = day_results.c.day.between(first, last)
    connection.execute(day_results.delete().where(day_results.c.calendar == calendar, days))
    if results:
        rows = [{"calendar": calendar, **result.to_dict()} for result in results]
        connection.execute(day_results.insert(), rows)


def recent_day_results(connection: Connection, calendar: str, limit: int) -> list[DayResult]:
    """The results of the latest days, oldest first."""
    query = select(*(day_results.c[name] for name in DayResult._fields)).limit(limit)
    query = query.where(day_results.c.calendar == calendar).order_by(day_results.c.day.desc())
    return [
        DayResult(*row)._replace(by_complaint=_by_complaint(row.by_complaint))
        for row in reversed(connection.execute(query).all())
    ]


def _by_complaint(stored: dict[str, Any] | None) -> dict[str, ComplaintResult]:
    return {name: ComplaintResult(**figures) for name, figures in (stored or {}).items()}
