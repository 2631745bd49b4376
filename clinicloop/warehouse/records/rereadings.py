"""Recognising a record that was stored before schema 0004, now that more of it is read.

Such a record has another digest today. It still counts as a repeat, and its fuller reading takes
the place of the stored one: the same arrival, and the same turn among its appointment's records.
"""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import Connection, Row, or_, select

from clinicloop.warehouse.bulk import among
from clinicloop.warehouse.records.repeats import FIRST_FIELDS, Report, Timelines
from clinicloop.warehouse.tables.raw import appointment_records
from ingest.records import PRACTITIONER, PRACTITIONER_ROLE, Appointment

_Stored = Row[*tuple[Any, ...]]
_columns = appointment_records.c
_FOUND_ELSEWHERE = ("calendar", "complaint")  # than they once were
_ALWAYS_ALIKE = tuple(name for name in FIRST_FIELDS if name not in ("status", *_FOUND_ELSEWHERE))


class EarlyRecords:
    def __init__(self, connection: Connection, appointment_ids: Iterable[str]) -> None:
        query = select(*_columns["id", "digest", "occurrence", "received_at", *FIRST_FIELDS])
        query = query.add_columns(_columns.replaces).where(
            among(connection, _columns.appointment_id, set(appointment_ids)),
            or_(_columns.live.is_(None), _columns.replaces.is_not(None)),
        )
        rows = connection.execute(query.order_by(_columns.id)).all()
        replaced = {row.replaces for row in rows}
        self._digests = {(row.digest, row.occurrence) for row in rows}
        self._rows: dict[str, list[_Stored]] = {}
        self._by_content = {_content(row): row for row in rows if row.replaces is None}
        for row in rows:
            if row.replaces is None and row.id not in replaced:
                self._rows.setdefault(row.appointment_id, []).append(row)

    def take(self, report: Report, stored: Timelines) -> _Stored | None:
        """The stored row that the report is a fuller reading of."""
        key = (report.digest, report.occurrence or 1)
        if not self._by_content or key in self._digests:
            return None
        record, rows = report.appointment, self._rows.get(report.appointment.appointment_id, [])
        row = next(
            (r for r in rows if _in_turn(report, r, stored) and _reads_alike(report, r)), None
        )
        if row:
            rows.remove(row)
        elif record.message and record.updated_at:  # several messages were once one record
            row = self._by_content.get(_content(record._replace(status=record.status or "booked")))
        if row:
            self._digests.add(key)
        return row


def _content(record: Appointment | _Stored) -> tuple[object, ...]:
    return tuple(getattr(record, name) for name in FIRST_FIELDS)


def _in_turn(report: Report, row: _Stored, stored: Timelines) -> bool:
    """Whether it would have been a repeat of that row, had it the same digest."""
    if report.occurrence is None:
        return not stored.came_back(report._replace(digest=row.digest))
    return bool(report.occurrence == row.occurrence)


def _reads_alike(report: Report, row: _Stored) -> bool:
    record = report.appointment
    if (record.status or "booked") != row.status:
        return False
    if record.message and record.updated_at:
        return (record.start, record.updated_at) == (row.start, row.updated_at)
    if record.calendar:  # a role was taken for the practitioner with its number
        as_it_was = record.calendar.replace(PRACTITIONER_ROLE, PRACTITIONER)
        record = record._replace(calendar=as_it_was)
    return all(getattr(row, name) == getattr(record, name) for name in _ALWAYS_ALIKE) and all(
        getattr(row, name) in (None, getattr(record, name)) for name in _FOUND_ELSEWHERE
    )
