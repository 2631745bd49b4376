"""Reading an appointment record that is given in clinicloop's own fields."""

from collections.abc import Mapping
from datetime import UTC, date, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from ingest.records import (
    BLOCK_STATUSES,
    DECLARED,
    MAX_BLOCK_MINUTES,
    MAX_MINUTES,
    STATUSES,
    Appointment,
    fields_holding,
)
from ingest.values.fields import FieldError, FieldNames, is_missing, required_text

# The fields that a record may give, and a mapping name.
RECORD_FIELDS = {name: field for name, field in DECLARED.items() if not field.hl7_only}
APPOINTMENT_FIELDS = FieldNames(RECORD_FIELDS)
APPOINTMENT_TIMES = fields_holding("time", "day")
_READERS = {name: f.kind.read for name, f in RECORD_FIELDS.items() if name != "appointment_id"}


def appointment_from_fields(fields: Mapping[str, object], zone: ZoneInfo) -> Appointment:
    """Reads a whole record, dropping unknown fields. A FieldError names the field at fault."""
    appointment = appointment_update(fields, zone)
    if appointment.status is None:
        STATUSES.require(None)
    if appointment.start is None:
        raise FieldError("start", "is missing")
    return appointment


def appointment_update(fields: Mapping[str, object], zone: ZoneInfo) -> Appointment:
    """Reads a record that may lack its start or its status, as FHIR and HL7 allow."""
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
    minutes = read.get("booked_minutes") or 0
    if minutes > MAX_MINUTES and minutes > longest_minutes(read):
        problem = f"is not between 0 and {MAX_MINUTES:,}; only blocked time may span days"
        raise FieldError("booked_minutes", problem, given["booked_minutes"])
    return Appointment(**read)


def longest_minutes(fields: Mapping[str, object]) -> int:
    """How long a record may be booked for. Any visit type may yet be declared blocked time."""
    status = STATUSES.find(fields.get("status"))
    may_block = status in (*BLOCK_STATUSES, "cancelled", "deleted")
    may_block |= not is_missing(fields.get("complaint"))
    return MAX_BLOCK_MINUTES if may_block else MAX_MINUTES


def minutes_between(start: object, end: object, longest: int = MAX_MINUTES) -> float | None:
    """A booking's length from its end, where both are times and the length is plausible.

    An end that is a later date, with no time, is the last day that is taken.
    """
    if type(end) is date and isinstance(start, date) and end.toordinal() > start.toordinal():
        start = start if isinstance(start, datetime) else datetime.combine(start, time())
        end = datetime.combine(end + timedelta(days=1), time(), start.tzinfo)
    if not (isinstance(start, datetime) and isinstance(end, datetime)):
        return None
    if (start.tzinfo is None) != (end.tzinfo is None):
        return None
    minutes = (end - start).total_seconds() / 60
    return minutes if 0 < minutes <= longest else None
