"""The holds that a client has placed, which count in its own answers until they end."""

import threading
from datetime import UTC, datetime

from clinicloop.booking.answers import Hold
from clinicloop.booking.bookings import Booking, booking_of_hold


class OwnHolds:
    def __init__(self) -> None:
        self._standing: dict[str, tuple[Hold, Booking]] = {}
        self._lock = threading.Lock()

    def add(self, hold: Hold, minutes: float | None) -> None:
        now = datetime.now(hold.start.tzinfo)
        booking = booking_of_hold(hold.id, hold.calendar, hold.complaint, hold.start, now, minutes)
        with self._lock:
            self._standing[hold.id] = hold, booking

    def end(self, hold_id: str) -> None:
        with self._lock:
            self._standing.pop(hold_id, None)

    def bookings(self) -> list[Booking]:
        now = datetime.now(UTC)
        with self._lock:
            self._standing = {n: e for n, e in self._standing.items() if e[0].expires_at > now}
            return [booking for _, booking in self._standing.values()]
