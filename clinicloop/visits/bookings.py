"""Who is booked right now. Reads the raw records, so it needs no refresh."""

from datetime import date, datetime
from typing import NamedTuple

from clinicloop.clinic import Clinic
from clinicloop.common.complaints import complaint_name
from clinicloop.common.time_spans import at, span_of
from clinicloop.visits.appointments import load_scheduled
from ingest.records import Channel


class CurrentBooking(NamedTuple):
    appointment_id: str
    start: datetime
    complaint: str
    channel: Channel
    requested_at: datetime | None = None
    wanted_from: date | None = None
    wanted_until: date | None = None


def current_bookings(
    clinic: Clinic, calendar: str, first: date, last: date
) -> list[CurrentBooking]:
    """In order of start, those who are expected or have come."""
    settings = clinic.settings
    with clinic.warehouse.read() as connection:
        scheduled = load_scheduled(connection, *span_of(first, last, settings.zone))
    return [
        CurrentBooking(
            entry.record.appointment_id,
            at(entry.start),
            complaint_name(entry.record.complaint, settings.complaint_spellings),
            entry.channel(settings),
            entry.record.requested_at,
            entry.record.wanted_from,
            entry.record.wanted_until,
        )
        for entry in scheduled
        if entry.record.status in ("booked", "fulfilled")
        and settings.calendar_of_record(entry.record.calendar) == calendar
    ]
