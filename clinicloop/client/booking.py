"""The booking that a scheduler's program builds. The client reads it into the internal one."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple, Self

from ingest.records import Channel


class _BookedSlot(NamedTuple):
    start: datetime
    complaint: str | None = None
    channel: Channel = "advance"


class Booking(_BookedSlot):
    """An appointment that holds a slot. A time with no offset is the clinic's.

    The fields after `channel` are outside the tuple, so a booking always unpacks into three.
    They count when it is compared with another booking, but not with a plain tuple.
    """

    requested_at: datetime | None = None
    calendar: str | None = None
    booked_minutes: float | None = None
    other_calendars: Sequence[str] = ()

    def __new__(
        cls,
        start: datetime,
        complaint: str | None = None,
        channel: Channel = "advance",
        requested_at: datetime | None = None,
        calendar: str | None = None,
        *,
        booked_minutes: float | None = None,
        other_calendars: Sequence[str] = (),
    ) -> Self:
        booking = tuple.__new__(cls, (start, complaint, channel))
        booking.requested_at, booking.calendar = requested_at, calendar
        booking.booked_minutes, booking.other_calendars = booked_minutes, other_calendars
        return booking

    def _outside(self) -> dict[str, Any]:
        names = "requested_at", "calendar", "booked_minutes", "other_calendars"
        return {name: getattr(self, name) for name in names}

    def _replace(self, /, **changes: Any) -> Self:
        outside = {name: changes.pop(name, kept) for name, kept in self._outside().items()}
        booking = super()._replace(**changes)
        vars(booking).update(outside)
        return booking

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Booking) and self._outside() != other._outside():
            return False
        return super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = _BookedSlot.__hash__
    __replace__ = _replace
