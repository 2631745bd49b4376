"""A request's class and channel, and the bookings that it meets."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple, Self
from zoneinfo import ZoneInfo

from clinicloop.common.dates import parse_moment
from ingest.records import Channel

HOLDS_NO_SLOT = ("cancelled", "declined", "noshow", "left")


class RequestClass(NamedTuple):
    """Requests that a policy treats alike."""

    channel: str
    complaint: str

    @classmethod
    def named(cls, name: str) -> Self:
        channel, _, complaint = name.partition("/")
        return cls(channel, complaint)

    @property
    def name(self) -> str:
        """As problems and stored policies spell it."""
        return f"{self.channel}/{self.complaint}"


class _BookedSlot(NamedTuple):
    start: datetime
    complaint: str | None = None
    channel: Channel = "advance"


class Booking(_BookedSlot):
    """A time with no offset is the clinic's.

    `requested_at` is kept outside the tuple, so that a booking always unpacks into three.
    """

    requested_at: datetime | None = None

    def __new__(
        cls,
        start: datetime,
        complaint: str | None = None,
        channel: Channel = "advance",
        requested_at: datetime | None = None,
    ) -> Self:
        booking = super().__new__(cls, start, complaint, channel)
        booking.requested_at = requested_at
        return booking


class Request(NamedTuple):
    """What a patient asks for. With no `requested_at` it is asked now."""

    complaint: str | None
    wanted_from: date
    channel: Channel | None = None
    requested_at: datetime | None = None
    hours: Sequence[tuple[time, time]] = ()  # (from, up to), when the visit may start


def held_bookings(given: Iterable[Booking | Mapping[str, Any]]) -> list[Booking]:
    """From bookings or whole appointment records, without those that hold no slot."""
    held = []
    for each in given:
        fields = each if isinstance(each, Mapping) else Booking(*each)._asdict()
        asked = fields.get("requested_at") or getattr(each, "requested_at", None)
        if fields.get("status") not in HOLDS_NO_SLOT:
            start = parse_moment(fields.get("start"), "bookings")
            asked = parse_moment(asked, "bookings: requested_at") if asked else None
            channel: Channel = fields.get("channel") or "advance"
            held.append(Booking(start, fields.get("complaint"), channel, asked))
    return held


def infer_channel(
    requested_at: datetime | None, start: datetime, zone: ZoneInfo, walk_in_within_minutes: float
) -> Channel:
    """Asked on an earlier clinic day: advance. Else a walk-in if seen soon after, or a call-in."""
    if requested_at is None or requested_at.astimezone(zone).date() < start.astimezone(zone).date():
        return "advance"
    notice = timedelta(seconds=start.timestamp() - requested_at.timestamp())
    return "walk_in" if notice <= timedelta(minutes=walk_in_within_minutes) else "call_in"
