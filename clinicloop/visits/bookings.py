"""Who is booked right now. Reads the raw records, so it needs no refresh."""

from datetime import date, datetime
from typing import NamedTuple

from clinicloop.booking.requests import HOLDS_NO_SLOT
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


def current_bookings(
    clinic: Clinic, calendar: str, first: date, last: date
) -> list[CurrentBooking]:
    """In order of start, without the cancelled and the declined."""
    settings = clinic.settings
    with clinic.warehouse.read() as connection:
        scheduled = load_scheduled(connection, *span_of(first, last, settings.zone))
    return [
        CurrentBooking(
            entry.record.appointment_id,
            at(entry.start),
            complaint_name(entry.record.complaint, settings.complaint_spellings),
            entry.channel(settings),
        )
        for entry in scheduled
        if entry.record.status not in HOLDS_NO_SLOT
        and settings.calendar_of_record(entry.record.calendar) == calendar
    ]
