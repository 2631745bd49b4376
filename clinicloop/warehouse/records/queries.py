"""Loading appointment records and stage events by their time."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Double,
    Row,
    cast,
    exists,
    extract,
    func,
    or_,
    select,
    union_all,
)

from clinicloop.common.time_spans import DAY, HOUR, MINUTE, at
from clinicloop.warehouse.bulk import among
from clinicloop.warehouse.tables.raw import (
    ARRIVAL_ORDER,
    SPANS_DAYS,
    appointment_records,
    stage_events,
)
from ingest.appointments.history import Received
from ingest.records import MAX_MINUTES, Appointment

_columns = appointment_records.c
_FIELDS = len(Appointment._fields)
_RECORDS = select(
    *(
        func.nullif(_columns.status, "") if field == "status" else _columns[field]
        for field in Appointment._fields
    ),
    *_columns["received_at", "live", "id", "replaces"],
).order_by(*ARRIVAL_ORDER)
_IDS = select(_columns.appointment_id).correlate(None)


def appointment_histories(connection: Connection, since: float, until: float) -> list[Received]:
    """Every record of the appointments that ever started in the span, in order of arrival."""
    started = _IDS.where(_starts_in(since, until))
    return _with_linked(connection, _columns.appointment_id.in_(started))


def diary_histories(connection: Connection, since: float, until: float) -> list[Received]:
    """Every record of the appointments that start in the span, or began earlier and reach it."""
    return _with_long_ones(connection, _meets(since, until), since)


def block_histories(
    connection: Connection, since: float, until: float, blocks: Callable[[str], bool] | None
) -> list[Received]:
    """The `diary_histories` that may be blocked time. `blocks` tells it by the visit type."""
    in_span, may_block = _meets(since, until), _columns.status == "blocked"
    if blocks:
        types = connection.scalars(select(_columns.complaint).where(in_span).distinct())
        blocking = [text for text in types if text and blocks(text)]
        may_block = or_(may_block, among(connection, _columns.complaint, blocking))
    return _with_long_ones(connection, in_span & may_block, since)


def _starts_in(since: float, until: float) -> ColumnElement[bool]:
    return (_columns.start >= at(since)) & (_columns.start < at(until))


def _meets(since: float, until: float) -> ColumnElement[bool]:
    """Whether a record that lasts a day at most may take time in the span."""
    reaches = _reaches(_columns.start, func.coalesce(_columns.booked_minutes, MAX_MINUTES), since)
    return _starts_in(since - DAY - HOUR, until) & reaches


def _reaches(
    start: ColumnElement[Any], minutes: ColumnElement[Any], moment: float
) -> ColumnElement[bool]:
    # Blocked time runs by the clinic's clock, which may go back an hour.
    return cast(extract("epoch", start), Double) + minutes * MINUTE >= moment - HOUR


def _with_long_ones(
    connection: Connection, which: ColumnElement[bool], since: float
) -> list[Received]:
    # One record may give a block's length, and another its start.
    long = select(_columns.appointment_id, _columns.booked_minutes).where(SPANS_DAYS).subquery().c
    starts = appointment_records.alias().c
    reaching = select(long.appointment_id).where(
        exists().where(
            starts.appointment_id == long.appointment_id,
            _reaches(starts.start, long.booked_minutes, since),
        )
    )
    ids = union_all(_IDS.where(which), reaching)
    return _with_linked(connection, _columns.appointment_id.in_(ids))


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
