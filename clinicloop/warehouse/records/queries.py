"""Loading appointment records and stage events by their time."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, Row, func, select

from clinicloop.common.time_spans import at
from clinicloop.warehouse.bulk import among
from clinicloop.warehouse.tables.raw import ARRIVAL_ORDER, appointment_records, stage_events
from ingest.appointments.history import Received
from ingest.records import Appointment

_columns = appointment_records.c
_FIELDS = len(Appointment._fields)
_RECORDS = select(
    *(
        func.nullif(_columns.status, "") if field == "status" else _columns[field]
        for field in Appointment._fields
    ),
    *_columns["received_at", "live", "id", "replaces"],
).order_by(*ARRIVAL_ORDER)


def appointment_histories(connection: Connection, since: float, until: float) -> list[Received]:
    """Every record of the appointments that ever started in the span, in order of arrival."""
    started = select(_columns.appointment_id).where(
        _columns.start >= at(since), _columns.start < at(until)
    )
    return _with_linked(connection, _columns.appointment_id.in_(started.correlate(None)))


def histories_of(connection: Connection, appointment_ids: Iterable[str]) -> list[Received]:
    return _with_linked(connection, among(connection, _columns.appointment_id, appointment_ids))


def _with_linked(connection: Connection, which: ColumnElement[bool]) -> list[Received]:
    """The records selected, with those that HL7 links to them by a placer's id."""
    rows = connection.execute(_RECORDS.where(which)).all()
    if placers := {row.placer_id for row in rows} - {None}:
        linked = select(_columns.appointment_id).where(
            among(connection, _columns.placer_id, placers)
        )
        known = {row.appointment_id for row in rows}
        if others := set(connection.scalars(linked)) - known:
            return histories_of(connection, known | others)
    replaced = {row[-1] for row in rows}
    return [
        Received(Appointment._make(row[:_FIELDS]), row[-4], bool(row[-3]))
        for row in rows
        if row[-2] not in replaced
    ]


def select_stage_events(
    connection: Connection, since: float, until: float
) -> Sequence[Row[datetime, str, str, str]]:
    columns = stage_events.c
    query = select(columns.time, columns.stage, columns.appointment_id, columns.tag)
    return connection.execute(
        query.where(columns.time >= at(since), columns.time < at(until))
    ).all()
