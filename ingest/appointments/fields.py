"""Appointment records in clinicloop's own fields."""

from collections.abc import Callable, Mapping
from datetime import UTC, date, datetime, time
from typing import Any
from zoneinfo import ZoneInfo

from ingest.records import Appointment, Channel, Status
from ingest.values.fields import (
    MAX_TEXT_LENGTH,
    FieldError,
    FieldNames,
    Vocabulary,
    is_missing,
    optional_number,
    optional_text,
    required_text,
)
from ingest.values.tags import optional_tag
from ingest.values.times import as_written, optional_time, required_instant, to_utc

MAX_REVENUE = 1e9
MAX_MINUTES = 24 * 60

# What a record may give, and a mapping name. The rest only HL7 has.
RECORD_FIELDS = tuple(name for name in Appointment._fields if name not in ("placer_id", "message"))
APPOINTMENT_FIELDS = FieldNames(RECORD_FIELDS)
APPOINTMENT_TIMES = (
    *("start", "requested_at", "consult_start", "consult_end", "updated_at"),
    *("wanted_from", "wanted_until", "arrived_at", "cancelled_at"),
)
STATUSES = Vocabulary[Status](
    "status",
    {
        "booked": "scheduled confirmed pending",
        "fulfilled": "completed complete attended kept seen arrived checked-in checked-out",
        "noshow": "no-showed missed dna did-not-attend",
        "cancelled": "canceled",
        "declined": "",
        "left": "lwbs left-without-being-seen left-without-seen left-w/o-visit walked-out",
    },
)
CHANNELS = Vocabulary[Channel]("channel", {"advance": "", "call_in": "", "walk_in": ""})


def appointment_from_fields(fields: Mapping[str, object], zone: ZoneInfo) -> Appointment:
    """Raises a ValueError that names the field at fault. Unknown fields are dropped."""
    appointment = appointment_update(fields, zone)
    if appointment.status is None:
        STATUSES.require(None)
    if appointment.start is None:
        raise FieldError("start", "is missing")
    return appointment


def appointment_update(fields: Mapping[str, object], zone: ZoneInfo) -> Appointment:
    """The same, for the standards that let a practice system leave out the start or the status."""
    given = APPOINTMENT_FIELDS.pick(fields)
    read: dict[str, Any] = {
        "appointment_id": required_text("appointment_id", given.get("appointment_id")),
        "start": None,
        "status": None,
    }
    for name, value in given.items():
        if value is not None and value != "" and (reader := _READERS.get(name)):
            read[name] = reader(name, value, zone)
    began, ended = read.get("consult_start"), read.get("consult_end")
    if began and ended and ended < began:
        # The clocks may have gone back during the consultation.
        read["consult_end"] = ended.astimezone(zone).replace(fold=1).astimezone(UTC)
        if read["consult_end"] < began:
            raise FieldError("consult_end", "is before consult_start")
    first, last = read.get("wanted_from"), read.get("wanted_until")
    if first and last and last < first:
        raise FieldError("wanted_until", f"is before wanted_from, {first}", str(last))
    return Appointment(**read)


def minutes_between(start: object, end: object) -> float | None:
    """A booking's length from its end, where both are times and the length is plausible."""
    if not (isinstance(start, datetime) and isinstance(end, datetime)):
        return None
    if (start.tzinfo is None) != (end.tzinfo is None):
        return None
    minutes = (end - start).total_seconds() / 60
    return minutes if 0 < minutes <= MAX_MINUTES else None


def _instant(name: str, value: object, zone: ZoneInfo) -> datetime | None:
    return None if is_missing(value) else required_instant(name, value, zone)


def _arrival(name: str, value: object, zone: ZoneInfo) -> datetime | None:
    """A date alone says nothing of the wait."""
    written = None if is_missing(value) else as_written(name, value)
    return to_utc(name, written, zone) if isinstance(written, datetime) else None


def _day(name: str, value: object, zone: ZoneInfo) -> date | None:
    if is_missing(value):
        return None
    written = as_written(name, value)
    local = to_utc(name, written, zone).astimezone(zone)
    if isinstance(written, datetime) and (
        written.time() == time() or written.time() >= time(23, 59)
    ):
        return written.date()  # a day's first or last moment stands for that day, in any zone
    return local.date()


_READERS: dict[str, Callable[[str, object, ZoneInfo], object]] = {
    **dict.fromkeys(
        ("start", "requested_at", "updated_at", "cancelled_at"),
        optional_time,
    ),
    "status": lambda _, value, __: None if is_missing(value) else STATUSES.require(value),
    **dict.fromkeys(
        ("calendar", "id_authority", "series_number"),
        lambda name, value, _: optional_text(name, value),
    ),
    **dict.fromkeys(
        ("complaint", "diagnosis"),
        lambda name, value, _: optional_text(name, value, MAX_TEXT_LENGTH),
    ),
    "revenue": lambda name, value, _: optional_number(name, value, -MAX_REVENUE, MAX_REVENUE),
    "channel": lambda _, value, __: None if is_missing(value) else CHANNELS.require(value),
    "tag": lambda name, value, _: optional_tag(name, value),
    "consult_start": _instant,
    "consult_end": _instant,
    "wanted_from": _day,
    "wanted_until": _day,
    "booked_minutes": lambda name, value, _: optional_number(name, value, 0, MAX_MINUTES) or None,
    "arrived_at": _arrival,
}
