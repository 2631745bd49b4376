"""Appointment records in clinicloop's own fields."""

from collections.abc import Mapping
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from ingest.fields import (
    MAX_TEXT_LENGTH,
    FieldError,
    FieldNames,
    Vocabulary,
    is_missing,
    optional_number,
    optional_text,
    required_text,
)
from ingest.records import Appointment, Channel, Status
from ingest.tags import optional_tag
from ingest.times import optional_time, required_instant

MAX_REVENUE = 1e9

APPOINTMENT_FIELDS = FieldNames(Appointment._fields)
STATUSES = Vocabulary[Status](
    "status",
    {
        "booked": "scheduled confirmed pending",
        "fulfilled": "completed complete attended kept seen arrived checked-in checked-out",
        "noshow": "no-showed missed dna did-not-attend",
        "cancelled": "canceled",
        "declined": "",
    },
)
CHANNELS = Vocabulary[Channel]("channel", {"advance": "", "call_in": "", "walk_in": ""})


def appointment_from_fields(fields: Mapping[str, object], zone: ZoneInfo) -> Appointment:
    """Raises a ValueError that names the field at fault. Unknown fields are dropped."""
    appointment = appointment_update(fields, zone)
    if appointment.start is None:
        raise FieldError("start", "is missing")
    return appointment


def appointment_update(fields: Mapping[str, object], zone: ZoneInfo) -> Appointment:
    """The same, for the standards that let a practice system leave out the start."""
    field = APPOINTMENT_FIELDS.pick(fields).get
    appointment_id = required_text("appointment_id", field("appointment_id"))
    consult_start, consult_end = _consultation(field("consult_start"), field("consult_end"), zone)
    return Appointment(
        appointment_id=appointment_id,
        start=optional_time("start", field("start"), zone),
        status=STATUSES.require(field("status")),
        calendar=optional_text("calendar", field("calendar")),
        complaint=optional_text("complaint", field("complaint"), MAX_TEXT_LENGTH),
        diagnosis=optional_text("diagnosis", field("diagnosis"), MAX_TEXT_LENGTH),
        revenue=optional_number("revenue", field("revenue"), -MAX_REVENUE, MAX_REVENUE),
        channel=None if is_missing(field("channel")) else CHANNELS.require(field("channel")),
        requested_at=optional_time("requested_at", field("requested_at"), zone),
        tag=optional_tag("tag", field("tag")),
        consult_start=consult_start,
        consult_end=consult_end,
        updated_at=optional_time("updated_at", field("updated_at"), zone),
    )


def _consultation(
    first: object, last: object, zone: ZoneInfo
) -> tuple[datetime | None, datetime | None]:
    start = None if is_missing(first) else required_instant("consult_start", first, zone)
    end = None if is_missing(last) else required_instant("consult_end", last, zone)
    if start and end and end < start:
        # The clocks may have gone back during the consultation.
        end = end.astimezone(zone).replace(fold=1).astimezone(UTC)
        if end < start:
            raise FieldError("consult_end", "is before consult_start")
    return start, end
