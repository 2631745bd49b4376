"""A booking, how one is read from a record, and which statuses hold a slot."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date, datetime
from typing import Any, NamedTuple

from clinicloop.common.dates import parse_moment
from clinicloop.common.errors import ClinicError
from ingest.records import STATUSES, Channel

HOLDS_SLOT = ("booked", "fulfilled")
# A no-show, or a patient who left, frees the slot only on the day. These never came due.
OFF_THE_DIARY = ("cancelled", "declined")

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


def booking_from(record: Mapping[str, Any]) -> Booking:
    """The booking of a record, stored or given by a caller, whose times may be text."""
    field, asked = record.get, record.get("requested_at")
    return Booking(
        parse_moment(field("start"), "bookings"),
        field("complaint"),
        field("channel") or "advance",
        parse_moment(asked, "bookings: requested_at") if asked else None,
        field("calendar"),
        field("appointment_id"),
        field("wanted_from"),
        field("wanted_until"),
    )


def held_bookings(given: Iterable[GivenBooking]) -> list[Booking]:
    """A caller's bookings that hold a slot. One does unless its status is known to free it."""
    return [
        booking_from(record)
        for record in map(_as_record, given)
        if (STATUSES.find(record.get("status")) or "booked") in HOLDS_SLOT
    ]


def _as_record(given: GivenBooking) -> Mapping[str, Any]:
    if isinstance(given, Mapping):
        return given
    # The client's booking has further fields outside its tuple.
    return getattr(given, "__dict__", {}) | dict(zip(Booking._fields, given, strict=False))


def by_calendar(
    bookings: Iterable[Booking], names: Sequence[str], name_of: Callable[[str], str | None]
) -> dict[str, list[Booking]]:
    """Sorts bookings into the calendars of `names`, passing over those of any other calendar."""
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
