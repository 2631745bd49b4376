"""Blocked time, date by date."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta, tzinfo
from math import ceil

from clinicloop.booking.bookings import Booking
from clinicloop.common.dates import MINUTES_PER_DAY
from ingest.presence.spans import union

Span = tuple[int, int]
BlockedByDate = dict[date, dict[str, list[Span]]]
"""By date and calendar, in local minutes after midnight. Spans are in order, and never touch."""


def blocked_spans(bookings: Iterable[Booking], zone: tzinfo, calendar: str = "") -> BlockedByDate:
    """The time that the blocks among some bookings close. `calendar` takes those that name none."""
    found: BlockedByDate = {}
    for block in (each for each in bookings if each.is_block):
        for day, span in days_covered(block, zone):
            for name in (block.calendar or calendar, *block.other_calendars):
                found.setdefault(day, {}).setdefault(name, []).append(span)
    return {
        day: {name: [(int(a), int(b)) for a, b in union(spans)] for name, spans in own.items()}
        for day, own in found.items()
    }


def days_covered(block: Booking, zone: tzinfo) -> Iterator[tuple[date, Span]]:
    """Each date that a block reaches, with the minutes that it closes by the clinic's clock."""
    start = block.start.astimezone(zone) if block.start.tzinfo else block.start
    first, end = 0, MINUTES_PER_DAY
    if block.booked_minutes:
        first = 60 * start.hour + start.minute
        end = first + ceil(block.booked_minutes)
    for days, midnight in enumerate(range(0, end, MINUTES_PER_DAY)):
        span = max(first - midnight, 0), min(end - midnight, MINUTES_PER_DAY)
        yield start.date() + timedelta(days), span
