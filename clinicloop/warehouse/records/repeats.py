"""Telling a repeated appointment record from an appointment that returned to an earlier state.

With `updated_at`, the same content is the same record. Without it, "booked" after "booked,
cancelled" may be either, and where the record comes from decides:

- A live report is news whenever it differs from the latest stored record.
- History (a file, a retained message) may have been seen before. It is numbered by its own
  sequence alone, so storing it again gives the same keys and changes nothing.

In neither case does a repeat reopen a finished visit. Within one file, a state may also come back
under a stamp that it shares with the state between.
"""

from collections.abc import Iterable
from datetime import datetime
from hashlib import blake2b
from typing import NamedTuple

import orjson
from sqlalchemy import Connection, select

from clinicloop.warehouse.bulk import among, time_text
from clinicloop.warehouse.tables.raw import ARRIVAL_ORDER, appointment_records
from ingest.appointments.history import FINISHED
from ingest.records import Appointment

# A record that has only these has the digest that it had before schema 0004.
FIRST_FIELDS = Appointment._fields[: Appointment._fields.index("updated_at") + 1]
_NO_MORE = (None,) * (len(Appointment._fields) - len(FIRST_FIELDS))


class Report(NamedTuple):
    """An appointment record ready to be stored."""

    appointment: Appointment
    values: tuple[object, ...]
    digest: str
    occurrence: int | None  # None until a live report is compared with what is stored


class Timelines:
    """The states that each appointment went through, as far as one source has told."""

    def __init__(self, *, live: bool = False) -> None:
        self._live = live
        self._occurrences: dict[str, int] = {}
        self._latest: dict[str, tuple[str, str | None, datetime | None]] = {}

    @classmethod
    def stored(cls, connection: Connection, appointment_ids: Iterable[str]) -> "Timelines":
        timelines = cls(live=True)
        columns = appointment_records.c
        query = select(columns.appointment_id, columns.digest, columns.status, columns.occurrence)
        query = query.where(among(connection, columns.appointment_id, set(appointment_ids)))
        query = query.order_by(*ARRIVAL_ORDER)
        for appointment_id, digest, status, occurrence in connection.execute(query).all():
            timelines._occurrences[digest] = max(occurrence, timelines._occurrences.get(digest, 0))
            timelines._latest[appointment_id] = (digest, status, None)
        return timelines

    def number(self, report: Report) -> int:
        """The record's occurrence; a repeat gets the number of the record that it repeats."""
        appointment = report.appointment
        seen = self._occurrences.get(report.digest, 0)
        occurrence = report.occurrence or seen + (not seen or self.came_back(report))
        if occurrence > seen:
            self._occurrences[report.digest] = occurrence
            latest = (report.digest, appointment.status, appointment.updated_at)
            self._latest[appointment.appointment_id] = latest
        return occurrence

    def came_back(self, report: Report) -> bool:
        """Whether a record that was seen before is news."""
        appointment = report.appointment
        digest, status, stamp = self._latest[appointment.appointment_id]
        if digest == report.digest or appointment.message:
            return False
        if status in FINISHED and appointment.status not in FINISHED:
            return False
        return appointment.updated_at in (None, None if self._live else stamp)


def report_of(appointment: Appointment, history: Timelines | None) -> Report:
    """The digest is stored, so the values that go into it must stay as they are."""
    revenue = appointment.revenue
    values = (
        appointment.appointment_id,
        appointment.start and time_text(appointment.start),
        appointment.status or "",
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
    more: tuple[object, ...] = appointment[len(FIRST_FIELDS) :]
    if has_more := more != _NO_MORE:
        minutes = appointment.booked_minutes
        more = (
            appointment.wanted_from,
            appointment.wanted_until,
            minutes and float(minutes),
            appointment.arrived_at and time_text(appointment.arrived_at),
            appointment.cancelled_at and time_text(appointment.cancelled_at),
            *more[5:],
        )
    content = orjson.dumps(values + more if has_more else values)
    report = Report(appointment, values + more, blake2b(content, digest_size=12).hexdigest(), None)
    return report if history is None else Report(*report[:3], history.number(report))
