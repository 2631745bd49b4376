"""Storing, finding and ending holds."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, exists, func, select

from clinicloop.warehouse.tables.holds import holds
from clinicloop.warehouse.tables.raw import appointment_records

_KEPT_AFTER_EXPIRY = timedelta(days=1)


class Hold(NamedTuple):
    hold_id: str
    calendar: str
    complaint: str
    start: datetime
    booked_minutes: float | None
    held_at: datetime
    expires_at: datetime


_records = appointment_records.c
_STANDING = (
    select(*holds.c[Hold._fields])
    .where(
        holds.c.expires_at > bindparam("now"),
        ~exists().where(_records.hold_id == holds.c.hold_id),
        # A FHIR Appointment that was held comes back as booked under the same id.
        ~exists().where(_records.appointment_id == holds.c.hold_id),
    )
    .order_by(holds.c.id)
)


def standing_holds(connection: Connection) -> list[Hold]:
    """The holds that have not expired, and that no record has taken over."""
    return [Hold(*row) for row in connection.execute(_STANDING, {"now": datetime.now(UTC)})]


def last_hold_number(connection: Connection) -> int:
    """The newest hold's row number, which grows with each hold that is given."""
    return int(connection.scalar(select(func.max(holds.c.id))) or 0)


def add_hold(connection: Connection, hold: Hold) -> None:
    connection.execute(holds.insert(), hold._asdict())
    connection.execute(holds.delete().where(holds.c.expires_at < hold.held_at - _KEPT_AFTER_EXPIRY))


def end_hold(connection: Connection, hold_id: str) -> None:
    ended = holds.update().where(holds.c.hold_id == hold_id)
    connection.execute(ended.values(expires_at=datetime.now(UTC)))
