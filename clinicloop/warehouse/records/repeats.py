"""Telling a repeated appointment record from an appointment that returned to an earlier state.

With `updated_at`, the same content is the same record. Without it, "booked" after "booked,
cancelled" may be either, and where the record comes from decides:

- A live report is news whenever it differs from the latest stored record.
- History (a file, a retained message) may have been seen before. It is numbered by its own
  sequence alone, so storing it again gives the same keys and changes nothing.

In neither case does a repeat reopen a finished visit. Within one file, a state may also come back
under a stamp that it shares with the state between.

Content is compared by its digest. Digests are stored, so the fields that go into one are named
here and never change. Any field declared since adds a part of its own, if it has a value.
"""

from collections.abc import Iterable
from datetime import datetime
from hashlib import blake2b
from operator import itemgetter
from typing import Any, NamedTuple

import orjson
from sqlalchemy import Connection, select

from clinicloop.warehouse.bulk import among, time_text
from clinicloop.warehouse.tables.raw import ARRIVAL_ORDER, appointment_records
from ingest.appointments.history import FINISHED
from ingest.records import Appointment, fields_holding

# The fields before schema 0004, which are in every digest.
FIRST_FIELDS = (
    *("appointment_id", "start", "status", "calendar", "complaint", "diagnosis", "revenue"),
    *("channel", "requested_at", "tag", "consult_start", "consult_end", "updated_at"),
)
# The fields of schema 0004, which all follow if any has a value.
_SECOND_FIELDS = (
    *("wanted_from", "wanted_until", "booked_minutes", "arrived_at", "cancelled_at"),
    *("id_authority", "series_number", "placer_id", "message"),
)
_PLACES = {name: place for place, name in enumerate(Appointment._fields)}
_first_values = itemgetter(*(_PLACES[name] for name in FIRST_FIELDS))
_second_values = itemgetter(*(_PLACES[name] for name in _SECOND_FIELDS))
_ALL_EMPTY = (None,) * len(_SECOND_FIELDS)
_LATER_FIELDS = sorted(_PLACES.keys() - {*FIRST_FIELDS, *_SECOND_FIELDS})
_TIMES = [_PLACES[name] for name in fields_holding("time")]
_NUMBERS = [_PLACES[name] for name in fields_holding("number")]


class Report(NamedTuple):
    """An appointment record ready to be stored."""

    appointment: Appointment
    values: list[object]  # its fields, as the table holds them
    digest: str
    occurrence: int | None  # None until a live report is compared with what is stored
    may_be_fuller: bool = False  # it has later fields, and may have been stored without them


class Timelines:
    """The states that each appointment went through, as far as one source has told."""

    def __init__(self, *, live: bool = False) -> None:
        self._live = live
        self._occurrences: dict[str, int] = {}
        self._first_told: dict[str, str] = {}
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

    def number_as_newest(self, report: Report) -> int:
        """The occurrence that makes a record its appointment's latest, unless it is already."""
        latest = self._latest.get(report.appointment.appointment_id)
        is_latest = latest is not None and latest[0] == report.digest
        occurrence = self._occurrences.get(report.digest, 0) + (not is_latest)
        return self.number(report._replace(occurrence=occurrence))

    def told_only(self, stem: str, digest: str) -> bool:
        """Whether the source has not told of this state before with other later fields."""
        return stem not in self._occurrences and self._first_told.setdefault(stem, digest) == digest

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
    """Gives a record its stored values and its digest, and numbers it if it is history."""
    values: list[Any] = list(appointment)
    if appointment.status is None:
        values[_PLACES["status"]] = ""
    for place in _TIMES:
        if values[place]:
            values[place] = time_text(values[place])
    for place in _NUMBERS:
        if values[place] is not None:
            values[place] = float(values[place])
    first, second = _first_values(values), _second_values(values)
    digest = stem = _hash(first if second == _ALL_EMPTY else first + second)
    for name in _LATER_FIELDS:
        if (value := values[_PLACES[name]]) is not None:
            digest += f" {_hash((name, value))}"
    may_be_fuller = digest != stem and (history is None or history.told_only(stem, digest))
    report = Report(appointment, values, digest, None, may_be_fuller)
    return Report(*report[:3], history.number(report), may_be_fuller) if history else report


def is_fuller(digest: str, other: str) -> bool:
    """Whether a digest is that of the other's record with more of the later fields."""
    return set(digest.split()) > set(other.split())


def _hash(values: tuple[object, ...]) -> str:
    return blake2b(orjson.dumps(values), digest_size=12).hexdigest()
