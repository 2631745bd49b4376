"""Recognising a record that was stored before some of its fields were read.

Such a record has another digest today. It still counts as a repeat, and its fuller reading takes
the place of the stored one: the same arrival, and the same turn among its appointment's records.
"""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, or_, select

from clinicloop.warehouse.bulk import among
from clinicloop.warehouse.records.repeats import FIRST_FIELDS, Report, Timelines, is_fuller
from clinicloop.warehouse.tables.raw import appointment_records
from ingest.records import PRACTITIONER, PRACTITIONER_ROLE, Appointment

_Stored = Row[*tuple[Any, ...]]
_columns = appointment_records.c
_ROWS = select(
    *_columns["id", "digest", "occurrence", "received_at", "live", "replaces", *FIRST_FIELDS]
).order_by(_columns.id)
_FOUND_ELSEWHERE = ("calendar", "complaint")  # than they once were
_ALWAYS_ALIKE = tuple(name for name in FIRST_FIELDS if name not in ("status", *_FOUND_ELSEWHERE))


class EarlyRecords:
    """The stored rows that some reports may be fuller readings of."""

    def __init__(self, connection: Connection, reports: Sequence[Report]) -> None:
        ids = {report.appointment.appointment_id for report in reports}
        fuller = {report.appointment.appointment_id for report in reports if report.may_be_fuller}
        wanted: list[ColumnElement[bool]] = [
            _columns.live.is_(None),
            _columns.replaces.is_not(None),
        ]
        if fuller:
            wanted.append(among(connection, _columns.appointment_id, fuller))
        query = _ROWS.where(among(connection, _columns.appointment_id, ids), or_(*wanted))
        rows = connection.execute(query).all()
        replaced = {row.replaces for row in rows}
        self._digests = {(row.digest, row.occurrence) for row in rows}
        self._by_content = {_content(row): row for row in rows if row.live is None}
        self._rows: dict[str, list[_Stored]] = {}
        for row in rows:
            if row.id not in replaced:
                self._rows.setdefault(row.appointment_id, []).append(row)

    def take(self, report: Report, stored: Timelines) -> _Stored | None:
        """The stored row that the report is a fuller reading of."""
        key = (report.digest, report.occurrence or 1)
        if not self._rows or key in self._digests:
            return None
        record, rows = report.appointment, self._rows.get(report.appointment.appointment_id, [])
        row = next(
            (r for r in rows if _reads_alike(report, r) and _in_turn(report, r, stored)), None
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
    """Whether the report would have been a repeat of that row, had it the same digest."""
    if report.occurrence is None:
        return not stored.came_back(report._replace(digest=row.digest))
    return bool(report.occurrence == row.occurrence)


def _reads_alike(report: Report, row: _Stored) -> bool:
    """Whether the row holds the same record. Before schema 0004 some fields were read otherwise."""
    if row.live is not None:
        return report.may_be_fuller and is_fuller(report.digest, row.digest)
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
