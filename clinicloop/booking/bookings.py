"""A booking, how one is read from a record, and which statuses hold a slot."""

from collections.abc import Iterable, Mapping
from datetime import date, datetime
from typing import Any, NamedTuple

from clinicloop.common.dates import parse_moment
from clinicloop.settings.clinic import Settings
from ingest.records import (
    BLOCK_STATUSES,
    MAX_BLOCK_MINUTES,
    MAX_MINUTES,
    STATUSES,
    Appointment,
    Channel,
)
from ingest.values.fields import FieldError, optional_number, optional_text
from ingest.values.kinds import read_names

HOLDS_SLOT = ("booked", "fulfilled")
# A no-show, or a patient who left, frees the slot only on the day. These never came due.
OFF_THE_DIARY = ("cancelled", "declined")
_TAKES_TIME = (*HOLDS_SLOT, "blocked", None)

GivenBooking = tuple[Any, ...] | Mapping[str, Any]
"""A booking as a caller gives it: the client's tuple, or an appointment record."""


class Booking(NamedTuple):
    """An appointment that holds a slot. A time with no offset is the clinic's."""

    start: datetime
    complaint: str | None = None
    channel: Channel = "advance"
    requested_at: datetime | None = None
    calendar: str | None = None
    appointment_id: str | None = None
    wanted_from: date | None = None
    wanted_until: date | None = None
    booked_minutes: float | None = None  # None is the usual length, or for a block the whole day
    is_block: bool = False  # it is blocked time, and no patient's
    usual_calendar: str | None = None
    other_calendars: tuple[str, ...] = ()  # whose time it takes too
    series_id: str | None = None
    patients: int = 1  # more where `merge_groups` has made one booking of a group session
    is_hold: bool = False  # a clerk holds the slot, and `appointment_id` is the hold's


def booking_from(record: Mapping[str, Any]) -> Booking:
    """The booking of a record, stored or given by a caller, whose times may be text."""
    field, asked = record.get, record.get("requested_at")
    try:
        minutes = optional_number("booked_minutes", field("booked_minutes"), 0, MAX_BLOCK_MINUTES)
        usual = optional_text("usual_calendar", field("usual_calendar"))
        others = read_names("other_calendars", field("other_calendars"))
    except FieldError as error:
        raise ValueError(f"bookings: {error}") from None
    return Booking(
        parse_moment(field("start"), "bookings"),
        field("complaint"),
        field("channel") or "advance",
        parse_moment(asked, "bookings: requested_at") if asked else None,
        field("calendar"),
        field("appointment_id"),
        field("wanted_from"),
        field("wanted_until"),
        minutes or None,
        bool(field("is_block")) or STATUSES.find(field("status")) == "blocked",
        usual,
        others or (),
        field("series_id"),
    )


def booking_of_hold(
    hold_id: str,
    calendar: str,
    complaint: str | None,
    start: datetime,
    held_at: datetime,
    minutes: float | None,
) -> Booking:
    """The booking that a hold would become. Both times are in the clinic's zone."""
    channel: Channel = "call_in" if held_at.date() == start.date() else "advance"
    booking = Booking(start, complaint, channel, held_at, calendar, hold_id)
    return booking._replace(booked_minutes=minutes, is_hold=True)


def under_settings(booking: Booking, settings: Settings) -> Booking:
    """A booking with the settings' names for its calendars, and as a block if its type is one.

    Calendars that the settings lack are dropped. If its own is, the next one leads the visit.
    """
    calendar, *others = settings.calendars_of_record(booking.calendar, booking.other_calendars)
    minutes, blocks = booking.booked_minutes, booking.is_block
    if not blocks and settings.blocks(booking.complaint):
        minutes, blocks = minutes or _minutes_of_block_type(booking, calendar, settings), True
    return booking._replace(
        calendar=calendar,
        booked_minutes=minutes if blocks or (minutes or 0) <= MAX_MINUTES else None,
        is_block=blocks,
        usual_calendar=booking.usual_calendar
        and settings.calendar_of_record(booking.usual_calendar),
        other_calendars=tuple(filter(None, others)),
    )


def _minutes_of_block_type(
    block: Booking, calendar: str | None, settings: Settings
) -> float | None:
    """A lunch that has no length must not close its day, as leave from the day's start does."""
    if (stated := settings.complaint(block.complaint).minutes) or calendar is None:
        return stated
    start = block.start.astimezone(settings.zone) if block.start.tzinfo else block.start
    sessions = settings.sessions(calendar, start.date())
    is_under_way = sessions and 60 * start.hour + start.minute > sessions[0][0]
    return settings.calendars[calendar].slot_minutes if is_under_way else None


def is_block(record: Appointment, settings: Settings) -> bool:
    """Whether a record is about blocked time, be it cancelled or not, and so about no patient."""
    return record.status in BLOCK_STATUSES or settings.blocks(record.complaint)


def takes_time(record: Appointment, settings: Settings) -> bool:
    if record.status in _TAKES_TIME:
        return True
    # A practice system may mark a lunch that nobody checked in to as a no-show.
    return record.status in ("noshow", "left") and settings.blocks(record.complaint)


def held_bookings(given: Iterable[GivenBooking]) -> list[Booking]:
    """A caller's bookings and blocks. One takes time unless its status is known to free it."""
    return [
        booking_from(record)
        for record in map(_as_record, given)
        if STATUSES.find(record.get("status")) in _TAKES_TIME
    ]


def _as_record(given: GivenBooking) -> Mapping[str, Any]:
    if isinstance(given, Mapping):
        return given
    # The client's booking has further fields outside its tuple.
    return getattr(given, "__dict__", {}) | dict(zip(Booking._fields, given, strict=False))
