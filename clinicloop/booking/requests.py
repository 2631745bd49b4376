"""A request's class and channel, and the bookings that it meets."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple, Self
from zoneinfo import ZoneInfo

from clinicloop.common.dates import parse_moment
from clinicloop.common.errors import ClinicError
from ingest.records import Channel

HOLDS_NO_SLOT = ("cancelled", "declined", "noshow", "left")
MAX_WINDOW_DAYS = 125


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

    `requested_at` and `calendar` are outside the tuple, so a booking always unpacks into three.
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


class Request(NamedTuple):
    """What a patient asks for. With no `requested_at` it is asked now."""

    complaint: str | None
    wanted_from: date
    channel: Channel | None = None
    requested_at: datetime | None = None
    hours: Sequence[tuple[time, time]] = ()  # (from, up to), when the visit may start
    between: tuple[datetime, datetime] | None = None  # local; the whole visit lies within


def check_window(first: date, last: date, names: tuple[str, str] = ("date", "until")) -> None:
    """`names` are those that the caller knows the two days by."""
    if last < first:
        raise ClinicError(
            f"{names[1]}: {last} is before {names[0]}, {first}; the window must run forwards."
        )
    if (days := (last - first).days + 1) > MAX_WINDOW_DAYS:
        raise ClinicError(
            f"{names[1]}: the window from {first} to {last} has {days} days; "
            f"ask for at most {MAX_WINDOW_DAYS}."
        )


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
            calendar = fields.get("calendar") or getattr(each, "calendar", None)
            held.append(Booking(start, fields.get("complaint"), channel, asked, calendar))
    return held


def by_calendar(
    bookings: Iterable[Booking], names: Sequence[str], name_of: Callable[[str], str | None]
) -> dict[str, list[Booking]]:
    """Those of other calendars are passed over. With several `names`, each must name one."""
    found: dict[str, list[Booking]] = {name: [] for name in names}
    known: dict[str | None, str] = {None: names[0]} if len(names) == 1 else {}
    for each in bookings:
        if (spelling := each.calendar or None) not in known:
            if spelling is None or (name := name_of(spelling)) is None:
                fault = f"names the unknown calendar {spelling!r:.80}" if spelling else "has none"
                raise ClinicError(
                    f"bookings: each needs its calendar, and the one at {each.start} {fault}."
                )
            known[spelling] = name
        found.get(known[spelling], []).append(each)
    return found


def infer_channel(
    requested_at: datetime | None, start: datetime, zone: ZoneInfo, walk_in_within_minutes: float
) -> Channel:
    """Asked on an earlier clinic day: advance. Else a walk-in if seen soon after, or a call-in."""
    if requested_at is None or requested_at.astimezone(zone).date() < start.astimezone(zone).date():
        return "advance"
    notice = timedelta(seconds=start.timestamp() - requested_at.timestamp())
    return "walk_in" if notice <= timedelta(minutes=walk_in_within_minutes) else "call_in"
