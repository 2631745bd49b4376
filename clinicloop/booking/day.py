"""A published day's policy, answering in clock times. It needs no warehouse."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime, time

from clinicloop.booking.bookings import GivenBooking, held_bookings
from clinicloop.booking.published import PublishedDay
from clinicloop.booking.ranking import Recommendation, rank_slots
from clinicloop.booking.requests import Request
from ingest.records import Channel


class DayPolicy(PublishedDay):
    def recommend(
        self,
        complaint: str | None,
        channel: Channel | None = None,
        bookings: Iterable[GivenBooking] = (),
        requested_at: datetime | None = None,
        hours: Sequence[tuple[time, time]] | None = None,
        *,
        wanted_from: date | None = None,
    ) -> Recommendation:
        """Ranks the slots that start within `hours` (from, up to), given the day's bookings.

        Bookings on other days are passed over, so a caller may give a whole diary. With no
        `requested_at` the request is made now; for a day that has passed, before opening.
        """
        request = Request(complaint, wanted_from or self.day, channel, requested_at, hours or ())
        return rank_slots([self], request, {self.calendar: held_bookings(bookings)})
