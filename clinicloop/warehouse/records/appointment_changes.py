"""Which times the appointment records stored since a mark bear on."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from clinicloop.warehouse.bulk import among
from clinicloop.warehouse.records.queries import histories_of
from clinicloop.warehouse.tables.policies import audit_entries
from clinicloop.warehouse.tables.raw import appointment_records

_MOST_FOLLOWED = 500
_columns = appointment_records.c
_MARK = select(
    select(func.coalesce(func.max(_columns.revision), 0)).scalar_subquery(),
    select(func.coalesce(func.max(audit_entries.c.id), 0)).scalar_subquery(),
)


class Mark(NamedTuple):
    revision: int
    audit_id: int  # Withdrawing an import deletes records, and leaves an audit entry.


def current_mark(connection: Connection) -> Mark:
    return Mark(*connection.execute(_MARK).one())


def changed_starts(connection: Connection, since: Mark, now: Mark) -> list[datetime] | None:
    """Every start that a changed appointment ever had. None where anything may have changed."""
    if now == since:
        return []
    if now.audit_id != since.audit_id or now.revision < since.revision:
        return None
    query = select(_columns.appointment_id).where(_columns.revision > since.revision)
    changed = connection.scalars(query.limit(_MOST_FOLLOWED)).all()
    if len(changed) == _MOST_FOLLOWED:
        return None
    linked = {each.record.appointment_id for each in histories_of(connection, changed)}
    starts = select(_columns.start).where(among(connection, _columns.appointment_id, linked))
    return [start for start in connection.scalars(starts) if start]
