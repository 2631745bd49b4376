"""Which times the appointment records stored since a mark bear on."""

from collections import defaultdict
from datetime import datetime, timedelta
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


def changed_spans(
    connection: Connection, since: Mark, now: Mark
) -> set[tuple[datetime, timedelta]] | None:
    """Every start that a changed appointment ever had, with the longest that it ever was.

    None where anything may have changed.
    """
    if now == since:
        return set()
    if now.audit_id != since.audit_id or now.revision < since.revision:
        return None
    query = select(_columns.appointment_id).where(_columns.revision > since.revision)
    changed = connection.scalars(query.limit(_MOST_FOLLOWED)).all()
    if len(changed) == _MOST_FOLLOWED:
        return None
    linked = {each.record.appointment_id for each in histories_of(connection, changed)}
    times = select(
        _columns.appointment_id, _columns.placer_id, _columns.start, _columns.booked_minutes
    )
    rows = connection.execute(times.where(among(connection, _columns.appointment_id, linked))).all()
    longest: defaultdict[str | None, float] = defaultdict(float)
    for name, placer, _, minutes in rows:
        for each in filter(None, (name, placer)):
            longest[each] = max(longest[each], minutes or 0.0)
    return {
        (start, timedelta(minutes=max(longest[name], longest[placer])))
        for name, placer, start, _ in rows
        if start
    }
