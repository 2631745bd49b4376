"""Storing, loading and counting the visits that were built from the raw records."""

from collections.abc import Collection, Iterable, Sequence
from datetime import date
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, and_, delete, func, insert, select

from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.tables.visits import visits


def replace_visits(connection: Connection, days: list[date], rows: list[dict[str, Any]]) -> None:
    connection.execute(delete(visits).where(visits.c.day.in_(days)))
    if rows:
        connection.execute(insert(visits), rows)


def select_visits(
    warehouse: Warehouse, columns: Iterable[str], calendar: str | None, first: date, last: date
) -> Sequence[Row[*tuple[Any, ...]]]:
    """A calendar's visits in order of start; with no calendar, all visits."""
    query = select(*visits.c[tuple(columns)]).where(visits.c.day.between(first, last))
    if calendar is not None:
        query = query.where(visits.c.calendar == calendar)
    with warehouse.read() as connection:
        return connection.execute(query.order_by(visits.c.day, visits.c.position)).all()


def latest_day(warehouse: Warehouse, today: date) -> date | None:
    """The last day with visits up to today; failing that, the first after it."""
    with warehouse.read() as connection:
        so_far = select(func.max(visits.c.day)).where(visits.c.day <= today)
        past: date | None = connection.scalar(so_far)
        return past or connection.scalar(select(func.min(visits.c.day)))


def last_attended_day(warehouse: Warehouse, through: date) -> date | None:
    query = select(func.max(visits.c.day)).where(
        visits.c.day <= through, visits.c.outcome == "fulfilled"
    )
    with warehouse.read() as connection:
        day: date | None = connection.scalar(query)
    return day


def unknown_calendars(connection: Connection) -> dict[str, int]:
    spelling = visits.c.unknown_calendar
    counts = connection.execute(
        select(spelling, func.count())
        .where(visits.c.calendar.is_(None), visits.c.recorded)
        .group_by(spelling)
    )
    return dict(sorted(((name or "", count) for name, count in counts), key=lambda pair: -pair[1]))


def complaints_since(connection: Connection, first: date, most: int) -> list[str]:
    """The complaints, as spelt, of the visits from a day on."""
    query = select(visits.c.complaint).where(visits.c.day >= first, visits.c.complaint != "")
    return list(connection.scalars(query.distinct().limit(most)))


def count_attendance(
    warehouse: Warehouse, calendar: str, days: Collection[date]
) -> Sequence[Row[str | None, date, int, int]]:
    """Rows of complaint as spelt, day, appointments kept or missed, and those missed."""
    keys = visits.c.complaint, visits.c.day
    query = select(*keys, func.count(), func.count().filter(visits.c.outcome == "noshow"))
    query = query.where(_on(calendar, days), visits.c.outcome.in_(("fulfilled", "noshow")))
    with warehouse.read() as connection:
        return connection.execute(query.group_by(visits.c.day, visits.c.complaint)).all()


def count_waits(
    warehouse: Warehouse, calendar: str, days: Collection[date], long_minutes: float
) -> Sequence[Row[*tuple[Any, ...]]]:
    """Rows of channel, complaint as spelt, requests, declines, timed, minutes, long waits."""
    seen, wait = visits.c.outcome == "fulfilled", visits.c.wait_minutes
    keys = visits.c.channel, visits.c.complaint
    query = select(
        *keys,
        func.count(),
        func.count().filter(visits.c.outcome == "declined"),
        func.count(wait).filter(seen),
        func.coalesce(func.sum(wait).filter(seen, wait > 0), 0.0),
        func.count().filter(seen, wait > long_minutes),
    )
    with warehouse.read() as connection:
        return connection.execute(query.where(_on(calendar, days)).group_by(*keys)).all()


def _on(calendar: str, days: Collection[date]) -> ColumnElement[bool]:
    return and_(visits.c.calendar == calendar, visits.c.day.in_(days))
