"""Group sessions among bookings: several patients who share one visit."""

from collections.abc import Iterable
from datetime import datetime

from clinicloop.booking.bookings import Booking
from clinicloop.common.complaints import complaint_name
from clinicloop.settings.clinic import Settings


def group_types(settings: Settings) -> set[str]:
    """The visit types whose patients share a visit."""
    return {name for name, own in settings.complaints.items() if own.group_size > 1}


def merge_groups(bookings: Iterable[Booking], settings: Settings) -> list[Booking]:
    """The bookings, with one for all the patients of a group type who share a calendar and start.

    It is the first patient's, with the longest length, every provider, and the `patients` counted.
    """
    if not (types := group_types(settings)):
        return list(bookings)
    merged: list[Booking] = []
    places: dict[tuple[str | None, str, datetime], int] = {}
    for each in bookings:
        place, name = len(merged), complaint_name(each.complaint, settings.complaint_spellings)
        if name in types and not each.is_block:
            start = each.start if each.start.tzinfo else each.start.replace(tzinfo=settings.zone)
            place = places.setdefault((each.calendar, name, start), place)
        if place == len(merged):
            merged.append(each)
        else:
            merged[place] = _joined(merged[place], each)
    return merged


def _joined(session: Booking, other: Booking) -> Booking:
    return session._replace(
        patients=session.patients + other.patients,
        booked_minutes=max(session.booked_minutes or 0, other.booked_minutes or 0) or None,
        other_calendars=tuple(dict.fromkeys(session.other_calendars + other.other_calendars)),
    )
