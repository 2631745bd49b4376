"""Counting who sees which patients, over all calendars."""

from collections.abc import Sequence
from datetime import date

from sqlalchemy import Row, func, select

from clinicloop.warehouse.database import Warehouse
from clinicloop.warehouse.tables.visits import visits


def count_bookings(
    warehouse: Warehouse, first: date, last: date
) -> Sequence[Row[str, str | None, str | None, int]]:
    """Rows of calendar, complaint and usual calendar as spelt, and the bookings made."""
    keys = visits.c.calendar, visits.c.complaint, visits.c.usual_calendar
    query = select(*keys, func.count()).where(
        visits.c.day.between(first, last),
        visits.c.calendar.is_not(None),
        visits.c.outcome != "declined",
    )
    with warehouse.read() as connection:
        return connection.execute(query.group_by(*keys)).all()
