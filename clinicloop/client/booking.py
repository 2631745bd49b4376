"""The booking that a scheduler's program builds. The client reads it into the internal one."""

from datetime import datetime
from typing import Any, NamedTuple, Self

from ingest.records import Channel


class _BookedSlot(NamedTuple):
    start: datetime
    complaint: str | None = None
    channel: Channel = "advance"


class Booking(_BookedSlot):
    """An appointment that holds a slot. A time with no offset is the clinic's.

    `requested_at` and `calendar` are outside the tuple, so a booking always unpacks into three.
    They count when it is compared with another booking, but not with a plain tuple.
    """

    requested_at: datetime | None = None
    calendar: str | None = None

    def __new__(
        cls,
        start: datetime,
        complaint: str | None = None,
        channel: Channel = "advance",
        requested_at: datetime | None = None,
        calendar: str | None = None,
    ) -> Self:
        booking = tuple.__new__(cls, (start, complaint, channel))
        booking.requested_at, booking.calendar = requested_at, calendar
        return booking

    def _outside(self) -> dict[str, Any]:
        return {"requested_at": self.requested_at, "calendar": self.calendar}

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
