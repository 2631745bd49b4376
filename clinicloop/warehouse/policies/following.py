"""How many of each day's new bookings went where the advice would have put them."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from clinicloop.warehouse.database import upsert
from clinicloop.warehouse.tables.policies import checked_days, policy_versions
from clinicloop.warehouse.tables.visits import visits


class CheckedDay(NamedTuple):
    asked_on: date
    bookings: int
    """Those made on that day, for any date."""
    checked: int
    agreed: dict[str, int]
    """Of those checked, how many agree with each way of giving the advice."""


def oldest_through(connection: Connection, calendar: str) -> date | None:
    """The last day of data behind the calendar's first policy that is still kept."""
    columns = policy_versions.c
    query = select(func.min(columns.through)).where(columns.calendar == calendar)
    through: date | None = connection.scalar(query)
    return through


def bookings_made(
    connection: Connection, calendar: str, first: date, last: date
) -> dict[date, int]:
    """The number of a calendar's bookings that were made on each day."""
    asked_on = visits.c.requested_on
    query = select(asked_on, func.count()).where(
        visits.c.calendar == calendar,
        visits.c.day >= first,
        asked_on.between(first, last),
        visits.c.outcome != "declined",
    )
    return dict(connection.execute(query.group_by(asked_on)).all())


def select_checked_days(connection: Connection, calendar: str) -> list[CheckedDay]:
    query = select(*checked_days.c[CheckedDay._fields]).where(checked_days.c.calendar == calendar)
    return [CheckedDay(*row) for row in connection.execute(query.order_by(checked_days.c.asked_on))]


def store_checked_days(connection: Connection, calendar: str, days: Sequence[CheckedDay]) -> None:
    for day in days:
        counts = day._asdict()
        key = {"calendar": calendar, "asked_on": counts.pop("asked_on")}
        upsert(connection, checked_days, key, counts)
