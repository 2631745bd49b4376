"""Loading appointment records and stage events by their time."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection, Row, bindparam, select

from clinicloop.common.time_spans import at
from clinicloop.warehouse.raw_tables import appointment_records, stage_events
from ingest.records import Appointment

_columns = appointment_records.c

_HISTORIES = (
    select(*(_columns[field] for field in Appointment._fields))
    .where(
        _columns.appointment_id.in_(
            select(_columns.appointment_id)
            .where(_columns.start >= bindparam("since"), _columns.start < bindparam("until"))
            .correlate(None)
        )
    )
    .order_by(_columns.appointment_id, _columns.received_at, _columns.id)
)


def appointment_histories(connection: Connection, since: float, until: float) -> list[Appointment]:
    """Every record of the appointments that ever started in the span, by id and then arrival."""
    rows = connection.execute(_HISTORIES, {"since": at(since), "until": at(until)}).all()
    return list(map(Appointment._make, rows))


def select_stage_events(
    connection: Connection, since: float, until: float
) -> Sequence[Row[datetime, str, str, str]]:
    columns = stage_events.c
    query = select(columns.time, columns.stage, columns.appointment_id, columns.tag)
    return connection.execute(
        query.where(columns.time >= at(since), columns.time < at(until))
    ).all()
