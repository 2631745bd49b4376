"""Telling a repeated appointment record from an appointment that returned to an earlier state.

With `updated_at`, the same content is the same record. Without it, "booked" after "booked,
cancelled" may be either, and where the record comes from decides:

- A live report is news whenever it differs from the latest stored record.
- History (a file, a retained message) may have been seen before. It is numbered by its own
  sequence alone, so storing it again gives the same keys and changes nothing.

In neither case does a repeat reopen a visit that took place or was missed.
"""

from collections.abc import Iterable
from hashlib import blake2b
from typing import NamedTuple

import orjson
from sqlalchemy import Connection, select

from clinicloop.warehouse.bulk import among, time_text
from clinicloop.warehouse.raw_tables import appointment_records
from ingest.records import Appointment

_FINISHED = ("fulfilled", "noshow")


class Report(NamedTuple):
    """An appointment record ready to be stored."""

    appointment: Appointment
    values: tuple[object, ...]
    digest: str
    occurrence: int | None  # None until a live report is compared with what is stored


class Timelines:
    """The states that each appointment went through, as far as one source has told."""

    def __init__(self) -> None:
        self._occurrences: dict[str, int] = {}
        self._latest: dict[str, tuple[str, str]] = {}

    @classmethod
    def stored(cls, connection: Connection, appointment_ids: Iterable[str]) -> "Timelines":
        timelines = cls()
        columns = appointment_records.c
        query = select(columns.appointment_id, columns.digest, columns.status, columns.occurrence)
        query = query.where(among(connection, columns.appointment_id, set(appointment_ids)))
        query = query.order_by(columns.received_at, columns.id)
        for appointment_id, digest, status, occurrence in connection.execute(query).all():
            timelines._occurrences[digest] = max(occurrence, timelines._occurrences.get(digest, 0))
            timelines._latest[appointment_id] = (digest, status)
        return timelines

    def number(self, report: Report) -> int:
        """The record's occurrence; a repeat gets the number of the record that it repeats."""
        appointment = report.appointment
        seen = self._occurrences.get(report.digest, 0)
        occurrence = report.occurrence or seen + (not seen or self._came_back(report))
        if occurrence > seen:
            self._occurrences[report.digest] = occurrence
            self._latest[appointment.appointment_id] = (report.digest, appointment.status)
        return occurrence

    def _came_back(self, report: Report) -> bool:
        appointment = report.appointment
        digest, status = self._latest[appointment.appointment_id]
        reopens = status in _FINISHED and appointment.status not in _FINISHED
        return appointment.updated_at is None and digest != report.digest and not reopens


def report_of(appointment: Appointment, history: Timelines | None) -> Report:
    """The digest is stored, so the values that go into it must stay as they are."""
    revenue = appointment.revenue
    values = (
        appointment.appointment_id,
        appointment.start and time_text(appointment.start),
        appointment.status,
        appointment.calendar,
        appointment.complaint,
        appointment.diagnosis,
        None if revenue is None else float(revenue),
        appointment.channel,
        appointment.requested_at and time_text(appointment.requested_at),
        appointment.tag,
        appointment.consult_start and time_text(appointment.consult_start),
        appointment.consult_end and time_text(appointment.consult_end),
        appointment.updated_at and time_text(appointment.updated_at),
    )
    digest = blake2b(orjson.dumps(values), digest_size=12).hexdigest()
    report = Report(appointment, values, digest, None)
    if history is None:
        return report
    return Report(appointment, values, digest, history.number(report))
