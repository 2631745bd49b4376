"""The holds that a client has placed, which count in its own answers until they end."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from typing import Any, Self

from clinicloop.booking.bookings import Booking
from ingest.records import Channel


@dataclass(frozen=True)
class Hold:
    """A slot that nobody else is given. Report its booking with `id` as `hold_id`."""

    id: str
    calendar: str
    complaint: str
    start: datetime
    end: datetime
    expires_at: datetime
    double_booked: bool

    @classmethod
    def from_dict(cls, answer: Mapping[str, Any]) -> Self:
        times = {n: datetime.fromisoformat(answer[n]) for n in ("start", "end", "expires_at")}
        given: dict[str, Any] = {**answer, **times}
        return cls(*(given[each.name] for each in fields(cls)))


class OwnHolds:
    def __init__(self) -> None:
        self._standing: dict[str, tuple[Hold, Booking]] = {}
        self._lock = threading.Lock()

    def add(self, hold: Hold, minutes: float | None) -> None:
        now = datetime.now(hold.start.tzinfo)
        channel: Channel = "call_in" if now.date() == hold.start.date() else "advance"
        booking = Booking(hold.start, hold.complaint, channel, now, hold.calendar, hold.id)
        with self._lock:
            self._standing[hold.id] = hold, booking._replace(booked_minutes=minutes, is_hold=True)

    def end(self, hold_id: str) -> None:
        with self._lock:
            self._standing.pop(hold_id, None)

    def bookings(self) -> list[Booking]:
        now = datetime.now(UTC)
        with self._lock:
            self._standing = {n: e for n, e in self._standing.items() if e[0].expires_at > now}
            return [booking for _, booking in self._standing.values()]
