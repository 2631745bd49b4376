"""How recent the appointment records are, and when they were last brought up to date."""

from datetime import datetime

from sqlalchemy import Connection, func, select

from clinicloop.warehouse.tables.raw import appointment_records, imports
from ingest.appointments.history import FINISHED

_columns = appointment_records.c


def last_recorded_moment(connection: Connection, now: datetime) -> datetime | None:
    """The start of the last visit with an outcome. Old exports hold later bookings, too.

    Where no visit has an outcome, the last booking that was made stands in, or else the last
    start that had passed when its record arrived.
    """
    newest_first = select(_columns.start).order_by(_columns.start.desc()).limit(1)
    last_arrival = select(func.max(_columns.received_at)).correlate(None).scalar_subquery()
    for query in (
        newest_first.where(_columns.start <= now, _columns.status.in_(FINISHED)),
        select(func.max(_columns.requested_at)).where(_columns.requested_at <= now),
        newest_first.where(_columns.start <= now, _columns.start <= last_arrival),
    ):
        moment: datetime | None = connection.scalar(query)
        if moment:
            return moment
    return None


def last_import_at(connection: Connection) -> datetime | None:
    """When a file last brought an appointment record that has not been withdrawn."""
    query = select(_columns.received_at).where(_columns.import_id > 0)
    at: datetime | None = connection.scalar(query.order_by(_columns.id.desc()).limit(1))
    return at


def imported_since(connection: Connection, revision: int) -> bool:
    query = select(_columns.id).where(_columns.revision > revision, _columns.import_id > 0)
    return connection.scalar(query.limit(1)) is not None


def ledger_mark(connection: Connection) -> tuple[int, int]:
    """How many imports have finished and how many are withdrawn, which shows any change."""
    counts = select(func.count(imports.c.summary), func.count(imports.c.withdrawn_at))
    finished, withdrawn = connection.execute(counts).one()
    return finished, withdrawn
