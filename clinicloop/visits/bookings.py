"""Who is booked right now. Reads the raw records, so it needs no refresh."""

from datetime import date

from clinicloop.booking.bookings import HOLDS_SLOT, Booking, booking_from
from clinicloop.clinic import Clinic
from clinicloop.common.complaints import complaint_name
from clinicloop.common.time_spans import at, span_of
from clinicloop.visits.appointments import load_scheduled


def current_bookings(clinic: Clinic, calendar: str, first: date, last: date) -> list[Booking]:
    """A calendar's bookings in order of start, with their times in the clinic's zone."""
    settings, zone = clinic.settings, clinic.settings.zone
    with clinic.warehouse.read() as connection:
        scheduled = load_scheduled(connection, *span_of(first, last, zone))
    return [
        booking_from(record._asdict())._replace(
            start=at(entry.start, zone),
            complaint=complaint_name(record.complaint, settings.complaint_spellings),
            channel=entry.channel(settings),
            requested_at=record.requested_at and record.requested_at.astimezone(zone),
            calendar=calendar,
        )
        for entry in scheduled
        if (record := entry.record).status in HOLDS_SLOT
        and settings.calendar_of_record(record.calendar) == calendar
    ]
