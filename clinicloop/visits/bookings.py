"""Who is booked, and what time is blocked, right now. Raw records are read, without a refresh."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import date, datetime, tzinfo
from functools import cache

from clinicloop.booking.blocks import BlockedByDate, blocked_spans, days_covered
from clinicloop.booking.bookings import (
    Booking,
    booking_of_hold,
    is_block,
    takes_time,
    under_settings,
)
from clinicloop.clinic import Clinic
from clinicloop.common.complaints import complaint_name
from clinicloop.common.dates import time_of_minute
from clinicloop.common.time_spans import DAY, at, span_of
from clinicloop.settings.clinic import Settings
from clinicloop.visits.appointments import Scheduled, scheduled_in
from clinicloop.warehouse.holds import standing_holds
from clinicloop.warehouse.records.queries import block_histories, diary_histories
from ingest.appointments.history import Received
from ingest.fhir.slots import explained_slots, is_busy_slot
from ingest.records import MAX_BLOCK_MINUTES, MAX_MINUTES

_LONGEST_BLOCK = 60 * MAX_BLOCK_MINUTES + DAY


def current_bookings(clinic: Clinic, calendar: str, first: date, last: date) -> list[Booking]:
    """What takes a calendar's time, in order of start and with times in the clinic's zone.

    A block comes as one booking for each of these dates that it reaches. A visit that the calendar
    only takes part in keeps the `calendar` that leads it.
    """
    return bookings_by_calendar(clinic, [calendar], first, last)[calendar]


def bookings_by_calendar(
    clinic: Clinic, calendars: Collection[str], first: date, last: date
) -> dict[str, list[Booking]]:
    """The `current_bookings` of several calendars, from one reading of the warehouse."""
    settings = clinic.settings
    since, until = span_of(first, last, settings.zone)
    with clinic.warehouse.read() as connection:
        histories = diary_histories(connection, since, until)
    scheduled = [
        entry
        for entry in _standing(histories, since, until, settings)
        if entry.start >= since or is_block(entry.record, settings)
    ]
    found: dict[str, list[Booking]] = {name: [] for name in calendars}
    for booking in _bookings(scheduled, settings, found):
        for name in filter(found.__contains__, (booking.calendar or "", *booking.other_calendars)):
            if booking.is_block:
                own = booking._replace(calendar=name, other_calendars=())
                found[name] += _by_date(own, first, last, settings.zone)
            else:
                found[name].append(booking)
    return {name: sorted(own, key=lambda each: each.start) for name, own in found.items()}


def held_by_calendar(clinic: Clinic, first: date, last: date) -> dict[str, list[Booking]]:
    """The holds that stand on these dates, as the bookings that they would become."""
    zone, found = clinic.settings.zone, dict[str, list[Booking]]()
    with clinic.warehouse.read() as connection:
        holds = standing_holds(connection)
    for hold in holds:
        start, asked = hold.start.astimezone(zone), hold.held_at.astimezone(zone)
        if first <= start.date() <= last:
            booking = booking_of_hold(
                hold.hold_id, hold.calendar, hold.complaint, start, asked, hold.booked_minutes
            )
            found.setdefault(hold.calendar, []).append(booking)
    return found


def blocked_time(clinic: Clinic, first: date, last: date) -> BlockedByDate:
    """Every calendar's blocked time. It reads patients' bookings only to explain busy Slots."""
    settings = clinic.settings
    since, until = span_of(first, last, settings.zone)
    with clinic.warehouse.read() as connection:
        histories = block_histories(
            connection, since, until, settings.blocks if settings.block_types else None
        )
        if any(is_busy_slot(each.record) for each in histories):
            histories = diary_histories(connection, since, until)
    scheduled = _standing(histories, since, until, settings)
    spans = blocked_spans(_bookings(scheduled, settings, settings.calendars), settings.zone)
    return {day: own for day, own in spans.items() if first <= day <= last}


def _standing(
    histories: Sequence[Received], since: float, until: float, settings: Settings
) -> list[Scheduled]:
    """The records that may reach the span, without the busy Slots that are an appointment's."""
    scheduled = scheduled_in(histories, since - _LONGEST_BLOCK, until)
    if not (busy := [entry.record for entry in scheduled if is_busy_slot(entry.record)]):
        return scheduled
    records = [each.record for each in histories]
    explained = explained_slots(busy, records, cache(settings.calendars_of_record))
    return [entry for entry in scheduled if entry.record.appointment_id not in explained]


def _bookings(
    scheduled: Iterable[Scheduled], settings: Settings, calendars: Collection[str]
) -> Iterator[Booking]:
    """The bookings of the appointments that take time, or may, of one of these calendars."""
    zone, calendar_of = settings.zone, cache(settings.calendar_of_record)
    for entry in scheduled:
        record = entry.record
        calendar = calendar_of(record.calendar)
        if not (calendar in calendars or record.other_calendars) or not takes_time(
            record, settings
        ):
            continue
        booking = Booking(
            at(entry.start, zone),
            complaint_name(record.complaint, settings.complaint_spellings),
            entry.channel(settings),
            record.requested_at and record.requested_at.astimezone(zone),
            calendar or record.calendar,
            record.appointment_id,
            record.wanted_from,
            record.wanted_until,
            record.booked_minutes,
            record.status == "blocked",
            record.usual_calendar and calendar_of(record.usual_calendar),
            record.other_calendars or (),
            record.series_id,
        )
        is_long = (record.booked_minutes or 0) > MAX_MINUTES
        if is_long or record.other_calendars or settings.blocks(record.complaint):
            booking = under_settings(booking, settings)
        if booking.calendar:
            yield booking


def _by_date(block: Booking, first: date, last: date, zone: tzinfo) -> Iterator[Booking]:
    for day, (begins, ends) in days_covered(block, zone):
        if first <= day <= last:
            start = datetime.combine(day, time_of_minute(begins), zone)
            yield block._replace(start=start, booked_minutes=float(ends - begins))
